"""The memory and the kernel that a run needs, so that one which cannot end is refused before it begins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drm_emulator import system
from drm_emulator.config.size_limits import MAX_STEP_BYTES
from drm_emulator.errors import InputError
from drm_emulator.kernel.compiled import frame_library
from drm_emulator.network.instance import Instance
from drm_emulator.solvers.registry import step_bytes
from drm_emulator.spec.run_spec import RunSpec

# Peaks as measured, with the copies that are made on the way.
RECORD_BYTES = 350  # for each device and live frame
SPELL_BYTES = 80  # for one clear and one blocked spell, in each role


class Need(NamedTuple):
    size_bytes: float
    what: str
    fix: str
    limit_bytes: float = np.inf  # on any machine


def check_needs(net: Instance, spec: RunSpec, *, here: bool = True) -> None:
    """`here` says that the roles will run on this machine."""
    if here and spec.needs_the_kernel:
        frame_library()
    machine_bytes = system.memory_limit_bytes() if here else np.inf
    for need in _needs(net, spec):
        if need.size_bytes > (most_bytes := min(need.limit_bytes, machine_bytes)):
            whose = "the limit is" if most_bytes == need.limit_bytes else "this machine allows"
            raise InputError(
                f"{spec.settings.name}: {need.what} would need about {need.size_bytes / 1e9:,.1f} GB of memory, "
                f"and {whose} {most_bytes / 1e9:.1f} GB. {need.fix}."
            )


def _needs(net: Instance, spec: RunSpec) -> Iterator[Need]:
    motion, blockage, devices = spec.settings.motion, spec.settings.blockage, len(net.h)
    node_antennas = np.bincount(net.antenna_node)
    for protocol in spec.protocols.values():
        for part in (spec.layout.parts[role] for role in protocol.solvers):
            solved, antennas = (len(each) // protocol.pieces for each in (part.devices, part.antennas))
            widest = int(node_antennas[net.antenna_node[part.antennas]].max(initial=0))
            yield Need(
                step_bytes(spec.algorithm.solver, solved, antennas, widest),
                f"one step of {protocol.name} for {solved:,} devices on nodes of {widest} antennas",
                "Lower devices.count or cloud.bs_antennas, or split the devices among clouds with cloud.count",
                MAX_STEP_BYTES,
            )
    if motion.live:
        what = f"the record of {motion.frames:,} frames for {devices:,} devices"
        yield Need(RECORD_BYTES * devices * motion.frames, what, "Lower motion.frames")
    if blockage.loss_db and len(net.pairs):
        spells = motion.duration_s / (blockage.mean_clear_s + blockage.mean_blocked_s)
        yield Need(
            SPELL_BYTES * spells * max(len(spec.roles), blockage.per_link * len(net.node_platform) * len(net.pairs)),
            f"{spells:,.0f} blockages of each weak device in {motion.duration_s:,g} s",
            "Raise blockage.mean_clear_s, or lower motion.frame_s or motion.frames",
        )
