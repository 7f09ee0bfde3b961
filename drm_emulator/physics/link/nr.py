"""NR's link: a block on some bands with one MCS, through one hop or two."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.streams import Stream
from drm_emulator.physics.air import Reception
from drm_emulator.physics.allocation import DIRECT, RELAYED, Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.adaptation import LinkAdaptation
from drm_emulator.physics.link.harq import Block
from drm_emulator.physics.link.mcs import EFFICIENCIES, TABLE, Mcs, error_probability, least_sinrs, lowest_carrying
from drm_emulator.physics.link.shannon import Offer, Shannon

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


class Hop(NamedTuple):
    """One receiver that must decode a message. Each list has an entry for each band."""

    sinr: list[float]
    time_share: list[float]


@dataclass(slots=True)
class SoftBits:
    """What one receiver has gathered of a block."""

    mcs: Mcs
    bits: float  # with the padding up to that MCS
    luck: float  # uniform; the block is decoded once its error probability is below this
    information_bits: float = 0.0
    variance: float = 0.0
    decoded: bool = False


class Nr(Shannon):
    """A block has one MCS on all its bands. Retransmissions add their information, as incremental redundancy does."""

    USUAL_SHARE = 0.8  # of Shannon's rate, after the gap and the steps between the MCSs, at SINRs of 5 to 25 dB
    stepped = True
    least_nats, top_nats = (math.log1p(least_sinrs(1e4, 0.01)[mcs]) for mcs in (0, -1))

    def __init__(self, local: Instance, settings: Settings, devices: list[int]) -> None:
        super().__init__(local, settings, devices)
        self.frame_s, self.target = settings.motion.frame_s, settings.motion.target_error_rate
        overhead = settings.phy.overhead
        data_share = usual_data_share(local.bandwidth_hz, self.frame_s) if overhead is None else 1 - overhead
        self.share_of_shannon = self.USUAL_SHARE * data_share
        self.frame_symbols = local.bandwidth_hz * self.frame_s * data_share
        self.pair_of = {weak: pair for pair, weak in enumerate(local.weak.tolist())}
        self.rngs: dict[int, np.random.Generator] = {}

    def offer(self, expected: Reception, plan: Plan, bands: BoolArray, adaptation: LinkAdaptation) -> Offer:
        """A weak band would pull the whole block down, so it may be left out. Below MCS 0, that one is tried."""
        rate_bps, chosen, top, bottom = np.zeros(bands.shape[1]), np.zeros_like(bands), set(), set()
        for device, own in _by_device(bands):
            hops, factor = self._hops(expected, plan, device), adaptation.factor.item(device)
            bits, mcs, used = self._best_block(hops, own, factor)
            if mcs < 0:
                bottom.add(device)
                bits = EFFICIENCIES[0] * min(self._symbols(hop, used) for hop in hops)
            elif mcs == len(TABLE) - 1:
                top.add(device)
            rate_bps[device], chosen[used, device] = bits / self.frame_s, True
        return Offer(rate_bps, chosen, frozenset(top), frozenset(bottom))

    def fitted_bps(self, actual: Reception, plan: Plan, bands: BoolArray) -> FloatArray:
        rate_bps = np.zeros(bands.shape[1])
        for device, own in _by_device(bands):
            rate_bps[device] = self._best_block(self._hops(actual, plan, device), own, 1)[0] / self.frame_s
        return np.minimum(rate_bps, over_bands(actual.shannon_bps))

    def decodes(self, block: Block, actual: Reception, plan: Plan, bands: BoolArray) -> bool:
        """A partner forwards a block only once it has decoded it."""
        used, device = np.flatnonzero(bands[:, block.device]).tolist(), block.device
        own, *partner = self._hops(actual, plan, device)
        partner_has_it = not partner or self._gather(block, "partner", partner[0], used)
        if not partner_has_it and (plan.link[used, self.pair_of[device]] == RELAYED).any():
            return False
        decoded = self._gather(block, "device", own, used)
        return decoded and partner_has_it and super().decodes(block, actual, plan, bands)

    def _hops(self, reception: Reception, plan: Plan, device: int) -> list[Hop]:
        """The device itself, and then its partner if that must decode the message too."""
        first_share, second_share = plan.nu * reception.airtime, (1 - plan.nu) * reception.airtime
        own, pair = Hop(reception.sinr[:, device].tolist(), [first_share] * len(plan.q)), self.pair_of.get(device)
        if pair is None or reception.partner_sinr is None or reception.hop_sinr is None:
            return [own]
        if not any(links := plan.link[:, pair].tolist()):
            return [own]
        partner = Hop(reception.partner_sinr[:, pair].tolist(), own.time_share.copy())
        for band, link in enumerate(links):
            if link == DIRECT:
                partner.sinr[band] = own.sinr[band]
            elif link == RELAYED:
                own.sinr[band], own.time_share[band] = reception.hop_sinr.item(band, pair), second_share
        return [own, partner]

    def _symbols(self, hop: Hop, used: list[int]) -> float:
        return max(self.frame_symbols * sum(hop.time_share[band] for band in used) / len(hop.sinr), 1e-9)

    def _best_block(self, hops: list[Hop], bands: list[int], factor: float) -> tuple[float, int, list[int]]:
        """The bits, the MCS and the bands of the largest block that meets the target; MCS −1 if none does."""
        if len(bands) > 1:
            bands = sorted(bands, key=lambda band: -min(hop.sinr[band] for hop in hops))
        best = 0.0, -1, bands
        for count in range(len(bands), 0, -1):
            used = bands[:count]
            bits, mcs = min(self._largest(hop, used, factor, best[0]) for hop in hops)
            if bits > best[0]:
                best = bits, mcs, used
        return best

    def _largest(self, hop: Hop, used: list[int], factor: float, to_beat_bits: float) -> tuple[float, int]:
        symbols, sinrs = self._symbols(hop, used), [factor * hop.sinr[band] for band in used]
        least = least_sinrs(symbols, self.target)
        for mcs in range(bisect_right(least, sum(sinrs) / len(sinrs)) - 1, -1, -1):
            if EFFICIENCIES[mcs] * symbols <= to_beat_bits:
                break
            if TABLE[mcs].effective_sinr(sinrs) >= least[mcs]:
                return EFFICIENCIES[mcs] * symbols, mcs
        return 0.0, -1

    def _gather(self, block: Block, receiver: str, hop: Hop, used: list[int]) -> bool:
        symbols = self._symbols(hop, used)
        if not (soft := block.soft.get(receiver)):
            block.mcs = lowest_carrying(bits := block.rate_bps * self.frame_s, symbols)
            mcs, luck = TABLE[block.mcs], self._rng(block.device).random()
            soft = block.soft[receiver] = SoftBits(mcs, max(bits, mcs.efficiency * symbols), luck)
        if not soft.decoded:
            bits, variance = soft.mcs.information(soft.mcs.effective_sinr([hop.sinr[band] for band in used]))
            soft.information_bits += symbols * bits
            soft.variance += symbols * variance
            soft.decoded = error_probability(soft.bits, soft.information_bits, soft.variance) <= soft.luck
        return bool(soft.decoded)

    def _rng(self, device: int) -> np.random.Generator:
        if device not in self.rngs:
            self.rngs[device] = np.random.default_rng([self.settings.seed, Stream.BLOCK_ERRORS, self.devices[device]])
        return self.rngs[device]


def _by_device(bands: BoolArray) -> list[tuple[int, list[int]]]:
    """Each device that has a beam, with its bands."""
    rows = enumerate(bands.T.tolist())
    return [(device, [band for band, on in enumerate(row) if on]) for device, row in rows if any(row)]
