"""What the platforms of `crm-remote` and `central` say to each other in a live run, and who follows whom."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.live.compute_time import ComputeTime
from drm_emulator.network.view import CENTRAL
from drm_emulator.parts.uploads import Beams, Csi
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Amounts, Count, Nu, Seconds, WireStruct

QUEUE_UNITS = np.array([[1], [1e-6], [1e3]])  # 1 bit, 1 µs and 1 kbit/s
# Under mac.crm_schedules = "auto", central follows the queues of a platform that is within these limits. Those for
# video are where a platform's own scheduler was measured to do as well.
NEAR_FRAMES = 3  # of its round trip, with full queues
NEAR_DEADLINE_SHARE = 0.3  # the same with video
NEAR_M = 0.003  # that a device moves meanwhile: a twentieth of a wavelength at 5 GHz
NEAR_LOSS = 0.02


class Upload(WireStruct, kw_only=True):
    csi: Csi
    queues: Amounts | None = None  # the rows of a `Demand`, in QUEUE_UNITS
    had: Amounts | None = None  # if devices take turns: what each has had, as central cannot know which beams were used
    interference: Amounts | None = None  # by band and device over the noise, if some platforms schedule for themselves


class Download(WireStruct, kw_only=True):
    beams: Beams
    nu: Nu
    frame: Count  # of the upload that they rest on
    every_s: Seconds  # how long central's cycles take
    first_frame: Count = 0  # in which they are used, if central has planned for a certain one


class Roles(NamedTuple):
    """How the platforms stand to central."""

    followed: tuple[str, ...]  # central schedules on their queues. It aims a beam at each device of the others,
    ahead: bool  # unless it schedules video ahead. The others then schedule for themselves, as under `local`
    trips_s: dict[str, float]  # each one's, from its pilots until it can use the beams for them

    @staticmethod
    @lru_cache(maxsize=1)
    def of(spec: RunSpec) -> "Roles":
        """They hold for the whole run, whatever is handed over."""
        spec = spec.before_handovers or spec
        names, frame_s, choice = (
            spec.layout.platform_names,
            spec.settings.motion.frame_s,
            spec.settings.mac.crm_schedules,
        )
        trips_s, ahead = {name: _trip_s(spec, name) for name in names}, bool(spec.scheduler_aims and spec.video)
        if choice != "auto":
            return Roles(names, ahead, trips_s) if choice == "central" else Roles((), False, trips_s)
        if not (ahead and spec.video):
            delays_s = {name: spec.link(name).delay_s + spec.link(CENTRAL).delay_s for name in names}
            return Roles(tuple(name for name in names if 2 * delays_s[name] < NEAR_FRAMES * frame_s), False, trips_s)
        most_s = NEAR_DEADLINE_SHARE * spec.video.deadline_s.min()
        near = tuple(name for name in names if trips_s[name] < most_s and _keeps_up(spec, name, trips_s[name]))
        return Roles(near if len(near) > 1 else (), True, trips_s)  # one alone would gain nothing but the delay

    def on_their_own(self, name: str) -> bool:
        return self.ahead and name not in self.followed


def way_s(spec: RunSpec, role: str, entries: int) -> float:
    """For so many channels or beams, between a platform and central, with the handling at both ends and between."""
    motion, bits = spec.settings.motion, _bits(spec, entries)
    links = spec.link(role), spec.link(CENTRAL)
    on_links_s = sum(each.delay_s + each.jitter_s + bits / (each.rate_bps or math.inf) for each in links)
    return on_links_s + 1.5 * motion.message_s * motion.compute_factor


def _upload_entries(spec: RunSpec, role: str) -> int:
    part = spec.layout.parts[role]
    return spec.bands * len(part.antennas) * len(part.own_first[0])


def download_entries(spec: RunSpec, role: str) -> int:
    part = spec.layout.parts[role]
    return spec.bands * len(part.antennas) * len(part.devices)


def _trip_s(spec: RunSpec, role: str) -> float:
    own, central = (ComputeTime(spec.settings, name, spec.layout.parts[name], 1) for name in (role, CENTRAL))
    ways_s = (way_s(spec, role, entries(spec, role)) for entries in (_upload_entries, download_entries))
    return own.predict_s + central.schedule_s + sum(ways_s)


def _keeps_up(spec: RunSpec, role: str, trip_s: float) -> bool:
    """Whether central's beams fit the channels still, and whether there are new ones in nearly every frame."""
    motion, links = spec.settings.motion, (spec.link(role), spec.link(CENTRAL))
    bits = _bits(spec, _upload_entries(spec, role))
    carried = all(each.loss <= NEAR_LOSS and bits < (each.rate_bps or math.inf) * motion.frame_s for each in links)
    return carried and motion.speed_m_per_s * trip_s < NEAR_M


def _bits(spec: RunSpec, entries: int) -> int:
    return entries * 2 * (spec.exchange.csi_bits or 64)
