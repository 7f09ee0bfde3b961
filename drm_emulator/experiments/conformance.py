"""What every solver must do, whoever wrote it. `drm conform` and the project's own tests run these same checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from drm_emulator.errors import RunError
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.checks import SCHEMA
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.physics.evaluation import TOLERANCE, evaluate
from drm_emulator.rounds.result import Result
from drm_emulator.runtime.memory import Simulation
from drm_emulator.solvers.user_code import Code

QUICK = {"algorithm.nu": 0.7, "algorithm.max_rounds": 6}
ALLOWED = {"sdma": {DIRECT}, "noma": {DIRECT, CANCELLED}, "co-noma": {DIRECT, RELAYED}}


@dataclass(frozen=True)
class Candidate:
    code: Code
    named: Mapping[str, Any]

    def solve(self, net: Instance, protocol: str, **algorithm: Any) -> Result:
        """An allocation that holds every limit, and whose stated figures are the true ones."""
        keys = {f"algorithm.{key}": value for key, value in algorithm.items()} | {"algorithm.protocols": [protocol]}
        result = Simulation(net, load_setup(net, QUICK | keys | dict(self.named)).settings, code=self.code).run()[
            protocol
        ]
        achieved = evaluate(net, result.allocation)
        require(not achieved.violations, f"its allocation breaks these limits: {achieved.violations}")
        true = (
            abs(achieved.log_rate - result.log_rate) <= TOLERANCE * len(net.h)
            and achieved.late_devices == result.late_devices
        )
        require(true, "its log-rate or its late devices are not those under the true interference")
        return result


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise RunError(otherwise)


def _network(**overrides: Any) -> Instance:
    return load_setup("tiny", {key.replace("_", ".", 1): value for key, value in overrides.items()}).instance


def _serves_all(protocol: str, scheme: str, sizes: Mapping[str, int], solver: Candidate) -> None:
    allocation = solver.solve(_network(**sizes), protocol, scheme=scheme).allocation
    require(allocation.rate_bps.all(), f"it gives devices {np.flatnonzero(allocation.rate_bps == 0).tolist()} no rate")
    require(set(allocation.link.tolist()) <= ALLOWED[scheme], f"it uses a link that {scheme} does not allow")


def _repeats(solver: Candidate) -> None:
    first, second = (solver.solve(_network(), "drm").allocation.q for _ in range(2))
    require(np.array_equal(first, second), "two runs differ, so none could be replayed. Draw from view.rng only")


def _leaves_out_the_unreachable(solver: Candidate) -> None:
    net = _network()
    cut_off = replace(net, h=net.h * (np.arange(len(net.h)) != 1)[:, None], g=0 * net.g)
    unserved = np.flatnonzero(solver.solve(cut_off, "drm").allocation.rate_bps == 0).tolist()
    require(unserved == [1], f"only device 1 has no channel, but {unserved} are unserved")


def _ignores_units(solver: Candidate) -> None:
    net = _network()
    scaled = replace(net, h=net.h * 1024, g=net.g * 1024, noise_w=net.noise_w * 1024**2)
    before, after = (solver.solve(each, "crm", scheme="sdma").log_rate for each in (net, scaled))
    require(
        abs(before - after) < 0.1, f"the same SNRs in other units give {after:.2f}, not {before:.2f}. Scale by noise_w"
    )


def _ignores_numbering(solver: Candidate) -> None:
    """Check that renumbering the devices changes no result.

    The platforms' devices are interleaved: each platform keeps its own order, and only the rows of `h_out` change
    theirs.
    """
    net = _network(cloud_count=2, devices_count=16)
    turn = np.array([(net.device_platform[:k] == platform).sum() for k, platform in enumerate(net.device_platform)])
    order = np.lexsort((-net.device_platform, turn))
    arrays = {
        key: getattr(net, key)[order]
        for key, (axes, _) in SCHEMA.items()
        if axes[:1] == ("devices",) and key != "weight"
    }
    mixed = replace(net, **arrays, pairs=np.argsort(order)[net.pairs], extras={"cloud_count": np.array(2)})

    def change_nats(protocol: str) -> float:
        before, after = (solver.solve(each, protocol, scheme="sdma", keep="last").log_rate for each in (net, mixed))
        return abs(before - after)

    # A solver whose random draws go by the devices' numbers changes under CRM too, and that is no mistake.
    require(
        change_nats("drm") < 1e-3 or change_nats("crm") > 1e-6,
        "its result depends on the order of the others' devices. view.other_devices says whose each row of h_out is",
    )


CHECKS: dict[str, Callable[[Candidate], None]] = {
    **{f"{scheme} under crm": partial(_serves_all, "crm", scheme, {}) for scheme in ALLOWED},
    **{
        f"co-noma under {name}": partial(_serves_all, name, "co-noma", {})
        for name in ("drm", "drm-priced", "crm-remote")
    },
    "an odd number of devices": partial(_serves_all, "drm", "co-noma", {"devices_count": 7}),
    "one device alone": partial(_serves_all, "crm", "co-noma", {"devices_count": 1, "uav_count": 0}),
    "two clouds": partial(_serves_all, "drm-priced", "co-noma", {"cloud_count": 2}),
    "a device that nothing reaches": _leaves_out_the_unreachable,
    "other numbering, same result": _ignores_numbering,
    "other units, same result": _ignores_units,
    "same seed, same result": _repeats,
}
