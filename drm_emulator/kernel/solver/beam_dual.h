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

// One time slot. Its streams reach only its own decodings, so the arrays here have a column for each of those alone.
struct Slot {
  Indices variables;  // its decodings, and then its budgets
  Index decodings = 0;
  Planar channel{0, 0};   // (antennas, decodings), scaled as the bound is
  Matrix<double> errors;  // like the channel; no rows without an error
  Matrix<double> hurts;   // (streams, decodings): 1 where a stream interferes
};

struct BeamDual : BeamVariables {
  Slot slots[2];
  Indices column;  // of each variable, in its slot

  explicit BeamDual(const BeamVariables& variables) : BeamVariables(variables) {
    const Model& model = bound.model;
    for (Index i = 0; i < size(); i++) {
      const bool decoding = i < bound.size();
      Slot& slot = slots[decoding ? bound.decodings[i].receiver >= model.devices
                                  : used_budgets[i - bound.size()] >= model.nodes];
      column.push_back(length(slot.variables));
      slot.variables.push_back(i);
      slot.decodings += decoding;
    }
    for (Slot& slot : slots) fill(slot);
  }

  Index slot_of(Index stream) const { return stream >= bound.model.devices; }

 private:
  void fill(Slot& slot) const {
    const Model& model = bound.model;
    slot.channel = Planar(model.width(), slot.decodings);
    slot.errors = Matrix<double>(model.error_rows ? model.width() : 0, slot.decodings);
    slot.hurts = Matrix<double>(length(around), slot.decodings);
    for (Index c = 0; c < slot.decodings; c++) {
      const Index j = slot.variables[c];
      for (Index a = 0; a < model.width(); a++) slot.channel.set(a, c, bound.entry(j, a));
      for (Index a = 0; a < slot.errors.rows; a++)
        slot.errors[a][c] = model.errors(bound.decodings[j].receiver)[a] / bound.interference[j];
      for (Index s = 0; s < slot.hurts.rows; s++) slot.hurts[s][c] = bound.decodings[j].hurt_by(s);
    }
  }
};

struct BeamPoint {
  using Dual = BeamDual;
  const BeamDual* dual;
  Streams streams;
  Vector<Matrix<Complex>> factors;  // of each stream's A
  Planar pull;                      // (streams, columns): how a multiplier draws a stream toward its channel
  Reals gradient;                   // each decoding's supply, then what is left of each budget
  double value = 0;

  BeamPoint(const BeamDual& beams, const Reals& x)
      : dual(&beams), streams(beams.around), factors(streams.size()), pull(length(streams), beams.bound.size()),
        gradient(beams.size(), 1) {
    for (Index j = 0; j < beams.bound.size(); j++) gradient[j] = -beams.bound.floor[j];
    value = dot(x.data(), gradient.data(), beams.size());
    at_full_width([&](auto*) {
      for (Index slot : {0, 1}) solve_slot(slot, x);
    });
  }

  // Solves (both parts' Hessian + diagonal) · direction = target.
  Reals direction(const RatePoint& rates, const Reals& diagonal, const Reals& target) const {
    Matrix<double> hessian = rates.hessian();
    Reals found;
    at_full_width([&](auto* lanes) {
      for (Index slot : {0, 1}) add_hessian(slot, hessian, lanes);
      found = solved_with(std::move(hessian), diagonal, target);
    });
    return found;
  }

 private:
  bool sends_in(Index s, Index slot) const { return dual->slot_of(s) == slot && !streams[s].antennas.empty(); }

  void solve_slot(Index index, const Reals& x) {
    const Slot& slot = dual->slots[index];
    Reals slot_x, supply(slot.variables.size());
    for (Index variable : slot.variables) slot_x.push_back(x[variable]);
    Planar priced(1, slot.decodings);
    Indices own;  // the columns of the stream's decodings
    for (Index s = 0; s < length(streams); s++) {
      if (!sends_in(s, index)) continue;
      own.clear();
      for (Index c = 0; c < slot.decodings; c++)
        if (dual->bound.decodings[slot.variables[c]].stream == s) own.push_back(c);
      solve_stream(s, slot, own, slot_x, priced);
      add_supply(s, slot, own, supply);
    }
    for (Index c = 0; c < length(supply); c++) gradient[slot.variables[c]] += supply[c];
  }

  Index budget_column(Index antenna) const { return dual->column[dual->place_of(antenna)]; }

  // Adds 2 Re Σ Vᴴ A⁻¹ V, as the Gram matrix of W = (2 / D)^½ L⁻¹ V.
  template <class Wide>
  void add_hessian(Index index, Matrix<double>& hessian, Wide* lanes) const {
    const Slot& slot = dual->slots[index];
    const Index decodings = slot.decodings, variables = length(slot.variables);
    Planar w(index ? 1 : dual->bound.model.antennas, variables);
    Matrix<double> total(w.columns, w.columns);
    for (Index s = 0; s < length(streams); s++) {
      if (!sends_in(s, index)) continue;
      const Index count = factors[s].rows, size = w.columns;
      const double *pull_re = pull.re(s), *pull_im = pull.im(s);
      for (Index a = 0; a < count; a++) {
        const Index antenna = streams[s].antennas[a];
        const Complex sent = streams[s].amplitudes[a];
        const double *re = slot.channel.re(antenna), *im = slot.channel.im(antenna);
        double *__restrict x = w.re(a), *__restrict y = w.im(a);
        for (Index j = 0; j < decodings; j++)
          x[j] = re[j] * pull_re[j] + im[j] * pull_im[j], y[j] = re[j] * pull_im[j] - im[j] * pull_re[j];
        for (Index j = 0; slot.errors.rows && j < decodings; j++) {
          const double error = slot.errors[antenna][j] * slot.hurts[s][j];
          x[j] -= sent.re * error, y[j] -= sent.im * error;
        }
        for (Index i = decodings; i < size; i++) x[i] = y[i] = 0;
        x[budget_column(antenna)] = -sent.re, y[budget_column(antenna)] = -sent.im;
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
      add_gram(w.parts, 2 * count, total, lanes);
    }
    for (Index i = 0; i < variables; i++)
      for (Index k = 0; k <= i; k++) hessian[slot.variables[i]][slot.variables[k]] += total[i][k];
  }

  // A⁻¹ b, where A prices the interference and the power that the stream causes, and b rewards its decodings.
  void solve_stream(Index s, const Slot& slot, const Indices& own, const Reals& x, Planar& priced) {
    const SinrBound& bound = dual->bound;
    const Planar& channel = slot.channel;
    const Indices& antennas = streams[s].antennas;
    const Index count = length(antennas), decodings = slot.decodings;
    const double* hurts = slot.hurts[s];
    Matrix<Complex>& cost = factors[s] = Matrix<Complex>(count, count);
    Complexes reward(count);
    for (Index a = 0; a < count; a++) {
      const Index antenna = antennas[a];
      double *__restrict re = priced.re(0), *__restrict im = priced.im(0);
      for (Index j = 0; j < decodings; j++)
        re[j] = channel.re(antenna)[j] * (hurts[j] * x[j]), im[j] = channel.im(antenna)[j] * (hurts[j] * x[j]);
      for (Index j : own) reward[a] += conj(channel.at(antenna, j) * bound.per_signal[slot.variables[j]]) * x[j];
      for (Index b = 0; b <= a; b++)
        cost[a][b] = priced.inner(0, channel, antennas[b]) + harm_at(bound.model, dual->now, antenna, antennas[b]);
      cost[a][a].re += x[budget_column(antenna)];
      for (Index j = 0; slot.errors.rows && j < decodings; j++)
        cost[a][a].re += x[j] * hurts[j] * slot.errors[antenna][j];
    }
    factor(cost);
    streams[s].amplitudes = solved(cost, reward);
    for (Index a = 0; a < count; a++) value += real(conj(reward[a]) * streams[s].amplitudes[a]);
  }

  void add_supply(Index s, const Slot& slot, const Indices& own, Reals& supply) {
    const Index decodings = slot.decodings;
    const double* hurts = slot.hurts[s];
    auto per_signal = [&](Index j) { return dual->bound.per_signal[slot.variables[j]]; };
    double *__restrict x = pull.re(s), *__restrict y = pull.im(s);  // first, what each decoding hears
    for (Index a = 0; a < factors[s].rows; a++) {
      const Index antenna = streams[s].antennas[a];
      const Complex sent = streams[s].amplitudes[a];
      const double *re = slot.channel.re(antenna), *im = slot.channel.im(antenna);
      supply[budget_column(antenna)] -= power_of(sent);
      for (Index j = 0; j < decodings; j++)
        x[j] += re[j] * sent.re - im[j] * sent.im, y[j] += re[j] * sent.im + im[j] * sent.re;
      for (Index j = 0; slot.errors.rows && j < decodings; j++)
        supply[j] -= slot.errors[antenna][j] * hurts[j] * power_of(sent);
    }
    for (Index j : own) supply[j] += 2 * real(Complex{x[j], y[j]} * per_signal(j));
    for (Index j = 0; j < decodings; j++) {
      x[j] *= -hurts[j], y[j] *= -hurts[j];
      supply[j] -= x[j] * x[j] + y[j] * y[j];
    }
    for (Index j : own) x[j] = per_signal(j).re, y[j] = -per_signal(j).im;
  }
};
