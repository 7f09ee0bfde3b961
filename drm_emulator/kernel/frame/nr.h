// NR's link: a block on some bands with one MCS, through one hop or two.
#pragma once
#include "codes.h"
#include "link.h"

namespace frame {

// A block has one MCS on all its bands. Retransmissions add their information, as incremental redundancy does.
class Nr : public Shannon {
 public:
  explicit Nr(Host& host) : Shannon(host), host(host) {}

  // A weak band would pull the whole block down, so it may be left out. Below MCS 0, that one is tried.
  Offer offer(const Reception& expected, const Plan& plan, Index device, Indices& bands,
              Adaptation& adaptation) override {
    const Vector<Hop> hops = hops_of(expected, plan, device);
    auto [bits, mcs] = best_block(hops, bands, adaptation.factor[device]);
    if (mcs < 0) bits = codes.efficiency[0] * min(symbols_of(hops.front(), bands), symbols_of(hops.back(), bands));
    return {bits / frame_s, mcs == codes.count - 1, mcs < 0};
  }

  double fitted_bps(const Reception& actual, const Plan& plan, Index device, const Indices& bands) override {
    Indices used = bands;
    return min(best_block(hops_of(actual, plan, device), used, 1).first / frame_s, actual.capacity_bps(site, device));
  }

  // A partner forwards a block only once it has decoded it.
  bool decodes(Block& block, const Reception& actual, const Plan& plan, const Indices& bands) override {
    const Vector<Hop> hops = hops_of(actual, plan, block.device);
    const bool partner_has_it = length(hops) == 1 || gather(block, block.at_partner, hops[1], bands);
    const auto is_relayed = [&](Index b) { return plan.link(b, site.pair_of_weak[block.device]) == RELAYED; };
    if (!partner_has_it && std::any_of(bands.begin(), bands.end(), is_relayed)) return false;
    const bool decoded = gather(block, block.at_device, hops[0], bands);
    return decoded && partner_has_it && Shannon::decodes(block, actual, plan, bands);
  }

 private:
  // One receiver that must decode a message, by band.
  struct Hop {
    Reals sinr, time_share;
  };
  using Size = std::pair<double, Index>;  // a block's bits and MCS

  Host& host;
  Codes& codes = *host.part<Codes>("codes");
  const double frame_s = host.number("frame_s"), frame_symbols = host.number("frame_symbols");
  const double target = host.number("target_error_rate");
  // Each device's own generator of numpy's, by its C interface.
  const Array<Index> generator = host.given<Index>("generator", site.devices);
  const Array<Index> next_double = host.given<Index>("next_double", site.devices);

  // The device itself, and then its partner if that must decode the message too.
  Vector<Hop> hops_of(const Reception& reception, const Plan& plan, Index device) const {
    Vector<Hop> hops{{Reals(site.bands), Reals(site.bands, plan.nu * reception.airtime)}};
    for (Index b = 0; b < site.bands; b++) hops[0].sinr[b] = reception.sinr[b][device];
    const Index pair = site.pair_of_weak[device];
    if (pair < 0 || link_in_any_band(site, plan, pair) == DIRECT) return hops;
    hops.push_back(Hop(hops[0]));
    for (Index b = 0; b < site.bands; b++) {
      if (plan.link(b, pair) != DIRECT) hops[1].sinr[b] = reception.partner_sinr[b][pair];
      if (plan.link(b, pair) == RELAYED)
        hops[0].sinr[b] = reception.hop_sinr[b][pair], hops[0].time_share[b] = (1 - plan.nu) * reception.airtime;
    }
    return hops;
  }

  double symbols_of(const Hop& hop, const Indices& bands) const {
    double share = 0;
    for (Index b : bands) share += hop.time_share[b];
    return max(frame_symbols * share / site.bands, 1e-9);
  }

  static Reals sinrs_of(const Hop& hop, const Indices& bands, double factor) {
    Reals sinrs;
    for (Index b : bands) sinrs.push_back(factor * hop.sinr[b]);
    return sinrs;
  }

  // The largest block that meets the target, whose bands are left in `bands`. Its MCS is −1 if none does.
  Size best_block(const Vector<Hop>& hops, Indices& bands, double factor) {
    const auto worst_sinr = [&](Index b) { return min(hops.front().sinr[b], hops.back().sinr[b]); };
    std::stable_sort(bands.begin(), bands.end(), [&](Index a, Index b) { return worst_sinr(a) > worst_sinr(b); });
    Size best{0, -1};
    for (Indices used = bands; !used.empty(); used.pop_back()) {
      Size size{INFINITE, 0};
      for (const Hop& hop : hops) size = min(size, largest(hop, used, factor, best.first));
      if (size.first > best.first) best = size, bands = used;
    }
    return best;
  }

  Size largest(const Hop& hop, const Indices& bands, double factor, double to_beat_bits) {
    const double symbols = symbols_of(hop, bands);
    const Reals sinrs = sinrs_of(hop, bands, factor);
    const std::vector<double>& least = codes.least_sinrs(symbols, target);
    Index mcs = std::upper_bound(least.begin(), least.end(), sum(sinrs) / length(sinrs)) - least.begin();
    while (--mcs >= 0 && codes.efficiency[mcs] * symbols > to_beat_bits)
      if (codes.effective_sinr(mcs, {sinrs.data(), length(sinrs)}) >= least[mcs])
        return {codes.efficiency[mcs] * symbols, mcs};
    return {0, -1};
  }

  bool gather(Block& block, SoftBits& soft, const Hop& hop, const Indices& bands) {
    const double symbols = symbols_of(hop, bands);
    if (soft.mcs < 0) {
      const double bits = block.rate_bps * frame_s;
      block.mcs = codes.lowest_carrying(bits, symbols);
      soft = {block.mcs, max(bits, codes.efficiency[block.mcs] * symbols), luck_of(block.device)};
    }
    if (!soft.decoded) {
      const double sinr = codes.effective_sinr(soft.mcs, {sinrs_of(hop, bands, 1).data(), length(bands)});
      soft.information_bits += symbols * codes.capacity_bits(soft.mcs, sinr);
      soft.variance += symbols * codes.variance(soft.mcs, sinr);
      soft.decoded = codes.error_probability(soft.bits, soft.information_bits, soft.variance) <= soft.luck;
    }
    return soft.decoded;
  }

  double luck_of(Index device) const {
    return reinterpret_cast<double (*)(void*)>(next_double[device])(reinterpret_cast<void*>(generator[device]));
  }
};

}  // namespace frame
