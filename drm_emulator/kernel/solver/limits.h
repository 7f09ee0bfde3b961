// Fronthaul, deadlines, CPUs and their power. Mirrors common/limits.py and common/fronthaul.py.
#pragma once
#include "model.h"

struct Score {
  double utility, lateness, harm;

  double merit() const { return utility - tuning.lateness_weight * lateness - harm; }
};

// A fronthaul that carries something, and the share of it that each device's Mbit/s takes.
struct Fronthaul {
  Index node;
  Reals usage;

  double load(const Reals& rate_mbps) const { return dot(usage.data(), rate_mbps.data(), length(usage)); }
};
using Fronthauls = Vector<Fronthaul>;

struct Limits {
  const Model& model;
  Fronthauls fronthauls;
  Reals compute, send, time, exponent, burn;

  Limits(const Model& model, const Matrix<char>& serves, double margin = 0) : model(model) {
    Reals waiting_s(model.devices);
    for (Index b = 0; b < model.nodes; b++) {
      const Index platform = model.node_platform[b];
      const double full_w =
          model.cpu_coeff[platform] * std::pow(model.cpu_max_hz[platform], model.cpu_exponent[platform]);
      burn.push_back(full_w / model.node_power_w[b]);
      if (std::isinf(model.fronthaul_bps[b])) continue;
      Reals usage(model.devices);
      double bits = 0;
      for (Index k = 0; k < model.devices; k++) bits += serves[k][b] * model.data_bits[k];
      for (Index k = 0; k < model.devices; k++) {
        if (!serves[k][b]) continue;
        usage[k] = 1e6 / model.fronthaul_bps[b];
        waiting_s[k] = max(waiting_s[k], bits / model.fronthaul_bps[b]);
      }
      if (sum(usage) > 0) fronthauls.push_back({b, std::move(usage)});
    }
    for (Index k = 0; k < model.devices; k++) {
      const double compute_s = model.task_cycles[k] / model.cpu_max_hz[platform(k)], deadline_s = model.deadline_s[k];
      const double unit_s = max(deadline_s, compute_s + model.data_bits[k] / model.bandwidth_hz);
      const bool waived = std::isinf(deadline_s);
      compute.push_back(waived ? tuning.waived_share : compute_s / unit_s);
      send.push_back(model.data_bits[k] / 1e6 / unit_s);
      time.push_back(waived ? 1 : (deadline_s * (1 - margin) - waiting_s[k]) / unit_s);
    }
    for (Index i = 0; i < model.platforms; i++) exponent.push_back(model.cpu_coeff[i] > 0 ? model.cpu_exponent[i] : 2);
  }

  Index platform(Index device) const { return model.device_platform[device]; }
  double needed_share(Index k, double rate_mbps) const {
    return compute[k] / max(time[k] - send[k] / rate_mbps, 1e-30);
  }

  Reals needed_load(const Reals& rate_mbps) const {
    Reals load(model.platforms);
    for (Index k = 0; k < model.devices; k++) load[platform(k)] += needed_share(k, rate_mbps[k]);
    return load;
  }

  double computing_power(Index node, const Reals& load) const {
    const Index owner = model.node_platform[node];
    return burn[node] * std::pow(min(load[owner], 1.0), exponent[owner]);
  }

  Reals affordable_load(const Reals& transmit_power) const {
    Reals load(model.platforms, 1);
    for (Index b = 0; b < model.nodes; b++) {
      double& least = load[model.node_platform[b]];
      if (burn[b] > 0) least = min(least, max(1 - transmit_power[b], 1e-30) / max(burn[b], 1e-30));
    }
    for (Index i = 0; i < model.platforms; i++) load[i] = std::pow(load[i], 1 / exponent[i]);
    return load;
  }

  // Each platform's least lateness.
  Reals lateness(const Reals& rate_mbps, const Reals& load) const {
    Reals late = needed_load(rate_mbps);
    for (Index i = 0; i < model.platforms; i++)
      late[i] = late[i] > load[i] * (1 + 1e-9) ? overloaded(i, rate_mbps, load[i]) : 0;
    return late;
  }

 private:
  // The load goes by the root of each task, but nobody gets more than it needs. The others are late.
  double overloaded(Index late_platform, const Reals& rate_mbps, double load) const {
    Indices late;
    for (Index k = 0; k < model.devices; k++)
      if (platform(k) == late_platform) late.push_back(k);
    while (true) {
      double weights = 0, given = 0, excess = 0;
      for (Index k : late) weights += std::sqrt(compute[k]);
      Indices still_late;
      for (Index k : late) {
        const double share = std::sqrt(compute[k]) * load / weights, need = needed_share(k, rate_mbps[k]);
        if (share > need) {
          given += need;
        } else {
          still_late.push_back(k);
          excess += max(compute[k] / share + send[k] / rate_mbps[k] - time[k], 0.0);
        }
      }
      if (still_late.size() == late.size()) return excess;
      late = still_late;
      load -= given;
    }
  }
};

// Scales down the rates on each overloaded fronthaul.
inline Reals trimmed(const Reals& rate, const Fronthauls& fronthauls) {
  Reals kept = rate;
  for (const Fronthaul& each : fronthauls) {
    const double load = each.load(rate);
    for (Index k = 0; k < length(rate); k++)
      if (each.usage[k] > 0) kept[k] = min(kept[k], rate[k] / load);
  }
  return kept;
}

// The best rates at given prices of the fronthauls.
struct FairResponse {
  Reals price, rate, stiffness;
  Flags free;
  double dual;

  FairResponse(const Model& model, const Reals& capacity, const Fronthauls& tight, Reals prices)
      : price(std::move(prices)), dual(sum(price)) {
    for (Index k = 0; k < length(capacity); k++) {
      double cost = 0;
      for (Index f = 0; f < length(tight); f++) cost += price[f] * tight[f].usage[k];
      const Utility utility(model, k);
      const double least = utility.slope(capacity[k]) / capacity[k];
      free.push_back(cost > least);
      rate.push_back(utility.rate_at(max(cost, least)));
      stiffness.push_back(utility.slope(rate[k]) * (1 - utility.exponent));
      dual += utility(rate[k]) - cost * rate[k];
    }
  }
};

// Maximises the utility within the capacities and the fronthauls. `guess` is a price per node, or null.
inline Reals fair_rates(const Model& model, const Reals& capacity, const Fronthauls& fronthauls, const double* guess) {
  Fronthauls tight;
  for (const Fronthaul& each : fronthauls)
    if (each.load(capacity) > 1) tight.push_back(each);
  if (tight.empty()) return capacity;
  Reals start(tight.size());
  for (Index k = 0; k < length(capacity); k++) {
    double total = 0;
    for (const Fronthaul& each : tight) total += each.usage[k];
    for (Index f = 0; f < length(tight); f++) start[f] += model.weight[k] * tight[f].usage[k] / max(total, 1e-300);
  }
  for (Index f = 0; guess && f < length(tight); f++) start[f] = guess[tight[f].node];

  FairResponse at(model, capacity, tight, start);
  double damping = 0.1;
  for (int iteration = 0; iteration < 60; iteration++) {
    Indices moving;
    Reals slack;
    for (Index f = 0; f < length(tight); f++) {
      if (const double left = 1 - tight[f].load(at.rate); at.price[f] > 0 || left < 0) {
        moving.push_back(f);
        slack.push_back(left);
      }
    }
    if (std::all_of(slack.begin(), slack.end(), [](double left) { return std::abs(left) < 1e-6; })) break;
    Matrix<double> curvature(length(moving), length(moving));
    for (Index i = 0; i < curvature.rows; i++) {
      for (Index j = 0; j <= i; j++)
        for (Index k = 0; k < length(capacity); k++)
          curvature[i][j] += tight[moving[i]].usage[k] * tight[moving[j]].usage[k] * at.rate[k] * at.rate[k] *
                             (at.free[k] + damping) / at.stiffness[k];
      curvature[i][i] *= 1 + 1e-9;
    }
    factor(curvature);
    const Reals step = solved(curvature, slack);
    Reals price = at.price;
    for (Index i = 0; i < curvature.rows; i++) price[moving[i]] = max(price[moving[i]] - step[i], 0.0);
    if (FairResponse trial(model, capacity, tight, price); trial.dual <= at.dual + 1e-12) {
      at = std::move(trial);
      damping = max(damping / 4, 1e-9);
    } else {
      damping *= 10;
    }
  }
  return trimmed(at.rate, tight);
}
