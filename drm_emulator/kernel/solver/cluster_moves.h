// Moves that add, drop or swap one of a device's BSs. Mirrors fast/cluster_moves.py.
#pragma once
#include "shadow_prices.h"

struct Candidate {
  Cluster cluster;
  Stream beam;
  double beam_sinr, cost_per_sinr;
  bool open = true;
};

// A device's cluster, then every cluster that is one move away.
inline Vector<Cluster> neighbours(const ShadowPrices& shadow, const Cluster& present, Reals gain) {
  Indices added{-1}, dropped{-1};
  for (Index b = 0; b < length(gain); b++) gain[b] *= !present[b];
  for (int count = 0; count < tuning.new_nodes; count++) {
    const auto strongest = std::max_element(gain.begin(), gain.end());
    if (*strongest > 0) added.push_back(strongest - gain.begin());
    *strongest = 0;
  }
  for (Index b : shadow.limited)
    if (present[b]) dropped.push_back(b);
  Vector<Cluster> clusters;
  for (Index add : added) {
    for (Index drop : dropped) {
      Cluster cluster = present;
      if (add >= 0) cluster[add] = true;
      if (drop >= 0) cluster[drop] = false;
      if (std::count(cluster.begin(), cluster.end(), true)) clusters.push_back(cluster);
    }
  }
  return clusters;
}

// Each candidate's value is the device's best response to the prices, with the interference as it is.
struct DeviceMoves {
  struct Offer {
    double gain = -INFINITY;
    Index candidate = 0, rate = 0;
  };
  const ShadowPrices* shadow;
  Index device;
  Vector<Candidate> candidates;  // none if it has no choice
  Index rates = tuning.rate_factors_count;
  Reals rate_mbps = Reals(rates), sinr = Reals(rates), utility = Reals(rates);

  DeviceMoves(const ShadowPrices& prices, Index device) : shadow(&prices), device(device) {
    const Model& model = prices.model;
    const SinrBound& bound = prices.bound;
    // The beam is aimed at two decodings, which are one and the same unless its link is CANCELLED.
    const bool relayed = bound.decodings[device].stream != device;
    Two<Index> aimed{device, device};
    for (Index j = model.devices; j < bound.size(); j++)
      if (bound.decodings[j].device == device) aimed = {relayed ? j : device, j};
    const Two<Index> receivers{bound.decodings[aimed[0]].receiver, bound.decodings[aimed[1]].receiver};
    const Vector<Cluster> clusters =
        neighbours(prices, prices.clusters[device], prices.node_gain(receivers[0], device));
    if (clusters.size() < 2) return;

    const Two<const Complex*> rows{model.row(receivers[0]), model.row(receivers[1])};
    Two<double> spared_price{aimed[0] != aimed[1] ? prices.price[aimed[0]] : 0, prices.price[aimed[1]]};
    if (aimed[1] != device) spared_price[1] += prices.price[receivers[1]];
    Complexes reward(model.antennas);
    for (Index j : aimed)
      for (Index a = 0; a < model.antennas; a++)
        reward[a] += bound.entry(j, a) * bound.per_signal[j] * prices.multiplier[j];
    for (const Cluster& cluster : clusters) {
      const Stream beam = Steering(prices, cluster, rows, spared_price).toward(reward.data());
      auto sinr_at = [&](int i) { return power_of(beam.through(rows[i])) / bound.interference[aimed[i]]; };
      const double beam_sinr = min(sinr_at(0), sinr_at(1)) + 1e-300;
      candidates.push_back({cluster, beam, beam_sinr, real(beam.through(reward.data())) / beam_sinr});
    }
    for (int r = 0; r < rates; r++) {
      auto sinr_for = [&](double share) { return std::expm1(min(rate_mbps[r] / model.mbps_per_nat(share), tuning.max_nats)); };
      rate_mbps[r] = prices.rate_mbps[device] * tuning.rate_factors[r];
      sinr[r] = sinr_for(prices.now.nu);
      utility[r] = Utility(model, device)(rate_mbps[r]);
      if (relayed) utility[r] -= prices.multiplier[device] / bound.sinr[device] * sinr_for(1 - prices.now.nu);
    }
  }

  Offer best(const Reals& load) const {
    Offer found;
    double staying = 0;
    Reals value(rates);
    for (Index c = 0; c < length(candidates); c++) {
      const Candidate& each = candidates[c];
      if (c && !each.open) continue;
      for (int r = 0; r < rates; r++)
        value[r] = each.beam_sinr < 1e-200 ? -INFINITY : utility[r] - each.cost_per_sinr * sinr[r];
      for (Index f = 0; f < length(load); f++) {
        const double without = load[f] - shadow->carried(device, f), usage = shadow->usage(each.cluster, f);
        for (int r = 0; r < rates; r++) value[r] -= shadow->congestion(f, without + rate_mbps[r] * usage);
      }
      const Index rate = std::max_element(value.begin(), value.end()) - value.begin();
      if (c == 0)
        staying = value[rate];
      else if (value[rate] - staying > found.gain)
        found = {value[rate] - staying, c, rate};
    }
    return found;
  }

  Move taken(const Offer& offer, Reals& load) const {
    const Candidate& chosen = candidates[offer.candidate];
    for (Index f = 0; f < length(load); f++)
      load[f] += rate_mbps[offer.rate] * shadow->usage(chosen.cluster, f) - shadow->carried(device, f);
    return {offer.gain,
            device,
            -1,
            chosen.cluster,
            {chosen.beam * Complex{std::sqrt(sinr[offer.rate] / chosen.beam_sinr)}}};
  }
};

// Adds moves of different devices, each still worth it on the fronthaul load that those before it leave.
inline void add_together(Vector<const DeviceMoves*> among, Reals load, double least_gain, Vector<Move>& moves) {
  while (true) {
    DeviceMoves::Offer best{least_gain};
    Vector<const DeviceMoves*> hopeful;
    const DeviceMoves* winner = nullptr;
    for (const DeviceMoves* each : among) {
      const DeviceMoves::Offer offer = each->best(load);
      if (offer.gain > -tuning.out_of_reach_nats) hopeful.push_back(each);
      if (offer.gain > best.gain) best = offer, winner = each;
    }
    if (!winner) return;
    moves.push_back(winner->taken(best, load));
    hopeful.erase(std::remove(hopeful.begin(), hopeful.end(), winner), hopeful.end());
    among = hopeful;
  }
}
