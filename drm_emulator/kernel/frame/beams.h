// One frame's beams and powers for the devices that are served: a single step of interference pricing.
//
// Each receiver has a price, the worth that it loses for each unit of interference. A beam has the direction that gives
// the most signal for its cost, and the power whose cost its income just pays. All is in units of the noise power.
#pragma once
#include "topology.h"

namespace frame {

// A device that is served. Its vectors are by band.
struct Served {
  Index device, row;     // the latter among all receivers
  Index cancelled_at;    // the row of a partner who may cancel its message, or −1
  double income;         // the worth of a relative change in its SINR
  double wanted_nats;    // the rate that empties its queue
  double outside;        // its noise and the other platforms' interference, as a mean over the bands
  Reals floor;           // its noise and interference
  Indices antennas;      // of its cluster
  Matrix<double> heard;  // its beam's power at every receiver, with the error
  Reals enough;          // the signal beyond which it gains nothing in this frame
  Reals signal, harm, cost, power, most_power;
};

// By receiver.
struct Prices {
  Matrix<double> per_noise;  // by band
  Vector<char> certain;      // it is known to be served in this frame, or its queue is always full
};

class Beamformer {
  static constexpr double FAINT = 1e-100;  // a power that is as good as none, and whose inverse can still be multiplied
  // The share of an uncertain price that counts against power, as less power also means longer bursts.
  static constexpr double GUESSED_SHARE = 0.2;
  // That share grows with this power of a device's own interference. Prices fall as interference rises, so platforms
  // would otherwise drive each other up to their budgets, and gain nothing.
  static constexpr double RESTRAINT = 0.2;
  static constexpr double HEADROOM = 10;       // over the SINR that would empty a queue now, for back-off and surprises
  static constexpr double LEAST_SHARE = 1e-9;  // so that no antenna's power is free

  const Topology& topology;
  const Site& site = topology.site;
  const Array<Complex>& h;
  const Array<double>* const h_error;  // or null
  const Matrix<double>& price;
  const Vector<char>& certain;
  Vector<Served>& served;
  const Array<Complex>& q;
  const double per_noise = 1 / site.noise_w;
  Reals watt_price = Reals(site.nodes);

 public:
  Beamformer(const Topology& topology, const Array<Complex>& h, const Array<double>* h_error, const Prices& prices,
             Vector<Served>& served, const Array<Complex>& q)
      : topology(topology),
        h(h),
        h_error(h_error),
        price(prices.per_noise),
        certain(prices.certain),
        served(served),
        q(q) {}

  // Fills in `q` and the rest of `served`. Each node may transmit `budget_w` now, and `usual_budget_w` as a rule.
  void run(const Array<double>& usual_budget_w, const Reals& budget_w) {
    for (Served& each : served) join(each, usual_budget_w);
    for (Index b = 0; b < site.bands; b++) {
      aim(b);
      for (Served& each : served) appraise(each, b);
    }
    for (Served& each : served) choose_power(each);
    fill_the_budgets(budget_w);
  }

 private:
  // At full power, a node's watt is worth about what its devices would lose with it.
  void join(Served& each, const Array<double>& usual_budget_w) {
    const auto used_snr = [&](Index n) { return topology.snr(each.device, n) * topology.nodes(each.device, n); };
    double total = TINY;
    for (Index n = 0; n < site.nodes; n++) total += used_snr(n);
    for (Index n = 0; n < site.nodes; n++)
      watt_price[n] += each.income * (used_snr(n) / total + LEAST_SHARE) / usual_budget_w[n];
    for (Index a = 0; a < site.antennas; a++)
      if (topology.nodes(each.device, site.antenna_node[a])) each.antennas.push_back(a);
    each.heard = Matrix<double>(site.bands, site.all_devices);
    each.enough = each.signal = each.harm = each.cost = each.power = each.most_power = Reals(site.bands);
  }

  // The directions, at any power: q = (Σ price · h hᴴ + the price of watts and errors)⁻¹ h, within each cluster.
  void aim(Index b) {
    Indices priced;
    for (Index r : site.reached_number)
      if (price[b][r] > 0) priced.push_back(r);
    Planar weighted(site.antennas, length(priced));
    Reals diagonal(site.antennas);
    for (Index i = 0; i < length(priced); i++) {
      const double per_w = price[b][priced[i]] * per_noise, root = std::sqrt(per_w);
      for (Index a = 0; a < site.antennas; a++) weighted.set(a, i, h(b, priced[i], a) * root);
      for (Index a = 0; a < site.antennas && h_error; a++) diagonal[a] += per_w * (*h_error)(b, priced[i], a);
    }
    // Clusters overlap, and in a whole network each has few of the antennas. So entries are worked out as needed.
    Matrix<Complex> gram(site.antennas, site.antennas), factors;
    Matrix<char> known(site.antennas, site.antennas);
    const auto entry = [&](Index i, Index j) {
      if (!std::exchange(known[i][j], true)) {
        gram[i][j] = weighted.inner(j, weighted, i);
        if (i == j) gram[i][j].re += watt_price[site.antenna_node[i]] + diagonal[i];
      }
      return gram[i][j];
    };
    const Served* factored = nullptr;
    for (const Served& each : served) {
      const Indices& cluster = each.antennas;
      if (!factored || factored->antennas != cluster || factored->cancelled_at != each.cancelled_at) {
        factors = Matrix<Complex>(length(cluster), length(cluster));
        for (Index i = 0; i < length(cluster); i++)
          for (Index j = 0; j <= i; j++) factors[i][j] = entry(cluster[i], cluster[j]);
        if (each.cancelled_at >= 0) spare(factors, cluster, b, each.cancelled_at);
        factor(factors), factored = &each;
      }
      Complexes wanted;
      for (Index a : cluster) wanted.push_back(h(b, each.row, a) * std::sqrt(per_noise));
      const Complexes beam = solved(factors, wanted);
      // Rounding can leave a matrix singular if the prices span more than its digits.
      if (!std::all_of(beam.begin(), beam.end(), [](Complex x) { return std::isfinite(power_of(x)); })) continue;
      for (Index i = 0; i < length(cluster); i++) q(b, each.device, cluster[i]) = beam[i];
    }
  }

  // A receiver that cancels a message pays nothing for it.
  void spare(Matrix<Complex>& gram, const Indices& cluster, Index b, Index row) const {
    for (Index i = 0; i < length(cluster); i++)
      for (Index j = 0; j <= i; j++)
        gram[i][j] -= h(b, row, cluster[i]) * conj(h(b, row, cluster[j])) * (price[b][row] * per_noise);
  }

  // What a beam gives and costs as it was aimed.
  void appraise(Served& each, Index b) const {
    const Complex* beam = q.row(b, each.device);
    double* heard = each.heard[b];
    Reals spent_w;
    for (Index a : each.antennas) spent_w.push_back(power_of(beam[a]));
    double sure = 0, guessed = 0, watts = 0;
    for (Index r : site.reached_number) {
      double heard_w = r == each.cancelled_at ? 0 : received_w(h.row(b, r), beam, each.antennas);
      if (r == each.row) each.signal[b] = heard_w * per_noise + FAINT;
      for (Index i = 0; i < length(spent_w) && h_error && r != each.cancelled_at; i++)
        heard_w += spent_w[i] * (*h_error)(b, r, each.antennas[i]);
      heard[r] = heard_w * per_noise;
      if (r != each.row) (certain[r] ? sure : guessed) += heard[r] * price[b][r];
    }
    for (Index i = 0; i < length(spent_w); i++) watts += spent_w[i] * watt_price[site.antenna_node[each.antennas[i]]];
    each.harm[b] = sure + GUESSED_SHARE * std::pow(each.outside, RESTRAINT) * guessed + FAINT;
    each.cost[b] = each.harm[b] + watts;
  }

  // Water-filling among the devices would switch some off, which then miss deadlines for the others' small gains.
  void choose_power(Served& each) const {
    const Reals share = site.bands > 1 ? water_filling(each) : Reals{1};
    const double wanted_nats = each.wanted_nats / site.over_bands([&](Index b) { return share[b] > 0; });
    for (Index b = 0; b < site.bands; b++) {
      const double income = each.income * share[b];
      each.enough[b] = HEADROOM * std::expm1(min({wanted_nats, topology.top_nats, 40.0})) * each.floor[b];
      each.most_power[b] = min(income / each.harm[b], each.enough[b] / each.signal[b]);  // if watts were free
      each.power[b] = min(income / each.cost[b], each.most_power[b]);
    }
  }

  // A device's income goes to the bands on which its SINR is cheap, as shares whose mean is 1.
  Reals water_filling(const Served& each) const {
    Reals unit(site.bands), spent(site.bands);  // the former is the share that a SINR of 1 takes
    for (Index b = 0; b < site.bands; b++)
      unit[b] = min(each.cost[b] * each.floor[b] / (each.signal[b] * each.income + TINY), 1 / FAINT);
    Reals cheapest = unit;
    std::stable_sort(cheapest.begin(), cheapest.end());
    double level = INFINITE, total = 0;
    for (Index b = 0; b < site.bands; b++) level = min(level, (site.bands + (total += cheapest[b])) / (b + 1));
    for (Index b = 0; b < site.bands; b++) spent[b] = max(level - unit[b], 0.0) + 1e-12 * (unit[b] == cheapest[0]);
    const double mean = sum(spent) / site.bands;
    for (double& share : spent) share /= mean;
    return spent;
  }

  // Each beam is scaled by the room on its fullest node, so that no node goes over and no null is undone.
  void fill_the_budgets(const Reals& budget_w) const {
    Reals load(site.nodes);
    for (const Served& each : served) {
      for (Index b = 0; b < site.bands; b++) {
        for (Index a : each.antennas) {
          const Index n = site.antenna_node[a];
          load[n] += each.power[b] * power_of(q(b, each.device, a)) / budget_w[n] / site.bands;
        }
      }
    }
    for (Served& each : served) {
      for (Index b = 0; b < site.bands; b++) {
        Complex* beam = q.row(b, each.device);
        double fullest = 0;
        for (Index a : each.antennas) fullest = max(fullest, power_of(beam[a]) > 0 ? load[site.antenna_node[a]] : 0);
        const double power = min(each.power[b] / (fullest + FAINT), each.most_power[b]);
        for (Index a : each.antennas) beam[a] = beam[a] * std::sqrt(power);
        for (Index r : site.reached_number) each.heard[b][r] *= power;
      }
    }
  }
};

}  // namespace frame
