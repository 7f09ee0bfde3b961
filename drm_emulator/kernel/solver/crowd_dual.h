// The beams' part of the Lagrangian, for many devices on few antennas. It has the values of beam_dual.h.
//
// All streams pay for interference by one matrix over the antennas, Σ λ h hᴴ, less their own few decodings. Likewise,
// all decodings hear one matrix, Σ q qᴴ, less their own stream. So nothing is computed for each stream and decoding.
// The Hessian is never formed: its product with a vector takes the same two sums.
#pragma once
#include "beam_dual.h"
#include "sparse.h"

// Hermitian matrices over the antennas as real vectors, with only the entries that some stream spans.
struct Packing {
  Matrix<Index> place;  // of the entry (a, b ≤ a); off the diagonal, its imaginary part follows
  Vector<std::pair<Index, Index>> entries;
  Index size = 0, relays_from = 0;  // a receiver hears either the nodes or the relays

  Packing(const Model& model, const Streams& streams) : place(model.width(), model.width()) {
    for (const Stream& stream : streams)
      for (Index a = 0; a < length(stream.antennas); a++)
        for (Index b = 0; b <= a; b++) place[stream.antennas[a]][stream.antennas[b]] = true;
    for (Index a = 0; a < model.width(); a++) {
      for (Index b = 0; b <= a; b++) {
        if (!place[a][b]) continue;
        entries.push_back({a, b});
        place[a][b] = size;
        size += a == b ? 1 : 2;
      }
      if (a + 1 == model.antennas) relays_from = size = padded(size);
    }
    size = padded(size);
  }
};

// A decoding that a stream does not hurt, on that stream's antennas and scaled as the bound is.
struct Spared {
  Index decoding;
  Complex per_signal;  // 0 unless it decodes this stream
  Complexes channel;
  Reals errors;

  Complex hears(const Complexes& amplitudes) const { return dot(channel.data(), amplitudes.data(), length(channel)); }
};

struct CrowdDual : BeamVariables {
  Packing packing;
  Matrix<double> outer;           // each decoding's h hᴴ with its errors, scaled as the bound is
  Vector<Vector<Spared>> spared;  // by stream

  explicit CrowdDual(const BeamVariables& variables)
      : BeamVariables(variables), packing(bound.model, around), spared(around.size()) {
    outer = Matrix<double>(bound.size(), max(packing.relays_from, packing.size - packing.relays_from));
    for (Index j = 0; j < bound.size(); j++) {
      const Decoding& decoding = bound.decodings[j];
      spare(decoding.stream, j, bound.per_signal[j]);
      if (decoding.cancelled >= 0) spare(decoding.cancelled, j, {});
      const Complex* row = bound.model.row(decoding.receiver);
      const double *errors = bound.model.errors(decoding.receiver), scale = 1 / bound.interference[j];
      for (const auto& [a, b] : packing.entries) {
        if ((a >= bound.model.antennas) != hears_relays(j)) continue;
        const Complex product = conj(row[a]) * row[b] * scale;
        double* entry = outer[j] + packing.place[a][b] - first_heard(j);
        entry[0] = product.re;
        if (a != b) entry[1] = product.im;
        if (a == b && errors) entry[0] += errors[a] * scale;
      }
    }
  }

  // Σ x h hᴴ over all decodings, and the prices of power, packed.
  Reals cost_of(const Reals& x) const {
    Reals cost(packing.size);
    for (Index j = 0; j < bound.size(); j++) {
      double* __restrict heard = cost.data() + first_heard(j);
      const double *row = outer[j], price = x[j];
      for (Index i = 0, count = heard_count(j); i < count; i++) heard[i] += price * row[i];
    }
    for (const auto& [a, b] : packing.entries)
      if (a == b) cost[packing.place[a][a]] += x[place_of(a)];
    return cost;
  }

  Complex entry_of(const Reals& packed, Index a, Index b) const {
    const double* entry = &packed[packing.place[a][b]];
    return {entry[0], a == b ? 0 : entry[1]};
  }

  // Each constraint's slack is a constant, a linear form and a quadratic one. This is the linear one at `change`, less
  // `weight` times the quadratic one between `change` and `streams`.
  Reals supply(const Streams& streams, const Streams& change, double weight) const {
    Reals supply(size()), sent(packing.size);
    for (Index s = 0; s < length(streams); s++) {
      const Indices& antennas = around[s].antennas;
      const Complexes &q = streams[s].amplitudes, &d = change[s].amplitudes;
      for (Index a = 0; a < length(antennas); a++) {
        const Index* places = packing.place[antennas[a]];
        const Complex weighted_q = q[a] * weight, weighted_d = d[a] * weight;
        for (Index b = 0; b < a; b++) {
          const Complex both = weighted_q * conj(d[b]) + weighted_d * conj(q[b]);
          sent[places[antennas[b]]] += both.re, sent[places[antennas[b]] + 1] += both.im;
        }
        const double power = real(weighted_q * conj(d[a]));
        sent[places[antennas[a]]] += power;
        supply[place_of(antennas[a])] -= power;
      }
      for (const Spared& each : spared[s]) {
        const Complex heard = each.hears(d);
        double own = real(conj(each.hears(q)) * heard);
        for (Index a = 0; a < length(antennas); a++) own += each.errors[a] * real(conj(q[a]) * d[a]);
        supply[each.decoding] += 2 * real(heard * each.per_signal) + weight * own;
      }
    }
    for (Index j = 0; j < bound.size(); j++)
      supply[j] -= padded_dot(outer[j], sent.data() + first_heard(j), heard_count(j));
    return supply;
  }

 private:
  void spare(Index s, Index j, Complex per_signal) {
    Spared& each = spared[s].emplace_back(Spared{j, per_signal, {}, {}});
    const double* errors = bound.model.errors(bound.decodings[j].receiver);
    for (Index antenna : around[s].antennas) {
      each.channel.push_back(bound.entry(j, antenna));
      each.errors.push_back(errors ? errors[antenna] / bound.interference[j] : 0);
    }
  }

  bool hears_relays(Index j) const { return bound.decodings[j].receiver >= bound.model.devices; }
  Index first_heard(Index j) const { return hears_relays(j) ? packing.relays_from : 0; }
  Index heard_count(Index j) const { return (hears_relays(j) ? packing.size : packing.relays_from) - first_heard(j); }
};

struct CrowdPoint {
  using Dual = CrowdDual;
  static constexpr double ACCURACY = 0.1;  // of a Newton direction; the duality gap still certifies the answer
  const CrowdDual* dual;
  Streams streams;
  Vector<Matrix<Complex>> factors;  // of each stream's A
  Reals gradient;
  double value = 0;

  CrowdPoint(const CrowdDual& crowd, const Reals& x) : dual(&crowd), streams(crowd.around), factors(streams.size()) {
    const Model& model = crowd.bound.model;
    const Reals cost = crowd.cost_of(x);
    for (Index s = 0; s < length(streams); s++) {
      const Indices& antennas = streams[s].antennas;
      Matrix<Complex>& own_cost = factors[s] = Matrix<Complex>(length(antennas), length(antennas));
      Complexes reward(antennas.size());
      for (Index a = 0; a < length(antennas); a++) {
        for (Index b = 0; b <= a; b++)
          own_cost[a][b] =
              crowd.entry_of(cost, antennas[a], antennas[b]) + harm_at(model, crowd.now, antennas[a], antennas[b]);
        for (const Spared& each : crowd.spared[s]) {
          const Complex priced = conj(each.channel[a]) * x[each.decoding];
          reward[a] += priced * conj(each.per_signal);
          for (Index b = 0; b <= a; b++) own_cost[a][b] -= priced * each.channel[b];
          own_cost[a][a].re -= x[each.decoding] * each.errors[a];
        }
      }
      factor(own_cost);
      streams[s].amplitudes = solved(factors[s], reward);
      for (Index a = 0; a < length(antennas); a++) value += real(conj(reward[a]) * streams[s].amplitudes[a]);
    }
    gradient = crowd.supply(streams, streams, 1);
    for (Index i = 0; i < crowd.size(); i++) {
      const double constant = i < crowd.bound.size() ? -crowd.bound.floor[i] : 1;
      gradient[i] += constant;
      value += x[i] * constant;
    }
  }

  // Solves (both parts' Hessian + diagonal) · direction = pull.
  Reals direction(const RatePoint& rates, const Reals& diagonal, const Reals& pull) const {
    Sparse others;
    rates.add_hessian(others);
    for (Index i = 0; i < length(diagonal); i++) others(i, i, diagonal[i]);
    Sparse nearly = others;
    for (Index s = 0; s < length(streams); s++) add_own_hessian(s, nearly);
    auto times = [&](const Reals& v) {
      Reals product = others.times(v);
      const Reals beams = hessian_times(v);
      for (Index i = 0; i < length(beams); i++) product[i] += beams[i];
      return product;
    };
    return conjugate_gradients(times, SparseFactors(nearly, length(pull)), pull, ACCURACY);
  }

 private:
  // How the gradient moves along v: each stream moves by A⁻¹ (db − dA q).
  Reals hessian_times(const Reals& v) const {
    const Reals cost = dual->cost_of(v);
    Streams change(streams.size());
    for (Index s = 0; s < length(streams); s++) {
      const auto& [antennas, q] = streams[s];
      Complexes drawn(q.size());
      for (Index a = 0; a < length(q); a++) {
        Complex paid = dual->entry_of(cost, antennas[a], antennas[a]) * q[a];
        for (Index b = 0; b < a; b++) {
          const Complex entry = dual->entry_of(cost, antennas[a], antennas[b]);
          paid += entry * q[b], drawn[b] -= conj(entry) * q[a];
        }
        drawn[a] -= paid;
      }
      for (const Spared& each : dual->spared[s]) {
        const Complex pull = conj(each.per_signal) + each.hears(q);
        for (Index a = 0; a < length(q); a++)
          drawn[a] += (conj(each.channel[a]) * pull + q[a] * each.errors[a]) * v[each.decoding];
      }
      change[s].amplitudes = solved(factors[s], std::move(drawn));
    }
    return dual->supply(streams, change, 2);
  }

  // A stream's part of the Hessian among its own decodings and budgets. In a crowd, each other entry is small.
  void add_own_hessian(Index s, Sparse& hessian) const {
    const auto& [antennas, q] = streams[s];
    Vector<std::pair<Index, Complexes>> moves;  // how b − A q moves with each of those multipliers
    for (const Spared& each : dual->spared[s]) {
      if (power_of(each.per_signal) == 0) continue;
      moves.push_back({each.decoding, {}});
      for (Complex entry : each.channel) moves.back().second.push_back(conj(entry * each.per_signal));
    }
    for (Index a = 0; a < length(antennas); a++) {
      const Index budget = dual->place_of(antennas[a]);
      if (moves.empty() || moves.back().first != budget) moves.push_back({budget, Complexes(q.size())});
      moves.back().second[a] -= q[a];
    }
    for (Index i = 0; i < length(moves); i++) {
      Complexes response = solved(factors[s], moves[i].second);
      for (Complex& each : response) each = conj(each);
      for (Index k = 0; k <= i; k++)
        hessian(moves[i].first, moves[k].first, 2 * real(dot(response.data(), moves[k].second.data(), length(q))));
    }
  }
};
