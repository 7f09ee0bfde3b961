// The interior-point method on a dual. Mirrors common/newton.py.
#pragma once
#include "inputs.h"

inline double residual_of(const Reals& x, const Reals& gradient) {
  double total = 0;
  for (Index i = 0; i < length(x); i++) total += x[i] * std::abs(gradient[i]);
  return total;
}

// Shows ever better multipliers to `suffices`, until that says so (true) or the descent stalls (false).
// `dual(x)` gives a point with a value, a gradient, and Newton's direction for a barrier's diagonal.
template <class Dual, class Suffices>
bool descend(Dual dual, Reals x, double gap, Suffices suffices) {
  const Index count = length(x);
  auto point = dual(x);
  double barrier = max(0.1 * residual_of(x, point.gradient), 0.2 * gap) / count;
  Reals slack(count), pull(count), diagonal(count), trial_x(count);
  for (Index i = 0; i < count; i++) slack[i] = max(point.gradient[i], barrier / x[i]);
  for (int iteration = 0; iteration < tuning.max_iterations; iteration++) {
    if (suffices(x, point)) return true;
    for (Index i = 0; i < count; i++) {
      pull[i] = barrier / x[i] - point.gradient[i];
      diagonal[i] = slack[i] / x[i];
    }
    const Reals direction = point.direction(diagonal, pull);
    const double merit = point.value - barrier * sum_of_logs(x);
    double size = 1;
    for (int halvings = 0;; halvings++, size *= 0.4) {
      if (halvings == tuning.max_halvings) return false;
      for (Index i = 0; i < count; i++) trial_x[i] = max(x[i] + size * direction[i], tuning.most_shrink * x[i]);
      point = dual(trial_x);
      if (point.value - barrier * sum_of_logs(trial_x) <= merit + 1e-12 * std::abs(merit)) break;
    }
    for (Index i = 0; i < count; i++) {
      const double change = barrier / x[i] - slack[i] - slack[i] / x[i] * direction[i];
      slack[i] = max(slack[i] + size * change, tuning.most_shrink * slack[i]);
    }
    x = trial_x;
    if (size == 1) barrier = max(min(barrier, 0.03 * residual_of(x, point.gradient) / count), 0.2 * gap / count);
    for (Index i = 0; i < count; i++) slack[i] = max(slack[i], 0.1 * barrier / x[i]);
  }
  return false;
}
