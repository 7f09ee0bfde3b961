// All that the kernel takes from Python. binding.py reads these lists, and refuses to leave out anything that it has.
#pragma once
#include "../algebra.h"

#define MODEL_FIELDS(X)                                                                                             \
  X(Index, devices) X(Index, pairs) X(Index, antennas) X(Index, nodes) X(Index, platforms)                          \
  X(double, noise_w) X(double, bandwidth_hz) X(double, utility_exponent) X(Index, crowded)                          \
  X(const Complex*, rows) X(const Index*, budget) X(const Index*, pair_devices)                                     \
  X(const double*, error_rows) /* null without an error */                                                          \
  X(const Index*, device_platform) X(const Index*, node_platform) X(const double*, full_amplitude)                  \
  X(const double*, node_power_w) X(const double*, fronthaul_bps) X(const double*, cpu_max_hz)                       \
  X(const double*, cpu_coeff) X(const double*, cpu_exponent) X(const double*, task_cycles)                          \
  X(const double*, data_bits) X(const double*, deadline_s) X(const double*, weight) X(const double*, reference_mbps)

// The constants of the numpy reference, under their names there.
#define TUNING_FIELDS(X)                                                                                            \
  X(double, least_mbps) X(double, widest_log_ratio) X(double, lateness_weight) X(double, waived_share)              \
  X(double, deadline_margin) X(double, late_accuracy) X(double, max_nats) X(double, most_shrink)                    \
  X(Index, max_iterations) X(Index, max_halvings) X(Index, new_nodes) X(double, out_of_reach_nats)                  \
  X(const double*, rate_factors) X(Index, rate_factors_count) X(const double*, spending) X(Index, spending_count)

#define AS_MEMBER(type, name) type name;
#define AS_TEXT(type, name) #type " " #name ";"

struct Tuning {
  TUNING_FIELDS(AS_MEMBER)
};
inline Tuning tuning;  // set once, as the library is loaded

// A view in the solvers' units.
struct Model {
  MODEL_FIELDS(AS_MEMBER)

  Index streams() const { return devices + pairs; }  // and as many receivers
  Index width() const { return antennas + pairs; }
  Index budgets() const { return nodes + pairs; }
  Index strong(Index pair) const { return pair_devices[2 * pair]; }
  Index weak(Index pair) const { return pair_devices[2 * pair + 1]; }
  const Complex* row(Index receiver) const { return rows + receiver * width(); }
  const double* errors(Index receiver) const { return error_rows ? error_rows + receiver * width() : nullptr; }
  double mbps_per_nat(double share_of_time) const { return share_of_time * (bandwidth_hz / 1e6 / std::log(2.0)); }
};
