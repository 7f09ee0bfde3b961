// What a solved step's multipliers say that things cost. Mirrors fast/shadow_prices.py.
#pragma once
#include <array>

#include "step.h"

using Cluster = Flags;  // by node
template <class T>
using Two = std::array<T, 2>;

struct Move {
  double gain;
  Index subject;  // a pair if it switches a link, and else a device
  Index link;     // or -1
  Cluster cluster;
  Streams streams;  // the device's; or the strong one's, the weak one's and the relay's
};

struct ShadowPrices {
  const Model& model;
  const Situation& now;
  const double* rate_mbps;
  Streams streams;
  Air air;
  SinrBound bound;
  Reals multiplier, price;        // per decoding
  Vector<Cluster> clusters;  // per device
  Matrix<Complex> cost;  // of sending a stream, as a quadratic form's lower triangle; for relays, only the harm
  Indices limited;       // the nodes with a fronthaul, which index the rest
  Reals load, free_load, give;

  ShadowPrices(const Model& model, const Situation& now, const double* rate_mbps, const double* multipliers)
      : model(model),
        now(now),
        rate_mbps(rate_mbps),
        streams(streams_of(model, now)),
        air(model, streams),
        bound(model, now, streams),
        cost(model.width(), model.width()) {
    if (now.harm) std::copy_n(now.harm, cost.entries.size(), cost[0]);
    const Places kept(model);
    const Matrix<char> serves = serves_of(model, streams);
    for (Index k = 0; k < model.devices; k++) clusters.emplace_back(serves[k], serves[k] + model.nodes);
    for (Index j = 0; j < bound.size(); j++) {
      multiplier.push_back(multipliers[bound.decodings[j].place]);
      price.push_back(multiplier[j] / bound.interference[j]);
      const Complex* row = model.row(bound.decodings[j].receiver);
      for (Index a = 0; bound.decodings[j].receiver < model.devices && a < model.antennas; a++) {
        const Complex priced = conj(row[a]) * price[j];
        for (Index b = 0; b <= a; b++) cost[a][b] += priced * row[b];
        if (const double* errors = model.errors(bound.decodings[j].receiver)) cost[a][a].re += price[j] * errors[a];
      }
    }
    for (Index a = 0; a < model.antennas; a++) cost[a][a].re += multipliers[kept.power + model.budget[a]] + 1e-6;

    for (Index b = 0; b < model.nodes; b++)
      if (!std::isinf(model.fronthaul_bps[b])) limited.push_back(b);
    load.resize(limited.size());
    give.assign(limited.size(), 0.02);
    auto fronthaul_price = [&](Index f) { return multipliers[kept.fronthaul + limited[f]]; };
    for (Index k = 0; k < model.devices; k++) {
      double bill = 0;
      for (Index f = 0; f < length(limited); f++) bill += carried(k, f) * fronthaul_price(f);
      const double slope = Utility(model, k).slope(rate_mbps[k]);
      const double stiffness =
          slope * (1 - model.utility_exponent) + max(slope - bill, 0.0) * rate_mbps[k] / model.mbps_per_nat(now.nu);
      for (Index f = 0; f < length(limited); f++) {
        load[f] += carried(k, f);
        give[f] += carried(k, f) * carried(k, f) / stiffness;
      }
    }
    for (Index f = 0; f < length(limited); f++) free_load.push_back(1 - fronthaul_price(f) * give[f]);
  }

  double usage(const Cluster& cluster, Index f) const {
    return cluster[limited[f]] ? 1e6 / model.fronthaul_bps[limited[f]] : 0;
  }
  double carried(Index device, Index f) const { return rate_mbps[device] * usage(clusters[device], f); }

  // What a fronthaul's load costs everyone, up to a constant.
  double congestion(Index f, double new_load) const {
    const double excess = max(new_load - free_load[f], 0.0);
    return excess * excess * (0.5 / give[f]);
  }

  // The SNR at a receiver from each node that may serve the device, at full power.
  Reals node_gain(Index receiver, Index device) const {
    Reals gain(model.nodes);
    for (Index a = 0; a < model.antennas; a++)
      if (model.node_platform[model.budget[a]] == model.device_platform[device])
        gain[model.budget[a]] += power_of(model.row(receiver)[a]);
    return gain;
  }
};

// cost⁻¹ on one cluster, for a stream that does not pay the prices of two receivers.
struct Steering {
  Indices antennas;
  Matrix<Complex> factors;

  Steering(const ShadowPrices& shadow, const Cluster& cluster, Two<const Complex*> spared, Two<double> spared_price) {
    for (Index a = 0; a < shadow.model.antennas; a++)
      if (cluster[shadow.model.budget[a]]) antennas.push_back(a);
    factors = Matrix<Complex>(length(antennas), length(antennas));
    for (Index a = 0; a < factors.rows; a++) {
      const Two<Complex> refund{conj(spared[0][antennas[a]]) * spared_price[0],
                                conj(spared[1][antennas[a]]) * spared_price[1]};
      for (Index b = 0; b <= a; b++) {
        const Index other = antennas[b];
        factors[a][b] = shadow.cost[antennas[a]][other] - refund[0] * spared[0][other] - refund[1] * spared[1][other];
      }
    }
    factor(factors);
  }

  Stream toward(const Complex* row) const {
    Complexes target(antennas.size());
    for (Index a = 0; a < factors.rows; a++) target[a] = conj(row[antennas[a]]);
    return {antennas, solved(factors, std::move(target))};
  }
};

inline Stream operator*(Stream stream, Complex by) {
  for (Complex& each : stream.amplitudes) each = each * by;
  return stream;
}

// Of two streams on the same antennas.
inline Stream operator+(Stream first, const Stream& second) {
  for (Index a = 0; a < length(first.amplitudes); a++) first.amplitudes[a] += second.amplitudes[a];
  return first;
}
