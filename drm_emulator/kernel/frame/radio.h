// The radio of a role with antennas, frame after frame. live/transmitter.py drives it.
//
// In each frame it is observed, takes a plan, and airs it. Some frames later it hears what the others caused
// meanwhile, and once that frame's feedback is due, settles it.
//
// A frame's blocks are made once its rates are known: adaptive ones before it is aired, and ideal ones once it is
// heard. Without a scheduler, Python then settles rates and cycles, and has the frame `fill`ed.
#pragma once
#include "readings.h"
#include "sender.h"

namespace frame {

class Radio : public Part {
  static constexpr double REPORT_WEIGHT = 0.1;  // of each frame's interference in its running mean
  static constexpr double RATE_MEMORY = 0.9;    // of a device's mean rate, from one report to the next

  Host& host;
  const Site site{host};
  Queues* const queues = host.part<Queues>("queues");
  const bool slotted = host.flag("slotted"), adaptive = host.part<Adaptation>("adaptation");
  const std::unique_ptr<Service> service{slotted ? static_cast<Service*>(new Slotted(host, site, queues))
                                                 : new Steady(host, site, queues)};
  Sender sender{host, site, *service, queues};
  const double frame_s = host.number("frame_s"), never_s = host.number("never_s");
  const Index keep_every = host.count("keep_every"), last_frame = host.count("last_frame");
  const Index slots = host.count("slots");  // of the TDD pattern
  const Array<double> airtime = host.given("airtime", slots);
  const Array<Index> feedback_lag = host.given<Index>("feedback_lag", slots);
  const Array<bool> home = host.given<bool>("home", site.devices, site.nodes);  // of a device that has no nodes

  // What Python puts in before a call. It also reads the plan, with the two rates, for the paper's settlement.
  Plan plan{site, host};
  const Array<double> allowed_bps = host.shared("allowed_bps", site.devices);
  const Array<double> shannon_bps = host.shared("shannon_bps", site.bands, site.devices);
  const Array<bool> wanted_nodes = host.shared<bool>("wanted_nodes", site.devices, site.nodes);
  const Channels expected{site, host, "expected_h", "expected_g"}, truth{site, host, "true_h", "true_g"};
  const Array<double> h_error = host.shared("h_error", site.bands, site.all_devices, site.antennas);
  const Array<double> announced_w = host.shared("announced_w", site.bands, site.devices);
  const Index most_rows = *std::max_element(feedback_lag.begin(), feedback_lag.end()) * site.bands;
  const Array<double> first_heard_w = host.shared("first_heard_w", most_rows, site.devices);
  const Array<double> second_heard_w = host.shared("second_heard_w", most_rows, site.pairs);
  const Array<double> paused_until_s = host.shared("paused_until_s", site.devices);  // by a handover

  const Array<bool> nodes{site.devices, site.nodes};
  std::deque<Aired> aired;
  Index heard = 0;  // of those
  Index settled = host.count("earlier_frames");
  const Readings shown{site};
  double reports = 0, rate_reports = 0;
  Numbers feedback;                                                              // for the next observation
  Numbers first_caused_w, second_caused_w, record, kept_q, kept_pairs, packets;  // for the next answer

 public:
  explicit Radio(Host& host) : host(host) {
    service->route(home, 0);
    host.offer<&Radio::observe>("observe");
    host.offer<&Radio::take>("take");
    host.offer<&Radio::air>("air");
    host.offer<&Radio::hear>("hear");
    host.offer<&Radio::settled_frames>("settled_frames");
    host.offer<&Radio::fill>("fill");
    host.offer<&Radio::settle_due>("settle_due");
    host.offer<&Radio::settle_early>("settle_early");
    host.offer<&Radio::recall>("recall");
    host.offer<&Radio::drained<&Radio::first_caused_w>>("first_caused_w");
    host.offer<&Radio::drained<&Radio::second_caused_w>>("second_caused_w");
    host.offer<&Radio::drained<&Radio::record>>("record");
    host.offer<&Radio::drained<&Radio::kept_q>>("kept_q");
    host.offer<&Radio::drained<&Radio::kept_pairs>>("kept_pairs");
    host.offer<&Radio::drained<&Radio::packets>>("packets");
  }

  // What a controller is shown as this frame starts.
  Numbers observe(Index frame) {
    settle_due(frame);
    const double start_s = (frame - 1) * frame_s;
    if (queues) {
      queues->measure(start_s, service->soonest_s(start_s));
      shown.backlog_bits.assign(queues->backlog_bits), shown.time_left_s.assign(queues->time_left_s);
      shown.needed_bps.assign(queues->needed_bps), shown.on_time.assign(queues->on_time);
      shown.missed.assign(queues->missed), shown.missed_in_a_row.assign(queues->missed_in_a_row);
    }
    for (Index k = 0; k < site.devices; k++) {
      if (start_s < paused_until_s[k]) {
        shown.backlog_bits[k] = shown.needed_bps[k] = 0, shown.time_left_s[k] = INFINITE;
      } else if (!queues) {
        shown.backlog_bits[k] = INFINITE;
      }
    }
    for (Index platform = 0; platform < site.platforms; platform++) shown.resting[platform] = service->rests(platform);
    Numbers numbers;
    numbers.append(shown.all), numbers.append(feedback), feedback.clear();
    return numbers;
  }

  // Takes this frame's plan, whose beams may be older than the time split `nu`. Returns whether anything is sent.
  bool take(Index frame, double planned_nu, double nu, bool names_nodes) {
    Aired& now = aired.emplace_back(site, frame, (frame - 1) * frame_s, airtime[(frame - 1) % slots]);
    now.plan.assign(plan), now.plan.nu = nu;
    if (!now.airtime) now.plan.q.fill({}), now.plan.relay_w.fill(0);
    if (nu == 1 && (!now.airtime || planned_nu != nu)) drop_relayed(now);
    for (Index b = 0; b < site.bands; b++) {
      for (Index k = 0; k < site.devices; k++) {
        if (now.start_s < paused_until_s[k]) {
          now.drop_beam(site, k, b);
          if (site.pair_of_weak[k] >= 0) now.plan.relay_w(b, site.pair_of_weak[k]) = 0;
        }
        now.has_beam(k, b) = !used_antennas(now.plan.q.row(b, k), site.antennas).empty();
        now.silent &= !now.has_beam(k, b);
      }
    }
    if (queues) now.queue_bits.assign(queues->backlog_bits);
    if (!names_nodes) want_the_beams_nodes(now.plan);
    follow_the_nodes(now.start_s);
    queues ? now.backlog_bits.assign(queues->backlog_bits) : now.backlog_bits.fill(INFINITE);
    now.fronthaul_bps.assign(service->fronthaul_bps);
    return is_loud(now);
  }

  // Airs it, through the true channels. What its own receivers get is kept until the others' sum comes.
  // Its rates allow for `announced_w`, and unless that is `trusted`, for what its devices have reported too.
  void air(bool has_error, bool trusted) {
    Aired& now = aired.back();
    if (adaptive) adapt(now, has_error, trusted);
    if (!now.silent) now.own = Powers(site, truth, now.plan);
    for (Index b = 0; b < site.bands; b++) {
      first_caused_w.resize(first_caused_w.size() + site.all_devices);
      second_caused_w.resize(second_caused_w.size() + site.all_pairs);
      if (is_loud(now))
        cause(site, truth, now.plan, b, last(first_caused_w, site.all_devices), last(second_caused_w, site.all_pairs));
    }
  }

  // The others' sums, for the oldest frames that lack them.
  void hear(Index frames) {
    require(heard + frames <= length(aired) && frames * site.bands <= most_rows, "only aired frames are heard");
    for (Index row = 0; row < frames * site.bands; row += site.bands) {
      Aired& then = aired[heard++];
      std::copy_n(first_heard_w.row(row), then.outside.first_w.size(), then.outside.first_w.begin());
      std::copy_n(second_heard_w.row(row), then.outside.second_w.size(), then.outside.second_w.begin());
      if (adaptive) continue;
      const Reception actual = reception_of(then);
      sender.fit(then, actual);
      make_blocks(then, actual);
    }
  }

  // Ideal rates are known a frame later, so theirs is the newest frame too.
  void fill() { sender.fill(aired.back()); }

  Index settled_frames() { return settled; }

  void settle_due(Index frame) {
    while (!aired.empty() && feedback_due(aired.front()) <= frame) settle();
  }

  // Before a handover, whose new radio has none of these frames. Bits that failed still wait for their feedback.
  void settle_early() {
    while (!aired.empty()) {
      const double known_s = (feedback_due(aired.front()) - 1) * frame_s;
      const Vector<Outcome> outcomes = settle();
      for (Index k = 0; k < site.devices; k++)
        if (queues && outcomes[k].failed) paused_until_s[k] = max(paused_until_s[k], known_s);
    }
  }

  // After one: it goes on from the running means of these readings.
  void recall(Span numbers) { shown.read(numbers), reports = 1 / REPORT_WEIGHT, rate_reports = 1 / (1 - RATE_MEMORY); }

 private:
  Index feedback_due(const Aired& then) const { return then.frame + feedback_lag[(then.frame - 1) % slots]; }

  // Rates for the interference that was reported or announced.
  void adapt(Aired& now, bool has_error, bool trusted) {
    Reception reception(site, now.airtime);
    if (!now.silent) {
      reception = Reception(site, Powers(site, expected, now.plan), now.plan, feared(now.plan, has_error, trusted),
                            now.airtime);
      sender.offer(now, reception);
    }
    make_blocks(now, reception);
  }

  void make_blocks(Aired& frame, const Reception& reception) {
    if (slotted) return sender.fill(frame);
    plan.assign(frame.plan), allowed_bps.assign(frame.allowed_bps);
    std::copy(reception.shannon_bps.entries.begin(), reception.shannon_bps.entries.end(), shannon_bps.begin());
  }

  // The oldest frame's ACKs and reports.
  Vector<Outcome> settle() {
    require(heard, "a frame is heard before its feedback is due");
    Aired& then = aired.front();
    const Reception actual = reception_of(then);
    Vector<Outcome> outcomes = sender.settle(then, actual);
    if (then.airtime) update_the_means(then, outcomes);
    report(then, actual, outcomes);
    write_down(then, actual, outcomes);
    // In each frame, so that the misses that a controller sees do not depend on an order's length.
    if (queues) close_packets(then.frame * frame_s);
    if (queues && then.frame == last_frame) close_packets(NEVER);
    aired.pop_front(), heard--, settled++;
    return outcomes;
  }

  // As `Feedback` in live/readings.py.
  void report(const Aired& then, const Reception& actual, const Vector<Outcome>& outcomes) {
    feedback.push_back(then.frame), feedback.append(then.shares.rate_bps);
    for (const Outcome& outcome : outcomes) feedback.push_back(outcome.failed);
    for (Index k = 0; k < site.devices; k++) feedback.push_back(actual.capacity_bps(site, k));
    feedback.append(then.outside.first_w);
  }

  template <Numbers Radio::* numbers>
  Numbers drained() {
    return std::exchange(this->*numbers, {});
  }

  static double* last(Numbers& numbers, Index count) { return numbers.data() + numbers.size() - count; }

  static bool is_loud(const Aired& frame) {
    return !frame.silent ||
           std::any_of(frame.plan.relay_w.begin(), frame.plan.relay_w.end(), [](double w) { return w; });
  }

  Reception reception_of(const Aired& frame) const {
    if (frame.silent) return Reception(site, frame.airtime);
    return Reception(site, frame.own, frame.plan, frame.outside, frame.airtime);
  }

  // Without a second slot, relayed messages are left out. In an uplink slot no link is left.
  void drop_relayed(Aired& now) const {
    for (Index b = 0; b < site.bands; b++) {
      for (Index p = 0; p < site.pairs; p++) {
        if (now.airtime && now.plan.link(b, p) != RELAYED) continue;
        now.drop_beam(site, site.weak[p], b);
        now.plan.link(b, p) = DIRECT, now.plan.relay_w(b, p) = 0;
      }
    }
  }

  // A device without a beam keeps its nodes.
  void want_the_beams_nodes(const Plan& sent) {
    wanted_nodes.assign(nodes);
    for (Index k = 0; k < site.devices; k++) {
      Reals beam_w(site.nodes);
      for (Index b = 0; b < site.bands; b++) site.add_by_node(sent.q.row(b, k), beam_w.data());
      for (Index n = 0, any = sum(beam_w) > 0; any && n < site.nodes; n++) wanted_nodes(k, n) = beam_w[n] > 0;
    }
  }

  void follow_the_nodes(double now_s) {
    if (std::equal(nodes.begin(), nodes.end(), wanted_nodes.begin())) return;
    nodes.assign(wanted_nodes);
    const Array<bool> routes(site.devices, site.nodes);
    for (Index k = 0; k < site.devices; k++) {
      const bool has_any = std::count(nodes.row(k), nodes.row(k + 1), true);
      std::copy_n((has_any ? nodes : home).row(k), site.nodes, routes.row(k));
    }
    service->route(routes, now_s);
    if (queues) queues->measure(now_s, service->soonest_s(now_s));  // some packets now wait for further nodes
  }

  // The interference to set rates for, with what the errors in the channels add.
  Outside feared(const Plan& sent, bool has_error, bool trusted) const {
    Outside outside(site);
    outside.second_w.assign(shown.relay_interference_w);
    for (Index b = 0; b < site.bands; b++) {
      Reals spent_w(site.antennas);
      for (Index k = 0; k < site.devices; k++)
        for (Index a = 0; a < site.antennas; a++) spent_w[a] += power_of(sent.q(b, k, a));
      for (Index k = 0; k < site.devices; k++) {
        const double error_w =
            has_error ? dot(h_error.row(b, site.device_number[k]), spent_w.data(), site.antennas) : 0;
        outside.first_w(b, k) = max(trusted ? 0 : shown.interference_w(b, k), announced_w(b, k)) + error_w;
      }
    }
    return outside;
  }

  void update_the_means(const Aired& then, const Vector<Outcome>& outcomes) {
    const auto follow = [weight = max(REPORT_WEIGHT, 1 / ++reports)](const Array<double>& mean,
                                                                     const Array<double>& now) {
      for (Index i = 0; i < mean.size(); i++) mean[i] = (1 - weight) * mean[i] + weight * now[i];
    };
    follow(shown.interference_w, then.outside.first_w), follow(shown.relay_interference_w, then.outside.second_w);
    rate_reports = RATE_MEMORY * rate_reports + 1;
    for (Index k = 0; k < site.devices; k++)
      shown.mean_rate_bps[k] += (outcomes[k].rate_bps - shown.mean_rate_bps[k]) / rate_reports;
  }

  // A row of the record, in the order of DEVICE_COLUMNS in live/messages.py; and the plan, if it is kept whole.
  void write_down(const Aired& then, const Reception& actual, const Vector<Outcome>& outcomes) {
    const Index first = length(record);
    for (Index k = 0; k < site.devices; k++) {
      const Outcome& got = outcomes[k];
      const Heard limit = then.silent ? Heard() : Heard(site, then.own, actual, then.plan, then.outside, k);
      const double bands = std::count(then.has_beam.row(k), then.has_beam.row(k + 1), true);
      const double columns[] = {got.rate_bps,       double(got.failed),        double(got.attempt),   double(got.mcs),
                                got.combined_bps,   then.shares.cpu_hz[k],     then.fronthaul_bps[k], bands,
                                then.queue_bits[k], then.shares.needed_bps[k], limit.signal_w,        limit.inside_w,
                                limit.outside_w,    double(limit.receiver),    double(limit.loudest), limit.loudest_w};
      record.resize(first + std::size(columns) * site.devices);
      for (Index column = 0; column < Index(std::size(columns)); column++)
        record[first + column * site.devices + k] = columns[column];
    }
    for (Index p = 0; p < site.pairs; p++) record.push_back(link_in_any_band(site, then.plan, p));
    if ((then.frame - 1) % keep_every) return;
    for (const Complex& amplitude : then.plan.q) kept_q.push_back(amplitude.re), kept_q.push_back(amplitude.im);
    kept_pairs.append(then.plan.link), kept_pairs.append(then.plan.relay_w);
  }

  void close_packets(double now_s) {
    for (double value : queues->closed(now_s)) packets.push_back(min(value, never_s));
  }
};

}  // namespace frame
