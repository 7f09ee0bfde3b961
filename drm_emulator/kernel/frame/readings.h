// What a radio shows as a frame starts, as one run of numbers. live/readings.py has the same order.
// The reports that have come since the last frame follow them.
#pragma once
#include "site.h"

namespace frame {

class Readings {
  const Site& site;
  Index taken = 0;

 public:
  const Array<double> all{(7 + site.bands) * site.devices + site.bands * site.pairs + site.platforms};
  const Array<double> backlog_bits = next(site.devices), time_left_s = next(site.devices);
  const Array<double> needed_bps = next(site.devices), on_time = next(site.devices), missed = next(site.devices);
  const Array<double> missed_in_a_row = next(site.devices), mean_rate_bps = next(site.devices);
  // Running means of what the devices have reported of the other platforms.
  const Array<double> interference_w = next(site.bands, site.devices);
  const Array<double> relay_interference_w = next(site.bands, site.pairs);
  const Array<double> resting = next(site.platforms);

  // Of queues that are always full.
  explicit Readings(const Site& site) : site(site) { backlog_bits.fill(INFINITE), time_left_s.fill(INFINITE); }

  // Returns whether any data waits.
  bool read(Span numbers) const {
    require(numbers.count >= all.size(), "readings are of the role's own radio");
    std::copy_n(numbers.first, all.size(), all.begin());
    return waiting();
  }

  bool waiting() const {
    return std::any_of(backlog_bits.begin(), backlog_bits.end(), [](double bits) { return bits > 0; });
  }

 private:
  Array<double> next(Index rows, Index columns = 1) {
    return Array<double>(all.begin() + std::exchange(taken, taken + rows * columns), rows, columns);
  }
};

}  // namespace frame
