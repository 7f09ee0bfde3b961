// How likely a block is to fail under each modulation and coding scheme (MCS) of physics/link/mcs.py.
//
// Errors follow the normal approximation of Polyanskiy, Poor and Verdú (2010): n symbols at a SINR γ carry k bits
// except with the probability Q((n C − k) / √(n V)), where C = log₂(1 + γ) and V = (1 − (1 + γ)⁻²) log₂²e. A real code
// is worse than the best one, so γ is first divided by a gap, and C is at most the modulation's bits.
#pragma once
#include <map>

#include "host.h"

namespace frame {

class Codes : public Part {
  static constexpr double CODE_BLOCK_BITS = 8448;  // the longest of TS 38.212; a block fails if one of those in it does
  static constexpr double BITS_PER_NAT = 1.4426950408889634;
  Host& host;

 public:
  const Index count = host.count("count");
  const Array<double> efficiency = host.given("efficiency", count);  // bits of data in each symbol

  explicit Codes(Host& host) : host(host) {
    host.offer<&Codes::effective_sinr>("effective_sinr");
    host.offer<&Codes::capacity_bits>("capacity_bits");
    host.offer<&Codes::variance>("variance");
    host.offer<&Codes::error_probability>("error_probability");
    host.offer<&Codes::least_sinr>("least_sinr");
  }

  // The exponential effective SINR mapping (EESM) of a block's bands, which are equally wide.
  double effective_sinr(Index mcs, Span sinrs) {
    const auto [sinr, bands] = sinrs;
    if (bands < 2) return bands ? *sinr : 0;
    const double least = *std::min_element(sinr, sinr + bands);
    double total = 0;
    for (Index b = 0; b < bands; b++) total += std::exp((least - sinr[b]) / beta[mcs]);
    return least - beta[mcs] * std::log(total / bands);
  }

  // C and V.
  double capacity_bits(Index mcs, double sinr) { return min(std::log2(1 + sinr / gap[mcs]), modulation_bits[mcs]); }
  double variance(Index mcs, double sinr) {
    const double level = 1 + sinr / gap[mcs];
    return (1 - 1 / (level * level)) * BITS_PER_NAT * BITS_PER_NAT;
  }

  // From the sums of n C and n V over all of a block's transmissions.
  double error_probability(double bits, double information_bits, double variance) {
    const double code_blocks = std::ceil(bits / CODE_BLOCK_BITS);
    return 1 - std::pow(1 - tail((information_bits - bits) / std::sqrt(variance * code_blocks + TINY)), code_blocks);
  }

  // The most robust MCS that has room for them.
  Index lowest_carrying(double bits, double symbols) const {
    const double* first = std::lower_bound(efficiency.begin(), efficiency.end(), bits / symbols * (1 - 1e-9));
    return min<Index>(first - efficiency.begin(), count - 1);
  }

  // The SINR at which the first transmission of a block of `symbols` fails with `error_rate`.
  double least_sinr(Index mcs, double symbols, double error_rate) {
    const double code_blocks = std::ceil(efficiency[mcs] * symbols / CODE_BLOCK_BITS);
    const double margin = inverse_tail(-std::expm1(std::log1p(-max(error_rate, 1e-9)) / code_blocks));
    double sinr = INFINITE;
    for (int pass = 0; pass < 4; pass++) {  // V hardly changes with the SINR
      const double needed_bits = efficiency[mcs] + margin * std::sqrt(variance(mcs, sinr) * code_blocks / symbols);
      sinr = gap[mcs] * max(std::exp2(min(needed_bits, 100.0)) - 1, 1e-9);
    }
    return sinr;
  }

  // Those of all. A run has few sizes of block.
  const std::vector<double>& least_sinrs(double symbols, double error_rate) {
    std::vector<double>& sinrs = known[{symbols, error_rate}];
    while (length(sinrs) < count) sinrs.push_back(least_sinr(length(sinrs), symbols, error_rate));
    return sinrs;
  }

 private:
  const Array<double> modulation_bits = host.given("modulation_bits", count);
  const Array<double> gap = host.given("gap", count), beta = host.given("beta", count);
  std::map<std::pair<double, double>, std::vector<double>> known;

  static double tail(double x) { return std::erfc(x / std::sqrt(2.0)) / 2; }  // Q

  static double inverse_tail(double probability) {
    double low = -40, high = 40;
    for (int halving = 0; halving < 60; halving++)
      (tail((low + high) / 2) > probability ? low : high) = (low + high) / 2;
    return low;
  }
};

}  // namespace frame
