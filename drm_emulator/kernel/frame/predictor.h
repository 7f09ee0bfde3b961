// The Wiener filter of network/prediction.py: its taps for each channel, and their sum over the past estimates.
#pragma once
#include "site.h"

namespace frame {

// Here a frame is one with pilots. `estimates` is a ring, which has frame f in the row (f + offset) % rows.
class Predictor : public Part {
  static constexpr Index LATELY_FRAMES = 3;
  static constexpr double FADED_SHARE = 0.5;  // a receiver's channels below this share of their usual power are blocked
  static constexpr double JUMP = 10;          // a change in power that neither noise nor a channel at rest explains
  static constexpr double LEAST_PILOT_SNR = 0.2;  // a few pilots cannot tell a weaker channel from the noise
  static constexpr Index STRIP = 64;              // channels that are worked on together, within the cache

  Host& host;
  const Index channels = host.count("channels"), receivers = host.count("receivers");
  const Index history = host.count("history"), rows = host.count("rows"), offset = host.count("offset");
  const Array<Index> receiver = host.given<Index>("receiver", channels);
  const Array<Complex> estimates = host.shared<Complex>("estimates", rows, channels);

  const Array<double> usual = host.shared("usual", channels);  // each channel's mean power
  const Array<double> noise = host.shared("noise", channels);  // in its estimates
  // The past's covariance as modes and their powers, and each mode's correlation with the channel to predict.
  const Array<double> modes = host.shared("modes", history, history);
  const Array<double> mode_power = host.shared("mode_power", history), target = host.shared("target", history);
  const Array<Complex> turn = host.shared<Complex>("turn", history, receivers);  // of each estimate, the latest first

  const Array<double> mean_power = host.shared("mean_power", channels), power = host.shared("power", channels);
  const Array<double> error = host.shared("error", channels);  // its variance, under the last filter that was fitted
  const Array<Complex> predicted = host.shared<Complex>("predicted", channels);
  const Index first_relay = host.count("first_relay");  // the channels from there on are between devices

  struct Filter {
    std::vector<double> taps;  // by age, and then by channel
    std::vector<double> relay_error;
  };
  std::vector<Filter> filters{std::size_t(host.count("filters"))};

 public:
  explicit Predictor(Host& host) : host(host) {
    host.offer<&Predictor::average>("average");
    host.offer<&Predictor::track>("track");
    host.offer<&Predictor::fit>("fit");
    host.offer<&Predictor::follow_jumps>("follow_jumps");
    host.offer<&Predictor::predict>("predict");
  }

  // Sets `mean_power`, as a channel of a trace may grow beyond what it began with.
  void average(Index frame) {
    const Reals mean = mean_power_of(frame, history);
    for (Index c = 0; c < channels; c++) mean_power[c] = max(usual[c], mean[c] - 3 * noise[c]) + 1e-300;
  }

  // Sets `power` from that. A filter that took a blocked channel for a strong one would extrapolate its noise.
  void track(Index frame, bool live) {
    if (!live) return power.assign(mean_power);
    Reals lately = mean_power_of(frame, LATELY_FRAMES);
    for (Index c = 0; c < channels; c++) lately[c] -= noise[c];
    const Reals heard = by_receiver(lately.data()), all_noise = by_receiver(noise.begin());
    Reals share = by_receiver(mean_power.begin());
    for (Index r = 0; r < receivers; r++)
      share[r] = clamp(max(heard[r], LEAST_PILOT_SNR * all_noise[r]) / share[r] / FADED_SHARE, 1e-30, 1);
    for (Index c = 0; c < channels; c++) power[c] = mean_power[c] * share[receiver[c]] + 1e-300;
  }

  // A filter on so many `frames`, and its `error`. `floor` is the noise beyond the stated one, as a share of the power.
  void fit(Index filter, Index frames, double floor) {
    std::vector<double>& taps = filters.at(filter).taps;
    taps.resize(frames * channels);
    Matrix<double> gains(frames, STRIP);
    at_full_width([&](auto*) {
      for (Index first = 0; first < channels; first += STRIP) {
        const Index width = min(STRIP, channels - first);
        double unexplained[STRIP], explained[STRIP] = {};
        for (Index c = 0; c < width; c++) unexplained[c] = noise[first + c] / power[first + c] + floor;
        for (Index m = 0; m < frames; m++) {
          for (Index c = 0; c < width; c++) gains[m][c] = target[m] / (mode_power[m] + unexplained[c]);
          for (Index c = 0; c < width; c++) explained[c] += target[m] * gains[m][c];
        }
        for (Index c = 0; c < width; c++) error[first + c] = power[first + c] * max(1 - explained[c], 0.0);
        for (Index age = 0; age < frames; age++) {
          double tap[STRIP] = {};
          for (Index m = 0; m < frames; m++)
            for (Index c = 0; c < width; c++) tap[c] += modes(age, m) * gains[m][c];
          std::copy_n(tap, width, &taps[age * channels + first]);
        }
      }
    });
    filters[filter].relay_error.assign(error.begin() + first_relay, error.end());
  }

  // For channels at rest that a blockage has come to or left. A mean over the past would hide that for long.
  void follow_jumps(Index filter, Index frame) {
    const Reals now = by_receiver(mean_power_of(frame, 1).data()), all_noise = by_receiver(noise.begin());
    const Reals before = by_receiver(mean_power_of(max<Index>(frame + 1 - history, 0), 1).data());
    std::vector<double>& taps = filters.at(filter).taps;
    for (Index c = 0; c < channels; c++) {
      const auto [less, more] = std::minmax(now[receiver[c]], before[receiver[c]]);
      if (more > JUMP * JUMP * all_noise[receiver[c]] && more > JUMP * less)
        for (Index i = c; i < length(taps); i += channels) taps[i] = i == c;
    }
  }

  // Sets `predicted`. If each estimate has a common phase of its own, it is first `turned`.
  // If beams are to be `robust`, a relay's channel is the root of its mean gain, as with an estimate.
  void predict(Index filter, Index frame, bool turned, bool robust) {
    const std::vector<double>& taps = filters.at(filter).taps;
    predicted.fill({});
    Complex* total = predicted.begin();
    at_full_width([&](auto*) {
      for (Index age = 0; age * channels < length(taps); age++) {
        const Complex* past = estimate(frame - age);
        const double* tap = &taps[age * channels];
        if (turned) {
          for (Index c = 0; c < channels; c++) total[c] += past[c] * turn(age, receiver[c]) * tap[c];
        } else {
          for (Index c = 0; c < channels; c++) total[c] += past[c] * tap[c];
        }
      }
    });
    for (Index c = first_relay; c < channels && robust; c++)
      total[c] = {std::sqrt(power_of(total[c]) + filters[filter].relay_error[c - first_relay]), 0};
  }

 private:
  const Complex* estimate(Index frame) const { return estimates.row((frame + offset) % rows); }

  Reals mean_power_of(Index frame, Index most_frames) const {
    const Index frames = min({most_frames, history, frame + 1});
    Reals mean(channels);
    at_full_width([&](auto*) {
      for (Index age = frames - 1; age >= 0; age--) {
        const Complex* past = estimate(frame - age);
        for (Index c = 0; c < channels; c++) mean[c] += power_of(past[c]);
      }
    });
    for (double& total : mean) total /= frames;
    return mean;
  }

  Reals by_receiver(const double* by_channel) const {
    Reals total(receivers);
    for (Index c = 0; c < channels; c++) total[receiver[c]] += by_channel[c];
    return total;
  }
};

}  // namespace frame
