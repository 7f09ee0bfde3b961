// The convex step, by Newton's method on its dual. Mirrors common/step.py and fast/dual.py.
#pragma once
#include "crowd_dual.h"
#include "newton.h"
#include "rate_dual.h"

// The multipliers that outlive a step lie in one array: decodings, budgets, fronthauls and loads.
struct Places {
  Index power, fronthaul, load, end;

  explicit Places(const Model& model)
      : power(model.streams()),
        fronthaul(power + model.budgets()),
        load(fronthaul + model.nodes),
        end(load + model.platforms) {}
};

template <class Beams>
struct StepPoint {
  Beams beams;
  RatePoint rates;
  double value;
  Reals gradient;

  StepPoint(const typename Beams::Dual& beam_dual, RateDual& rate_dual, const Reals& x)
      : beams(beam_dual, x), rates(rate_dual, x), value(beams.value + rates.value), gradient(rates.gradient) {
    for (Index i = 0; i < length(beams.gradient); i++) gradient[i] += beams.gradient[i];
  }

  Reals direction(const Reals& diagonal, const Reals& pull) const { return beams.direction(rates, diagonal, pull); }
};

template <class Beams>
struct Step {
  using Point = StepPoint<Beams>;
  const Model& model;
  const Situation& now;
  Streams around;
  SinrBound bound;
  Limits limits;
  Streams streams;  // the answer, with
  Reals multipliers;

  Step(const Model& model, const Situation& now, Lead lead)
      : model(model),
        now(now),
        around(streams_of(model, now)),
        bound(model, now, around, lead),
        limits(model, serves_of(model, around), tuning.deadline_margin) {}

  // False if the gap did not close. `warm` may be null.
  bool solve(double gap, const double* guess, const double* warm, bool certified) {
    for (double sinr : bound.sinr)
      if (!(sinr > 0)) return false;
    const typename Beams::Dual beams(BeamVariables(bound, now, around));
    const Reals start_mbps = trimmed(capacity_mbps(model, bound.decodings, bound.sinr), limits.fronthauls);
    RateDual rates(limits, bound.decodings, bound.sinr, length(beams.used_budgets), start_mbps);

    const Places kept(model);
    Indices places;
    for (const Decoding& each : bound.decodings) places.push_back(each.place);
    for (Index budget : beams.used_budgets) places.push_back(kept.power + budget);
    for (const Fronthaul& each : limits.fronthauls) places.push_back(kept.fronthaul + each.node);
    for (Index place = kept.load; place < kept.end; place++) places.push_back(place);

    int iterations = 0;
    auto dual = [&](const Reals& x) { return Point(beams, rates, x); };
    auto suffices = [&](const Reals& x, const Point& point) {
      if (!answers(x, point, gap, ++iterations == 1 || certified)) return false;
      multipliers.assign(guess, guess + kept.end);
      std::fill(multipliers.begin() + kept.fronthaul, multipliers.begin() + kept.load, 0);
      for (Index i = 0; i < length(x); i++) multipliers[places[i]] = x[i];
      return true;
    };
    for (const double* known : {warm, guess}) {
      if (!known) continue;
      Reals start;
      for (Index place : places) start.push_back(max(known[place], 1e-3 * guess[place]));
      if (descend(dual, start, gap, suffices)) return true;
    }
    return false;
  }

 private:
  struct Valued {
    Streams streams;
    Score score;
    Reals rate_mbps;
  };

  bool answers(const Reals& x, const Point& point, double gap, bool certified) {
    const double allowed = gap + tuning.late_accuracy * max(utility_of(model, point.rates.rate_mbps) - point.value, 0.0);
    const double residual = residual_of(x, point.gradient);
    if (!(residual <= 2 * allowed)) return false;
    Reals roomy = point.rates.needed_load;
    for (double& load : roomy) load *= 1 + 0.01 * min(gap, 1.0);
    const Flags& late = point.rates.late;
    if (!certified && residual < gap && std::count(late.begin(), late.end(), true) == 0) {
      streams = leaving_power_for(point, roomy);
      return true;
    }
    Valued best = feasible(point, roomy);
    streams = std::move(best.streams);
    return point.value - best.score.merit() <= allowed;
  }

  Streams leaving_power_for(const Point& point, const Reals& load) const {
    Reals shrink = power_spent(model, point.beams.streams);
    for (Index b = 0; b < model.budgets(); b++) {
      const double room = b < model.nodes ? max(1 - limits.computing_power(b, load), 1e-9) : 1;
      shrink[b] = std::sqrt(room / max(shrink[b], room));
    }
    return scaled(model, point.beams.streams, shrink);
  }

  Valued valued(const Point& point, const Reals& load) const {
    Streams repaired = leaving_power_for(point, load);
    Reals rate = capacity_mbps(model, bound.decodings, bound(repaired));
    for (Index k = 0; k < model.devices; k++) rate[k] = min(rate[k], point.rates.rate_mbps[k]);
    rate = trimmed(rate, limits.fronthauls);
    const double lateness = sum(limits.lateness(rate, limits.affordable_load(power_spent(model, repaired))));
    const Score score{utility_of(model, rate), lateness, harm_of(model, now, repaired)};
    return {std::move(repaired), score, rate};
  }

  // Repairs the point that the multipliers imply, so that its value is a lower bound on the optimum.
  Valued feasible(const Point& point, const Reals& roomy) const {
    Valued best = valued(point, roomy);
    if (best.score.lateness == 0) return best;
    const Reals& load = point.rates.needed_load;
    Reals raised = limits.needed_load(best.rate_mbps);
    for (Index i = 0; i < model.platforms; i++) raised[i] = load[i] + 2 * max(raised[i] - load[i], 0.0);
    for (Index k = 0; k < model.devices; k++)
      if (point.rates.late[k]) raised[limits.platform(k)] = load[limits.platform(k)];
    for (const Reals& other : {raised, load})
      if (Valued option = valued(point, other); option.score.merit() > best.score.merit()) best = std::move(option);
    return best;
  }
};
