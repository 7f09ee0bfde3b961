"""A view in the solvers' units, with both time slots as one system.

Amplitudes are relative to the noise and to each transmitter's budget, and rates are in Mbit/s: in SI units
no solver is accurate. A relay is a one-antenna transmitter of the second slot, so it needs no special case.
With K devices and P pairs, streams and receivers are both numbered: K in the first slot, then P in the second.
"""

from typing import Any

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.utility import LOG, Utility


class Model:
    def __init__(self, view: View, utility: Utility = LOG) -> None:
        self.utility = utility
        local = self.local = view.local
        self.view = view
        self.devices, self.antennas = local.h.shape
        self.pairs, self.nodes = len(local.pairs), len(local.node_platform)
        # Power budgets: the nodes, then the relays.
        self.budget = np.concatenate([local.antenna_node, self.nodes + np.arange(self.pairs)])
        self.in_budget = (self.budget[:, None] == np.arange(self.nodes + self.pairs)).astype(float)
        self.full_amplitude = np.sqrt(np.concatenate([local.node_power_w, local.relay_power_w]))[self.budget]
        self.rows = self._receiver_rows(local.h, local.g)
        self.external_rows = self._receiver_rows(view.h_out, view.g_out)
        # What a unit of power on an antenna adds at a receiver, through the channel's error. None if there is none.
        self.error_rows = self._error_rows(local.h_error, self.rows)
        self.external_error_rows = self._error_rows(view.h_out_error, self.external_rows)

    def _error_rows(self, error: FloatArray | None, like: ComplexArray) -> FloatArray | None:
        if error is None:
            return None
        rows = np.zeros(like.shape)
        rows[: len(error), : self.antennas] = error
        return rows * (self.full_amplitude**2 / self.local.noise_w)

    def heard(self, streams: ComplexArray) -> FloatArray:
        """(receivers, streams): the mean power of each where it interferes."""
        heard = power_of(self.rows @ streams.T)
        return heard if self.error_rows is None else heard + self.error_rows @ power_of(streams).T

    def _receiver_rows(self, h: ComplexArray, g: ComplexArray) -> ComplexArray:
        rows = np.zeros((len(h) + g.shape[1], len(self.budget)), complex)
        rows[: len(h), : self.antennas] = h.conj()
        rows[len(h) :, self.antennas :] = abs(g.T)
        return rows * (self.full_amplitude / np.sqrt(self.local.noise_w))

    def numbers(self) -> dict[str, Any]:
        """All of the problem but the terms, for another engine. A new array of the network is included by default."""
        local, (weight, reference_mbps, exponent) = self.local, self.utility
        folded = ("h", "g", "pairs", "antenna_node", "relay_power_w", "weight")  # into the rows and the arrays below
        sizes = {key: getattr(self, key) for key in ("devices", "pairs", "antennas", "nodes")}
        return {
            **{key: value for key, value in local.arrays().items() if key not in folded},
            **{key: getattr(self, key) for key in ("rows", "error_rows", "budget", "full_amplitude")},
            **sizes,
            "platforms": len(local.cpu_max_hz),
            "pair_devices": local.pairs,
            "weight": np.full(self.devices, weight),
            "reference_mbps": np.full(self.devices, reference_mbps),
            "utility_exponent": exponent,
        }

    def streams(self, plan: Plan) -> ComplexArray:
        """(K + P, antennas + P): a plan as amplitudes, so that `rows @ streams.T` is what arrives."""
        streams = np.zeros((self.devices + self.pairs, len(self.budget)), complex)
        streams[: self.devices, : self.antennas] = plan.q
        np.fill_diagonal(streams[self.devices :, self.antennas :], np.sqrt(plan.relay_w))
        return streams * (1 / self.full_amplitude)  # a complex division is slow

    def plan(self, streams: ComplexArray, link: IntArray, nu: float) -> Plan:
        amplitudes = streams * self.full_amplitude
        relay_w = power_of(amplitudes[self.devices :, self.antennas :].diagonal()) * (link == RELAYED)
        return Plan(amplitudes[: self.devices, : self.antennas].copy(), link, relay_w, nu)

    def within_budgets(self, streams: ComplexArray) -> ComplexArray:
        """Solvers return slightly infeasible points; scale each overdrawn transmitter back."""
        used = power_of(streams).sum(axis=0) @ self.in_budget
        return streams * (1 / np.sqrt(np.maximum(used, 1)))[self.budget]

    def serves(self, streams: ComplexArray) -> BoolArray:
        """(streams, budgets): which transmitter carries which stream."""
        return power_of(streams) @ self.in_budget > 0

    def noise(self, external: ExternalTerms) -> FloatArray:
        """Noise plus outside interference at each receiver."""
        return 1 + np.concatenate([external.interference_w, external.relay_interference_w]) / self.local.noise_w

    def harm_rows(self, external: ExternalTerms) -> ComplexArray:
        """Rows such that `|rows @ streams.T|²` sums to what the view pays for its interference."""
        if external.price_per_w is None:
            return self.external_rows[:0]
        price = external.price_per_w * self.local.noise_w
        rows = self.external_rows * np.sqrt(price)[:, None]
        if self.external_error_rows is None:
            return rows
        return np.vstack([rows, np.diag(np.sqrt(price @ self.external_error_rows))])

    def slot_mbps(self, nu: float) -> tuple[float, float]:
        """Rate per nat of ln(1 + SINR) in the first slot and in the second."""
        full = self.local.bandwidth_hz / 1e6 / np.log(2)
        return nu * full, (1 - nu) * full
