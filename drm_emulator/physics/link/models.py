"""The values of `phy.model`: what to plan for on each link, and the compiled part that sends its blocks."""

import ctypes
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from drm_emulator.config.settings import Motion, Settings
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.network.instance import Instance
from drm_emulator.network.slots import Slots
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import Part
from drm_emulator.physics.link.mcs import TABLE, new_codes
from drm_emulator.physics.site import site_of

# TS 38.101-1, Table 5.3.2-1: the resource blocks of a carrier, by its slots per ms and its bandwidth in MHz.
RESOURCE_BLOCKS = {
    1: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 40: 216, 50: 270},
    2: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 40: 106, 50: 133, 60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    4: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 40: 51, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121, 100: 135},
}
ELEMENTS_PER_BLOCK = 12 * 14  # subcarriers times the symbols of a slot
CONTROL_SHARE = 0.14  # of the resource elements; TS 38.306 assumes this for FR1's downlink


def usual_data_share(bandwidth_hz: float, frame_s: float) -> float:
    """Symbols of data per hertz and second, after guard bands, cyclic prefixes, control and reference signals.

    The slot is the one nearest to the frame that this bandwidth allows. Bandwidths between the standard's are
    interpolated, and those beyond them have the share of the nearest.
    """
    bandwidth_mhz = min(bandwidth_hz / 1e6, 100)
    allowed = [slots for slots, blocks in RESOURCE_BLOCKS.items() if bandwidth_mhz <= max(blocks)]
    slots_per_ms = min(allowed, key=lambda slots: abs(math.log(slots * frame_s * 1e3)))
    table = RESOURCE_BLOCKS[slots_per_ms]
    shares = [blocks * ELEMENTS_PER_BLOCK * slots_per_ms / (1e3 * mhz) for mhz, blocks in table.items()]
    return (1 - CONTROL_SHARE) * float(np.interp(bandwidth_mhz, list(table), shares))


class Shannon:
    """Any rate can be sent, and is decoded up to the sum of its bands' capacities."""

    share_of_shannon = 1.0  # that a downlink frame usually carries, which optimisers and schedulers plan for
    stepped = False  # its rates come from a table
    least_nats, top_nats = 0.0, math.inf  # ln(1 + SINR) that the smallest block needs, and beyond which no rate grows

    def __init__(self, local: Instance, part: Part, settings: Settings) -> None:
        self.local, self.part, self.settings = local, part, settings

    @cached_property
    def planned(self) -> Instance:
        """The role's network, with the bandwidth at which Shannon's formula gives this link's mean rates."""
        share = self.share_of_shannon * Slots.of(self.settings).downlink_share
        return replace(self.local, bandwidth_hz=self.local.bandwidth_hz * share)

    def compiled(self, earlier_frames: int = 0) -> Compiled:
        """After `earlier_frames`, a handover makes it anew."""
        return Compiled("Shannon", **site_of(self.local, self.part, self.part.layout.bands))


class Nr(Shannon):
    """A block has one MCS on all its bands, and fails now and then."""

    USUAL_SHARE = 0.8  # of Shannon's rate, after the gap and the steps between the MCSs, at SINRs of 5 to 25 dB
    stepped = True

    def __init__(self, local: Instance, part: Part, settings: Settings) -> None:
        super().__init__(local, part, settings)
        overhead, self.codes = settings.phy.overhead, new_codes()
        usual_share = usual_data_share(local.bandwidth_hz, settings.motion.frame_s)
        self.data_share = usual_share if overhead is None else 1 - overhead
        self.share_of_shannon = self.USUAL_SHARE * self.data_share
        self.least_nats, self.top_nats = (
            math.log1p(self.codes.least_sinr(mcs, 1e4, 0.01)) for mcs in (0, len(TABLE) - 1)
        )

    def compiled(self, earlier_frames: int = 0) -> Compiled:
        seed, motion = self.settings.seed, self.settings.motion
        luck = [np.random.PCG64([seed, Stream.BLOCK_ERRORS, device]) for device in self.part.devices.tolist()]
        luck = [each.jumped(earlier_frames) for each in luck] if earlier_frames else luck
        return Compiled(
            "Nr",
            **site_of(self.local, self.part, self.part.layout.bands),
            codes=self.codes,
            frame_s=motion.frame_s,
            frame_symbols=self.local.bandwidth_hz * motion.frame_s * self.data_share,
            target_error_rate=motion.target_error_rate,
            generator=[each.ctypes.state_address for each in luck],
            next_double=[ctypes.cast(each.ctypes.next_double, ctypes.c_void_p).value for each in luck],
            keeping=luck,
        )


LinkModel = Shannon
MODELS: dict[str, type[LinkModel]] = {"shannon": Shannon, "nr": Nr}


def link_model(local: Instance, part: Part, settings: Settings) -> LinkModel:
    return MODELS[settings.phy.model](local, part, settings)


def new_adaptation(motion: Motion, devices: int, *, stepped: bool) -> Compiled:
    steps = {"backoff_step_db": motion.backoff_step_db, "target_error_rate": motion.target_error_rate}
    return Compiled("Adaptation", devices=devices, stepped=stepped, **steps)
