"""Blockage that comes and goes: a two-state Markov chain for each weak device, or for each of its links."""

from functools import lru_cache

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.settings import Blockage, Motion, Settings
from drm_emulator.errors import assumed
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import Layout, Part

SPELLS_PER_DRAW = 256
STRETCH_FRAMES = 1024  # that are worked out together
Blocked = tuple[int, ...]  # a device; and if only one link of it, 1 + that node


class Chains:
    """Some blockages over a run. Each chain starts in its steady state."""

    def __init__(self, seed: int, blockage: Blockage, motion: Motion, blocked: tuple[Blocked, ...]) -> None:
        self.blockage, self.frame_s, self.count = blockage, motion.frame_s, len(blocked)
        self.ramp_s = max(blockage.ramp_s, motion.frame_s / 1e3)
        self.spells = [self._spells(seed, each, motion.duration_s) for each in blocked if blockage.loss_db]
        self._stretch = lru_cache(2)(self._stretch_of)

    def _spells(self, seed: int, blocked: Blocked, duration_s: float) -> tuple[FloatArray, FloatArray]:
        """When each spell ends, and for how long it has been blocked by then."""
        blockage, rng = self.blockage, np.random.default_rng([seed, Stream.BLOCKAGE, *blocked])
        # Spells have no memory, so the rest of one that is under way is as long as a whole one.
        blocked_first = rng.random() < blockage.time_share
        spells_s = np.array([[0, blocked_first * rng.exponential(blockage.mean_blocked_s)]])
        while spells_s.sum() <= self.ramp_s + duration_s:
            means_s = blockage.mean_clear_s, blockage.mean_blocked_s
            spells_s = np.vstack([spells_s, rng.exponential(means_s, (max(SPELLS_PER_DRAW, len(spells_s)), 2))])
        return np.append(0, spells_s.cumsum()), np.append(0, (spells_s * [0, 1]).cumsum())

    def share(self, rows: IntArray) -> FloatArray:
        """(rows, chains): how far each is into its blockage, from 0 to 1. Row 0 is frame 1."""
        share = np.zeros((len(rows), self.count))
        middles_s = self.ramp_s + (rows + 0.5) * self.frame_s  # the chain has run for one ramp already
        for column, spells in enumerate(self.spells):  # the state's mean over the last `ramp_s`
            now_s, before_s = (np.interp(middles_s - lag_s, *spells) for lag_s in (0, self.ramp_s))
            share[:, column] = ((now_s - before_s) / self.ramp_s).round(6)
        return share

    def amplitude(self, rows: IntArray) -> FloatArray:
        """The share of a channel's amplitude that is left, in these rising rows."""
        first, last = rows[0] // STRETCH_FRAMES, rows[-1] // STRETCH_FRAMES
        stretches = self._stretch(first) if first == last else np.vstack([*map(self._stretch, range(first, last + 1))])
        return stretches[rows - first * STRETCH_FRAMES]

    def _stretch_of(self, stretch: int) -> FloatArray:
        rows = stretch * STRETCH_FRAMES + np.arange(STRETCH_FRAMES)
        return 10 ** (-self.blockage.loss_db / 20 * self.share(rows))


_shared = lru_cache(1)(Chains)  # by the roles of one process


def _chains(settings: Settings, devices: IntArray, nodes: IntArray) -> Chains:
    """By device, and under `blockage.per_link` then by node."""
    links = [(1 + node,) for node in nodes.tolist()] if settings.blockage.per_link else [()]
    blocked = tuple((device, *link) for device in devices.tolist() for link in links)
    return _shared(settings.seed, settings.blockage, settings.motion, blocked)


class Blockages:
    """Those of the channels from one role's antennas to all weak devices."""

    def __init__(self, settings: Settings, part: Part) -> None:
        nodes, self.node_of = np.zeros(1, int), np.zeros(1, int)
        if settings.blockage.per_link:
            nodes, self.node_of = np.unique(_antenna_node(part.layout)[part.antennas], return_inverse=True)
        self.shape = len(weak := part.layout.pairs[:, 1]), len(nodes)
        self.chains = _chains(settings, weak, nodes)

    def amplitude(self, rows: IntArray) -> FloatArray:
        """(rows, weak devices, own antennas or 1): the share that is left."""
        return self.chains.amplitude(rows).reshape(len(rows), *self.shape)[:, :, self.node_of]


def _antenna_node(layout: Layout) -> IntArray:
    return assumed(layout.antenna_node, "a run whose links are blocked one by one knows its nodes")


def _nodes_of(layout: Layout, platform: int) -> IntArray:
    return np.unique(_antenna_node(layout)[layout.antenna_platform == platform])


def blocked_share(settings: Settings, layout: Layout, devices: IntArray) -> FloatArray:
    """(frames, devices), in frames 1, 2, …: how far each is cut off from all nodes of its first platform."""
    rows = np.arange(settings.motion.frames)
    if not settings.blockage.per_link:
        return _chains(settings, devices, devices[:0]).share(rows)
    each = (_chains(settings, one, _nodes_of(layout, layout.first_platform[one[0]])) for one in devices[:, None])
    return np.reshape([chains.share(rows).min(axis=1, initial=1) for chains in each], (len(devices), len(rows))).T


def cut_off_share(settings: Settings, part: Part) -> float:
    """The share of the time for which a role must expect a weak device to be cut off from its whole platform."""
    if not settings.blockage.per_link:
        return settings.blockage.time_share
    return settings.blockage.time_share ** min(len(_nodes_of(part.layout, each)) for each in part.platforms)
