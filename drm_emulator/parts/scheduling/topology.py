"""What changes slowly, from running means of the gains: each device's nodes, each pair's link, and the best ν."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, power_of
from drm_emulator.network.instance import LEAST_SNR
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.models import LinkModel

CLUSTER_NODES = 4
CLUSTER_SHARE = 0.02  # of the best node's gain, from which others may join
FRONTHAUL_LOAD = 0.65  # each node carries its devices' whole streams, and takes on more of them up to this mean load
FULL_QUEUE_SHARE = 0.25  # of what it could get with the air to itself: the load of a device whose queue is always full
STAYING = 1.6  # a node or a link that is in use counts for so much more, or fading alone would keep changing them
JUMP = 300.0  # a gain that changes by this factor is believed at once
CANCELLING_GAP = 4.0  # from this ratio of a pair's gains, the weak device's beam may count on being cancelled
SPARE_RATE = 4.0  # a stream with bursts and deadlines needs about so many times its mean bit rate
HOP_WORTH = 2.0  # of a second slot's rate to a stream, since a relay shares it with nobody
TROUBLE_STEEPNESS = 4  # of a stream's misses over its rate
SLOT_TROUBLE = 0.005  # what all of the time is worth to a stream that is in no trouble, whose frames it only speeds up


class Topology:
    def __init__(self, model: LinkModel, links: tuple[int, ...], stream_bps: float) -> None:
        """`links` are those that the scheme allows. `stream_bps` is each device's video, or 0 for full queues."""
        local = self.local = model.planned
        self.top_nats, self.links, self.stream_bps = model.top_nats, links, stream_bps
        self.per_node = local.antenna_in_node * (local.node_power_w / local.noise_w)
        self.snr: FloatArray = np.zeros(local.may_serve.shape)  # (K, nodes), as a geometric mean
        self.hop_snr: FloatArray = np.zeros(len(local.pairs))
        self.nodes = np.zeros(local.may_serve.shape, bool)  # that carry each device's message
        self.link = np.full(len(local.pairs), DIRECT if DIRECT in links else CANCELLED)
        self.may_cancel = np.zeros(len(local.pairs), bool)
        self.nats: FloatArray = np.zeros(len(local.h))  # with the air to itself
        self.hop_nats: FloatArray = np.zeros(len(local.pairs))

    def observe(
        self, h: ComplexArray, g: ComplexArray, outside_w: FloatArray, relay_outside_w: FloatArray, weight: float
    ) -> None:
        """`h` and `g` are those among its own devices, and `weight` is theirs in the running means. All is by band."""
        local = self.local
        gain, hop_gain = over_bands(power_of(h)), over_bands(power_of(g.diagonal(0, 1, 2)))
        self.snr = _tracked(self.snr, gain @ self.per_node * local.may_serve, weight)
        self.hop_snr = _tracked(self.hop_snr, hop_gain * local.relay_power_w / local.noise_w, weight)
        self.nats = self._nats(self.snr.max(axis=1, initial=0), outside_w)
        self.hop_nats = self._nats(self.hop_snr, relay_outside_w)

    def _nats(self, snr: FloatArray, outside_w: FloatArray) -> FloatArray:
        return over_bands(np.minimum(np.log1p(snr / (1 + outside_w / self.local.noise_w)), self.top_nats))

    def _weak_nats(self, nu: FloatArray | float, hop_worth: float = 1) -> tuple[FloatArray, FloatArray]:
        """Directly, and through the partner, who shares its own time with it."""
        relayed = np.minimum(nu * self.nats[self.local.strong] / 2, (1 - nu) * hop_worth * self.hop_nats)
        return nu * self.nats[self.local.weak], relayed * (RELAYED in self.links)

    def choose(self, nu: float) -> None:
        local = self.local
        if RELAYED in self.links:
            direct, relayed = self._weak_nats(nu)
            self.link = np.where(relayed > direct * np.where(self.link == RELAYED, 0.9, 1.1), RELAYED, DIRECT)
        best = self.snr.max(axis=1, initial=0)
        if CANCELLED in self.links:
            self.may_cancel = (self.link != RELAYED) & (best[local.strong] > CANCELLING_GAP * best[local.weak])
        self.nodes = self._clusters()
        self.nodes[local.weak[self.link == RELAYED]] = self.nodes[local.strong[self.link == RELAYED]]

    def _clusters(self) -> BoolArray:
        """Each device has its best node. A node's other places go to those for whom it comes nearest to their best."""
        snr = self.snr * np.where(self.nodes, STAYING, 1)
        if snr.shape[1] < 2 or not len(snr):
            return snr > LEAST_SNR
        load_bps = self.stream_bps or FULL_QUEUE_SHARE * self.nats.mean() * self.local.bandwidth_hz / np.log(2)
        ranked = np.sort(snr, axis=1)[:, -CLUSTER_NODES:]
        share = snr / (ranked[:, -1:] + LEAST_SNR) * ((snr >= ranked[:, :1]) & (snr > LEAST_SNR))
        place = np.argsort(np.argsort(-share, axis=0, kind="stable"), axis=0)
        fits = (place + 1) * load_bps <= FRONTHAUL_LOAD * self.local.fronthaul_bps
        return (snr > LEAST_SNR) & ((snr == ranked[:, -1:]) | (fits & (share >= CLUSTER_SHARE)))

    def device_nats(self, nu: FloatArray | float, hop_worth: float = 1) -> FloatArray:
        """(…, K): what each could get by its best link, for ν shaped (…, 1)."""
        nats = nu * self.nats
        direct, relayed = self._weak_nats(nu, hop_worth)
        nats[..., self.local.weak] = np.maximum(direct, relayed)
        return nats

    def worth_of(self, splits: Sequence[float], blocked: "Topology | None" = None, share: float = 0.0) -> FloatArray:
        """The worth of each ν to these devices, which adds up over platforms. They are `blocked` a `share` of the time.

        With full queues that is the log-rate. With video it is minus the devices in trouble, counted smoothly.
        """
        nu, hop_worth = np.array(splits)[:, None], HOP_WORTH if self.stream_bps else 1
        states, shares = ((self, blocked), (1 - share, share)) if blocked else ((self,), (1.0,))
        rate_bps = np.array([each.device_nats(nu, hop_worth) for each in states]) * self.local.bandwidth_hz / np.log(2)
        if not self.stream_bps:
            return np.log((np.average(rate_bps, 0, shares) + 1) / 1e6) @ self.local.weights
        trouble = 1 / (1 + (rate_bps / (SPARE_RATE * self.stream_bps)) ** TROUBLE_STEEPNESS)
        return -(np.average(trouble, 0, shares) + SLOT_TROUBLE * (1 - nu)) @ self.local.weights


def _tracked(mean: FloatArray, now: FloatArray, weight: float) -> FloatArray:
    """A geometric mean follows a blockage as fast as its end."""
    return np.where((now > JUMP * mean) | (now * JUMP**2 < mean), now, mean ** (1 - weight) * now**weight)
