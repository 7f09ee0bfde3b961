// The part of the Lagrangian that holds the beams. Mirrors fast/beam_dual.py.
#pragma once
#include "rate_dual.h"

// The multipliers that beams depend on: each decoding's, and then each used budget's.
struct BeamVariables {
  const SinrBound& bound;
  const Situation& now;
  const Streams& around;
  Indices used_budgets, place_of_budget;

  BeamVariables(const SinrBound& bound, const Situation& now, const Streams& around)
      : bound(bound), now(now), around(around) {
    const Model& model = bound.model;
    for (Index b = 0; b < model.budgets(); b++) {
      place_of_budget.push_back(size());
      if (b < model.nodes || !around[model.devices + b - model.nodes].antennas.empty()) used_budgets.push_back(b);
    }
  }

  Index size() const { return bound.size() + length(used_budgets); }
  Index place_of(Index antenna) const { return place_of_budget[bound.model.budget[antenna]]; }
};

struct BeamDual : BeamVariables {
  Planar channel;         // (antennas, decodings), scaled as the bound is
  Matrix<double> errors;  // like the channel; no rows without an error
  Matrix<double> hurts;   // (streams, decodings): 1 where a stream interferes

  explicit BeamDual(const BeamVariables& variables)
      : BeamVariables(variables), channel(bound.model.width(), bound.size()),
        errors(bound.model.error_rows ? bound.model.width() : 0, bound.size()), hurts(length(around), bound.size()) {
    const Model& model = bound.model;
    for (Index j = 0; j < bound.size(); j++) {
      for (Index a = 0; a < model.width(); a++) channel.set(a, j, bound.entry(j, a));
      for (Index a = 0; a < errors.rows; a++)
        errors[a][j] = model.errors(bound.decodings[j].receiver)[a] / bound.interference[j];
      for (Index s = 0; s < hurts.rows; s++) hurts[s][j] = bound.decodings[j].hurt_by(s);
    }
  }
};

struct BeamPoint {
  using Dual = BeamDual;
  const BeamDual* dual;
  Streams streams;
  Vector<Matrix<Complex>> factors;  // of each stream's A
  Planar pull;                      // (streams, decodings): how a multiplier draws a stream toward its channel
  Reals gradient;                   // each decoding's supply, then what is left of each budget
  double value = 0;

  BeamPoint(const BeamDual& beams, const Reals& x)
      : dual(&beams), streams(beams.around), factors(streams.size()), pull(length(streams), beams.bound.size()),
        gradient(beams.size(), 1) {
    const Index decodings = beams.bound.size();
    for (Index j = 0; j < decodings; j++) gradient[j] = -beams.bound.floor[j];
    value = dot(x.data(), gradient.data(), beams.size());
    Planar priced(1, decodings);
    Indices own;  // the stream's decodings
    for (Index s = 0; s < length(streams); s++) {
      if (streams[s].antennas.empty()) continue;
      own.clear();
      for (Index j = 0; j < decodings; j++)
        if (beams.bound.decodings[j].stream == s) own.push_back(j);
      solve_stream(s, own, x, priced);
      add_supply(s, own);
    }
  }

  // Solves (both parts' Hessian + diagonal) · direction = target.
  Reals direction(const RatePoint& rates, const Reals& diagonal, const Reals& target) const {
    Matrix<double> hessian = rates.hessian();
    add_hessian(hessian);
    return solved_with(std::move(hessian), diagonal, target);
  }

 private:
  // Adds 2 Re Σ Vᴴ A⁻¹ V, as the Gram matrix of W = (2 / D)^½ L⁻¹ V.
  void add_hessian(Matrix<double>& hessian) const {
    const Index decodings = dual->bound.size();
    Planar w(dual->bound.model.antennas, dual->size());
    Matrix<double> total(w.columns, w.columns);
    for (Index s = 0; s < length(streams); s++) {
      const Index count = factors[s].rows, size = w.columns;
      const double *pull_re = pull.re(s), *pull_im = pull.im(s);
      for (Index a = 0; a < count; a++) {
        const Index antenna = streams[s].antennas[a];
        const Complex sent = streams[s].amplitudes[a];
        const double *re = dual->channel.re(antenna), *im = dual->channel.im(antenna);
        double *__restrict x = w.re(a), *__restrict y = w.im(a);
        for (Index j = 0; j < decodings; j++)
          x[j] = re[j] * pull_re[j] + im[j] * pull_im[j], y[j] = re[j] * pull_im[j] - im[j] * pull_re[j];
        for (Index j = 0; dual->errors.rows && j < decodings; j++) {
          const double error = dual->errors[antenna][j] * dual->hurts[s][j];
          x[j] -= sent.re * error, y[j] -= sent.im * error;
        }
        for (Index i = decodings; i < size; i++) x[i] = y[i] = 0;
        x[dual->place_of(antenna)] = -sent.re, y[dual->place_of(antenna)] = -sent.im;
        for (Index b = 0; b < a; b++) {
          const Complex l = factors[s][a][b];
          const double *u = w.re(b), *v = w.im(b);
          for (Index i = 0; i < size; i++) x[i] -= l.re * u[i] - l.im * v[i], y[i] -= l.re * v[i] + l.im * u[i];
        }
      }
      for (Index a = 0; a < count; a++) {
        const double root = std::sqrt(2 / real(factors[s][a][a]));
        for (Index i = 0; i < 2 * size; i++) w.re(a)[i] *= root;
      }
      add_gram(w.parts, 2 * count, total);
    }
    for (Index i = 0; i < dual->size(); i++)
      for (Index k = 0; k <= i; k++) hessian[i][k] += total[i][k];
  }

  // A⁻¹ b, where A prices the interference and the power that the stream causes, and b rewards its decodings.
  void solve_stream(Index s, const Indices& own, const Reals& x, Planar& priced) {
    const SinrBound& bound = dual->bound;
    const Planar& channel = dual->channel;
    const Indices& antennas = streams[s].antennas;
    const Index count = length(antennas), decodings = bound.size();
    const double* hurts = dual->hurts[s];
    Matrix<Complex>& cost = factors[s] = Matrix<Complex>(count, count);
    Complexes reward(count);
    for (Index a = 0; a < count; a++) {
      const Index antenna = antennas[a];
      double *__restrict re = priced.re(0), *__restrict im = priced.im(0);
      for (Index j = 0; j < decodings; j++)
        re[j] = channel.re(antenna)[j] * (hurts[j] * x[j]), im[j] = channel.im(antenna)[j] * (hurts[j] * x[j]);
      for (Index j : own) reward[a] += conj(channel.at(antenna, j) * bound.per_signal[j]) * x[j];
      for (Index b = 0; b <= a; b++)
        cost[a][b] = priced.inner(0, channel, antennas[b]) + harm_at(bound.model, dual->now, antenna, antennas[b]);
      cost[a][a].re += x[dual->place_of(antenna)];
      for (Index j = 0; dual->errors.rows && j < decodings; j++)
        cost[a][a].re += x[j] * hurts[j] * dual->errors[antenna][j];
    }
    factor(cost);
    streams[s].amplitudes = solved(cost, reward);
    for (Index a = 0; a < count; a++) value += real(conj(reward[a]) * streams[s].amplitudes[a]);
  }

  void add_supply(Index s, const Indices& own) {
    const SinrBound& bound = dual->bound;
    const Index decodings = bound.size();
    const double* hurts = dual->hurts[s];
    double *__restrict x = pull.re(s), *__restrict y = pull.im(s);  // first, what each decoding hears
    for (Index a = 0; a < factors[s].rows; a++) {
      const Index antenna = streams[s].antennas[a];
      const Complex sent = streams[s].amplitudes[a];
      const double *re = dual->channel.re(antenna), *im = dual->channel.im(antenna);
      gradient[dual->place_of(antenna)] -= power_of(sent);
      for (Index j = 0; j < decodings; j++)
        x[j] += re[j] * sent.re - im[j] * sent.im, y[j] += re[j] * sent.im + im[j] * sent.re;
      for (Index j = 0; dual->errors.rows && j < decodings; j++)
        gradient[j] -= dual->errors[antenna][j] * hurts[j] * power_of(sent);
    }
    for (Index j : own) gradient[j] += 2 * real(Complex{x[j], y[j]} * bound.per_signal[j]);
    for (Index j = 0; j < decodings; j++) {
      x[j] *= -hurts[j], y[j] *= -hurts[j];
      gradient[j] -= x[j] * x[j] + y[j] * y[j];
    }
    for (Index j : own) x[j] = bound.per_signal[j].re, y[j] = -bound.per_signal[j].im;
  }
};
