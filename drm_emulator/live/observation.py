"""What a controller is shown as a frame starts. Whatever takes time is worked out only if it is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from msgspec import structs

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.handover.mobility import Mobility
from drm_emulator.live.action import Action
from drm_emulator.live.context import RoleContext
from drm_emulator.live.readings import FEATURE_COUNT, Feedback, Readings
from drm_emulator.network.moving import Places
from drm_emulator.network.view import Channels, ExternalTerms, View
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.power_budget import transmit_budget_w
from drm_emulator.physics.queues import Demand
from drm_emulator.solvers.common.optimiser import Start
from drm_emulator.solvers.interface import PlatformView
from drm_emulator.solvers.public_view import public_view


@dataclass(slots=True)
class Source:
    """How an observation asks its station for more. Each function takes the frame."""

    context: RoleContext
    readings: Readings
    expected: Callable[[int], Channels]
    newest: Callable[[int, float], Channels]  # and how many frames ahead
    views: Callable[[int, Channels], list[View]]
    places: Callable[[int], Places] | None
    mobility: Mobility | None = None


@dataclass(eq=False)
class Observation:
    """All that a platform with K devices knows as a frame starts. At `central`, K is 0.

    Attributes:
        frame, time_s: from 1, and from 0.
        nu: the first slot's share of the time, which all platforms share.
        downlink: false if the TDD pattern lets nothing be sent in this frame.
        devices: (K,) their numbers in the whole network.
        backlog_bits, time_left_s, needed_bps: (K,) what waits for the air, the time until its nearest deadline, and the
            least steady rate that meets them all. Without video, the first two are infinite.
        interference_w: (K,) the running mean of what the devices have reported from the other platforms.
        feedback: the reports that have come since the last frame. Each has its `frame`, and by device the `rate_bps`
            that was sent, whether it `failed`, and Shannon's `capacity_bps`.
        on_time, missed: (K,) the video frames so far; `missed_in_a_row` counts those since the last on time.
        mean_rate_bps: (K,) the running mean of the rates that were delivered.
        demand: the backlog, the time left and the needed rate together.
        band_interference_w, relay_interference_w: (bands, K) and (bands, P): `interference_w` by band, in each slot.
        resting: its platforms, from 0, that have nothing to render, and so have more power for beams.
        decided: if it is the base of another controller, what that has decided already.

    >>> import drm_emulator as drm
    >>> class Strongest(drm.Controller):
    ...     def priorities(self, seen):
    ...         snr = seen.view.network.best_snr
    ...         return snr == snr.max()
    >>> int(drm.run("tiny", Strongest, overrides={"motion.frames": 3}).timeline.served[-1].sum())
    3
    """

    frame: int
    time_s: float
    nu: float
    downlink: bool
    round: int  # of the protocol, for a solver's random draws and its errors
    readout: bytes = field(repr=False)  # its radio's numbers, as the compiled parts take them
    _source: Source = field(repr=False)
    decided: Action = field(repr=False)
    took_newest_pilots: bool = field(default=False, repr=False)

    def after(self, decided: Action) -> Self:
        """The same, for the controller that decides the rest."""
        seen = object.__new__(type(self))
        seen.__dict__ = vars(self) | {"decided": decided}
        return seen

    @property
    def _numbers(self) -> FloatArray:
        return np.frombuffer(self.readout)

    @property
    def devices(self) -> IntArray:
        return self._source.readings.devices

    @property
    def backlog_bits(self) -> FloatArray:
        return self._numbers[self._source.readings.backlog]

    @property
    def time_left_s(self) -> FloatArray:
        return self._numbers[self._source.readings.time_left]

    @property
    def needed_bps(self) -> FloatArray:
        return self._numbers[self._source.readings.needed]

    @property
    def demand(self) -> Demand:
        numbers, at = self._numbers, self._source.readings
        return Demand(numbers[at.backlog], numbers[at.time_left], numbers[at.needed])

    @property
    def on_time(self) -> IntArray:
        return self._numbers[self._source.readings.on_time].astype(int)

    @property
    def missed(self) -> IntArray:
        return self._numbers[self._source.readings.missed].astype(int)

    @property
    def tally(self) -> bytes:
        """The doubles of `on_time` and then of `missed`."""
        return self.readout[8 * self._source.readings.on_time.start : 8 * self._source.readings.missed.stop]

    @property
    def missed_in_a_row(self) -> IntArray:
        return self._numbers[self._source.readings.in_a_row].astype(int)

    @property
    def mean_rate_bps(self) -> FloatArray:
        return self._numbers[self._source.readings.mean_rate]

    @property
    def feedback(self) -> Sequence[Feedback]:
        return self._source.readings.feedback(self._numbers)

    @property
    def resting(self) -> frozenset[int]:
        return frozenset(self._numbers[self._source.readings.resting].nonzero()[0].tolist())

    @property
    def band_interference_w(self) -> FloatArray:
        return self._numbers[self._source.readings.interference].reshape(self._source.readings.by_device)

    @property
    def relay_interference_w(self) -> FloatArray:
        return self._numbers[self._source.readings.relay_interference].reshape(self._source.readings.by_pair)

    @property
    def interference_w(self) -> FloatArray:
        return over_bands(self.band_interference_w)

    @property
    def channels(self) -> Channels:
        """`h` (bands, all devices, N), `g` and `h_error`, as expected in this frame.

        They come from the newest pilots that leave time to decide.
        """
        return self._source.expected(self.frame)

    @cached_property
    def views(self) -> list[PlatformView]:
        """A view for each band: those channels, the role's budgets, and the prices that it has heard."""
        return self._as_shown(self._source.views(self.frame, self.channels))

    @property
    def view(self) -> PlatformView:
        """The first band's."""
        return self.views[0]

    def predicted(self, ahead_frames: float) -> list[PlatformView]:
        """Like `views`, but from the newest pilots, for so many frames later. What rests on them is ready later too."""
        return self._as_shown(self.solver_views(ahead_frames))

    def solver_views(self, ahead_frames: float) -> list[View]:
        """The same, as the parts take them."""
        return self._source.views(self.frame, self.newest_channels(ahead_frames))

    def newest_channels(self, ahead_frames: float) -> Channels:
        """Like `channels`, but from the newest pilots, for so many frames later."""
        self.took_newest_pilots = True
        return self._source.newest(self.frame, ahead_frames)

    @property
    def places(self) -> Places | None:
        """All `device_xy_m`, the role's own `node_xyz_m`, and the mean `gain` between them. None if nothing moves."""
        return self._source.places(self.frame) if self._source.places else None

    @property
    def reported_snr_db(self) -> dict[str, FloatArray]:
        """By platform, (K,): the mean SNR from its best node, as each device last reported it; NaN until it has.

        It is empty in a run without handovers.
        """
        mobility, names = self._source.mobility, self._source.context.spec.layout.platform_names
        return dict(zip(names, mobility.reported_snr_db.T, strict=True)) if mobility else {}

    @property
    def features(self) -> FloatArray:
        """(K, 9), each from 0 to 1, as the environments give them.

        They are: whether data waits; the backlog over two video frames; the used share of the deadline; the needed
        over the best rate; the SNR if data waits, and the interference, both over 60 dB; whether a block has just
        failed; the misses in a row over 4; and weight / (1 + weight). Without video, the second to the fourth are
        the mean rate and the last rate, both from 1 kbit/s to 10 Gbit/s on a log scale, and the mean over the best.
        """
        if not self._source.context.transmits:
            return np.zeros((0, FEATURE_COUNT))
        describer = self._source.readings.describer
        if describer.read(
            self.readout
        ):  # predicting the channels is most of the work, and an idle platform is spared it
            describer.h[...] = self.channels.h
        describer.describe()
        return describer.features.copy()

    def _as_shown(self, views: Sequence[View]) -> list[PlatformView]:
        context, spec, shown = self._source.context, self._source.context.spec, []
        prices = context.heard_prices()
        prices = None if prices is None else np.append(prices, np.zeros(len(context.part.other_pairs)))
        start = Start(self.nu, usable_links(context, self.nu), 0, spec.objective.may_starve)
        for band, view in enumerate(views):
            local = replace(view.local, bandwidth_hz=context.link.planned.bandwidth_hz)
            view = replace(view, local=local, backlog_bits=self.backlog_bits, time_left_s=self.time_left_s)
            external = ExternalTerms(self.band_interference_w[band], self.relay_interference_w[band], prices)
            request = structs.replace(spec.usual_request, external=external, round=self.frame)
            shown.append(public_view(context.role, view, start, request, spec.settings, context.rng))
        if spec.settings.mac.schedules:  # rendering then queues, and needs its share of a UAV's power only now and then
            budget_w = transmit_budget_w(context.local, spec.packets_per_s, self.resting)
            return [replace(each, transmit_power_w=budget_w) for each in shown]
        return shown


def usable_links(context: RoleContext, nu: float) -> BoolArray:
    """(pairs, 3): the kinds of link that the scheme allows at this time split."""
    return np.tile([kind in context.spec.links_at(nu) for kind in range(3)], (len(context.local.pairs), 1))
