"""Schemes differ only in which links they allow. A pass is one search at one time split ν."""

from typing import NamedTuple

from drm_emulator.config.settings import Algorithm
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.solvers.common.coverage import servable


class Pass(NamedTuple):
    nu: float
    links: tuple[int, ...]

    def without(self, link: int) -> "Pass":
        return Pass(self.nu, tuple(kind for kind in self.links if kind != link))

    @property
    def wastes_second_slot(self) -> bool:
        return self.nu < 1 and RELAYED not in self.links


SDMA = Pass(1.0, (DIRECT,))


SCHEME_LINKS = {
    "sdma": (DIRECT,),
    "noma": (DIRECT, CANCELLED),
    "co-noma": (DIRECT, RELAYED),
    "hybrid": (DIRECT, RELAYED, CANCELLED),
}


def passes_of(algorithm: Algorithm, net: Instance) -> list[Pass]:
    """The candidates, from the highest ν down. Only those that serve the most devices can be compared."""
    links = SCHEME_LINKS[algorithm.scheme]
    if RELAYED in links:
        splits = sorted(set(algorithm.nu_grid if algorithm.nu is None else [algorithm.nu]), reverse=True)
        passes = [Pass(nu, links) for nu in splits]
        passes = [each if each.nu < 1 and net.relayable.any() else each.without(RELAYED) for each in passes]
    elif CANCELLED in links and algorithm.force_cancellation:
        passes = [Pass(1.0, (CANCELLED,))]
    else:
        passes = [Pass(1.0, links)]
    served = [servable(net, each.links).sum() for each in passes]
    if not max(served):
        raise InputError(
            "no device has a channel to its platform. Check the channels' units: they are amplitudes, not dB or powers."
        )
    return [each for each, count in zip(passes, served, strict=True) if count == max(served)]
