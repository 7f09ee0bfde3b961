// The nine numbers for each device that the environments show. `Observation.features` describes them.
#pragma once
#include "readings.h"

namespace frame {

class Features : public Part {
  static constexpr Index COUNT = 9;

  Host& host;
  const Site site{host};
  const Readings seen{site};
  const double packet_bits = host.number("packet_bits");  // 0 without video
  const double widest_nats = host.number("widest_nats");
  const Array<Complex> h = host.shared<Complex>("h", site.bands, site.all_devices, site.antennas);
  const Array<float> features = host.shared<float>("features", site.devices, COUNT);
  const Array<double> failed{site.devices}, last_bps{site.devices};

 public:
  explicit Features(Host& host) : host(host) {
    host.offer<&Features::read>("read");
    host.offer<&Features::describe>("describe");
  }

  // Returns whether any data waits. Only then does `h` count.
  bool read(Span numbers) {
    failed.fill(0), last_bps.fill(0);
    const Index report_size = 1 + (3 + site.bands) * site.devices;  // as `Radio::report` writes them
    for (Index at = seen.all.size(); at + report_size <= numbers.count; at += report_size) {
      for (Index k = 0; k < site.devices; k++) {
        const double sent_bps = numbers.first[at + 1 + k], lost = numbers.first[at + 1 + site.devices + k];
        failed[k] = max(failed[k], lost), last_bps[k] = sent_bps * (1 - lost);
      }
    }
    return seen.read(numbers);
  }

  void describe() {
    for (Index k = 0; k < site.devices; k++) {
      const double snr = seen.backlog_bits[k] > 0 ? best_snr(k) : 0;
      const double outside = site.over_bands([&](Index b) { return seen.interference_w(b, k); }) / site.noise_w;
      const double best_bps = site.per_nat_bps * std::log1p(snr / (1 + outside)) + 1;
      const double columns[COUNT] = {
          double(seen.backlog_bits[k] > 0),
          packet_bits ? seen.backlog_bits[k] / (2 * packet_bits) : log_scaled(seen.mean_rate_bps[k]),
          packet_bits ? 1 - seen.time_left_s[k] / min(site.deadline_s[k], 1e9) : log_scaled(last_bps[k]),
          (packet_bits ? seen.needed_bps : seen.mean_rate_bps)[k] / best_bps,
          std::log1p(snr) / widest_nats,
          std::log1p(outside) / widest_nats,
          failed[k],
          seen.missed_in_a_row[k] / 4,
          site.weight[k] / (1 + site.weight[k])};
      for (Index column = 0; column < COUNT; column++) features(k, column) = clamp(columns[column], 0, 1);
    }
  }

 private:
  double best_snr(Index device) const {
    Reals gain(site.nodes);
    for (Index b = 0; b < site.bands; b++) site.add_by_node(h.row(b, site.device_number[device]), gain.data());
    double best = 0;
    for (Index n = 0; n < site.nodes; n++) best = max(best, gain[n] / site.bands * site.node_power_w[n] / site.noise_w);
    return best;
  }

  // Rates from 1 kbit/s to 10 Gbit/s are 0 to 1.
  static double log_scaled(double rate_bps) { return std::log(max(rate_bps / 1e3, 1.0)) / std::log(1e7); }
};

}  // namespace frame
