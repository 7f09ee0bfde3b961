// A scheduler's arithmetic: from how much each device counts to beams, powers and links.
#pragma once
#include "air.h"
#include "beams.h"
#include "claims.h"
#include "means.h"

namespace frame {

class Scheduler : public Part {
  // Without its price, another platform's device counts for this share of one of ours.
  static constexpr double ASSUMED_ACTIVITY = 0.3;
  // The share of that which is paid on top of a price that was announced, as a device that was idle may have data by
  // now.
  static constexpr double SURPRISE_SHARE = 0.01;
  static constexpr double EMPTYING_SHARE = 0.1;  // of its price, for a device whose queue empties anyway
  // A device that needs all of its usual rate counts for so much more. Under load, more would only slow everyone down.
  static constexpr double URGENCY = 0.25;
  static constexpr double REACH = 1.5;       // fading, a cluster and a lull can give so many times the usual rate
  static constexpr double GRACE_FRAMES = 4;  // a packet's last frames cost the others little, and may be lucky
  static constexpr double RETRY_PER_S = 10;  // how soon the usual rate of a device that is given up returns to its best

  Host& host;
  Topology& topology = *host.part<Topology>("topology");
  const Site& site = topology.site;
  const Channels& channels = topology.channels;
  const Readings& seen = topology.seen;
  Means means{host, site};
  Claims claims{host, site, seen};
  const Array<double> given_up_s{site.devices};   // since the last review
  double unheard_share = 1;                       // of its claims
  const double frame_s = host.number("frame_s");  // from one with data to the next
  const double least_nats = host.number("least_nats");
  const Index others = host.count("others"), other_pairs = host.count("other_pairs");
  const Array<Index> other_number = host.given<Index>("other_number", others);
  const Array<Index> other_pair_number = host.given<Index>("other_pair_number", other_pairs);
  const Array<double> budget_w = host.given("budget_w", site.nodes);
  const Array<double> resting_budget_w = host.given("resting_budget_w", site.nodes);

  // What Python puts in before a call. Prices are per unit of noise power.
  const Array<double> h_error = host.shared("h_error", site.bands, site.all_devices, site.antennas);
  const Array<double> priorities = host.shared("priorities", site.devices);
  const Array<double> told_price = host.shared("told_price", site.bands, others);  // NaN where none was announced
  const Array<double> outside_price = host.shared("outside_price", site.bands, site.all_devices);

  // What it reads afterwards.
  Plan planned{site, host};
  const Array<double> best_bps = host.shared("best_bps", site.devices);    // with the air to itself
  const Array<double> usual_bps = host.shared("usual_bps", site.devices);  // as planned, while it is served
  const Array<double> expected_w = host.shared("expected_w", site.bands, site.devices);  // from the other platforms
  // Its news: the mean interference that it has lately caused in each slot, and the prices at its own receivers.
  const Array<double> first_terms = host.shared("first_terms", site.bands, others);
  const Array<double> second_terms = host.shared("second_terms", site.bands, other_pairs);
  const Array<double> own_price = host.shared("own_price", site.bands, site.devices + site.pairs);

 public:
  explicit Scheduler(Host& host) : host(host) {
    told_price.fill(NAN);
    host.offer<&Scheduler::review>("review");
    host.offer<&Scheduler::hear>("hear");
    host.offer<&Scheduler::idle>("idle");
    host.offer<&Scheduler::sum_up>("sum_up");
    host.offer<&Scheduler::favour_the_urgent>("favour_the_urgent");
    host.offer<&Scheduler::plan>("plan");
    host.offer<&Scheduler::advance>("advance");
    host.offer<&Scheduler::hear_claim>("hear_claim");
    host.offer<&Scheduler::claim>("claim");
    host.offer<&Scheduler::claim_turns>("claim_turns");
    host.offer<&Scheduler::hold_all>("hold_all");
  }

  // The slow decisions, on the channels that its topology has been given.
  void review(double nu) {
    const Array<double> usual_w(site.bands, site.devices);
    for (Index b = 0; b < site.bands; b++)
      for (Index k = 0; k < site.devices; k++) usual_w(b, k) = claims.usual_w(b, k);
    topology.observe_under(usual_w, std::sqrt(means.weight()));
    topology.choose(planned.nu = nu);
    Reals best_nats(site.devices);
    for (Index k = 0; k < site.devices; k++) {
      best_nats[k] = topology.device_nats(k, nu);
      const double retry = min(RETRY_PER_S * std::exchange(given_up_s[k], 0), 1.0);
      means.nats[k] += retry * (DELIVERED_SHARE * best_nats[k] - means.nats[k]);
    }
    means.review(best_nats);
    for (Index k = 0; k < site.devices; k++) {
      const bool has_a_node = std::count(topology.nodes.row(k), topology.nodes.row(k + 1), true);
      best_bps[k] = site.per_nat_bps * best_nats[k] * has_a_node;
      usual_bps[k] = site.per_nat_bps * means.nats[k] / DELIVERED_SHARE;
    }
    hear();
  }

  // Takes up `told_price`.
  void hear() {
    const double assumed = std::isnan(means.usual_price) ? 0 : ASSUMED_ACTIVITY * means.usual_price;
    for (Index b = 0; b < site.bands; b++) {
      for (Index i = 0; i < others; i++) {
        const double told = told_price(b, i);
        outside_price(b, other_number[i]) = std::isnan(told) ? assumed : told + SURPRISE_SHARE * assumed;
      }
    }
  }

  // Sets its news.
  void sum_up() {
    second_terms.fill(0);
    for (Index b = 0; b < site.bands; b++) {
      for (Index i = 0; i < others; i++) first_terms(b, i) = means.caused(b, other_number[i]);
      for (Index p = 0; p < site.pairs; p++) {
        const double relay = means.relaying(b, p) * site.relay_power_w[p] / site.noise_w;
        for (Index i = 0; i < other_pairs; i++)
          second_terms(b, i) += relay * power_of(channels.g(b, p, other_pair_number[i]));
      }
      std::copy_n(means.announced_price.row(b), site.devices, own_price.row(b));
    }
  }

  // Sets the `priorities` of the deadline scheduler, as parts/scheduling/policies.py describes them.
  void favour_the_urgent() {
    for (Index k = 0; k < site.devices; k++) {
      priorities[k] = urgency(k);
      if (seen.backlog_bits[k] && !priorities[k]) given_up_s[k] += frame_s;
    }
  }

  // Takes up a frame's readings, with the reports that its claims learn from.
  void advance(Index frame, Span numbers) { seen.read(numbers), claims.advance(frame, numbers); }

  void hear_claim(Index device, Index first, Index count, double price) { claims.hear(device, first, count, price); }

  // Renews its claims. Returns a row for each that is news: the device, its frames from `lead` on, and its price.
  // If it `repeats` them, all are news. Its mean prices keep the `unheard` share of what is claimed.
  Numbers claim(Index lead, bool repeats, double unheard, bool has_priorities) {
    Reals worth(site.devices), bits(site.devices), left_s(seen.time_left_s.begin(), seen.time_left_s.end());
    for (Index k = 0; k < site.devices; k++) {
      worth[k] = worth_of(k, has_priorities ? priorities[k] : urgency(k));
      bits[k] = worth[k] ? seen.backlog_bits[k] : 0;
    }
    for (Index p = 0; p < site.pairs; p++) {  // it is the partner who receives a relayed message
      const Index strong = site.strong[p], weak = site.weak[p];
      if (topology.link[p] != RELAYED || !bits[weak]) continue;
      bits[strong] += bits[weak] * usual_bps[strong] / usual_bps[weak], bits[weak] = 0;
      worth[strong] = max(worth[strong], worth[weak]), left_s[strong] = min(left_s[strong], left_s[weak]);
    }
    Numbers news;
    for (Index k = 0; k < site.devices; k++) {
      const Index count = claims.renew(k, bits[k], left_s[k], usual_bps[k], lead, repeats);
      if (count >= 0) add_claim(news, k, count, worth[k]);
    }
    unheard_share = unheard;
    return news;
  }

  // The same for devices that take turns: it claims the frame that is `lead` ahead, for those with `priorities`.
  Numbers claim_turns(Index lead, double unheard) {
    Reals worth(site.devices), wanted_nats(site.devices);
    for (Index k = 0; k < site.devices; k++) worth[k] = worth_of(k, priorities[k]);
    through_partners(worth, wanted_nats);
    Numbers news;
    for (Index k = 0; k < site.devices; k++)
      if (worth[k]) claims.take_turn(k, lead), add_claim(news, k, 1, worth[k]);
    unheard_share = unheard;
    return news;
  }

  // For beams that someone has planned together with the neighbours'. Sets `expected_w`.
  void hold_all() { claims.hold_all(), expect(); }

  // A downlink frame in which nobody has data.
  void idle() { means.sums.frames++; }

  // Returns whether anyone is served.
  bool plan(bool has_error) {
    means.sums.frames++, expect();
    Reals worth(site.devices), wanted_nats(site.devices);
    for (Index k = 0; k < site.devices; k++) {
      const Index pair = site.pair_of_weak[k];
      const bool waits = claims.waits[pair >= 0 && topology.link[pair] == RELAYED ? site.strong[pair] : k];
      worth[k] = waits ? 0 : worth_of(k, priorities[k]);
      wanted_nats[k] = max(seen.backlog_bits[k] / (frame_s * planned.nu * site.per_nat_bps), least_nats);
    }
    Reals beam_worth = worth, beam_nats = wanted_nats;
    const Indices relayed = through_partners(beam_worth, beam_nats);
    Vector<Served> served = those_served(beam_worth, beam_nats);
    if (served.empty()) return false;

    planned.q.fill({}), planned.relay_w.fill(0);
    for (Index b = 0; b < site.bands; b++) std::copy(topology.link.begin(), topology.link.end(), planned.link.row(b));
    const Prices price = prices(served);
    Reals now_w(site.nodes);
    for (Index n = 0; n < site.nodes; n++)
      now_w[n] = (seen.resting[site.node_platform[n]] ? resting_budget_w : budget_w)[n];
    Beamformer(topology, channels.h, has_error ? &h_error : nullptr, price, served, planned.q).run(budget_w, now_w);
    const Matrix<double> sinr = take_note(served, price.per_noise);
    for (Index pair : relayed) split_with_partner(pair, worth, wanted_nats, sinr);
    if (topology.allows[CANCELLED] && topology.allows[DIRECT] && length(served) > 1) cancel_where_it_pays(worth);
    return true;
  }

 private:
  double urgency(Index k) const {
    const double load = seen.needed_bps[k] / (site.per_nat_bps * means.nats[k]);
    const bool hopeless =
        seen.needed_bps[k] > REACH * best_bps[k] || load > REACH * (1 + GRACE_FRAMES * frame_s / seen.time_left_s[k]);
    return !seen.backlog_bits[k] || hopeless ? 0 : site.weight[k] * (1 + URGENCY * min(load * load, 1.0));
  }

  double worth_of(Index k, double priority) const {
    return priority * ((best_bps[k] > 0) / (means.nats[k] + LEAST_NATS));
  }

  // The second factor is SINR / (1 + SINR).
  double income_of(Index k, double worth) const { return worth * -std::expm1(-means.nats[k] / DELIVERED_SHARE); }

  void add_claim(Numbers& news, Index k, Index frames, double worth) const {
    const double floor =
        site.over_bands([&](Index b) { return 1 + claims.usual_w(b, k) / site.noise_w + means.inside(b, k); });
    news.insert(news.end(), {double(site.device_number[k]), double(frames), income_of(k, worth) / floor});
  }

  void expect() {
    for (Index b = 0; b < site.bands; b++)
      for (Index k = 0; k < site.devices; k++) expected_w(b, k) = claims.expected_w(b, k);
  }

  // What a pair's second slot can carry, in nats of the first.
  double hop_nats(Index pair) const { return (1 - planned.nu) / planned.nu * topology.hop_nats[pair]; }

  // A relayed message rides on its partner's beam. Returns the pairs that relay in this frame.
  Indices through_partners(Reals& worth, Reals& wanted_nats) const {
    Indices relayed;
    for (Index p = 0; p < site.pairs; p++) {
      const Index strong = site.strong[p], weak = site.weak[p];
      if (topology.link[p] != RELAYED || !worth[weak]) continue;
      wanted_nats[strong] = (worth[strong] ? wanted_nats[strong] : 0) + min(wanted_nats[weak], hop_nats(p));
      worth[strong] = max(worth[strong], worth[weak]), worth[weak] = 0;
      relayed.push_back(p);
    }
    return relayed;
  }

  Vector<Served> those_served(const Reals& worth, const Reals& wanted_nats) const {
    Vector<Served> served;
    for (Index k = 0; k < site.devices; k++) {
      if (!worth[k]) continue;
      const Index p = site.pair_of_weak[k];
      Served& each = served.emplace_back();
      each.device = k, each.row = site.device_number[k], each.wanted_nats = wanted_nats[k];
      each.cancelled_at =
          p >= 0 && topology.may_cancel[p] && worth[site.strong[p]] ? site.device_number[site.strong[p]] : -1;
      each.income = income_of(k, worth[k]), each.outside = site.over_bands([&](Index b) { return outside(b, k); });
      for (Index b = 0; b < site.bands; b++) each.floor.push_back(outside(b, k) + means.inside(b, k));
    }
    return served;
  }

  double outside(Index band, Index device) const { return 1 + expected_w(band, device) / site.noise_w; }

  Prices prices(const Vector<Served>& served) const {
    Prices price{Matrix<double>(site.bands, site.all_devices), Vector<char>(site.all_devices)};
    std::copy(outside_price.begin(), outside_price.end(), price.per_noise.entries.begin());
    for (Index i = 0; i < others; i++) {
      const Index r = other_number[i];
      price.certain[r] = claims.price_now(r) > 0 || (!topology.stream_bps && !std::isnan(told_price(0, i)));
      for (Index b = 0; b < site.bands; b++) price.per_noise[b][r] += claims.price_now(r);
    }
    for (const Served& each : served) {
      price.certain[each.row] = true;
      for (Index b = 0; b < site.bands; b++) price.per_noise[b][each.row] = each.income / each.floor[b];
    }
    return price;
  }

  // Adds the beams to the running means, and returns the SINRs that they should give, by band and device.
  Matrix<double> take_note(const Vector<Served>& served, const Matrix<double>& price) {
    Means::Sums& sums = means.sums;
    Matrix<double> arriving(site.bands, site.all_devices), sinr(site.bands, site.devices);
    for (const Served& each : served)
      for (Index i = 0; i < sums.caused.size(); i++) arriving.entries[i] += each.heard.entries[i];
    for (Index i = 0; i < sums.caused.size(); i++) sums.caused[i] += arriving.entries[i];
    for (const Served& each : served) {
      const Index k = each.device;
      const auto signal = [&](Index b) { return each.heard[b][each.row]; };
      const double enough = site.over_bands([&](Index b) { return signal(b) > 0 ? each.enough[b] : 0; });
      const double count = site.over_bands(signal) >= 0.99 * enough ? EMPTYING_SHARE : 1;
      sums.counted[k] += count;
      for (Index b = 0; b < site.bands; b++) {
        const double inside = max(arriving[b][each.row] - signal(b), 0.0);
        sinr[b][k] = signal(b) / (outside(b, k) + inside);
        sums.nats(b, k) += count * planned.nu * min(std::log1p(sinr[b][k]), topology.top_nats);
        sums.inside(b, k) += count * inside, sums.used_price(b, k) += count * price[b][each.row];
        sums.announced_price(b, k) += count * price[b][each.row] * (claims.holds(k) ? unheard_share : 1);
      }
    }
    return sinr;
  }

  // Shares such a beam's power between its two messages, and switches the relay on.
  void split_with_partner(Index pair, const Reals& worth, const Reals& wanted_nats, const Matrix<double>& sinr) {
    const Index strong = site.strong[pair], weak = site.weak[pair];
    means.sums.counted[weak]++;
    for (Index b = 0; b < site.bands; b++) {
      const double nats = std::log1p(sinr[b][strong]), fair_nats = nats * worth[weak] / (worth[weak] + worth[strong]);
      const double weak_nats = min({fair_nats, hop_nats(pair), 2 * wanted_nats[weak]});
      const double own_share = worth[strong] ? clamp(std::expm1(nats - weak_nats) / (sinr[b][strong] + TINY), 0, 1) : 0;
      for (Index a = 0; a < site.antennas; a++) {
        planned.q(b, weak, a) = planned.q(b, strong, a) * std::sqrt(1 - own_share);
        planned.q(b, strong, a) = planned.q(b, strong, a) * std::sqrt(own_share);
      }
      planned.relay_w(b, pair) = site.relay_power_w[pair] * (weak_nats > 0);
      means.sums.relaying(b, pair) += site.bands == 1 || weak_nats > 0;
      means.sums.nats(b, weak) += planned.nu * weak_nats;
    }
  }

  // A strong device cancels where its gain is worth more than what having to decode costs its partner.
  void cancel_where_it_pays(const Reals& worth) {
    const Powers own(site, channels, planned);
    for (Index b = 0; b < site.bands; b++) {
      const auto total_w = [&](Index k) {
        double heard_w = 0;
        for (Index m = 0; m < site.devices; m++) heard_w += own.first_w(b, m, k);
        return heard_w + expected_w(b, k) + site.noise_w;
      };
      const auto nats = [&](double all_w, Index k) {
        return std::log(all_w / max(all_w - own.first_w(b, k, k), site.noise_w));
      };
      for (Index p = 0; p < site.pairs; p++) {
        const Index strong = site.strong[p], weak = site.weak[p];
        const double strong_w = total_w(strong), cleaned_w = max(strong_w - own.first_w(b, weak, strong), site.noise_w);
        const double gain = nats(cleaned_w, strong) - nats(strong_w, strong);
        const double loss = max(nats(total_w(weak), weak) - std::log(strong_w / cleaned_w), 0.0);
        if (planned.link(b, p) == DIRECT && worth[strong] * gain > worth[weak] * loss) planned.link(b, p) = CANCELLED;
      }
    }
  }
};

}  // namespace frame
