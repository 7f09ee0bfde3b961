"""Decodings, and the quadratic transform's concave lower bound on their SINRs ((42) to (45), Lemma 2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.physics.allocation import DIRECT, RELAYED
from drm_emulator.solvers.common.model import Model

Lead = Callable[[FloatArray], FloatArray]  # from each tight ln|a| to the one to use


@dataclass(frozen=True, eq=False)
class Decodings:
    """Each decoding is one receiver that decodes one stream, and so caps one rate."""

    receiver: IntArray
    stream: IntArray
    hurt: BoolArray  # (decodings, streams): which streams count as its interference
    slot_mbps: FloatArray

    @classmethod
    def of_links(cls, model: Model, link: IntArray, nu: float) -> "Decodings":
        """First each device's own decoding, then the weak messages that strong devices decode and cancel."""
        strong, weak = model.local.strong, model.local.weak
        relayed, cancelling = np.flatnonzero(link == RELAYED), np.flatnonzero(link != DIRECT)
        receiver = np.concatenate([np.arange(model.devices), strong[cancelling]])
        stream = np.concatenate([np.arange(model.devices), weak[cancelling]])
        receiver[weak[relayed]] = stream[weak[relayed]] = model.devices + relayed
        hurt = stream[:, None] != np.arange(model.devices + model.pairs)
        hurt[strong[cancelling], weak[cancelling]] = False
        return cls(receiver, stream, hurt, np.where(receiver < model.devices, *model.slot_mbps(nu)))


class SinrBound:
    """SINR ≥ sinr · (2 Re(y / signal) − I), with equality at the point that it was built around.

    y is the wanted amplitude and I the interference plus noise. `rows` are scaled to make I = 1 at that point.
    This is the paper's bound with the complex auxiliary a = hᴴq / I in (46) to (49), the only choice that is tight.
    Any other a still gives a lower bound: `lead` picks one, to build it where the search is heading.
    """

    def __init__(
        self, model: Model, decodings: Decodings, around: ComplexArray, noise: FloatArray, lead: Lead | None = None
    ) -> None:
        self.decodings = decodings
        self.around = around
        rows = model.rows[decodings.receiver]
        amplitude = rows @ around.T
        self.errors = None if model.error_rows is None else model.error_rows[decodings.receiver]
        self.interference = noise[decodings.receiver] + self.crosstalk(amplitude, around)
        signal = amplitude[np.arange(len(rows)), decodings.stream]
        self.log_auxiliary = np.log(abs(signal) / self.interference + 1e-300)
        if lead:
            self.interference = self.interference * np.exp(self.log_auxiliary - lead(self.log_auxiliary))
        scale = self.interference**-0.5
        self.rows = rows * scale[:, None]
        self.errors = None if self.errors is None else self.errors / self.interference[:, None]
        self.floor = noise[decodings.receiver] / self.interference
        self.signal = signal * scale
        self.sinr = power_of(self.signal)

    def crosstalk(self, amplitude: ComplexArray, streams: ComplexArray) -> FloatArray:
        """What each decoding hears of the streams that hurt it, given their amplitudes (decodings, streams)."""
        heard = power_of(amplitude)
        if self.errors is not None:
            heard += self.errors @ power_of(streams).T
        return (heard * self.decodings.hurt).sum(axis=1)

    def __call__(self, streams: ComplexArray) -> FloatArray:
        amplitude = self.rows @ streams.T
        wanted = amplitude[np.arange(len(amplitude)), self.decodings.stream]
        interference = self.floor + self.crosstalk(amplitude, streams)
        return self.sinr * (2 * (wanted / self.signal).real - interference)
