// The arrays of a frame's parts. Unlike those of algebra.h, they outlive a call.
#pragma once
#include <limits>
#include <memory>
#include <stdexcept>
#include <vector>

#include "../algebra.h"

namespace frame {

constexpr double INFINITE = std::numeric_limits<double>::infinity();
constexpr double TINY = 1e-200;

inline void require(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

// One for all parts and calls, which run under Python's lock. So a frame reuses the memory of the last, still cached.
inline Pool& pool = *new Pool;

// Up to three axes, in numpy's order.
template <class T>
class Array {
 public:
  Array() = default;
  explicit Array(Index rows, Index columns = 1, Index depth = 1) : Array(nullptr, rows, columns, depth) {
    own = {entries = static_cast<T*>(pool.take(count * sizeof(T))), {count * sizeof(T)}};
    std::uninitialized_value_construct_n(entries, count);
  }
  Array(T* borrowed, Index rows = 1, Index columns = 1, Index depth = 1)
      : entries(borrowed), columns(columns), depth(depth), count(rows * columns * depth) {}

  T& operator[](Index i) const { return entries[i]; }
  T& operator()(Index i, Index j, Index k = 0) const { return entries[(i * columns + j) * depth + k]; }
  T* row(Index i, Index j = 0) const { return entries + (i * columns + j) * depth; }
  T* begin() const { return entries; }
  T* end() const { return entries + count; }
  Index size() const { return count; }

  void fill(T value) const { std::fill(begin(), end(), value); }
  void assign(const Array& other) const { std::copy(other.begin(), other.end(), begin()); }

 private:
  struct GiveBack {
    std::size_t bytes;
    void operator()(T* block) const { pool.give(block, bytes); }
  };

  std::unique_ptr<T, GiveBack> own{nullptr, {0}};
  T* entries = nullptr;
  Index columns = 1, depth = 1, count = 0;
};

// Doubles of any number, which a method returns to Python as bytes.
struct Numbers : std::vector<double> {
  template <class Values>
  void append(const Values& values) {
    insert(end(), values.begin(), values.end());
  }
};

// The same the other way: an argument that Python gives as bytes.
struct Span {
  const double* first;
  Index count;
};

}  // namespace frame
