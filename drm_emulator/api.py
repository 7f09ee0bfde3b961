"""The Python interface. Import these names from `drm_emulator` itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.checks import checked_network
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout
from drm_emulator.physics import evaluation
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.evaluation import Evaluation
from drm_emulator.protocol.result import Result
from drm_emulator.records import run_folder
from drm_emulator.runtime.memory import Simulation


def load(
    source: str | Path = "paper", *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Instance:
    """Draw a built-in or .toml scenario, or read an .npz instance. `overrides` has the keys of `--set`."""
    return load_setup(source, _given(overrides, {"seed": seed})).instance


def save(network: Instance, path: str | Path) -> None:
    """Write an instance file that `drm run` and `load` read."""
    save_instance(network, Path(path))


def run(
    source: str | Path | Instance = "paper",
    protocol: str = "drm",
    *,
    scheme: str | None = None,
    solver: str | None = None,
    effort: str | None = None,
    nu: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Run one protocol in this process. The allocation is the one that `drm run` gets from real processes."""
    algorithm = {"protocols": [protocol], "scheme": scheme, "solver": solver, "effort": effort, "nu": nu}
    chosen = {f"algorithm.{key}": value for key, value in algorithm.items()} | {"seed": seed}
    if isinstance(source, Instance):
        source = checked_network(source.extras | source.arrays(), "the instance")
    setup = load_setup(source, _given(overrides, chosen))
    return Simulation(setup.instance, setup.settings).run()[protocol]


def load_allocation(path: str | Path) -> Allocation:
    """Read a run folder's PROTOCOL/allocation.npz."""
    return run_folder.load_allocation(Path(path))


def evaluate(network: Instance, allocation: Allocation) -> Evaluation:
    """Rates, delays, fairness and broken limits, recomputed under the true interference."""
    evaluation.check_shapes(allocation, Layout.of(network), "the allocation's")
    return evaluation.evaluate(network, allocation)


def _given(overrides: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {**(overrides or {}), **{key: value for key, value in keywords.items() if value is not None}}
