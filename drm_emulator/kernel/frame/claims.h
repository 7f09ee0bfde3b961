// Who will be served in the next frames, as far as a platform has said or heard it. parts/claims.py has the protocol.
#pragma once
#include <cstdint>

#include "readings.h"

namespace frame {

class Claims {
  using Frames = std::uint64_t;         // a bit for each, from the present one on
  static constexpr Index LONGEST = 32;  // frames of one claim, and of its lead
  // Of its usual rate, which a device is expected to get. Frames that are claimed in vain cost the neighbours nulls.
  static constexpr double RATE_SHARE = 0.9;
  // A device waits for its claim if it then still needs less than this share of its usual rate.
  static constexpr double WAITING_LOAD = 0.7;
  static constexpr double SAVED_SHARE =
      0.3;  // and if being spared then saves at least this share of the time that it has waited
  static constexpr double REPORT_WEIGHT = 0.3;

  Host& host;
  const Site& site;
  const Readings& seen;
  const Index slots = host.count("slots");
  const Array<double> airtime = host.given("airtime", slots);
  const double frame_s = host.number("slot_s");
  const bool may_wait = host.flag("wait_for_claims"), trusts = host.flag("trust_claims");

  const Array<Frames> claimed{site.all_devices};
  const Array<double> price{site.all_devices};
  const Array<Frames> past{site.devices};  // from the last frame backwards
  // What its devices have reported of the frames in which they were served under a claim, and how often.
  const Array<double> sheltered_w{site.bands, site.devices}, reports{site.devices};
  Index now = 0, last_claimed = -2;

 public:
  const Array<bool> waits{site.devices};

  Claims(Host& host, const Site& site, const Readings& seen) : host(host), site(site), seen(seen) {}

  // Call it in each frame, with the readout.
  void advance(Index frame, Span numbers) {
    for (; now < frame; now++) {
      for (Index k = 0; k < site.devices; k++) past[k] = past[k] << 1 | holds(k);
      for (Frames& frames : claimed) frames >>= 1;
    }
    waits.fill(false);
    const Index report_size = 1 + (3 + site.bands) * site.devices;  // as `Radio::report` writes them
    for (Index at = seen.all.size(); at + report_size <= numbers.count; at += report_size) {
      const Index age = now - 1 - Index(numbers.first[at]);
      const double *sent_bps = numbers.first + at + 1, *heard_w = sent_bps + 3 * site.devices;
      for (Index k = 0; k < site.devices && 0 <= age && age < 64; k++) {
        if (!(past[k] >> age & 1) || !sent_bps[k]) continue;
        const double weight = max(REPORT_WEIGHT, 1 / ++reports[k]);
        for (Index b = 0; b < site.bands; b++)
          sheltered_w(b, k) += weight * (heard_w[b * site.devices + k] - sheltered_w(b, k));
      }
    }
  }

  // A neighbour's claim replaces what it has said before of the frames from `first` on.
  void hear(Index device, Index first, Index count, double told_price) {
    require(0 <= device && device < site.all_devices, "a claim is for a device of the network");
    set(device, first - now, min(count, LONGEST));
    if (count) price[device] = told_price;
  }

  double price_now(Index device) const { return claimed[device] & 1 ? price[device] : 0; }
  bool holds(Index k) const { return claimed[site.device_number[k]] & 1; }

  // The others spare all its devices in this frame, as someone has planned for all.
  void hold_all() {
    for (Index device : site.device_number) claimed[device] |= 1;
    last_claimed = now;
  }

  // The interference that a device meets when it is served: as a rule, and in this frame.
  double usual_w(Index b, Index k) const { return heard_w(b, k, last_claimed >= now - 1); }
  double expected_w(Index b, Index k) const { return heard_w(b, k, holds(k)); }

  // Claims the frames from `lead` on that a device will need for its `bits`. Returns how many, or −1 if that is no
  // news.
  Index renew(Index k, double bits, double left_s, double usual_bps, Index lead, bool repeats) {
    require(0 < lead && lead < LONGEST, "a claim's lead is short");
    const Frames before = claimed[site.device_number[k]];
    Index delay = 0, end = 0, had = 0;
    while (delay < lead && !(before >> delay & 1)) delay++;
    while (before >> (lead + had) & 1) had++;
    const double wait_s = delay * frame_s;
    waits[k] = may_wait && delay && bits && bits < WAITING_LOAD * usual_bps * (left_s - wait_s) &&
               saved_s(k, bits, usual_bps) > SAVED_SHARE * wait_s;
    for (; bits > 0 && end < lead + LONGEST; end++)
      if (end >= lead || before >> end & 1 || !waits[k])
        bits -= RATE_SHARE * usual_bps * frame_s * airtime[(now - 1 + end) % slots];
    const Index count = max<Index>(end - lead, 0);
    set(site.device_number[k], lead, count), last_claimed = now;
    return count != had || (repeats && count) ? count : -1;
  }

  // With full queues, a claim is one turn.
  void take_turn(Index k, Index lead) {
    require(0 < lead && lead < LONGEST, "a claim's lead is short");
    claimed[site.device_number[k]] |= Frames(1) << lead, last_claimed = now;
  }

 private:
  // How much sooner these bits go through under a claim. A device that has never had one tries it.
  double saved_s(Index k, double bits, double usual_bps) const {
    const double lost_nats = site.over_bands([&](Index b) {
      return std::log((site.noise_w + seen.interference_w(b, k)) / (site.noise_w + sheltered_w(b, k)));
    });
    const double exposed_bps =
        site.per_nat_bps * std::log1p(std::expm1(usual_bps / site.per_nat_bps) / std::exp(lost_nats));
    return reports[k] ? bits / (exposed_bps + TINY) - bits / usual_bps : INFINITE;
  }

  double heard_w(Index b, Index k, bool sheltered) const {
    return sheltered && trusts && reports[k] ? sheltered_w(b, k) : seen.interference_w(b, k);
  }

  void set(Index device, Index from, Index count) {
    const auto first = [](Index frames) { return (Frames(1) << max<Index>(frames, 0)) - 1; };
    if (from < 0) count += from, from = 0;
    if (from < LONGEST) claimed[device] = (claimed[device] & first(from)) | first(count) << from;
  }
};

}  // namespace frame
