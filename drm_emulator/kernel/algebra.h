// Small dense linear algebra. At these sizes a call into BLAS costs more than its arithmetic.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "pool.h"
#include "wide.h"

using Index = std::int64_t;
using Indices = Vector<Index>;
using Reals = Vector<double>;
using Flags = Vector<char>;
using std::max;
using std::min;

// Not std::complex, whose every product branches on infinities.
struct Complex {
  double re = 0, im = 0;
};
using Complexes = Vector<Complex>;

inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
inline Complex operator*(Complex a, double b) { return {a.re * b, a.im * b}; }
inline void operator+=(Complex& a, Complex b) { a = a + b; }
inline void operator-=(Complex& a, Complex b) { a = a - b; }
inline Complex conj(Complex a) { return {a.re, -a.im}; }
inline double conj(double a) { return a; }
inline double real(Complex a) { return a.re; }
inline double real(double a) { return a; }
inline double power_of(Complex a) { return a.re * a.re + a.im * a.im; }
inline Complex inverse(Complex a) { return conj(a) * (1 / power_of(a)); }

template <class Container>
Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

template <class T>
T dot(const T* a, const T* b, Index size) {
  T total{};
  for (Index i = 0; i < size; i++) total += a[i] * b[i];
  return total;
}

inline double sum(const Reals& values) {
  double total = 0;
  for (double value : values) total += value;
  return total;
}

inline double sum_of_logs(const Reals& values) {
  double total = 0;
  for (double value : values) total += std::log(value);
  return total;
}

template <class T>
struct Matrix {
  Index rows = 0, columns = 0;
  Vector<T> entries;

  Matrix() = default;
  Matrix(Index rows, Index columns) : rows(rows), columns(columns), entries(rows * columns) {}
  T* operator[](Index row) { return entries.data() + row * columns; }
  const T* operator[](Index row) const { return entries.data() + row * columns; }
};

// Sums along a row always use two lanes, so that they keep one order on all processors.
using Lanes = TwoLanes;
constexpr Index BLOCK = 4;

inline Index padded(Index size) { return (size + BLOCK - 1) / BLOCK * BLOCK; }
inline Lanes lanes_at(const double* first) {
  Lanes lanes;
  std::memcpy(&lanes, first, sizeof lanes);
  return lanes;
}

inline double padded_dot(const double* a, const double* b, Index size) {
  Lanes left{}, right{};
  for (Index i = 0; i < size; i += BLOCK)
    left += lanes_at(a + i) * lanes_at(b + i), right += lanes_at(a + i + 2) * lanes_at(b + i + 2);
  return (left + right)[0] + (left + right)[1];
}

// Complex rows, each as its real parts and then its imaginary parts, so that loops along them vectorise.
struct Planar {
  Index columns;
  Matrix<double> parts;

  Planar(Index rows, Index size) : columns(padded(size)), parts(2 * rows, columns) {}
  double* re(Index row) { return parts[2 * row]; }
  double* im(Index row) { return parts[2 * row + 1]; }
  const double* re(Index row) const { return parts[2 * row]; }
  const double* im(Index row) const { return parts[2 * row + 1]; }
  Complex at(Index row, Index column) const { return {re(row)[column], im(row)[column]}; }
  void set(Index row, Index column, Complex value) { re(row)[column] = value.re, im(row)[column] = value.im; }

  // One of its rows, conjugated, times one of another's.
  Complex inner(Index row, const Planar& other, Index other_row) const {
    Lanes both_re{}, both_im{}, re_im{}, im_re{};
    for (Index j = 0; j < columns; j += 2) {
      const Lanes a = lanes_at(re(row) + j), b = lanes_at(im(row) + j);
      const Lanes c = lanes_at(other.re(other_row) + j), d = lanes_at(other.im(other_row) + j);
      both_re += a * c, both_im += b * d, re_im += a * d, im_re += b * c;
    }
    const Lanes x = both_re + both_im, y = re_im - im_re;
    return {x[0] + x[1], y[0] + y[1]};
  }
};

// Adds WᵀW to the lower blocks of a matrix, for the first `rows` of W. Both have whole blocks of columns.
template <class Wide>
void add_gram(const Matrix<double>& w, Index rows, Matrix<double>& total, Wide*) {
  constexpr Index WIDTH = sizeof(Wide) / sizeof(double), PARTS = BLOCK / WIDTH;
  for (Index i = 0; i < w.columns; i += BLOCK) {
    bool empty = true;
    for (Index r = 0; empty && r < rows; r++) empty = std::all_of(w[r] + i, w[r] + i + BLOCK, [](double x) { return x == 0; });
    for (Index k = 0; !empty && k <= i; k += BLOCK) {
      Wide sums[BLOCK][PARTS] = {}, lanes;
      for (Index r = 0; r < rows; r++) {
        for (Index part = 0; part < PARTS; part++) {
          std::memcpy(&lanes, w[r] + k + part * WIDTH, sizeof lanes);
          for (Index b = 0; b < BLOCK; b++) sums[b][part] += w[r][i + b] * lanes;
        }
      }
      for (Index b = 0; b < BLOCK; b++) {
        for (Index part = 0; part < PARTS; part++) {
          std::memcpy(&lanes, total[i + b] + k + part * WIDTH, sizeof lanes);
          lanes += sums[b][part];
          std::memcpy(total[i + b] + k + part * WIDTH, &lanes, sizeof lanes);
        }
      }
    }
  }
}

// Overwrites a Hermitian matrix, of which only the lower triangle is read, with L and D of L D Lᴴ.
template <class T>
void factor(Matrix<T>& matrix) {
  Vector<T> column(matrix.rows);
  for (Index pivot = 0; pivot < matrix.rows; pivot++) {
    const double scale = 1 / real(matrix[pivot][pivot]);
    for (Index i = pivot + 1; i < matrix.rows; i++) {
      T* row = matrix[i];
      column[i] = conj(row[pivot]);
      const T multiple = row[pivot] = row[pivot] * scale;
      for (Index k = pivot + 1; k <= i; k++) row[k] -= multiple * column[k];
    }
  }
}

template <class T>
Vector<T> solved(const Matrix<T>& factors, Vector<T> x) {
  for (Index i = 0; i < factors.rows; i++) x[i] -= dot(factors[i], x.data(), i);
  for (Index i = 0; i < factors.rows; i++) x[i] = x[i] * (1 / real(factors[i][i]));
  for (Index i = factors.rows - 1; i > 0; i--)
    for (Index k = 0; k < i; k++) x[k] -= conj(factors[i][k]) * x[i];
  return x;
}

inline Reals solved_with(Matrix<double> matrix, const Reals& added_diagonal, const Reals& target) {
  for (Index i = 0; i < matrix.rows; i++) matrix[i][i] += added_diagonal[i];
  factor(matrix);
  return solved(matrix, target);
}
