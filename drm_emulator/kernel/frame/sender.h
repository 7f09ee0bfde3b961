// A transmitter's blocks: their rates, the video that they carry, and what their ACKs teach.
#pragma once
#include "link.h"
#include "service.h"

namespace frame {

// A frame's transmission, until its feedback comes. Its vectors are by device.
struct Aired {
  Index frame;
  double start_s, airtime;
  Plan plan;
  Array<bool> has_beam;  // (devices, bands)
  bool silent = true;    // nobody has one
  Array<double> backlog_bits;
  Array<double> queue_bits;  // the same as its controller saw it, before any change of nodes
  Array<double> fronthaul_bps;
  Array<double> allowed_bps;   // by the link. Ideal rates are set afterwards
  Array<double> expected_bps;  // by Shannon's formula, if rates are adaptive
  std::vector<Offer> offers;
  Shares shares;
  std::vector<Block> blocks;
  Powers own;       // what its own receivers got of it
  Outside outside;  // and what they got of the others'

  Aired(const Site& site, Index frame, double start_s, double airtime)
      : frame(frame),
        start_s(start_s),
        airtime(airtime),
        plan(site),
        has_beam(site.devices, site.bands),
        backlog_bits(site.devices),
        queue_bits(site.devices),
        fronthaul_bps(site.devices),
        allowed_bps(site.devices),
        expected_bps(site.devices),
        offers(site.devices),
        shares(site.devices),
        outside(site) {}

  Indices bands_of(const Site& site, Index device) const {
    Indices bands;
    for (Index b = 0; b < site.bands; b++)
      if (has_beam(device, b)) bands.push_back(b);
    return bands;
  }

  void drop_beam(const Site& site, Index device, Index band) {
    std::fill_n(plan.q.row(band, device), site.antennas, Complex{});
    has_beam(device, band) = false;
  }
};

// What one frame delivered to one device.
struct Outcome {
  double rate_bps = 0;
  bool failed = false;
  Index attempt = 0, mcs = 0;  // of its block, each from 1, so that 0 is none
  double combined_bps = 0;     // the part of a retransmitted block's rate that earlier frames carried
};

// HARQ: a block that failed is its device's next one, and the receiver combines the attempts. Its bits wait in the
// queue meanwhile, so a scheduler sees them as any others. After its last attempt they start afresh in new blocks.
class Sender {
  Host& host;
  const Site& site;
  Service& service;
  Queues* const queues;
  Shannon& link = *host.part<Shannon>("link_model");
  Adaptation* const adaptation = host.part<Adaptation>("adaptation");  // null if rates are ideal
  const double frame_s = host.number("frame_s");
  const Index most_attempts = host.count("harq_attempts");
  std::vector<std::deque<Block>> failed{std::size_t(site.devices)};

 public:
  Sender(Host& host, const Site& site, Service& service, Queues* queues)
      : host(host), site(site), service(service), queues(queues) {}

  // Adaptive rates. Bands that the link leaves out lose their beams.
  void offer(Aired& aired, Reception& expected) {
    for (Index k = 0; k < site.devices; k++) {
      Indices bands = aired.bands_of(site, k);
      if (!bands.empty()) aired.offers[k] = link.offer(expected, aired.plan, k, bands, *adaptation);
      for (Index b = 0; b < site.bands && site.bands > 1; b++) {
        if (std::count(bands.begin(), bands.end(), b)) continue;
        aired.drop_beam(site, k, b), expected.shannon_bps[b][k] = 0;
        if (site.pair_of_weak[k] >= 0) aired.plan.relay_w(b, site.pair_of_weak[k]) = 0;
      }
      aired.allowed_bps[k] = aired.offers[k].rate_bps, aired.expected_bps[k] = expected.capacity_bps(site, k);
    }
  }

  // Ideal rates.
  void fit(Aired& aired, const Reception& actual) {
    for (Index k = 0; k < site.devices; k++)
      aired.allowed_bps[k] = link.fitted_bps(actual, aired.plan, k, aired.bands_of(site, k));
  }

  // Makes the blocks, and takes the queues through the frame.
  void fill(Aired& aired) {
    service.share(aired.plan, aired.allowed_bps, aired.backlog_bits, aired.shares);
    Indices fresh;
    for (Index k = 0; k < site.devices; k++)
      if (aired.shares.rate_bps[k] && !resend(k, aired)) fresh.push_back(k);
    Indices loads = fresh;
    if (queues) service.send(aired.shares, loads, aired.start_s);
    for (Index i = 0; i < length(fresh); i++)
      aired.blocks.push_back({fresh[i], aired.shares.rate_bps[fresh[i]], loads[i]});
  }

  // When a frame's feedback is due.
  Vector<Outcome> settle(Aired& aired, const Reception& actual) {
    Vector<Outcome> outcomes(site.devices);
    for (Block& block : aired.blocks) outcomes[block.device] = settle(block, aired, actual);
    for (Index k = 0; k < site.devices; k++)
      if (aired.expected_bps[k]) learn(k, aired, actual, outcomes[k]);
    return outcomes;
  }

 private:
  // Sends a device's oldest failed block again, unless all its video is too late.
  bool resend(Index device, Aired& aired) {
    while (!failed[device].empty()) {
      Block block = failed[device].front();
      failed[device].pop_front();
      if (queues && !queues->retake(block.load, device, aired.start_s, aired.start_s + frame_s)) continue;
      block.attempt++;
      aired.blocks.push_back(block);
      return true;
    }
    return false;
  }

  Outcome settle(Block& block, const Aired& aired, const Reception& actual) {
    const Index k = block.device;
    const double capacity_bps = actual.capacity_bps(site, k);
    block.capacity_bps += capacity_bps;
    const bool decoded = !adaptation || link.decodes(block, actual, aired.plan, aired.bands_of(site, k));
    const bool kept = !decoded && block.attempt < most_attempts;
    Outcome outcome{decoded * block.rate_bps, !decoded, block.attempt, block.mcs + 1};
    if (decoded && block.attempt > 1) {
      if (queues) outcome.rate_bps = queues->piece_bits(block.load, -1) / frame_s;
      outcome.combined_bps = max(outcome.rate_bps - min(capacity_bps, aired.shares.rate_bps[k]), 0.0);
    }
    if (queues) queues->settle(block.load, decoded, kept);
    if (kept) failed[k].push_back(block);
    return outcome;
  }

  // A retransmission's rate was not chosen for this frame, so only its report counts.
  void learn(Index k, const Aired& aired, const Reception& actual, const Outcome& outcome) {
    const Offer& offer = aired.offers[k];
    const double per_nat_bps = link.block_per_nat_bps(aired.plan, actual, length(aired.bands_of(site, k)));
    const bool telling = outcome.attempt < 2 && !offer.at_the_bottom;
    const bool limited = aired.shares.rate_bps[k] < 0.99 * offer.rate_bps || offer.at_the_top || !telling;
    adaptation->learn(k, aired.expected_bps[k] / per_nat_bps, actual.capacity_bps(site, k) / per_nat_bps,
                      telling && outcome.failed, limited);
  }
};

}  // namespace frame
