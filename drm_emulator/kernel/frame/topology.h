// What changes slowly, from running means of the gains: each device's nodes, each pair's link, and the best ν.
#pragma once
#include <numeric>

#include "air.h"
#include "readings.h"

namespace frame {

class Topology : public Part {
  static constexpr Index CLUSTER_NODES = 4;
  static constexpr double CLUSTER_SHARE = 0.02;  // of the best node's gain, from which others may join
  // Each node carries its devices' whole streams, and takes on more of them up to this mean load.
  static constexpr double FRONTHAUL_LOAD = 0.65;
  // The load of a device whose queue is always full, as a share of what it could get with the air to itself.
  static constexpr double FULL_QUEUE_SHARE = 0.25;
  // A node that is in use counts for so much more, or fading alone would keep changing them.
  static constexpr double STAYING = 1.6;
  static constexpr double JUMP = 300;  // a gain that changes by this factor is believed at once
  // From this ratio of a pair's gains, the weak device's beam may count on being cancelled.
  static constexpr double CANCELLING_GAP = 4;
  static constexpr double SPARE_RATE = 4;  // a stream with bursts and deadlines needs so many times its mean bit rate
  static constexpr double HOP_WORTH = 2;   // of a second slot's rate to a stream, since a relay shares it with nobody
  static constexpr double TROUBLE_STEEPNESS = 4;  // of a stream's misses over its rate
  // What all of the time is worth to a stream that is in no trouble, whose frames it only speeds up.
  static constexpr double SLOT_TROUBLE = 0.005;

  Host& host;

 public:
  const Site site{host};
  const double top_nats = host.number("top_nats");
  const double stream_bps = host.number("stream_bps");       // each device's video, or 0 for full queues
  const Array<bool> allows = host.given<bool>("allows", 3);  // each kind of link, by the scheme
  // What Python shows it. A scheduler plans on the same.
  const Channels channels{site, host, "h", "g"};
  const Readings seen{site};
  const Array<double> snr{site.devices, site.nodes};                                 // as a geometric mean
  const Array<bool> nodes = host.shared<bool>("cluster", site.devices, site.nodes);  // that carry each device's message
  const Array<Index> link = host.shared<Index>("link", site.pairs);
  const Array<bool> may_cancel{site.pairs};
  const Array<double> nats{site.devices}, hop_nats{site.pairs};  // with the air to itself

  explicit Topology(Host& host) : host(host) {
    link.fill(allows[DIRECT] ? DIRECT : CANCELLED);
    host.offer<&Topology::read>("read");
    host.offer<&Topology::observe>("observe");
    host.offer<&Topology::worth>("worth");
  }

  bool read(Span numbers) { return seen.read(numbers); }

  // Takes up the channels and the interference, which get this `weight` in the running means.
  void observe(double weight) { observe_under(seen.interference_w, weight); }

  void observe_under(const Array<double>& interference_w, double weight) {
    for (Index k = 0; k < site.devices; k++) {
      Reals gain(site.nodes);
      for (Index b = 0; b < site.bands; b++) site.add_by_node(channels.h.row(b, site.device_number[k]), gain.data());
      for (Index n = 0; n < site.nodes; n++)
        track(snr(k, n), gain[n] / site.bands * site.node_power_w[n] / site.noise_w * site.may_serve(k, n), weight);
      nats[k] = nats_of(best_snr(k), interference_w, k);
      blocked_nats[k] = nats_of(best_snr(k) * (site.pair_of_weak[k] < 0 ? 1 : blocked_gain), interference_w, k);
    }
    for (Index p = 0; p < site.pairs; p++) {
      const double gain = site.over_bands([&](Index b) { return power_of(channels.g(b, p, site.pair_number[p])); });
      track(hop_snr[p], gain * site.relay_power_w[p] / site.noise_w, weight);
      hop_nats[p] = nats_of(hop_snr[p], seen.relay_interference_w, p);
    }
  }

  void choose(double nu) {
    choose_clusters();
    for (Index p = 0; p < site.pairs; p++) {
      const Index strong = site.strong[p], weak = site.weak[p];
      if (allows[RELAYED])
        link[p] = relayed_nats(p, nu, 1) > nu * nats[weak] * (link[p] == RELAYED ? 0.9 : 1.1) ? RELAYED : DIRECT;
      may_cancel[p] = allows[CANCELLED] && link[p] != RELAYED && best_snr(strong) > CANCELLING_GAP * best_snr(weak);
      if (link[p] == RELAYED) std::copy_n(nodes.row(strong), site.nodes, nodes.row(weak));
    }
  }

  // What a device could get by its best link.
  double device_nats(Index device, double nu, double hop_worth = 1, bool blocked = false) const {
    const Index pair = site.pair_of_weak[device];
    return max(nu * (blocked ? blocked_nats : nats)[device], pair < 0 ? 0 : relayed_nats(pair, nu, hop_worth));
  }

  // The worth of a ν to these devices, which adds up over platforms. The weak ones are blocked for a `share` of the
  // time. With full queues that is the log-rate. With video it is minus the devices in trouble, counted smoothly.
  double worth(double nu, double share) {
    double total = 0;
    for (Index k = 0; k < site.devices; k++) {
      const double mean = (1 - share) * fate(k, nu, false) + share * fate(k, nu, true);
      total += site.weight[k] * (stream_bps ? -(mean + SLOT_TROUBLE * (1 - nu)) : std::log((mean + 1) / 1e6));
    }
    return total;
  }

 private:
  const double least_snr = host.number("least_snr");
  const double blocked_gain = host.number("blocked_gain");  // the share of its power that a blocked device gets
  const Array<double> hop_snr{site.pairs}, blocked_nats{site.devices};

  // A geometric mean follows a blockage as fast as its end.
  static void track(double& mean, double now, double weight) {
    mean = now > JUMP * mean || now * JUMP * JUMP < mean ? now : std::pow(mean, 1 - weight) * std::pow(now, weight);
  }

  double best_snr(Index device) const { return *std::max_element(snr.row(device), snr.row(device + 1)); }

  double nats_of(double mean_snr, const Array<double>& interference_w, Index receiver) const {
    return site.over_bands([&](Index b) {
      return min(std::log1p(mean_snr / (1 + interference_w(b, receiver) / site.noise_w)), top_nats);
    });
  }

  // Through the partner, who shares its own time with it.
  double relayed_nats(Index pair, double nu, double hop_worth) const {
    return allows[RELAYED] * min(nu * nats[site.strong[pair]] / 2, (1 - nu) * hop_worth * hop_nats[pair]);
  }

  // A device's rate with full queues, and its trouble with video.
  double fate(Index device, double nu, bool blocked) const {
    if (!stream_bps) return site.per_nat_bps * device_nats(device, nu, 1, blocked);
    const double rate_bps = site.per_nat_bps * device_nats(device, nu, HOP_WORTH, blocked);
    return 1 / (1 + std::pow(rate_bps / (SPARE_RATE * stream_bps), TROUBLE_STEEPNESS));
  }

  // Each device has its best node. A node's other places go to those for whom it comes nearest to their best.
  void choose_clusters() {
    Matrix<double> share(site.nodes, site.devices);  // of the device's best, if the node is among its few best
    for (Index k = 0; k < site.devices; k++) {
      Reals counted(site.nodes);
      for (Index n = 0; n < site.nodes; n++) counted[n] = snr(k, n) * (nodes(k, n) ? STAYING : 1);
      Reals ranked = counted;
      std::stable_sort(ranked.begin(), ranked.end(), std::greater());
      for (Index n = 0; n < site.nodes; n++) {
        const bool near = counted[n] > least_snr && counted[n] >= ranked[min(CLUSTER_NODES, site.nodes) - 1];
        share[n][k] = near * counted[n] / (ranked[0] + least_snr);
        nodes(k, n) = near && counted[n] == ranked[0];
      }
    }
    const double mean_nats = std::accumulate(nats.begin(), nats.end(), 0.0) / site.devices;
    const double load_bps = stream_bps ? stream_bps : FULL_QUEUE_SHARE * mean_nats * site.per_nat_bps;
    for (Index n = 0; n < site.nodes; n++) {
      Indices line;
      for (Index k = 0; k < site.devices; k++)
        if (share[n][k] >= CLUSTER_SHARE) line.push_back(k);
      std::stable_sort(line.begin(), line.end(), [&](Index a, Index b) { return share[n][a] > share[n][b]; });
      for (Index place = 0; place < length(line); place++)
        if ((place + 1) * load_bps <= FRONTHAUL_LOAD * site.fronthaul_bps[n]) nodes(line[place], n) = true;
    }
  }
};

}  // namespace frame
