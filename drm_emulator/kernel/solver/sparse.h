// Symmetric matrices with few entries, and conjugate gradients for those that are only known by their products.
#pragma once
#include <numeric>

#include "../algebra.h"

// One triangle of it. Entries at the same place add up.
struct Sparse {
  struct Entry {
    Index row, column;
    double value;
  };
  Vector<Entry> entries;

  void operator()(Index row, Index column, double value) { entries.push_back({row, column, value}); }

  Reals times(const Reals& x) const {
    Reals product(x.size());
    for (const auto& [row, column, value] : entries) {
      product[row] += value * x[column];
      if (row != column) product[column] += value * x[row];
    }
    return product;
  }
};

// L D Lᵀ. Variables with few entries are eliminated first, so that those which touch all others fill nothing in.
class SparseFactors {
 public:
  SparseFactors(const Sparse& matrix, Index size) : order(size), rank(size), pivots(size), later(size) {
    Indices touches(size);
    for (const Sparse::Entry& each : matrix.entries) touches[each.row]++, touches[each.column]++;
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](Index i, Index k) { return touches[i] < touches[k]; });
    for (Index place = 0; place < size; place++) rank[order[place]] = place;
    for (const Sparse::Entry& each : matrix.entries) at(each.row, each.column) += each.value;
    for (Index i : order) {
      auto& column = later[i];
      for (Index a = 0; a < length(column); a++)
        for (Index b = 0; b <= a; b++)
          at(column[a].first, column[b].first) -= column[a].second * column[b].second / pivots[i];
      for (auto& entry : column) entry.second /= pivots[i];
    }
  }

  Reals solved(Reals x) const {
    for (Index i : order)
      for (const auto& [k, multiple] : later[i]) x[k] -= multiple * x[i];
    for (auto i = order.rbegin(); i != order.rend(); i++) {
      x[*i] /= pivots[*i];
      for (const auto& [k, multiple] : later[*i]) x[*i] -= multiple * x[k];
    }
    return x;
  }

 private:
  Indices order, rank;
  Reals pivots;
  Vector<Vector<std::pair<Index, double>>> later;  // each variable's entries with those eliminated after it

  double& at(Index i, Index k) {
    if (i == k) return pivots[i];
    if (rank[k] < rank[i]) std::swap(i, k);
    for (auto& [other, value] : later[i])
      if (other == k) return value;
    return later[i].emplace_back(k, 0).second;
  }
};

// Solves times(x) = target, until the residual has shrunk by `accuracy` in the preconditioner's norm.
template <class Times>
Reals conjugate_gradients(Times times, const SparseFactors& preconditioner, Reals target, double accuracy) {
  const Index size = length(target);
  Reals x(size), &residual = target, heading = preconditioner.solved(residual);
  double left = dot(residual.data(), heading.data(), size);
  const double enough = accuracy * accuracy * left;
  for (Index iteration = 0; iteration < size && left > enough; iteration++) {
    const Reals change = times(heading);
    const double stride = left / dot(heading.data(), change.data(), size);
    for (Index i = 0; i < size; i++) x[i] += stride * heading[i], residual[i] -= stride * change[i];
    const Reals suggested = preconditioner.solved(residual);
    const double before = std::exchange(left, dot(residual.data(), suggested.data(), size));
    for (Index i = 0; i < size; i++) heading[i] = suggested[i] + left / before * heading[i];
  }
  return x;
}
