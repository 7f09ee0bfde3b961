// What a scheduler remembers of its frames: sums since the last review, and the running means that they go into.
#pragma once
#include "site.h"

namespace frame {

constexpr double DELIVERED_SHARE = 0.6;  // of a planned rate, after back-off and failures
constexpr double LEAST_NATS = 1e-3;

// Interference and prices are in units of the noise power, and by band.
class Means {
  static constexpr double LEAST_SHARE = 0.02;  // of what a device could get with the air to itself
  Host& host;
  const Site& site;
  const double weight_per_frame = host.number("weight_per_frame");

 public:
  const Array<double> nats{site.devices};                // while it is served
  const Array<double> inside{site.bands, site.devices};  // its own role's interference meanwhile
  const Array<double> announced_price{site.bands, site.devices};
  const Array<double> caused{site.bands, site.all_devices}, relaying{site.bands, site.pairs};
  double usual_price = NAN;  // of a device that is served

  struct Sums {
    Index frames;
    Array<double> counted, nats, inside, announced_price, used_price, caused, relaying;
  } sums = nothing();

  Means(Host& host, const Site& site) : host(host), site(site) {}

  // Of the frames since the last review, in the running means.
  double weight() const { return min(max<Index>(sums.frames, 1) * weight_per_frame, 1.0); }

  void review(const Reals& best_nats) {
    double counted = 0, used_price = 0;
    for (Index k = 0; k < site.devices; k++) {
      const double count = sums.counted[k], share = std::sqrt(min(count * weight_per_frame, 1.0)) / (count + TINY);
      nats[k] +=
          share * (DELIVERED_SHARE * site.over_bands([&](Index b) { return sums.nats(b, k); }) - count * nats[k]);
      for (Index b = 0; b < site.bands; b++) inside(b, k) += share * (sums.inside(b, k) - count * inside(b, k));
      // A blockage or its end changes what a device can get sooner than its mean would show.
      nats[k] = clamp(nats[k], LEAST_SHARE * best_nats[k], DELIVERED_SHARE * best_nats[k]) + LEAST_NATS * LEAST_NATS;
      if (!sums.frames) nats[k] += DELIVERED_SHARE / 2 * best_nats[k];
      counted += count, used_price += site.over_bands([&](Index b) { return sums.used_price(b, k); });
    }
    follow(announced_price, sums.announced_price), follow(caused, sums.caused), follow(relaying, sums.relaying);
    if (const double now = used_price / counted; counted)
      usual_price = std::isnan(usual_price) ? now : usual_price + weight() * (now - usual_price);
    sums = nothing();
  }

 private:
  Sums nothing() const {
    const auto by_band = [&](Index count) { return Array<double>(site.bands, count); };
    const Index devices = site.devices;
    return {0,
            Array<double>(devices),
            by_band(devices),
            by_band(devices),
            by_band(devices),
            by_band(devices),
            by_band(site.all_devices),
            by_band(site.pairs)};
  }

  void follow(const Array<double>& mean, const Array<double>& total) const {
    const double share = weight(), frames = max<Index>(sums.frames, 1);
    for (Index i = 0; i < mean.size(); i++) mean[i] += share * (total[i] / frames - mean[i]);
  }
};

}  // namespace frame
