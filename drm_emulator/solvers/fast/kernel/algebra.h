// Small dense linear algebra. At these sizes a call into BLAS costs more than its arithmetic.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

using Index = std::int64_t;
using Indices = std::vector<Index>;
using Reals = std::vector<double>;
using Flags = std::vector<char>;
using std::max;
using std::min;

// Not std::complex, whose every product branches on infinities.
struct Complex {
  double re = 0, im = 0;
};
using Complexes = std::vector<Complex>;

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
  std::vector<T> entries;

  Matrix() = default;
  Matrix(Index rows, Index columns) : rows(rows), columns(columns), entries(rows * columns) {}
  T* operator[](Index row) { return entries.data() + row * columns; }
  const T* operator[](Index row) const { return entries.data() + row * columns; }
};

// Overwrites a Hermitian matrix, of which only the lower triangle is read, with L and D of L D Lᴴ.
template <class T>
void factor(Matrix<T>& matrix) {
  std::vector<T> column(matrix.rows);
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
std::vector<T> solved(const Matrix<T>& factors, std::vector<T> x) {
  for (Index i = 0; i < factors.rows; i++) x[i] -= dot(factors[i], x.data(), i);
  for (Index i = 0; i < factors.rows; i++) x[i] = x[i] * (1 / real(factors[i][i]));
  for (Index i = factors.rows - 1; i > 0; i--)
    for (Index k = 0; k < i; k++) x[k] -= conj(factors[i][k]) * x[i];
  return x;
}
