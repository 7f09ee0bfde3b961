// Streams, their SINRs, and the bounds on those around a plan. Mirrors common/model.py and common/bounds.py.
#pragma once
#include "utility.h"

enum Link : Index { DIRECT, RELAYED, CANCELLED };

// A plan, and the terms that the rest of the network adds to it.
struct Situation {
  double nu;
  const Complex* q;
  const Index* link;
  const double *relay_w, *interference_w, *relay_interference_w;
  const Complex* harm;  // what a stream pays for its interference, as a quadratic form; null without prices
};

// A stream is short: it holds only the antennas of the transmitters that carry it.
struct Stream {
  Indices antennas;
  Complexes amplitudes;

  Complex through(const Complex* row) const {
    Complex total;
    for (Index a = 0; a < length(antennas); a++) total += row[antennas[a]] * amplitudes[a];
    return total;
  }

  // Its mean power at a receiver whose channel has these errors, if any.
  double heard(const Complex* row, const double* errors) const {
    double total = power_of(through(row));
    for (Index a = 0; errors && a < length(antennas); a++) total += errors[antennas[a]] * power_of(amplitudes[a]);
    return total;
  }
};
using Streams = Vector<Stream>;

inline Streams streams_of(const Model& model, const Situation& now) {
  Streams streams(model.streams());
  Flags carries;
  for (Index k = 0; k < model.devices; k++) {
    const Complex* q = now.q + k * model.antennas;
    carries.assign(model.nodes, false);
    for (Index a = 0; a < model.antennas; a++) carries[model.budget[a]] |= power_of(q[a]) > 0;
    for (Index a = 0; a < model.antennas; a++) {
      if (!carries[model.budget[a]]) continue;
      streams[k].antennas.push_back(a);
      streams[k].amplitudes.push_back(q[a] * (1 / model.full_amplitude[a]));
    }
  }
  for (Index p = 0, a = model.antennas; p < model.pairs; p++, a++)
    if (now.relay_w[p] > 0) streams[model.devices + p] = {{a}, {{std::sqrt(now.relay_w[p]) / model.full_amplitude[a]}}};
  return streams;
}

// (devices, nodes): which node carries which message.
inline Matrix<char> serves_of(const Model& model, const Streams& streams) {
  Matrix<char> serves(model.devices, model.nodes);
  for (Index k = 0; k < model.devices; k++)
    for (Index a : streams[k].antennas) serves[k][model.budget[a]] = true;
  return serves;
}

// The share of each budget that is spent: the nodes, then the relays.
inline Reals power_spent(const Model& model, const Streams& streams) {
  Reals spent(model.budgets());
  for (const Stream& stream : streams)
    for (Index a = 0; a < length(stream.antennas); a++)
      spent[model.budget[stream.antennas[a]]] += power_of(stream.amplitudes[a]);
  return spent;
}

inline Streams scaled(const Model& model, Streams streams, const Reals& by_budget) {
  for (Stream& stream : streams)
    for (Index a = 0; a < length(stream.antennas); a++)
      stream.amplitudes[a] = stream.amplitudes[a] * by_budget[model.budget[stream.antennas[a]]];
  return streams;
}

inline Streams within_budgets(const Model& model, Streams streams) {
  Reals scale = power_spent(model, streams);
  for (double& each : scale) each = 1 / std::sqrt(max(each, 1.0));
  return scaled(model, std::move(streams), scale);
}

inline double noise_at(const Model& model, const Situation& now, Index receiver) {
  const bool first = receiver < model.devices;
  return 1 +
         (first ? now.interference_w[receiver] : now.relay_interference_w[receiver - model.devices]) / model.noise_w;
}

inline Complex harm_at(const Model& model, const Situation& now, Index antenna, Index other) {
  return now.harm ? now.harm[antenna * model.width() + other] : Complex{};
}

// What the view pays for its interference.
inline double harm_of(const Model& model, const Situation& now, const Streams& streams) {
  double harm = 0;
  for (const Stream& stream : streams)
    for (Index a = 0; now.harm && a < length(stream.antennas); a++)
      harm += real(conj(stream.amplitudes[a]) * stream.through(now.harm + stream.antennas[a] * model.width()));
  return harm;
}

// One receiver that decodes one stream, and so caps one device's rate.
struct Decoding {
  Index receiver, stream, device;
  Index place;      // among the multipliers that outlive a step
  Index cancelled;  // a stream that it has taken out already, or -1
  double slot_mbps, noise;

  bool hurt_by(Index other) const { return other != stream && other != cancelled; }
};
using Decodings = Vector<Decoding>;

inline Decodings decodings_of(const Model& model, const Situation& now) {
  Decodings decodings;
  for (Index k = 0; k < model.devices; k++) decodings.push_back({k, k, k, k, -1, 0, 0});
  for (Index p = 0; p < model.pairs; p++) {
    if (now.link[p] == DIRECT) continue;
    const Index strong = model.strong(p), weak = model.weak(p), hop = model.devices + p;
    decodings[strong].cancelled = weak;
    if (now.link[p] == RELAYED) decodings[weak].receiver = decodings[weak].stream = hop;
    decodings.push_back({strong, weak, weak, hop, -1, 0, 0});
  }
  for (Decoding& each : decodings) {
    each.slot_mbps = model.mbps_per_nat(each.receiver < model.devices ? now.nu : 1 - now.nu);
    each.noise = noise_at(model, now, each.receiver);
  }
  return decodings;
}

struct Reception {
  Complex signal;
  double interference;  // with the noise
};

// What receivers hear of some streams. In a crowd, it is quicker to take a few out of Σ q qᴴ than to add up the rest.
class Air {
 public:
  Air(const Model& model, const Streams& streams) : model(model), streams(streams) {
    if (!model.crowded) return;
    Matrix<Complex> sent(model.width(), model.width());
    for (const auto& [antennas, q] : streams)
      for (Index a = 0; a < length(antennas); a++)
        for (Index b = 0; b <= a; b++) sent[antennas[a]][antennas[b]] += q[a] * conj(q[b]) * (a == b ? 1 : 2);
    for (Index a = 0; a < model.width(); a++)
      for (Index b = 0; b <= a; b++)
        if (power_of(sent[a][b]) > 0) slots[a >= model.antennas].push_back({a, b, sent[a][b]});
  }

  // The noise and all streams but these, of which -1 is none.
  double interference(Index receiver, double noise, std::initializer_list<Index> spared) const {
    const Complex* row = model.row(receiver);
    const double* errors = model.errors(receiver);
    if (!model.crowded) {
      // Beams are in the first slot and relays in the second, and a receiver hears nothing of the other one.
      const bool relays = receiver >= model.devices;
      for (Index s = relays ? model.devices : 0; s < (relays ? length(streams) : model.devices); s++)
        if (std::find(spared.begin(), spared.end(), s) == spared.end()) noise += streams[s].heard(row, errors);
      return noise;
    }
    double heard = 0;
    for (const auto& [a, b, sent] : slots[receiver >= model.devices])
      heard += real(row[a] * conj(row[b]) * sent) + (errors && a == b ? errors[a] * sent.re : 0);
    for (Index s : spared) heard -= s < 0 ? 0 : streams[s].heard(row, errors);
    return noise + max(heard, 0.0);
  }

  Reception at(const Decoding& each) const {
    return {streams[each.stream].through(model.row(each.receiver)),
            interference(each.receiver, each.noise, {each.stream, each.cancelled})};
  }

 private:
  struct Entry {
    Index a, b;
    Complex sent;
  };
  const Model& model;
  const Streams& streams;
  Vector<Entry> slots[2];
};

// Each device's lowest decoding rate.
inline Reals capacity_mbps(const Model& model, const Decodings& decodings, const Reals& sinr) {
  Reals capacity(model.devices, INFINITY);
  for (Index j = 0; j < length(decodings); j++) {
    double& lowest = capacity[decodings[j].device];
    lowest = min(max(decodings[j].slot_mbps * std::log1p(max(sinr[j], 0.0)), tuning.least_mbps), lowest);
  }
  return capacity;
}

// Where fast/momentum.py would have the next bound built.
struct Lead {
  const double* last = nullptr;
  double weight = 0, longest = 0;
};

// SINR ≥ sinr · (2 Re(y / signal) − I), with equality at the streams that it was built around.
struct SinrBound {
  const Model& model;
  Decodings decodings;
  Reals interference, scale, floor, sinr, log_auxiliary;
  Complexes per_signal;

  SinrBound(const Model& model, const Situation& now, const Streams& around, Lead lead = {})
      : model(model), decodings(decodings_of(model, now)) {
    const Air air(model, around);
    for (Index j = 0; j < size(); j++) {
      auto [signal, heard] = air.at(decodings[j]);
      const double tight = std::log(std::sqrt(power_of(signal)) / heard + 1e-300);
      if (lead.last) heard *= std::exp(-std::clamp(lead.weight * (tight - lead.last[j]), -lead.longest, lead.longest));
      log_auxiliary.push_back(tight);
      interference.push_back(heard);
      scale.push_back(1 / std::sqrt(heard));
      floor.push_back(decodings[j].noise / heard);
      sinr.push_back(power_of(signal) / heard);
      per_signal.push_back(inverse(signal * scale[j]));
    }
  }

  Index size() const { return length(decodings); }
  Complex entry(Index j, Index antenna) const { return model.row(decodings[j].receiver)[antenna] * scale[j]; }

  Reals operator()(const Streams& streams) const {
    Reals bound(size());
    const Air air(model, streams);
    for (Index j = 0; j < size(); j++) {
      const auto [signal, heard] = air.at(decodings[j]);
      bound[j] = sinr[j] * (2 * real(signal * per_signal[j]) * scale[j] - heard / interference[j]);
    }
    return bound;
  }
};
