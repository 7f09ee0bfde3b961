"""An instance: one drawn network, as arrays in SI units. docs/reference/formats.md lists the shapes."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of

LEAST_SNR = 1e-15  # a channel that is weaker at full power is no channel: ray tracers write such values for "no path"

OPTIONAL_AXES = {
    "h_rms": ("devices", "antennas"),
    "g_rms": ("pairs", "pairs"),
    "carrier_hz": (),
    "device_xy_m": ("devices", "two"),
    "node_xy_m": ("nodes", "two"),
    "device_in_file": ("devices",),
}


# The user's own frames after the first, and estimates. No role is given these arrays, only its part of them.
TRACE_AXES = {
    "h_later": ("later frames", "devices", "antennas"),
    "g_later": ("later frames", "pairs", "pairs"),
    "h_estimate": ("frames", "devices", "antennas"),
}


# A live run's bands, from frame 0 on. `h`, `g` and the arrays above are the first band's.
BAND_AXES = {
    "h_bands": ("frames", "bands", "devices", "antennas"),
    "g_bands": ("frames", "bands", "pairs", "pairs"),
    "h_bands_estimate": ("frames", "bands", "devices", "antennas"),
}
BAND_CORRELATION = "band_correlation"  # (bands, bands), of the fading in frames that are drawn


def _optional(key: str) -> Any:
    return property(lambda net: net.extras.get(key), doc="An optional array, or None if the network came without it.")


@dataclass(frozen=True, eq=False)
class Instance:
    """One network: K devices, P pairs among them, and N antennas on nodes (BSs and UAVs) that platforms own.

    The attributes are the arrays of an instance file, in SI units; docs/reference/formats.md lists them all. A device
    that `pairs` leaves out is served directly.

    >>> import drm_emulator as drm
    >>> drm.load("tiny").h.shape
    (8, 8)
    """

    h: ComplexArray  # (K, N): device k receives h[k].conj() @ beam
    g: ComplexArray  # (P, P): from pair i's strong device to pair j's weak device
    pairs: IntArray  # (P, 2): strong, weak
    antenna_node: IntArray
    node_platform: IntArray
    device_platform: IntArray
    bandwidth_hz: float
    noise_w: float
    node_power_w: FloatArray
    fronthaul_bps: FloatArray
    relay_power_w: FloatArray
    cpu_max_hz: FloatArray
    cpu_coeff: FloatArray
    cpu_exponent: FloatArray
    task_cycles: FloatArray
    data_bits: FloatArray
    deadline_s: FloatArray
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)  # optional arrays, such as positions
    weight: FloatArray | None = None  # (K,), in the objective; without it, all are 1
    h_error: FloatArray | None = None  # (K, N), in a solver's view: the variance of the error in h to allow for

    h_rms, g_rms, carrier_hz = _optional("h_rms"), _optional("g_rms"), _optional("carrier_hz")
    device_xy_m, node_xy_m, device_in_file = (
        _optional("device_xy_m"),
        _optional("node_xy_m"),
        _optional("device_in_file"),
    )

    def __post_init__(self) -> None:
        # BLAS rounds differently per memory layout, and a network must give one answer however it was loaded.
        for name in ("h", "g"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=complex))

    def arrays(self) -> dict[str, Any]:
        """The arrays that define the problem, by name."""
        named = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in ("extras", "h_error")}
        return {name: value for name, value in named.items() if value is not None}

    @cached_property
    def weights(self) -> FloatArray:
        return np.ones(len(self.h)) if self.weight is None else self.weight

    @cached_property
    def strong(self) -> IntArray:
        return self.pairs[:, 0].copy()

    @cached_property
    def weak(self) -> IntArray:
        return self.pairs[:, 1].copy()

    @cached_property
    def unpaired(self) -> IntArray:
        return np.setdiff1d(np.arange(len(self.h)), self.pairs)

    @property
    def cloud_count(self) -> int:
        """The first so many platforms are clouds, and the rest UAVs."""
        return int(self.extras.get("cloud_count", 1))

    @property
    def bands(self) -> int:
        """The number of bands in a live run. They share the bandwidth, the noise and each node's power."""
        return self.extras["h_bands"].shape[1] if "h_bands" in self.extras else 1

    def in_bands(self, h: ComplexArray, g: ComplexArray) -> "Instance":
        """A copy with these channels as its only frame.

        They have a first axis for the bands, unless there is only one.
        """
        flat = {key: each for key, each in self.extras.items() if key not in BAND_AXES}
        if h.ndim == 2:
            return replace(self, h=h, g=g, extras=flat)
        return replace(self, h=h[0], g=g[0], extras=flat | {"h_bands": h[None], "g_bands": g[None]})

    @property
    def band_channels(self) -> tuple[ComplexArray, ComplexArray]:
        """Frame 0's h and g, as `in_bands` takes them."""
        return (self.extras["h_bands"][0], self.extras["g_bands"][0]) if self.bands > 1 else (self.h, self.g)

    @cached_property
    def large_scale(self) -> tuple[FloatArray, FloatArray]:
        """The root mean squares of h and g. Where they were not given, the mean over each node's antennas stands in."""
        h_rms, g_rms = self.extras.get("h_rms"), self.extras.get("g_rms")
        if h_rms is None:
            gain = power_of(self.extras.get("h_estimate", [self.h])[0])
            if self.bands > 1:
                gain = power_of(self.extras.get("h_bands_estimate", self.extras["h_bands"])[0]).mean(axis=0)
            h_rms = np.sqrt(gain @ self.antenna_in_node / self.antenna_in_node.sum(axis=0))
            h_rms = h_rms[:, self.antenna_node]
        return h_rms, abs(self.g) if g_rms is None else g_rms

    @cached_property
    def is_bs(self) -> BoolArray:
        return self.node_platform < self.cloud_count

    @cached_property
    def mean_by_node(self) -> FloatArray:
        """(antennas, nodes): takes the mean over each node's antennas."""
        return self.antenna_in_node / self.antenna_in_node.sum(axis=0)

    @cached_property
    def antenna_in_node(self) -> FloatArray:
        """(N, nodes) indicator: multiplying by it sums over each node's antennas."""
        return (self.antenna_node[:, None] == np.arange(len(self.node_platform))).astype(float)

    @cached_property
    def may_serve(self) -> BoolArray:
        """(K, nodes): a node serves only its own platform's devices."""
        return self.device_platform[:, None] == self.node_platform

    @cached_property
    def node_snr(self) -> FloatArray:
        """(K, nodes): each device's SNR if that node aimed all its power at it."""
        return power_of(self.h) @ self.antenna_in_node * (self.node_power_w / self.noise_w)

    @cached_property
    def best_snr(self) -> FloatArray:
        """(K,): each device's SNR if all of its platform's nodes did. No allocation exceeds it."""
        return (np.sqrt(self.node_snr) * self.may_serve).sum(axis=1) ** 2

    @cached_property
    def relay_snr(self) -> FloatArray:
        """(P,): each weak device's SNR from its partner at full power."""
        return power_of(self.g.diagonal()) * self.relay_power_w / self.noise_w

    @cached_property
    def reachable(self) -> BoolArray:
        """(K,): whether a device's platform has a channel to it."""
        return self.best_snr > LEAST_SNR

    @cached_property
    def relayable(self) -> BoolArray:
        """(P,): whether both hops of a pair's relay have a channel."""
        return self.reachable[self.strong] & (self.relay_snr > LEAST_SNR)

    def subnetwork(self, devices: IntArray, platforms: IntArray | None = None) -> "Instance":
        """These devices, the pairs within them and these platforms' nodes, all indexed from 0. Both are sorted."""
        platforms = np.arange(len(self.cpu_max_hz)) if platforms is None else platforms
        pairs = np.flatnonzero(np.isin(self.pairs, devices).all(axis=1))
        nodes = np.flatnonzero(np.isin(self.node_platform, platforms))
        antennas = np.flatnonzero(np.isin(self.antenna_node, nodes))
        kept = {"devices": devices, "pairs": pairs, "nodes": nodes, "antennas": antennas, "two": np.arange(2)}
        sizes = dict(
            zip(kept, (len(self.h), len(self.pairs), len(self.node_platform), self.h.shape[1], 2), strict=True)
        )
        extras = {
            key: self.extras[key][np.ix_(*map(kept.__getitem__, axes))] if axes else self.extras[key]
            for key, axes in OPTIONAL_AXES.items()
            if key in self.extras and np.shape(self.extras[key]) == tuple(map(sizes.__getitem__, axes))
        }
        return Instance(
            h=self.h[np.ix_(devices, antennas)],
            g=self.g[np.ix_(pairs, pairs)],
            pairs=np.searchsorted(devices, self.pairs[pairs]),
            antenna_node=np.searchsorted(nodes, self.antenna_node[antennas]),
            node_platform=np.searchsorted(platforms, self.node_platform[nodes]),
            device_platform=np.searchsorted(platforms, self.device_platform[devices]),
            bandwidth_hz=self.bandwidth_hz,
            noise_w=self.noise_w,
            node_power_w=self.node_power_w[nodes],
            fronthaul_bps=self.fronthaul_bps[nodes],
            relay_power_w=self.relay_power_w[pairs],
            cpu_max_hz=self.cpu_max_hz[platforms],
            cpu_coeff=self.cpu_coeff[platforms],
            cpu_exponent=self.cpu_exponent[platforms],
            task_cycles=self.task_cycles[devices],
            data_bits=self.data_bits[devices],
            deadline_s=self.deadline_s[devices],
            extras=extras,
            weight=None if self.weight is None else self.weight[devices],
            h_error=None if self.h_error is None else self.h_error[np.ix_(devices, antennas)],
        )
