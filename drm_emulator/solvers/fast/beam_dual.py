"""The part of the Lagrangian that holds the beams. docs/reference/solvers.md derives it.

Given the multipliers, stream s is A⁻¹ b on its own antennas, where A prices the interference and the power
that it causes, and b rewards its decodings. Streams of like size are solved as one batch.
"""

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.solvers.common.step import Step

SMALL = 4  # streams with at most this many antennas share one padded batch: calls cost more than flops there


class Batch:
    """Streams with equally many antennas. The padding is an antenna that reaches nobody."""

    def __init__(self, step: Step, streams: IntArray, antennas: IntArray, rows: ComplexArray, budget: IntArray) -> None:
        decodings = step.bound.decodings
        self.streams, self.antennas = streams, antennas  # (S,), (S, n)
        self.budget = budget[antennas]
        self.rows = rows.T[antennas]  # (S, n, J)
        self.columns = self.rows.conj()
        self.hurt = decodings.hurt.T[streams][:, None, :].astype(float)  # (S, 1, J)
        self.wanted = ((decodings.stream == streams[:, None]) / step.bound.signal.conj())[:, None, :]
        self.hurt_rows = np.ascontiguousarray((self.rows * self.hurt).transpose(0, 2, 1))
        self.reward = self.columns * self.wanted
        self.harm: ComplexArray | None = None
        errors = step.bound.errors
        self.errors = None if errors is None else np.pad(errors.T, ((0, 1), (0, 0)))[antennas] * self.hurt


class BeamDual:
    def __init__(self, step: Step) -> None:
        self.step, model = step, step.model
        self.decodings = len(step.bound.rows)
        self.used_budgets = np.flatnonzero(step.serves.any(axis=0) | (np.arange(step.serves.shape[1]) < model.nodes))
        self.size = self.decodings + len(self.used_budgets)
        padding = len(model.budget)
        rows = np.hstack([step.bound.rows, np.zeros((self.decodings, 1))])
        budget = np.append(np.searchsorted(self.used_budgets, model.budget), 0)

        support = step.serves[:, model.budget]
        sizes = support.sum(axis=1)
        in_order = np.where(np.arange(padding) < sizes[:, None], np.argsort(~support, axis=1, kind="stable"), padding)
        widths = np.where((sizes > 0) & (sizes <= SMALL), sizes[sizes <= SMALL].max(initial=0), sizes)
        self.batches = []
        for width in np.unique(widths[widths > 0]):
            streams = np.flatnonzero(widths == width)
            self.batches.append(Batch(step, streams, in_order[streams, :width], rows, budget))
        if len(step.harm_rows):
            harm = np.zeros((padding + 1, padding + 1), complex)
            harm[:-1, :-1] = step.harm_rows.conj().T @ step.harm_rows
            for batch in self.batches:
                batch.harm = harm[batch.antennas[:, :, None], batch.antennas[:, None, :]]
        self.entry_budget = np.concatenate([batch.budget.ravel() for batch in self.batches])
        self.entries = (
            np.concatenate([np.repeat(batch.streams, batch.antennas.shape[1]) for batch in self.batches]),
            np.concatenate([batch.antennas.ravel() for batch in self.batches]),
        )

    def __call__(self, x: FloatArray) -> "BeamPoint":
        return BeamPoint(self, x[: self.decodings], x[self.decodings : self.size])


class BeamPoint:
    def __init__(self, dual: BeamDual, decoding_price: FloatArray, power_price: FloatArray) -> None:
        self.dual, bound = dual, dual.step.bound
        self.inverses, self.beams = [], []
        self.value = float(power_price.sum() - decoding_price @ bound.floor)
        price = decoding_price.astype(complex)
        for batch in dual.batches:
            cost = (batch.columns * price) @ batch.hurt_rows
            if batch.harm is not None:
                cost += batch.harm
            diagonal = cost.reshape(len(cost), -1)[:, :: cost.shape[1] + 1]
            diagonal += power_price[batch.budget] + (0 if batch.errors is None else batch.errors @ decoding_price)
            reward = batch.reward @ price
            self.inverses.append(np.linalg.inv(cost))
            self.beams.append(self.inverses[-1] @ reward[:, :, None])
            self.value += np.vdot(reward, self.beams[-1]).real

        entries = np.concatenate([beams.ravel() for beams in self.beams])
        padded = np.zeros((len(bound.around), bound.rows.shape[1] + 1), complex)
        padded[dual.entries] = entries
        self.streams = padded[:, :-1]
        self.amplitude = self.streams @ bound.rows.T  # (streams, J)
        wanted = self.amplitude[bound.decodings.stream, np.arange(dual.decodings)]
        interference = bound.crosstalk(self.amplitude.T, self.streams)
        self.supply = 2 * (wanted / bound.signal).real - bound.floor - interference
        self.power = np.bincount(dual.entry_budget, power_of(entries), len(power_price))

    def hessian(self) -> FloatArray:
        """2 Re Σ Vᴴ A⁻¹ V, where column i of V is how b − A q moves with multiplier i."""
        dual = self.dual
        hessian = np.zeros((dual.size, dual.size))
        for batch, inverse, beams in zip(dual.batches, self.inverses, self.beams, strict=True):
            moves = np.zeros((*batch.antennas.shape, dual.size), complex)
            pull = batch.wanted - batch.hurt * self.amplitude[batch.streams, None]
            np.multiply(batch.columns, pull, out=moves[:, :, : dual.decodings])
            if batch.errors is not None:
                moves[:, :, : dual.decodings] -= batch.errors * beams
            flat = moves.reshape(-1, dual.size)
            flat[np.arange(len(flat)), dual.decodings + batch.budget.ravel()] = -beams.ravel()
            solved = (inverse @ moves).reshape(flat.shape)
            # Only the real part is needed, which takes half the work.
            hessian += np.vstack([flat.real, flat.imag]).T @ np.vstack([solved.real, solved.imag])
        return 2 * hessian
