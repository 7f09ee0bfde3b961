// One role's nodes and devices with their budgets, and what it puts on the air. physics/bands.py explains the bands.
#pragma once
#include "host.h"

namespace frame {

enum LinkKind : Index { DIRECT, RELAYED, CANCELLED };  // as in physics/allocation.py

inline double clamp(double value, double least, double most) { return min(max(value, least), most); }

// Its devices, pairs, antennas, nodes and platforms count from 0. A `number` is that in the whole network.
struct Site {
  Host& host;  // only while the part is made
  const Index bands = host.count("bands"), devices = host.count("devices"), pairs = host.count("pairs");
  const Index antennas = host.count("antennas"), nodes = host.count("nodes"), platforms = host.count("platforms");
  const Index all_devices = host.count("all_devices"), all_pairs = host.count("all_pairs");
  const double noise_w = host.number("noise_w"), per_nat_bps = host.number("bandwidth_hz") / std::log(2.0);
  const Array<Index> strong = host.given<Index>("strong", pairs), weak = host.given<Index>("weak", pairs);
  const Array<Index> antenna_node = host.given<Index>("antenna_node", antennas);
  const Array<Index> node_platform = host.given<Index>("node_platform", nodes);
  const Array<Index> device_platform = host.given<Index>("device_platform", devices);
  const Array<Index> device_number = host.given<Index>("device_number", devices);
  const Array<Index> pair_number = host.given<Index>("pair_number", pairs);
  // Its own devices and the others that it hears.
  const Array<Index> reached_number = host.given<Index>("reached_number", host.count("reached"));
  const Array<Index> platform_number = host.given<Index>("platform_number", platforms);
  const Array<double> node_power_w = host.given("node_power_w", nodes);
  const Array<double> fronthaul_bps = host.given("fronthaul_bps", nodes);
  const Array<double> relay_power_w = host.given("relay_power_w", pairs);
  const Array<double> weight = host.given("weight", devices), deadline_s = host.given("deadline_s", devices);
  const Array<bool> may_serve = host.given<bool>("may_serve", devices, nodes);
  const Array<Index> pair_of_weak{devices};  // or −1

  explicit Site(Host& host) : host(host) {
    pair_of_weak.fill(-1);
    for (Index p = 0; p < pairs; p++) pair_of_weak[weak[p]] = p;
  }

  template <class OfBand>
  double over_bands(OfBand of_band) const {
    double total = 0;
    for (Index b = 0; b < bands; b++) total += of_band(b);
    return total / bands;
  }

  // Adds the power that some amplitudes have at each node's antennas.
  void add_by_node(const Complex* amplitudes, double* by_node) const {
    for (Index a = 0; a < antennas; a++) by_node[antenna_node[a]] += power_of(amplitudes[a]);
  }
};

struct Plan {
  Array<Complex> q;       // (bands, devices, antennas)
  Array<Index> link;      // (bands, pairs)
  Array<double> relay_w;  // (bands, pairs)
  double nu = 1;

  explicit Plan(const Site& site)
      : q(site.bands, site.devices, site.antennas), link(site.bands, site.pairs), relay_w(site.bands, site.pairs) {}
  Plan(const Site& site, Host& host)
      : q(host.shared<Complex>("q", site.bands, site.devices, site.antennas)),
        link(host.shared<Index>("link", site.bands, site.pairs)),
        relay_w(host.shared("relay_w", site.bands, site.pairs)) {}

  void assign(const Plan& other) {
    q.assign(other.q), link.assign(other.link), relay_w.assign(other.relay_w);
    nu = other.nu;
  }
};

// The antennas on which a beam is not zero. A cluster has few of a whole network's.
inline Indices used_antennas(const Complex* beam, Index antennas) {
  Indices used;
  for (Index a = 0; a < antennas; a++)
    if (beam[a].re != 0 || beam[a].im != 0) used.push_back(a);
  return used;
}

inline double received_w(const Complex* channel, const Complex* beam, const Indices& used) {
  Complex amplitude;
  for (Index a : used) amplitude += beam[a] * conj(channel[a]);
  return power_of(amplitude);
}

}  // namespace frame
