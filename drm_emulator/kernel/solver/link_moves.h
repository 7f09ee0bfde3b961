// Moves that switch a pair's link. Mirrors fast/link_moves.py.
#pragma once
#include "shadow_prices.h"

// A beam toward each of a pair's devices on one cluster, and what each device hears of each.
struct PairBeams {
  Two<Stream> beams;
  Two<Two<Complex>> gram;
};

// A pair's best response to the prices on one kind of link.
struct PairValue {
  Index link = DIRECT;
  PairBeams weak;
  double value = -INFINITY, strong_spends = 0, weak_spends = 0, strong_sinr = 0, weak_mbps = 0, hop_power = 0;
};

inline double multicast_gain(double first, double second, double alike) {
  const double low = min(first, second), high = max(first, second) + 1e-300;
  if (alike * alike * high >= low) return low;
  return low * high * (1 - alike * alike) / (low + high - 2 * alike * std::sqrt(low * high));
}

struct PairMoves {
  const ShadowPrices& shadow;
  const Model& model;
  Index pair;
  Two<Index> devices;
  Two<Complexes> rows;  // relative to the interference from everyone but the pair itself
  Two<double> spared_price{};
  PairBeams strong;
  double hop_gain, hop_price, first_mbps, second_mbps;

  PairMoves(const ShadowPrices& shadow, Index pair)
      : shadow(shadow),
        model(shadow.model),
        pair(pair),
        devices{model.strong(pair), model.weak(pair)},
        first_mbps(model.mbps_per_nat(shadow.now.nu)),
        second_mbps(model.mbps_per_nat(1 - shadow.now.nu)) {
    const Index hop = model.devices + pair, relay = model.antennas + pair;
    auto interference_at = [&](Index receiver) {
      return shadow.air.interference(receiver, noise_at(model, shadow.now, receiver), {devices[0], devices[1], hop});
    };
    for (int i : {0, 1}) {
      const double heard = interference_at(devices[i]), scale = 1 / std::sqrt(heard);
      for (Index a = 0; a < model.antennas; a++) rows[i].push_back(model.row(devices[i])[a] * scale);
      for (Index j = 0; j < shadow.bound.size(); j++)
        if (shadow.bound.decodings[j].receiver == devices[i]) spared_price[i] += shadow.price[j] * heard;
    }
    strong = steered(shadow.clusters[devices[0]]);
    hop_gain = power_of(model.row(hop)[relay]) / interference_at(hop);
    hop_price = real(shadow.cost[relay][relay]);
    for (Index j = 0; j < shadow.bound.size(); j++)
      if (const Index other = shadow.bound.decodings[j].receiver; other != hop)
        hop_price += shadow.price[j] * power_of(model.row(other)[relay]);
  }

  // The best switch among the open kinds of link. Its gain is −∞ if there is none.
  Move best(const char* open) const {
    const Cluster& present = shadow.clusters[devices[1]];
    PairValue found;
    for (Index link : {DIRECT, RELAYED, CANCELLED}) {
      if (!open[link] || link == shadow.now.link[pair]) continue;
      // The weak beam keeps its BSs, or takes those that suit its new receiver.
      PairValue option = valued(link, present);
      if (const Cluster suited = link == DIRECT ? with_nearest(present) : shadow.clusters[devices[0]];
          suited != present)
        if (PairValue other = valued(link, suited); other.value > option.value) option = other;
      if (option.value > found.value && option.strong_sinr > 0 && option.weak_mbps > 0) found = option;
    }
    if (found.value == -INFINITY) return {-INFINITY, pair, -1, {}, {}};
    return {found.value - valued(shadow.now.link[pair], present).value, pair, found.link, {}, streams_at(found)};
  }

 private:
  Cluster with_nearest(Cluster cluster) const {
    const Reals gain = shadow.node_gain(devices[1], devices[1]);
    const auto nearest = std::max_element(gain.begin(), gain.end());
    cluster[nearest - gain.begin()] |= *nearest > 0;
    return cluster;
  }

  PairBeams steered(const Cluster& cluster) const {
    const Steering steering(shadow, cluster, {rows[0].data(), rows[1].data()}, spared_price);
    PairBeams found{{steering.toward(rows[0].data()), steering.toward(rows[1].data())}, {}};
    for (int i : {0, 1})
      for (int t : {0, 1}) found.gram[i][t] = found.beams[t].through(rows[i].data());
    return found;
  }

  // By a grid over the two beams' costs.
  PairValue valued(Index link, const Cluster& weak_cluster) const {
    PairValue best{link, steered(weak_cluster)};
    const double at_strong = real(best.weak.gram[0][0]), at_weak = real(best.weak.gram[1][1]);
    const double overlap = power_of(best.weak.gram[0][1]);
    const double alike = min(std::sqrt(overlap / (at_strong * at_weak + 1e-300)), 1 - 1e-9);
    const int shielded = link != RELAYED;
    Vector<std::array<double, 3>> fronthauls;  // the others' load, and the share per Mbit/s of each device
    for (Index f = 0; f < length(shadow.limited); f++) {
      const double others = shadow.load[f] - shadow.carried(devices[0], f) - shadow.carried(devices[1], f);
      fronthauls.push_back({others, shadow.usage(shadow.clusters[devices[0]], f), shadow.usage(weak_cluster, f)});
    }
    const Utility of_strong(model, devices[0]), of_weak(model, devices[1]);
    const bool plain = of_strong.plain() && of_weak.plain();  // then one logarithm does for both
    const double strong_scale = of_strong.slope(shadow.rate_mbps[devices[0]]);
    const double weak_scale = of_weak.slope(shadow.rate_mbps[devices[1]]);
    for (Index w = 0; w < tuning.spending_count; w++) {
      const double weak_spends = weak_scale * tuning.spending[w];
      const double leak =
          weak_spends * power_of(strong.gram[0][shielded]) / (1 + weak_spends * real(strong.gram[shielded][shielded]));
      double weak_mbps = 0, hop_power = 0;
      if (link == RELAYED) {
        weak_mbps = min(first_mbps * std::log1p(weak_spends * max(at_strong, 0.0)), second_mbps * std::log1p(hop_gain));
        hop_power = std::expm1(weak_mbps / second_mbps) / (hop_gain + 1e-300);
      }
      for (Index s = 0; s < tuning.spending_count; s++) {
        const double strong_spends = strong_scale * tuning.spending[s];
        const double strong_sinr = strong_spends * max(real(strong.gram[0][0]) - leak, 0.0);
        if (link != RELAYED) {
          const double gain = link == DIRECT ? at_weak - strong_spends * overlap / (1 + strong_spends * at_strong)
                                             : multicast_gain(at_strong / (1 + strong_sinr), at_weak, alike);
          weak_mbps = first_mbps * std::log1p(weak_spends * max(gain, 0.0));
        }
        const double strong_mbps = first_mbps * std::log1p(strong_sinr);
        const double worth = plain ? std::log(strong_mbps * weak_mbps + 1e-300)
                                   : of_strong(strong_mbps + 1e-300) + of_weak(weak_mbps + 1e-300);
        double value = worth - strong_spends - weak_spends - hop_price * hop_power;
        for (Index f = 0; value > best.value && f < length(fronthauls); f++)
          value -=
              shadow.congestion(f, fronthauls[f][0] + fronthauls[f][1] * strong_mbps + fronthauls[f][2] * weak_mbps);
        if (!(value > best.value)) continue;
        best.value = value, best.strong_spends = strong_spends, best.weak_spends = weak_spends;
        best.strong_sinr = strong_sinr, best.weak_mbps = weak_mbps, best.hop_power = hop_power;
      }
    }
    return best;
  }

  // Beams that give the pair about the SINRs that it was valued at.
  Streams streams_at(const PairValue& at) const {
    auto heard = [&](const Stream& stream, int i) { return power_of(stream.through(rows[i].data())); };
    auto avoiding = [](const PairBeams& among, int wanted, double price) {
      const Two<Complex>& leak = among.gram[1 - wanted];
      const Complex part = leak[wanted] * -price * inverse(Complex{1} + leak[1 - wanted] * price);
      return among.beams[wanted] + among.beams[1 - wanted] * part;
    };
    Stream first = avoiding(strong, 0, at.link == RELAYED ? 0 : at.weak_spends);
    first = first * Complex{std::sqrt(at.strong_sinr / heard(first, 0))};
    const Two<double> interference{1 + heard(first, 0), 1 + heard(first, 1)};
    Stream second = at.link == DIRECT ? avoiding(at.weak, 1, at.strong_spends) : at.weak.beams[0];
    if (at.link == CANCELLED) {
      const auto& gram = at.weak.gram;
      const double angle = std::atan2(gram[1][0].im, gram[1][0].re);
      const Complex in_phase =
          Complex{std::cos(angle), std::sin(angle)} * (std::sqrt(interference[1]) / real(gram[1][1]));
      second = second * Complex{std::sqrt(interference[0]) / real(gram[0][0])} + at.weak.beams[1] * in_phase;
    }
    double sinr = INFINITY;
    if (at.link != DIRECT) sinr = heard(second, 0) / interference[0];
    if (at.link != RELAYED) sinr = min(sinr, heard(second, 1) / interference[1]);
    second = second * Complex{std::sqrt(std::expm1(at.weak_mbps / first_mbps) / sinr)};
    return {first, second, {{model.antennas + pair}, {{std::sqrt(at.hop_power)}}}};
  }
};
