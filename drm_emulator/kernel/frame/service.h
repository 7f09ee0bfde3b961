// How a role shares its processors, fronthaul and air among its devices' packets, with a scheduler and without.
#pragma once
#include "queues.h"
#include "site.h"

namespace frame {

// Each device's rate and cycles in one frame, and the rate with which its task would just be on time.
struct Shares {
  Array<double> rate_bps, cpu_hz, needed_bps;

  explicit Shares(Index devices) : rate_bps(devices), cpu_hz(devices), needed_bps(devices) {}
};

class Service {
 protected:
  Host& host;
  const Site& site;
  Queues* const queues;  // null without video
  const double frame_s = host.number("frame_s");
  const Array<bool> nodes{site.devices, site.nodes};  // to which each device's data goes

 public:
  const Array<double> fronthaul_bps{site.devices};  // at which a device's data gets to all of its nodes

  Service(Host& host, const Site& site, Queues* queues) : host(host), site(site), queues(queues) {}
  virtual ~Service() = default;

  // When a packet that is sent in the frame which starts then can be received at the earliest.
  virtual double soonest_s(double start_s) const = 0;
  // Whether a platform's processor needs no power now.
  virtual bool rests(Index platform) const = 0;
  virtual void route(const Array<bool>& wanted, double now_s) = 0;
  virtual void share(const Plan& plan, const Array<double>& allowed_bps, const Array<double>& backlog_bits,
                     Shares& shares) const = 0;
  // Takes the queues through a frame. Each of these `devices` gets a new load, whose number takes its place.
  virtual void send(const Shares& shares, Indices& devices, double start_s) = 0;

 protected:
  static constexpr double NO_FRONTHAUL_BPS = 1e13;  // stands for infinity in a timeline
  const Array<double> cpu_max_hz = host.given("cpu_max_hz", site.platforms);
  const Array<double> cpu_coeff = host.given("cpu_coeff", site.platforms);
  const Array<double> cpu_exponent = host.given("cpu_exponent", site.platforms);
  const Array<double> task_cycles = host.given("task_cycles", site.devices);
  const Array<double> data_bits = host.given("data_bits", site.devices);
  const double tolerance = host.number("tolerance"), no_rate_will_do_bps = host.number("no_rate_will_do_bps");

  // Each platform's cycles on the power that these beams leave.
  Reals affordable_hz(const Plan& plan) const {
    Reals beams_w(site.nodes), load_hz(cpu_max_hz.begin(), cpu_max_hz.end());
    for (Index b = 0; b < site.bands; b++)
      for (Index k = 0; k < site.devices; k++) site.add_by_node(plan.q.row(b, k), beams_w.data());
    for (Index n = 0; n < site.nodes; n++) {
      const Index platform = site.node_platform[n];
      const double left_w = max(site.node_power_w[n] - beams_w[n] / site.bands, 0.0);
      if (cpu_coeff[platform])
        load_hz[platform] = min(load_hz[platform], std::pow(left_w / cpu_coeff[platform], 1 / cpu_exponent[platform]));
    }
    return load_hz;
  }

  // (22).
  Reals fronthaul_delay_s(const Array<bool>& serves) const {
    Reals bits(site.nodes), delay_s(site.devices);
    for (Index k = 0; k < site.devices; k++)
      for (Index n = 0; n < site.nodes; n++) bits[n] += serves(k, n) * data_bits[k];
    for (Index k = 0; k < site.devices; k++)
      for (Index n = 0; n < site.nodes; n++)
        if (serves(k, n)) delay_s[k] = max(delay_s[k], bits[n] / site.fronthaul_bps[n]);
    return delay_s;
  }

  // From (21).
  void set_needs(Shares& shares, const Array<bool>& serves) const {
    const Reals delay_s = fronthaul_delay_s(serves);
    for (Index k = 0; k < site.devices; k++) {
      const double waits_s = task_cycles[k] / (shares.cpu_hz[k] + 1e-100) + delay_s[k];
      const double left_s = site.deadline_s[k] * (1 + tolerance) - waits_s;
      shares.needed_bps[k] = min(data_bits[k] / max(left_s, TINY), no_rate_will_do_bps);
    }
  }

  bool has_a_node(Index device) const { return std::count(nodes.row(device), nodes.row(device + 1), true); }
};

// The paper's way: each device has its own cycles, its share of the fronthaul and a rate, with data or without.
// The solver's settlement chooses those, so live/settlement.py fills in the three arrays before each `share`.
class Steady : public Service {
  const Array<double> settled_bps = host.shared("settled_bps", site.devices);
  const Array<double> settled_hz = host.shared("settled_hz", site.devices);
  const Array<bool> carriers = host.shared<bool>("carriers", site.devices, site.nodes);

 public:
  using Service::Service;

  double soonest_s(double start_s) const override { return start_s; }
  bool rests(Index) const override { return false; }

  // A device's share is the one at which the paper's task takes the time of (22).
  void route(const Array<bool>& wanted, double) override {
    nodes.assign(wanted);
    const Reals delay_s = fronthaul_delay_s(nodes);
    for (Index k = 0; k < site.devices; k++) {
      fronthaul_bps[k] = min(data_bits[k] / (delay_s[k] + TINY), NO_FRONTHAUL_BPS) * has_a_node(k);
      if (queues) queues->crosses(k, k) = true, queues->link_bps[k] = fronthaul_bps[k];
    }
  }

  void share(const Plan& plan, const Array<double>&, const Array<double>&, Shares& shares) const override {
    shares.rate_bps.assign(settled_bps), shares.cpu_hz.assign(settled_hz);
    if (site.bands > 1) {  // a band with more than its share of the power leaves the others less than they counted on
      Reals load_hz(site.platforms), most_hz = affordable_hz(plan);
      for (Index k = 0; k < site.devices; k++) load_hz[site.device_platform[k]] += settled_hz[k];
      for (Index k = 0; k < site.devices; k++)
        shares.cpu_hz[k] *= min(most_hz[site.device_platform[k]] / (load_hz[site.device_platform[k]] + TINY), 1.0);
    }
    set_needs(shares, carriers);
  }

  void send(const Shares& shares, Indices& devices, double start_s) override {
    queues->cpu_hz.assign(shares.cpu_hz);
    queues->advance(start_s, start_s + frame_s);
    for (Index& k : devices) k = queues->stream(k, shares.rate_bps[k], start_s, start_s + frame_s);
  }
};

// A scheduler's way: packets queue for their platform's processor and each node's link, and go out in blocks.
class Slotted : public Service {
  const double backoff = host.number("backoff"), least_rate_bps = host.number("least_rate_bps");

 public:
  using Service::Service;

  double soonest_s(double start_s) const override { return start_s + frame_s; }
  bool rests(Index platform) const override { return queues && queues->rests(platform); }

  void route(const Array<bool>& wanted, double now_s) override {
    nodes.assign(wanted);
    if (queues) queues->link_bps.assign(site.fronthaul_bps);
    for (Index k = 0; k < site.devices; k++) {
      fronthaul_bps[k] = NO_FRONTHAUL_BPS * has_a_node(k);
      for (Index n = 0; n < site.nodes; n++) {
        if (nodes(k, n)) fronthaul_bps[k] = min(fronthaul_bps[k], site.fronthaul_bps[n]);
        if (queues) queues->crosses(k, n) = nodes(k, n) && site.fronthaul_bps[n] < INFINITE;
      }
      if (queues) queues->route(k, now_s);
    }
  }

  // A UAV renders as fast as the power that its beams leave allows. Its devices are listed with equal parts.
  void share(const Plan& plan, const Array<double>& allowed_bps, const Array<double>& backlog_bits,
             Shares& shares) const override {
    Reals sharing(site.platforms), load_hz = affordable_hz(plan);
    for (Index platform : site.device_platform) sharing[platform]++;
    for (Index k = 0; k < site.devices; k++) {
      const double rate_bps = min(allowed_bps[k] * backoff, backlog_bits[k] / frame_s);
      shares.rate_bps[k] = rate_bps < least_rate_bps ? 0 : rate_bps;
      shares.cpu_hz[k] = load_hz[site.device_platform[k]] * (backoff / sharing[site.device_platform[k]]);
    }
    fit_the_fronthaul(shares.rate_bps);
    if (!queues)
      set_needs(shares, nodes);  // video takes the place of the paper's task, and its queues tell what is late
  }

  void send(const Shares& shares, Indices& devices, double start_s) override {
    for (Index& k : devices) k = queues->block(k, shares.rate_bps[k], start_s, start_s + frame_s);
    queues->cpu_hz.fill(0);
    for (Index k = 0; k < site.devices; k++) queues->cpu_hz[site.device_platform[k]] += shares.cpu_hz[k];
    queues->advance(start_s, start_s + frame_s);
  }

 private:
  // (17) holds in each frame.
  void fit_the_fronthaul(const Array<double>& rate_bps) const {
    Reals load(site.nodes);
    for (Index k = 0; k < site.devices; k++)
      for (Index n = 0; n < site.nodes; n++) load[n] += nodes(k, n) * rate_bps[k] / (backoff * site.fronthaul_bps[n]);
    for (Index k = 0; k < site.devices; k++) {
      double fullest = 1;
      for (Index n = 0; n < site.nodes; n++) fullest = max(fullest, nodes(k, n) * load[n]);
      rate_bps[k] /= fullest;
    }
  }
};

}  // namespace frame
