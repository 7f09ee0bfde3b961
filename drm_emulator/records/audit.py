"""Checking a run's allocations on the whole network, which no platform and no coordinator can."""

import math
from collections.abc import Sequence

from drm_emulator.config.settings import Phy
from drm_emulator.errors import RunError
from drm_emulator.network.instance import Instance
from drm_emulator.physics.evaluation import TOLERANCE, evaluate, log_rate
from drm_emulator.records.run_folder import write_channels
from drm_emulator.records.run_reader import RunReader
from drm_emulator.solvers.common.coverage import unadapted_log_rate


def audit(run: RunReader, networks: Sequence[Instance]) -> None:
    """Raises unless each allocation holds its limits, and gives its stated log-rate."""
    for protocol in run.results:
        _audit(run, protocol, run.as_met(protocol, networks))


def audit_and_complete(run: RunReader, networks: Sequence[Instance]) -> None:
    """For a run that has just ended. On the paper's link, each frame also gets the log-rate of not adapting."""
    spec, settings = run.spec, run.spec.settings
    papers_link = not settings.motion.live or (settings.phy, spec.slots.pattern, spec.bands) == (Phy(), "D", 1)
    for protocol, figures in run.results.items():
        _audit(run, protocol, met := run.as_met(protocol, networks))
        if spec.steers:
            write_channels(run.path / protocol / "channels.npz", met[1:])
        if papers_link and not settings.mac.schedules:
            first = run.allocation(protocol)
            for net, frame in zip(met[1:], figures.frames, strict=True):
                frame.unadapted_log_rate = unadapted_log_rate(net, first, spec.objective)
    run.folder.set_results(run.results)


def _audit(run: RunReader, protocol: str, networks: Sequence[Instance]) -> None:
    figures = run.results[protocol]
    stated_nats = [figures.log_rate, *(frame.log_rate for frame in figures.frames)]
    for net, allocation, stated in zip(networks, run.frame_allocations(protocol), stated_nats, strict=True):
        if broken := evaluate(net, allocation).violations:
            raise RunError(f"{protocol}'s allocation breaks these limits: {broken}")
        nats = log_rate(allocation.rate_bps, reachable=stated == -math.inf)
        if not math.isclose(nats, stated, abs_tol=TOLERANCE * len(net.h)):
            raise RunError(f"{protocol}'s allocation gives {nats}, not {stated}")
