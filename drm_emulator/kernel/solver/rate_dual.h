// The part of the Lagrangian that holds rates and cycles. Mirrors common/rate_dual.py.
#pragma once
#include "limits.h"

// The multipliers are the decodings', and from these positions on the budgets', the fronthauls' and the loads'.
struct RateDual {
  const Limits& limits;
  Decodings decodings;
  Reals sinr, rate, most_log_rate;  // the last rates start the next search
  Index budgets, fronthauls, loads, size;

  RateDual(const Limits& limits, const Decodings& decodings, const Reals& sinr, Index budget_count, const Reals& start)
      : limits(limits), decodings(decodings), sinr(sinr), rate(start), most_log_rate(start.size(), INFINITY) {
    budgets = length(decodings);
    fronthauls = budgets + budget_count;
    loads = fronthauls + length(limits.fronthauls);
    size = loads + limits.model.platforms;
    for (const Decoding& each : decodings)
      most_log_rate[each.device] = min(most_log_rate[each.device], std::log(tuning.max_nats * each.slot_mbps));
  }

  double exponent(Index platform) const { return max(limits.exponent[platform], 1.01); }
};

struct RatePoint {
  const RateDual* dual;
  Reals load_price, cycle_cost, least_time, rate_mbps, curvature, time, load, needed_load, gradient;
  Flags late;
  double value = 0;

  RatePoint(RateDual& rates, const Reals& x) : dual(&rates), load_price(x.begin() + rates.loads, x.end()) {
    const Limits& limits = rates.limits;
    const Model& model = limits.model;
    for (Index k = 0; k < model.devices; k++) {
      cycle_cost.push_back(load_price[limits.platform(k)] * limits.compute[k]);
      least_time.push_back(std::sqrt(cycle_cost[k] / tuning.lateness_weight));
    }
    solve_rates(x);
    rates.rate = rate_mbps;

    needed_load.resize(model.platforms);
    for (Index k = 0; k < model.devices; k++) {
      const double time_left = limits.time[k] - limits.send[k] / rate_mbps[k];
      time.push_back(max(time_left, least_time[k]));
      late.push_back(time_left < least_time[k]);
      needed_load[limits.platform(k)] += share(k);
      value += Utility(model, k)(rate_mbps[k]) - tuning.lateness_weight * (time[k] - time_left);
    }
    Reals burn_price(model.platforms);
    for (Index b = 0; b < model.nodes; b++) burn_price[model.node_platform[b]] += x[rates.budgets + b] * limits.burn[b];

    gradient.resize(rates.size);
    for (Index i = 0; i < model.platforms; i++) {
      const double worth = load_price[i] / max(rates.exponent(i) * burn_price[i], load_price[i]);
      load.push_back(std::pow(worth, 1 / (rates.exponent(i) - 1)));
      gradient[rates.loads + i] = load[i] - needed_load[i];
    }
    for (Index j = 0; j < rates.budgets; j++) gradient[j] = -std::expm1(nats(j)) / rates.sinr[j];
    for (Index b = 0; b < model.nodes; b++) {
      const Index owner = model.node_platform[b];
      gradient[rates.budgets + b] = -limits.burn[b] * std::pow(load[owner], rates.exponent(owner));
    }
    for (Index f = 0; f < length(limits.fronthauls); f++)
      gradient[rates.fronthauls + f] = 1 - limits.fronthauls[f].load(rate_mbps);
    value += dot(x.data(), gradient.data(), rates.size);
  }

  double nats(Index j) const { return rate_mbps[dual->decodings[j].device] / dual->decodings[j].slot_mbps; }
  double share(Index k) const { return dual->limits.compute[k] / time[k]; }

  Reals direction(const Reals& diagonal, const Reals& pull) const { return solved_with(hessian(), diagonal, pull); }

  Matrix<double> hessian() const {
    Matrix<double> hessian(dual->size, dual->size);
    add_hessian([&](Index row, Index column, double value) { hessian[row][column] += value; });
    return hessian;
  }

  // Calls add(row, column, value) for its lower triangle.
  template <class Add>
  void add_hessian(Add&& add) const {
    const Limits& limits = dual->limits;
    const Model& model = limits.model;
    Vector<std::pair<Index, double>> coupling;  // with rising indices
    auto add_outer_product = [&](double weight) {
      for (Index i = 0; i < length(coupling); i++)
        for (Index j = 0; j <= i; j++)
          add(coupling[i].first, coupling[j].first, coupling[i].second * coupling[j].second * weight);
      coupling.clear();
    };
    for (Index k = 0; k < model.devices; k++) {
      for (Index j = k; j < dual->budgets; j++)
        if (dual->decodings[j].device == k)
          coupling.push_back({j, std::exp(nats(j)) / dual->decodings[j].slot_mbps / dual->sinr[j]});
      for (Index f = 0; f < length(limits.fronthauls); f++)
        if (limits.fronthauls[f].usage[k] > 0)
          coupling.push_back({dual->fronthauls + f, limits.fronthauls[f].usage[k]});
      const Index own = dual->loads + limits.platform(k);
      if (late[k])
        add(own, own, share(k) / (2 * load_price[limits.platform(k)]));
      else
        coupling.push_back({own, -share(k) * limits.send[k] / (time[k] * rate_mbps[k] * rate_mbps[k])});
      add_outer_product(1 / curvature[k]);
    }
    for (Index i = 0; i < model.platforms; i++) {
      if (!(load[i] < 1)) continue;
      const double exponent = dual->exponent(i), marginal = exponent * std::pow(load[i], exponent - 1);
      for (Index b = 0; b < model.nodes; b++)
        if (model.node_platform[b] == i) coupling.push_back({dual->budgets + b, -limits.burn[b] * marginal});
      coupling.push_back({dual->loads + i, 1});
      add_outer_product(load[i] / ((exponent - 1) * load_price[i]));
    }
  }

 private:
  // Where marginal gain meets marginal cost: Newton on the log of their ratio, kept inside a bracket.
  void solve_rates(const Reals& x) {
    const Limits& limits = dual->limits;
    const Index devices = limits.model.devices;
    Reals log_rate(devices), low(devices), high = dual->most_log_rate, fronthaul_price(devices);
    Reals cost, cost_growth, excess(devices), step(devices);
    rate_mbps.resize(devices);
    curvature.resize(devices);
    for (Index k = 0; k < devices; k++) {
      log_rate[k] = std::log(dual->rate[k]);
      low[k] = log_rate[k] - 50;
      for (Index f = 0; f < length(limits.fronthauls); f++)
        fronthaul_price[k] += x[dual->fronthauls + f] * limits.fronthauls[f].usage[k];
    }
    for (int iteration = 0; iteration < 60; iteration++) {
      for (Index k = 0; k < devices; k++) rate_mbps[k] = std::exp(log_rate[k]);
      cost = fronthaul_price;
      cost_growth.assign(devices, 0);
      for (Index j = 0; j < dual->budgets; j++) {
        const double radio = x[j] / dual->decodings[j].slot_mbps / dual->sinr[j] * std::exp(nats(j));
        cost[dual->decodings[j].device] += radio;
        cost_growth[dual->decodings[j].device] += radio * nats(j);
      }
      bool balanced = true, still = iteration > 8;
      for (Index k = 0; k < devices; k++) {
        const double rate = rate_mbps[k], sending = limits.send[k] / rate, time_left = limits.time[k] - sending;
        const double computing = max(time_left, least_time[k]);
        const double urgency = cycle_cost[k] * sending / (computing * computing);
        const double slope = Utility(limits.model, k).slope(rate), gain = slope + urgency;
        const double decay = urgency * (1 + 2 * sending / computing * (time_left > least_time[k])) -
                                     limits.model.utility_exponent * slope;
        excess[k] = std::log(gain / (cost[k] * rate));
        step[k] = excess[k] / (1 + decay / gain + cost_growth[k] / cost[k]);
        curvature[k] = (gain + decay) / (rate * rate) + cost_growth[k] / rate;
        balanced &= std::abs(excess[k]) < 2e-3;
        still &= std::abs(step[k]) < 1e-9;
      }
      if (balanced || still) break;
      for (Index k = 0; k < devices; k++) {
        (excess[k] > 0 ? low[k] : high[k]) = log_rate[k];
        log_rate[k] += min(step[k], 1.0);
        const bool outside = log_rate[k] < low[k] || log_rate[k] > high[k];
        const bool bouncing = iteration % 2 && std::abs(excess[k]) > 2e-3 && high[k] - low[k] < 4;
        if (iteration > 3 && (outside || bouncing)) log_rate[k] = (max(low[k], high[k] - 8) + high[k]) / 2;
        log_rate[k] = min(log_rate[k], high[k]);
      }
    }
    for (Index k = 0; k < devices; k++) rate_mbps[k] *= std::exp(min(step[k], 0.01));
  }
};
