// With beams frozen and the interference known, the best rates and cycles that hold. Mirrors common/settle.py.
#pragma once
#include "newton.h"
#include "rate_dual.h"

// The convex step without beams: each capacity is a decoding whose supply is constant.
inline Reals urgent_rates(const Limits& limits, const Reals& capacity, const Reals& start) {
  Decodings decodings;
  for (Index k = 0; k < length(capacity); k++) decodings.push_back({k, k, k, k, -1, capacity[k], 0});
  RateDual rates(limits, decodings, Reals(capacity.size(), std::exp(1.0) - 1), limits.model.nodes, start);
  auto dual = [&](const Reals& x) {
    RatePoint point(rates, x);
    for (Index i = 0; i < rates.fronthauls; i++) point.gradient[i] += 1, point.value += x[i];
    return point;
  };
  Reals rate;
  descend(dual, Reals(rates.size, 1), 1e-4, [&](const Reals& x, const RatePoint& point) {
    rate = point.rate_mbps;
    const bool feasible = *std::min_element(point.gradient.begin(), point.gradient.end()) >= 0;
    return feasible && residual_of(x, point.gradient) < 1e-4 * (1 + 1e-2 * std::abs(point.value));
  });
  for (Index k = 0; k < length(rate); k++) rate[k] = min(rate[k], capacity[k]);
  return trimmed(rate, limits.fronthauls);
}

struct Settled {
  Reals shrink;  // of the amplitudes on each budget
  Reals load, rate_mbps;
  Score score;
};

struct Settlement {
  const Model& model;
  const double* fronthaul_price;
  Streams streams;
  Decodings decodings;
  Limits limits;
  Reals transmit;

  Settlement(const Model& model, const Situation& now, const double* fronthaul_price)
      : model(model),
        fronthaul_price(fronthaul_price),
        streams(streams_of(model, now)),
        decodings(decodings_of(model, now)),
        limits(model, serves_of(model, streams)),
        transmit(power_spent(model, streams)) {}

  // A UAV that cannot power the cycles it needs shrinks its beams, which can only help everyone else.
  Settled best() const {
    const Settled first = with_room_for({});
    if (first.score.lateness == 0) return first;
    Reals is_short = limits.needed_load(first.rate_mbps);
    for (Index i = 0; i < model.platforms; i++) is_short[i] = is_short[i] > first.load[i] && first.load[i] < 1;
    if (sum(is_short) == 0) return first;
    Settled settled = first;
    for (double headroom : {1.0005, 1.005}) {
      Reals need = limits.needed_load(settled.rate_mbps);
      for (Index i = 0; i < model.platforms; i++) need[i] = min(need[i] * headroom, 1.0) * is_short[i];
      settled = with_room_for(need);
      if (settled.score.lateness == 0) return settled;
    }
    settled = with_room_for(best_loads(first.load, limits.affordable_load(Reals(model.nodes)), is_short));
    return settled.score.merit() > first.score.merit() ? settled : first;
  }

 private:
  // The beams that leave power for this load, if there is one. The rates are their capacities.
  Settled shrunk_for(const Reals& load) const {
    Reals shrink(model.budgets(), 1), used = transmit, sinr;
    for (Index b = 0; !load.empty() && b < model.nodes; b++) {
      used[b] = min(transmit[b], max(1 - limits.computing_power(b, load), 1e-9 * transmit[b]));
      shrink[b] = std::sqrt(used[b] / max(transmit[b], 1e-300));
    }
    const Streams shrunk = scaled(model, streams, shrink);
    const Air air(model, shrunk);
    for (const Decoding& each : decodings) {
      const auto [signal, interference] = air.at(each);
      sinr.push_back(power_of(signal) / interference);
    }
    return {shrink, limits.affordable_load(used), capacity_mbps(model, decodings, sinr), {}};
  }

  Settled with_room_for(const Reals& load) const {
    Settled settled = shrunk_for(load);
    const Reals capacity = settled.rate_mbps;
    Reals rate = fair_rates(model, capacity, limits.fronthauls, fronthaul_price), late = limits.lateness(rate, settled.load);
    bool both_bind = false;
    for (Index k = 0; k < model.devices; k++) both_bind |= rate[k] < capacity[k] && late[limits.platform(k)] > 0;
    if (both_bind) {
      const Reals hurried = urgent_rates(limits, capacity, rate);
      Reals urgent = rate;
      for (const Fronthaul& each : limits.fronthauls)
        for (Index k = 0; k < model.devices; k++)
          if (each.usage[k] > 0) urgent[k] = hurried[k];
      if (const Reals less = limits.lateness(urgent, settled.load); sum(less) < sum(late)) rate = urgent, late = less;
    }
    settled.rate_mbps = rate;
    settled.score = {utility_of(model, rate), sum(late), 0};
    return settled;
  }

  // Golden-section search for all the short platforms at once. Without a fronthaul, their rates are their capacities.
  Reals best_loads(Reals low, Reals high, const Reals& is_short) const {
    auto of_short = [&](Reals load) {
      for (Index i = 0; i < model.platforms; i++) load[i] *= is_short[i];
      return load;
    };
    auto merits = [&](const Reals& load) {
      const Settled shrunk = shrunk_for(of_short(load));
      Reals merit = limits.lateness(shrunk.rate_mbps, shrunk.load);
      for (double& each : merit) each *= -tuning.lateness_weight;
      for (Index k = 0; k < model.devices; k++) merit[limits.platform(k)] += Utility(model, k)(shrunk.rate_mbps[k]);
      return merit;
    };
    Reals best = low, probe = low;
    for (Index i = 0; i < model.platforms; i++) best[i] += (3 - std::sqrt(5.0)) / 2 * (high[i] - low[i]);
    Reals value = merits(best);
    for (int section = 0; section < 22; section++) {
      for (Index i = 0; i < model.platforms; i++) probe[i] = low[i] + high[i] - best[i];
      const Reals probed = merits(probe);
      for (Index i = 0; i < model.platforms; i++) {
        if (probed[i] > value[i]) std::swap(best[i], probe[i]), value[i] = probed[i];
        (probe[i] < best[i] ? low[i] : high[i]) = probe[i];
      }
    }
    return of_short(best);
  }
};
