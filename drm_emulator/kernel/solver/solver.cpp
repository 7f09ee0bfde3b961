// What solvers/fast/binding.py calls. Each function writes its answer as a run of doubles, and keeps nothing.
#include <new>

#include "../export.h"
#include "cluster_moves.h"
#include "link_moves.h"
#include "settle.h"

namespace {

struct Writer {
  double* next;  // into zeros

  void put(double value) { *next++ = value; }
  void put(const Reals& values) { next = std::copy(values.begin(), values.end(), next); }

  void put(const Stream& stream, Index width, const double* scale = nullptr) {
    for (Index i = 0; i < length(stream.antennas); i++) {
      const Index a = stream.antennas[i];
      const Complex amplitude = stream.amplitudes[i] * (scale ? scale[a] : 1);
      next[2 * a] = amplitude.re, next[2 * a + 1] = amplitude.im;
    }
    next += 2 * width;
  }
};

// The utility, the lateness and the harm; each device's rate, each platform's load, and each node's shrinking.
Index settle_into(const Model& model, const Situation& now, double* out, const double* fronthaul_price) {
  const Settlement settlement(model, now, fronthaul_price);
  Settled best = settlement.best();
  Writer writer{out};
  writer.put(
      {best.score.utility, best.score.lateness, harm_of(model, now, scaled(model, settlement.streams, best.shrink))});
  writer.put(best.rate_mbps);
  writer.put(best.load);
  best.shrink.resize(model.nodes);
  writer.put(best.shrink);
  return std::any_of(best.shrink.begin(), best.shrink.end(), [](double each) { return each != 1; });
}

// The beams, the relay powers, the multipliers, each receiver's price per watt, and each decoding's ln|a|.
// Returns the number of decodings, or 0 if it failed.
template <class Beams>
Index step_into(const Model& model, const Situation& now, double* out, double gap, Index certified,
                const double* guess, const double* warm, const double* last, double weight, double longest) {
  Step<Beams> step(model, now, {last, weight, longest});
  if (!step.solve(gap, guess, warm, certified)) return 0;
  Writer writer{out};
  for (Index k = 0; k < model.devices; k++) writer.put(step.streams[k], model.antennas, model.full_amplitude);
  for (Index p = 0; p < model.pairs; p++) {
    const Complexes& hop = step.streams[model.devices + p].amplitudes;
    writer.put(hop.empty() || now.link[p] != RELAYED ? 0 : power_of(hop[0] * model.full_amplitude[model.antennas + p]));
  }
  writer.put(step.multipliers);
  Reals price_per_w(model.streams());
  for (Index j = 0; j < step.bound.size(); j++) {
    const Decoding& each = step.bound.decodings[j];
    price_per_w[each.receiver] += step.multipliers[each.place] / step.bound.interference[j] / model.noise_w;
  }
  writer.put(price_per_w);
  writer.put(step.bound.log_auxiliary);
  return step.bound.size();
}

// A row for each move: its gain, subject, link and cluster, and three streams. Returns their number.
Index moves_into(const Model& model, const Situation& now, double* out, const double* rate_mbps,
                 const double* multipliers, double least_gain, const char* open_links, Index barred,
                 const Index* barred_devices, const char* barred_clusters) {
  const ShadowPrices shadow(model, now, rate_mbps, multipliers);
  Vector<Move> found;
  Flags busy(model.devices);
  for (Index p = 0; p < model.pairs; p++) {
    const char* open = open_links + 3 * p;
    if (std::count(open, open + 3, true) == open[now.link[p]]) continue;
    if (Move move = PairMoves(shadow, p).best(open); move.gain > least_gain) {
      found.push_back(move);
      busy[model.strong(p)] = busy[model.weak(p)] = true;
    }
  }
  Vector<DeviceMoves> devices;
  for (Index k = 0; model.nodes > 1 && k < model.devices; k++)
    if (!busy[k]) devices.emplace_back(shadow, k);
  Vector<const DeviceMoves*> among;
  for (DeviceMoves& each : devices) {
    for (Index i = 0; i < barred; i++)
      for (Candidate& candidate : each.candidates)
        candidate.open &=
            barred_devices[i] != each.device ||
            !std::equal(candidate.cluster.begin(), candidate.cluster.end(), barred_clusters + i * model.nodes);
    among.push_back(&each);
  }
  add_together(among, shadow.load, least_gain, found);

  Writer writer{out};
  for (Move& move : found) {
    writer.put({move.gain, double(move.subject), double(move.link)});
    move.cluster.resize(model.nodes);
    writer.put(Reals(move.cluster.begin(), move.cluster.end()));
    move.streams.resize(3);
    for (const Stream& stream : move.streams) writer.put(stream, model.width());
  }
  return length(found);
}

// An exception that reached C would abort the caller's process. binding.py raises these codes as Python's own.
constexpr Index OUT_OF_MEMORY = -1, FAULT = -2;

template <typename Function, typename... Arguments>
Index guarded(Function function, const Arguments&... arguments) noexcept {
  try {
    const Pool pool;
    return function(arguments...);
  } catch (const std::bad_alloc&) {
    return OUT_OF_MEMORY;
  } catch (...) {
    return FAULT;
  }
}

}  // namespace

EXPORT Index settle(const Model& model, const Situation& now, double* out, const double* fronthaul_price) {
  return guarded(settle_into, model, now, out, fronthaul_price);
}

EXPORT Index step(const Model& model, const Situation& now, double* out, double gap, Index certified,
                      const double* guess, const double* warm, const double* last, double weight, double longest) {
  const auto solve = model.crowded ? step_into<CrowdPoint> : step_into<BeamPoint>;
  return guarded(solve, model, now, out, gap, certified, guess, warm, last, weight, longest);
}

EXPORT Index moves(const Model& model, const Situation& now, double* out, const double* rate_mbps,
                       const double* multipliers, double least_gain, const char* open_links, Index barred,
                       const Index* barred_devices, const char* barred_clusters) {
  return guarded(moves_into, model, now, out, rate_mbps, multipliers, least_gain, open_links, barred,
                 barred_devices, barred_clusters);
}

EXPORT const char* model_fields() { return MODEL_FIELDS(AS_TEXT); }
EXPORT const char* tuning_fields() { return TUNING_FIELDS(AS_TEXT); }
EXPORT void tune(const Tuning& given) { tuning = given; }
