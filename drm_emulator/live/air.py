"""The coordinator's part of the air: it adds up the power that each transmitter caused at the others' receivers."""

from collections.abc import Collection, Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Terms


class Air:
    """Its rows are by frame and band, and its columns are the devices and then the pairs' second slots."""

    def __init__(self, spec: RunSpec, transmitters: Sequence[str]) -> None:
        self.bands, (self.devices, pairs) = spec.bands, spec.routing.receivers
        # What each caused in the frames after `summed`, which some other has yet to air.
        self.caused_w = np.zeros((len(transmitters), max(spec.slots.feedback_lags) * spec.bands, self.devices + pairs))
        self.own_w = dict(zip(transmitters, self.caused_w, strict=True))
        self.aired = dict.fromkeys(transmitters, 0)  # each one's last frame
        self.told = dict.fromkeys(transmitters, 0)  # the last frame whose sum each has been given
        self.sums_w: FloatArray = np.zeros((0, self.devices + pairs))  # up to `summed`, as far as someone lacks them
        self.summed = 0
        self.take_up(spec)

    def take_up(self, spec: RunSpec) -> None:
        parts = spec.layout.parts
        self.columns = {name: (parts[name].devices, self.devices + parts[name].pairs) for name in self.aired}

    def take(self, name: str, caused: Terms, until: int) -> None:
        rows = slice((self.aired[name] - self.summed) * self.bands, (until - self.summed) * self.bands)
        own_w, self.aired[name] = self.own_w[name], until
        own_w[rows, : self.devices], own_w[rows, self.devices :] = caused.first_slot, caused.second_slot

    def add_up(self, present: Collection[str]) -> FloatArray | None:
        """Sums the frames that all have aired, and returns what each caused in them.

        The order of the sum is the platforms', whoever answered first. A lost one is silent.
        """
        there = [name for name in self.aired if name in present]
        if not (rows := (min(map(self.aired.__getitem__, there)) - self.summed) * self.bands):
            return None
        caused_w, owed = self.caused_w[:, :rows].copy(), self.summed - min(map(self.told.__getitem__, there))
        self.caused_w[:, :-rows], self.caused_w[:, -rows:] = self.caused_w[:, rows:], 0
        sums_w, self.summed = np.add.reduce(caused_w), self.summed + rows // self.bands
        self.sums_w = np.concatenate([self.sums_w[-owed * self.bands :], sums_w]) if owed else sums_w
        return caused_w

    def heard_by(self, name: str) -> Terms | None:
        """The sums at a transmitter's receivers that it has yet to be given, if any."""
        if not (frames := self.summed - self.told.get(name, self.summed)):
            return None
        sums_w, (devices, pairs), self.told[name] = self.sums_w[-frames * self.bands :], self.columns[name], self.summed
        return Terms(first_slot=sums_w.take(devices, axis=1), second_slot=sums_w.take(pairs, axis=1))
