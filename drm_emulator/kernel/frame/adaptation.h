// Link adaptation: each rate is chosen before its frame, and lost if the frame cannot carry it.
#pragma once
#include "site.h"

namespace frame {

// A device's rate is that of the SINR which its beam is expected to give, corrected in two ways.
//
// The *bias* is the mean of reported over expected SINR, in dB. It soon takes up what the expectation gets wrong
// throughout, such as channels that have aged. The *back-off* covers what varies, as the usual outer loop: a failure
// adds `motion.backoff_step_db`, and a success takes off target / (1 − target) of that, so the share of failures
// settles at `motion.target_error_rate`. It stays within what the recent spread of the reports can explain, so that a
// burst of interference is soon forgotten; a second loop with a tenth of the step makes up what that leaves. Nothing
// changes while a device is idle.
class Adaptation : public Part {
  static constexpr double WIDEST_BACKOFF_DB = 20;
  static constexpr double FIRST_BACKOFF_DB =
      3;  // for a channel that is predicted, and interference that comes and goes
  static constexpr double BIAS_WEIGHT = 0.4, SPREAD_WEIGHT = 0.2;  // of each new report in their running means
  static constexpr double BIAS_LEAK = 0.2;  // so the bias takes up two thirds of a steady error, and chases noise less
  static constexpr double SLOW_SHARE = 0.1;
  static constexpr double WATERFALL_DB = 0.5;       // above the SINR that an MCS needs, its blocks no longer fail
  static constexpr double SPREADS_PER_NEPER = 0.5;  // of the target error rate: the most back-off, in mean deviations

  Host& host;
  const Index devices = host.count("devices");
  const bool stepped = host.flag("stepped");  // rates are rounded down to a table, so only an ACK tells what was enough
  const double step_db = host.number("backoff_step_db"), target = host.number("target_error_rate");
  const Array<double> bias_db = host.shared("bias_db", devices), backoff_db = host.shared("backoff_db", devices);
  const Array<double> spread_db = host.shared("spread_db", devices), slow_db = host.shared("slow_db", devices);

 public:
  const Array<double> factor = host.shared("factor", devices);  // on the expected SINR

  explicit Adaptation(Host& host) : host(host) {
    backoff_db.fill(FIRST_BACKOFF_DB), spread_db.fill(FIRST_BACKOFF_DB);
    factor.fill(std::pow(10, -FIRST_BACKOFF_DB / 10));
    host.offer<&Adaptation::allowed_nats>("allowed_nats");
    host.offer<&Adaptation::learn>("learn");
  }

  // The corrections are on the SINR that would carry the expected rate in the first slot.
  double allowed_nats(Index device, double expected_nats) {
    return std::log1p(std::expm1(min(expected_nats, 200.0)) * factor[device]);
  }

  // From one transmission. If its queue `limited` its rate, a success proves nothing.
  void learn(Index k, double expected_nats, double carried_nats, bool failed, bool limited) {
    const double error_db = sinr_db(carried_nats) - sinr_db(expected_nats);
    const double surprise_db = clamp(error_db - bias_db[k], -WIDEST_BACKOFF_DB, WIDEST_BACKOFF_DB);
    bool would_fail = failed;
    if (!limited) {  // by today's corrections, or feedback that is late would count one fault several times
      const double spare_db = surprise_db + backoff_db[k] + slow_db[k];
      would_fail = stepped ? failed && spare_db < WATERFALL_DB : spare_db < 0;
    }
    slow_db[k] = clamp(slow_db[k] + SLOW_SHARE * change_db(failed, limited), 0, WIDEST_BACKOFF_DB);
    bias_db[k] += BIAS_WEIGHT * surprise_db - BIAS_LEAK * bias_db[k];
    spread_db[k] += SPREAD_WEIGHT * (std::abs(surprise_db) - spread_db[k]);
    const double widest_db = min(step_db - SPREADS_PER_NEPER * std::log(target) * spread_db[k], WIDEST_BACKOFF_DB);
    backoff_db[k] = clamp(backoff_db[k] + change_db(would_fail, limited), -WIDEST_BACKOFF_DB, widest_db);
    factor[k] = std::pow(10, min(bias_db[k] - backoff_db[k] - slow_db[k], 2 * WIDEST_BACKOFF_DB) / 10);
  }

 private:
  double change_db(bool failed, bool limited) const {
    return failed ? step_db : limited ? 0 : -step_db * target / (1 - target);
  }

  static double sinr_db(double nats) { return 10 * std::log10(std::expm1(min(nats, 200.0)) + 1e-12); }
};

}  // namespace frame
