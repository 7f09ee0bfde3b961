"""Schemes differ only in which links they allow. A run makes one pass per time split, and keeps the best."""

from typing import NamedTuple

from drm_emulator.config.settings import Algorithm
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.solvers.common.effort import BUDGETS
from drm_emulator.solvers.common.optimiser import usable_links


class Pass(NamedTuple):
    nu: float
    links: tuple[int, ...]


SDMA = Pass(1.0, (DIRECT,))


def passes_of(algorithm: Algorithm, net: Instance) -> list[Pass]:
    """SDMA comes first, so a fast run that contains it solves it exactly as a run of SDMA alone would."""
    if algorithm.scheme == "co-noma":
        splits = sorted(set(algorithm.nu_grid if algorithm.nu is None else [algorithm.nu]), reverse=True)
        passes = [SDMA if nu == 1 else Pass(nu, (DIRECT, RELAYED)) for nu in splits]
        if algorithm.solver == "fast" and BUDGETS[algorithm.effort].restarts and splits[-1] < 1:
            passes += [Pass(splits[-1], (RELAYED,)), *(each for each in reversed(passes) if each != SDMA)]
    elif algorithm.force_cancellation:
        passes = [Pass(1.0, (CANCELLED,))]
    elif algorithm.scheme == "noma":
        passes = [SDMA] * (algorithm.solver == "fast") + [Pass(1.0, (DIRECT, CANCELLED))]
    else:
        passes = [SDMA]

    if (cut_off := net.strong[~net.reachable[net.strong]]).size:
        raise InputError(f"h[{cut_off[0]}] is zero on every antenna of that device's platform. Give it a channel.")
    possible = [each for each in passes if usable_links(net, each.links).any(axis=1).all()]
    if not possible:
        device = net.weak[~usable_links(net, passes[-1].links).any(axis=1)][0]
        raise InputError(
            f"h[{device}] is zero on every antenna of that device's platform, and no relay reaches it. "
            "Give it a channel, or use co-noma with a nu below 1 and a non-zero g."
        )
    return possible
