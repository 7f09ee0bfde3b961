// The part of the Lagrangian that holds the beams. Mirrors fast/beam_dual.py.
#pragma once
#include "model.h"

struct BeamDual {
  const SinrBound& bound;
  const Streams& around;
  Matrix<Complex> channel, harm;  // (antennas, decodings), scaled as the bound is; and the harm's form
  Matrix<double> errors;          // like the channel; no rows without an error
  Indices used_budgets, place_of_budget;

  BeamDual(const SinrBound& bound, const Situation& now, const Streams& around)
      : bound(bound), around(around), channel(bound.model.width(), bound.size()), harm(harm_form(bound.model, now)),
        errors(bound.model.error_rows ? bound.model.width() : 0, bound.size()) {
    const Model& model = bound.model;
    for (Index a = 0; a < model.width(); a++)
      for (Index j = 0; j < bound.size(); j++) channel[a][j] = bound.entry(j, a);
    for (Index a = 0; a < errors.rows; a++)
      for (Index j = 0; j < bound.size(); j++)
        errors[a][j] = model.errors(bound.decodings[j].receiver)[a] / bound.interference[j];
    for (Index b = 0; b < model.budgets(); b++) {
      place_of_budget.push_back(size());
      if (b < model.nodes || !around[model.devices + b - model.nodes].antennas.empty()) used_budgets.push_back(b);
    }
  }

  Index size() const { return bound.size() + length(used_budgets); }
  double error(Index antenna, Index j, Index stream) const {
    return bound.decodings[j].hurt_by(stream) ? errors[antenna][j] : 0;
  }
  Index place_of(Index antenna) const { return place_of_budget[bound.model.budget[antenna]]; }
};

struct BeamPoint {
  const BeamDual* dual;
  Streams streams;
  std::vector<Matrix<Complex>> factors;  // of each stream's A
  Matrix<Complex> amplitude;             // (streams, decodings)
  Reals gradient;                        // each decoding's supply, then what is left of each budget
  double value = 0;

  BeamPoint(const BeamDual& beams, const Reals& x)
      : dual(&beams), streams(beams.around), factors(streams.size()), amplitude(length(streams), beams.bound.size()) {
    const SinrBound& bound = beams.bound;
    const Index decodings = bound.size();
    for (Index i = 0; i < beams.size(); i++) gradient.push_back(i < decodings ? -bound.floor[i] : 1);
    value = dot(x.data(), gradient.data(), beams.size());
    for (Index s = 0; s < length(streams); s++) {
      if (streams[s].antennas.empty()) continue;
      solve_stream(s, x);
      for (Index a = 0; a < factors[s].rows; a++) {
        const Index antenna = streams[s].antennas[a];
        const Complex sent = streams[s].amplitudes[a], *channel = beams.channel[antenna];
        gradient[beams.place_of(antenna)] -= power_of(sent);
        for (Index j = 0; j < decodings; j++) amplitude[s][j] += channel[j] * sent;
        for (Index j = 0; beams.errors.rows && j < decodings; j++)
          gradient[j] -= beams.error(antenna, j, s) * power_of(sent);
      }
      for (Index j = 0; j < decodings; j++) {
        if (bound.decodings[j].stream == s) gradient[j] += 2 * real(amplitude[s][j] * bound.per_signal[j]);
        if (bound.decodings[j].hurt_by(s)) gradient[j] -= power_of(amplitude[s][j]);
      }
    }
  }

  // Adds 2 Re Σ Vᴴ A⁻¹ V, as Wᴴ D⁻¹ W with W = L⁻¹ V. Real and imaginary parts lie apart, so the loops vectorise.
  void add_hessian(Matrix<double>& hessian) const {
    const SinrBound& bound = dual->bound;
    Complexes pull(bound.size());
    for (Index s = 0; s < length(streams); s++) {
      const Index count = factors[s].rows, size = dual->size();
      for (Index j = 0; count && j < bound.size(); j++) {
        const Decoding& each = bound.decodings[j];
        pull[j] = each.stream == s ? conj(bound.per_signal[j]) : amplitude[s][j] * -double(each.hurt_by(s));
      }
      Matrix<double> re(count, size), im(count, size);
      for (Index a = 0; a < count; a++) {
        const Index antenna = streams[s].antennas[a];
        double *const x = re[a], *const y = im[a];
        for (Index j = 0; j < bound.size(); j++) {
          Complex move = conj(dual->channel[antenna][j]) * pull[j];
          if (dual->errors.rows) move += streams[s].amplitudes[a] * -dual->error(antenna, j, s);
          x[j] = move.re, y[j] = move.im;
        }
        x[dual->place_of(antenna)] = -streams[s].amplitudes[a].re;
        y[dual->place_of(antenna)] = -streams[s].amplitudes[a].im;
        for (Index b = 0; b < a; b++) {
          const Complex l = factors[s][a][b];
          for (Index i = 0; i < size; i++) x[i] -= l.re * re[b][i] - l.im * im[b][i];
          for (Index i = 0; i < size; i++) y[i] -= l.re * im[b][i] + l.im * re[b][i];
        }
        const double weight = 2 / real(factors[s][a][a]);
        for (Index i = 0; i < size; i++) {
          if (x[i] == 0 && y[i] == 0) continue;
          const double u = weight * x[i], v = weight * y[i];
          double* __restrict row = hessian[i];
          for (Index k = 0; k <= i; k++) row[k] += u * x[k] + v * y[k];
        }
      }
    }
  }

 private:
  // A⁻¹ b, where A prices the interference and the power that the stream causes, and b rewards its decodings.
  void solve_stream(Index s, const Reals& x) {
    const SinrBound& bound = dual->bound;
    const Indices& antennas = streams[s].antennas;
    const Index count = length(antennas);
    Matrix<Complex>& cost = factors[s] = Matrix<Complex>(count, count);
    Complexes reward(count), priced(bound.size());
    for (Index a = 0; a < count; a++) {
      const Complex* channel = dual->channel[antennas[a]];
      for (Index j = 0; j < bound.size(); j++) {
        priced[j] = conj(channel[j]) * (bound.decodings[j].hurt_by(s) ? x[j] : 0);
        if (bound.decodings[j].stream == s) reward[a] += conj(channel[j] * bound.per_signal[j]) * x[j];
      }
      for (Index b = 0; b <= a; b++)
        cost[a][b] =
            dot(priced.data(), dual->channel[antennas[b]], bound.size()) + dual->harm[antennas[a]][antennas[b]];
      cost[a][a].re += x[dual->place_of(antennas[a])];
      for (Index j = 0; dual->errors.rows && j < bound.size(); j++) cost[a][a].re += x[j] * dual->error(antennas[a], j, s);
    }
    factor(cost);
    streams[s].amplitudes = solved(cost, reward);
    for (Index a = 0; a < count; a++) value += real(conj(reward[a]) * streams[s].amplitudes[a]);
  }
};
