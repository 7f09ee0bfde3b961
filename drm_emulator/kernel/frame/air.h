// The air of a live run, in two steps: what a role's beams cause everywhere, and what its own messages then carry.
// Each step needs that role's channels alone. physics/rates.py has the same formulas for a whole network, and checks
// these.
#pragma once
#include "site.h"

namespace frame {

// From a role's own transmitters to all receivers.
struct Channels {
  Array<Complex> h;  // (bands, all devices, antennas)
  Array<Complex> g;  // (bands, pairs, all pairs)

  Channels(const Site& site, Host& host, const char* h_name, const char* g_name)
      : h(host.shared<Complex>(h_name, site.bands, site.all_devices, site.antennas)),
        g(host.shared<Complex>(g_name, site.bands, site.pairs, site.all_pairs)) {}
};

// The power of each of a role's messages and relays at each of its own receivers.
struct Powers {
  Array<double> first_w;   // (bands, messages, devices)
  Array<double> second_w;  // (bands, relays, pairs)

  Powers() = default;
  Powers(const Site& site, const Channels& channels, const Plan& plan)
      : first_w(site.bands, site.devices, site.devices), second_w(site.bands, site.pairs, site.pairs) {
    for (Index b = 0; b < site.bands; b++) {
      for (Index m = 0; m < site.devices; m++) {
        const Indices used = used_antennas(plan.q.row(b, m), site.antennas);
        for (Index k = 0; k < site.devices && !used.empty(); k++)
          first_w(b, m, k) = received_w(channels.h.row(b, site.device_number[k]), plan.q.row(b, m), used);
      }
      for (Index relay = 0; relay < site.pairs; relay++)
        for (Index p = 0; p < site.pairs && plan.relay_w(b, relay) != 0; p++)
          second_w(b, relay, p) = power_of(channels.g(b, relay, site.pair_number[p])) * plan.relay_w(b, relay);
    }
  }
};

// Adds what one band of a plan causes at every receiver of the network but the role's own.
inline void cause(const Site& site, const Channels& channels, const Plan& plan, Index band, double* first_w,
                  double* second_w) {
  for (Index m = 0; m < site.devices && site.devices < site.all_devices; m++) {
    const Indices used = used_antennas(plan.q.row(band, m), site.antennas);
    for (Index r = 0; r < site.all_devices && !used.empty(); r++)
      first_w[r] += received_w(channels.h.row(band, r), plan.q.row(band, m), used);
  }
  for (Index relay = 0; relay < site.pairs; relay++)
    for (Index r = 0; r < site.all_pairs && plan.relay_w(band, relay) != 0; r++)
      second_w[r] += power_of(channels.g(band, relay, r)) * plan.relay_w(band, relay);
  for (Index number : site.device_number) first_w[number] = 0;
  for (Index number : site.pair_number) second_w[number] = 0;
}

// Interference from the other platforms.
struct Outside {
  Array<double> first_w;   // (bands, devices)
  Array<double> second_w;  // (bands, pairs)

  explicit Outside(const Site& site) : first_w(site.bands, site.devices), second_w(site.bands, site.pairs) {}
};

// How a role's own messages are received, by band: (6) to (16).
struct Reception {
  Matrix<double> sinr;          // by device, in the first slot
  Matrix<double> partner_sinr;  // by pair: of the weak device's message at the strong one
  Matrix<double> hop_sinr;      // by pair: in the second slot
  Matrix<double> shannon_bps;   // by device: the most that is decoded wherever its link needs, if a band were all
  double airtime;               // the share of the frame that carries data, which `shannon_bps` allows for

  // Of silence.
  Reception(const Site& site, double airtime)
      : sinr(site.bands, site.devices),
        partner_sinr(site.bands, site.pairs),
        hop_sinr(site.bands, site.pairs),
        shannon_bps(site.bands, site.devices),
        airtime(airtime) {}

  Reception(const Site& site, const Powers& own, const Plan& plan, const Outside& outside, double airtime)
      : Reception(site, airtime) {
    for (Index b = 0; b < site.bands; b++) receive(site, own, plan, outside, b);
  }

  double capacity_bps(const Site& site, Index device) const {
    return site.over_bands([&](Index b) { return shannon_bps[b][device]; });
  }

 private:
  void receive(const Site& site, const Powers& own, const Plan& plan, const Outside& outside, Index b) {
    // Wanted powers are left out of the sums: subtracting them afterwards would lose a weak noise floor.
    Reals rest_w(site.devices);
    for (Index m = 0; m < site.devices; m++) {
      const Index partner = site.pair_of_weak[m] < 0 ? -1 : site.strong[site.pair_of_weak[m]];
      for (Index k = 0; k < site.devices; k++)
        if (k != m && k != partner) rest_w[k] += own.first_w(b, m, k);
    }
    for (Index k = 0; k < site.devices; k++) rest_w[k] += site.noise_w + outside.first_w(b, k);
    for (Index p = 0; p < site.pairs; p++) {
      const Index strong = site.strong[p];
      const double partner_w = own.first_w(b, site.weak[p], strong);
      partner_sinr[b][p] = partner_w / (rest_w[strong] + own.first_w(b, strong, strong));
      if (plan.link(b, p) == DIRECT) rest_w[strong] += partner_w;
      double hop_rest_w = 0;
      for (Index relay = 0; relay < site.pairs; relay++) hop_rest_w += relay == p ? 0 : own.second_w(b, relay, p);
      hop_sinr[b][p] = own.second_w(b, p, p) / (hop_rest_w + site.noise_w + outside.second_w(b, p));
    }
    for (Index k = 0; k < site.devices; k++) {
      double nats = plan.nu * std::log1p(sinr[b][k] = own.first_w(b, k, k) / rest_w[k]);
      if (const Index p = site.pair_of_weak[k]; p >= 0 && plan.link(b, p) != DIRECT) {
        if (plan.link(b, p) == RELAYED) nats = (1 - plan.nu) * std::log1p(hop_sinr[b][p]);
        nats = min(nats, plan.nu * std::log1p(partner_sinr[b][p]));
      }
      shannon_bps[b][k] = site.per_nat_bps * airtime * nats;
    }
  }
};

inline Index link_in_any_band(const Site& site, const Plan& plan, Index pair) {
  Index link = DIRECT;
  for (Index b = 0; b < site.bands; b++) link = max(link, plan.link(b, pair));
  return link;
}

// The decoding that limits a device's message, as means over the bands that carry it. It is for the record.
struct Heard {
  double signal_w = 0, outside_w = 0;
  double inside_w = 0;  // interference from the role's own transmitters
  Index receiver = 0;   // where that is: a device of the network, or after those a pair's second slot
  Index loudest = 0;    // of the role's platforms, the one with the most of `inside_w`
  double loudest_w = 0;

  Heard() = default;

  // A message that a partner must decode too is as good as the worse of its two decodings.
  Heard(const Site& site, const Powers& own, const Reception& got, const Plan& plan, const Outside& outside, Index k) {
    const Index p = site.pair_of_weak[k], link = p < 0 ? DIRECT : link_in_any_band(site, plan, p);
    double last_hop_nats = 0, partner_nats = 0;
    for (Index b = 0; b < site.bands && link != DIRECT; b++) {
      last_hop_nats +=
          link == RELAYED ? (1 - plan.nu) * std::log1p(got.hop_sinr[b][p]) : plan.nu * std::log1p(got.sinr[b][k]);
      partner_nats += plan.nu * std::log1p(got.partner_sinr[b][p]);
    }
    const bool at_partner = partner_nats < last_hop_nats, second_slot = link == RELAYED && !at_partner;
    const Index at = at_partner ? site.strong[p] : k;
    Index carrying = 0;
    for (Index b = 0; b < site.bands; b++) {
      if (!(own.first_w(b, k, k) > 0 || (link != DIRECT && own.first_w(b, k, site.strong[p]) > 0))) continue;
      const double signal = second_slot ? own.second_w(b, p, p) : own.first_w(b, k, at);
      const double sinr = second_slot ? got.hop_sinr[b][p] : at_partner ? got.partner_sinr[b][p] : got.sinr[b][k];
      const double others = second_slot ? outside.second_w(b, p) : outside.first_w(b, at);
      signal_w += signal, outside_w += others, carrying++;
      const double floor_w = others + site.noise_w, rest_w = signal / (sinr + 1e-300) - floor_w;
      inside_w += rest_w > 1e-12 * floor_w ? rest_w : 0;  // less is rounding
    }
    for (double* total : {&signal_w, &inside_w, &outside_w}) *total /= max<Index>(carrying, 1);
    receiver = second_slot ? site.all_devices + site.pair_number[p] : site.device_number[at];
    loudest = site.platform_number[0], loudest_w = inside_w;
    if (site.platforms > 1) blame(second_slot ? by_relays_w(site, own, p) : by_beams_w(site, own, at));
  }

 private:
  static Reals by_beams_w(const Site& site, const Powers& own, Index at) {
    Reals caused_w(site.platforms);
    for (Index m = 0; m < site.devices; m++) {
      const bool cancelled = site.pair_of_weak[m] >= 0 && site.strong[site.pair_of_weak[m]] == at;
      for (Index b = 0; b < site.bands && m != at && !cancelled; b++)
        caused_w[site.device_platform[m]] += own.first_w(b, m, at);
    }
    return caused_w;
  }

  static Reals by_relays_w(const Site& site, const Powers& own, Index pair) {
    Reals caused_w(site.platforms);
    for (Index relay = 0; relay < site.pairs; relay++)
      for (Index b = 0; b < site.bands && relay != pair; b++)
        caused_w[site.device_platform[site.strong[relay]]] += own.second_w(b, relay, pair);
    return caused_w;
  }

  // Only a role that has the whole network has several platforms, so theirs are the network's numbers.
  void blame(const Reals& caused_w) {
    loudest = std::max_element(caused_w.begin(), caused_w.end()) - caused_w.begin();
    loudest_w = inside_w * caused_w[loudest] / (sum(caused_w) + 1e-300);
  }
};

}  // namespace frame
