// What a rate is worth to one convex step. Mirrors physics/utility.py.
#pragma once
#include "inputs.h"

struct Utility {
  double weight, reference_mbps, exponent;

  Utility(const Model& model, Index device)
      : weight(model.weight[device]), reference_mbps(model.reference_mbps[device]), exponent(model.utility_exponent) {}

  double log_ratio(double rate_mbps) const { return max(std::log(rate_mbps / reference_mbps), -tuning.widest_log_ratio); }
  double operator()(double rate_mbps) const {
    if (exponent == 0) return weight * std::log(rate_mbps / reference_mbps);
    return weight * std::expm1(exponent * log_ratio(rate_mbps)) / exponent;
  }
  double slope(double rate_mbps) const { return exponent == 0 ? weight : weight * std::exp(exponent * log_ratio(rate_mbps)); }
  double rate_at(double cost_per_mbps) const {
    if (exponent == 0) return weight / cost_per_mbps;
    return reference_mbps * std::pow(weight / (cost_per_mbps * reference_mbps), 1 / (1 - exponent));
  }
  bool plain() const { return weight == 1 && reference_mbps == 1 && exponent == 0; }
};

inline double utility_of(const Model& model, const Reals& rate_mbps) {
  double total = 0;
  for (Index k = 0; k < model.devices; k++) total += Utility(model, k)(rate_mbps[k]);
  return total;
}
