"""An instance: one drawn network, as arrays in SI units. docs/formats.md lists the shapes."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Instance:
    """K devices in P pairs, N antennas on nodes (BSs and UAVs), and the platforms that own them."""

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

    def __post_init__(self) -> None:
        # BLAS rounds differently per memory layout, and a network must give one answer however it was loaded.
        for name in ("h", "g"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=complex))

    def arrays(self) -> dict[str, Any]:
        """The required arrays by name."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "extras"}

    @cached_property
    def strong(self) -> IntArray:
        return self.pairs[:, 0].copy()

    @cached_property
    def weak(self) -> IntArray:
        return self.pairs[:, 1].copy()

    @cached_property
    def antenna_in_node(self) -> FloatArray:
        """(N, nodes) indicator: multiplying by it sums over each node's antennas."""
        return (self.antenna_node[:, None] == np.arange(len(self.node_platform))).astype(float)

    @cached_property
    def may_serve(self) -> BoolArray:
        """(K, nodes): a node serves only its own platform's devices."""
        return self.device_platform[:, None] == self.node_platform

    @cached_property
    def reachable(self) -> BoolArray:
        """(K,): whether any antenna of a device's platform has a channel to it."""
        return np.asarray(((self.h != 0) & self.may_serve[:, self.antenna_node]).any(axis=1))
