// The ideal link, and what any link must say: which rates can be sent, and whether a block gets through.
#pragma once
#include "adaptation.h"
#include "air.h"

namespace frame {

// What one receiver has gathered of a block.
struct SoftBits {
  Index mcs = -1;   // until it has heard any
  double bits = 0;  // with the padding up to that MCS
  double luck = 0;  // uniform; the block is decoded once its error probability is below this
  double information_bits = 0, variance = 0;
  bool decoded = false;
};

// What one device is sent in one frame.
struct Block {
  Index device;
  double rate_bps;  // its bits over one frame's time
  Index load = 0;   // of video, in the queues
  Index attempt = 1, mcs = -1;
  double capacity_bps = 0;  // Shannon's, summed over the attempts that have been heard
  SoftBits at_device = {}, at_partner = {};
};

// What link adaptation allows one device in one frame.
struct Offer {
  double rate_bps = 0;
  bool at_the_top = false;     // it cannot be sent more, so a success proves nothing
  bool at_the_bottom = false;  // it cannot be sent less, so a failure proves nothing
};

// Any rate can be sent, and is decoded up to the sum of its bands' capacities. `bands` are those of a device's beam.
class Shannon : public Part {
 public:
  explicit Shannon(Host& host) : site(host) {}

  // It may leave out some of the `bands`.
  virtual Offer offer(const Reception& expected, const Plan& plan, Index device, Indices& bands,
                      Adaptation& adaptation) {
    const double per_nat_bps = block_per_nat_bps(plan, expected, length(bands));
    return {per_nat_bps * adaptation.allowed_nats(device, expected.capacity_bps(site, device) / per_nat_bps)};
  }

  // Ideal rates: the most that a frame turned out to carry.
  virtual double fitted_bps(const Reception& actual, const Plan&, Index device, const Indices&) {
    return actual.capacity_bps(site, device);
  }

  // Takes in one more transmission of the block, whose `capacity_bps` has been added already.
  virtual bool decodes(Block& block, const Reception&, const Plan&, const Indices&) {
    return block.rate_bps <= block.capacity_bps;
  }

  // In the first slot, on so many bands.
  double block_per_nat_bps(const Plan& plan, const Reception& reception, Index bands) const {
    return plan.nu * reception.airtime * site.per_nat_bps * max<Index>(bands, 1) / site.bands;
  }

 protected:
  const Site site;
};

}  // namespace frame
