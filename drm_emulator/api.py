"""The Python interface. Import these names from `drm_emulator` itself."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.inputs.source import load_setup
from drm_emulator.learning import teacher
from drm_emulator.live.observation import Observation
from drm_emulator.network.checks import checked_network
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout
from drm_emulator.physics import evaluation
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.evaluation import Evaluation
from drm_emulator.physics.objectives import OBJECTIVES, Objective
from drm_emulator.protocols.loading import named_code
from drm_emulator.records import run_folder, run_reader
from drm_emulator.report.progress import Occasional
from drm_emulator.report.stored_run import StoredRun
from drm_emulator.report.text import say
from drm_emulator.rounds.result import Result
from drm_emulator.runtime import command
from drm_emulator.runtime.direct import in_memory
from drm_emulator.runtime.memory import unobserved
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.solvers.adapter import allocation_for
from drm_emulator.solvers.interface import Decision, PlatformView

if TYPE_CHECKING:
    import pandas as pd


def load(
    source: str | Path = "paper", *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Instance:
    """Draw a built-in or .toml scenario, or read an .npz instance. `overrides` has the keys of `--set`.

    >>> network = load("paper", seed=3, overrides={"devices.count": 20})
    >>> network.h.shape, network.pairs.shape  # (devices, antennas) and (pairs, 2)
    ((20, 36), (10, 2))
    """
    return load_setup(source, _given(overrides, seed=seed)).instance


def save(network: Instance, path: str | Path) -> None:
    """Write an instance file that `drm run` and `load` read.

    >>> save(load("tiny"), "tiny.npz")
    >>> load("tiny.npz").bandwidth_hz
    10000000.0
    """
    save_instance(network, Path(path))


def run(
    source: str | Path | Instance = "paper",
    protocol: str | Path | type = "drm",
    *,
    scheme: str | None = None,
    solver: str | Path | Callable[..., Any] | None = None,
    effort: str | None = None,
    nu: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    objective: str | None = None,
    quiet: bool = False,
) -> Result:
    """Run one protocol in this process. The allocation is the one that `drm run` gets from real processes.

    `protocol` is an installed protocol's name, a .py file, or a subclass of `Controller`.
    `solver` is an installed solver's name, a .py file, or a function or class that takes a `PlatformView`.
    The other arguments are the flags of `drm run`. A long run shows its progress on standard error, unless `quiet`.

    >>> result = run("tiny", "crm", scheme="sdma", solver="rzf")
    >>> result.allocation.q.shape, result.allocation.rate_bps.shape  # √W by (device, antenna), and bit/s by device
    ((8, 8), (8,))
    """
    code, named = named_code(solver, [protocol])
    chosen = _given(overrides, scheme=scheme, effort=effort, nu=nu, seed=seed, objective=objective) | named
    setup = load_setup(_checked(source), chosen)
    simulation = in_memory(setup.instance, setup.settings, code, unobserved if quiet else Occasional().observe)
    rehearse(setup.settings)
    (result,) = simulation.run().values()
    _warn_of_numpy(result.engines.values())
    return result


def run_processes(
    source: str | Path | Instance = "paper",
    protocols: str | Path | Sequence[str | Path] | None = None,
    *,
    out: str | Path | None = None,
    scheme: str | None = None,
    solver: str | Path | None = None,
    effort: str | None = None,
    nu: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    objective: str | None = None,
    repeat: int = 1,
    testbed: str | Path | None = None,
    place: Mapping[str, str] | None = None,
) -> StoredRun:
    """`drm run`: a process per role, over real sockets. `out` is a new folder, by default under runs/.

    `testbed` is a head's folder, and `place` maps roles to its hosts.

    >>> list(run_processes("tiny", ["crm-remote", "drm"]).results)
    ['crm-remote', 'drm']
    """
    chosen = _given(overrides, scheme=scheme, effort=effort, nu=nu, seed=seed, objective=objective)
    flags, (_, named) = _code_flags(solver, _listed(protocols)), named_code(solver, _listed(protocols))
    name = load_setup(source := _checked(source), chosen | named).scenario.name  # bad input makes no folder
    folder = Path(out) if out else run_folder.RunFolder.create_under(Path("runs"), name).path
    command.run_network(source, chosen, folder, [*flags, f"--repeat={repeat}", *_testbed_flags(testbed, place)])
    stored = StoredRun(folder)
    _warn_of_numpy(engine for each in stored.summary["results"].values() for engine in each["engines"].values())
    return stored


def open_run(path: str | Path) -> StoredRun:
    """A run folder of this release or an earlier one, with its results, allocations and messages.

    >>> stored = open_run(run_processes("tiny", "drm").path)
    >>> stored.summary["status"]
    'finished'
    """
    return StoredRun(Path(path))


def sweep(
    file: str | Path,
    out: str | Path,
    *,
    solver: str | Path | None = None,
    seeds: int | None = None,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    protocols: str | Path | Sequence[str | Path] | None = None,
    testbed: str | Path | None = None,
    place: Mapping[str, str] | None = None,
) -> "pd.DataFrame":
    """`drm sweep`: a row per point, with a column per axis and per metric. `out` is new, or a folder to resume.

    A point that failed keeps its row, with `status` and `error` and without figures.

    >>> _ = Path("nu.toml").write_text('scenario = "tiny"\\nseeds = 2\\ngrid = { nu = [0.6, 1], protocol = ["drm"] }')
    >>> sweep("nu.toml", "nu", workers=1).groupby("nu")["log_rate"].count().tolist()
    [2, 2]
    """
    from drm_emulator.experiments.definition import load_sweep
    from drm_emulator.experiments.results import results_table  # pandas is slow to load
    from drm_emulator.experiments.store import POINTS, read_points

    valued = {"out": out, "seeds": seeds, "workers": workers, "scheduler": scheduler}
    flags = [f"--{flag}={value}" for flag, value in valued.items() if value is not None]
    if quick:
        flags.append("--quick")
    flags += _testbed_flags(testbed, place)
    key = ""
    if testbed is not None:
        from drm_emulator.runtime.testbed.client import Testbed  # and so is Dask

        key = Testbed.of(Path(testbed), [f"{role}={host}" for role, host in (place or {}).items()]).key
    defined = load_sweep(Path(file), quick=quick, seeds=seeds, solver=solver, protocols=_listed(protocols), testbed=key)
    command.drm(
        ["sweep", *flags, *_code_flags(solver, _listed(protocols)), "--", str(file)], harmless=command.POINTS_FAILED
    )
    records = read_points(Path(out) / POINTS)[0]
    _warn_of_numpy(engine for record in records.values() for engine in record.get("engines", ()))
    return results_table(defined, records)


def load_allocation(path: str | Path) -> Allocation:
    """Read a run folder's PROTOCOL/allocation.npz.

    >>> load_allocation(run_processes("tiny", "crm").path / "crm" / "allocation.npz").link.shape
    (4,)
    """
    return run_reader.load_allocation(Path(path))


def evaluate(network: Instance, allocation: Allocation, objective: str = "log-rate") -> Evaluation:
    """Rates in bit/s, delays in s, fairness and broken limits, recomputed under the true interference.

    >>> network = load("tiny")
    >>> evaluate(network, run(network).allocation).delay_s.shape
    (8,)
    """
    evaluation.check_shapes(allocation, Layout.of(network), "the allocation's")
    return evaluation.evaluate(network, allocation, goal=_goal(network, objective))


def score(network: Instance, decision: Decision, nu: float = 1, objective: str = "log-rate") -> Evaluation:
    """What a decision for the whole network achieves, with the rates and cycles that are best for the objective.

    It takes no run, so its `objective` suits a learned policy's reward: it counts a starved device as rate 0, so
    the log-rate is then −inf. Without `decision.link`, every pair is served directly.

    >>> from drm_emulator import Decision
    >>> network = load("tiny")
    >>> score(network, Decision(run(network, "crm", scheme="sdma").allocation.q)).violations
    {}
    """
    goal = _goal(network, objective)
    return evaluation.evaluate(network, allocation_for(network, decision, nu, goal), goal=goal)


def teach(seen: PlatformView | Observation) -> Decision:
    """What the fast solver decides on a solver's view or a controller's observation, for the devices that have data.

    It solves afresh, under the interference and prices that it is shown. An observation stands for its first band.

    >>> round(run("tiny", "crm", scheme="sdma", solver=teach).log_rate - run("tiny", "crm", scheme="sdma").log_rate)
    0
    """
    if not isinstance(seen, PlatformView | Observation):
        raise InputError(
            f"teach takes a PlatformView or an Observation, not {type(seen).__name__}. Try env.seen(agent)."
        )
    return teacher.solved(seen.view if isinstance(seen, Observation) else seen)


def pairs(
    source: str | Path | Instance = "xr",
    protocol: str | Path | type = "drm-priced",
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, dict[str, Any]]:
    """What each platform saw and did in each frame of a live run, as arrays with a row for each frame.

    It saw `features`, `nu`, and `h` to all devices; and it chose `priorities`, `served`, `q`, `link` and `relay_w`.

    >>> pairs("xr", overrides={"motion.frames": 5})["ec1"]["features"].shape
    (5, 2, 9)
    """
    code, named = named_code(protocols=[protocol])
    setup = load_setup(_checked(source), _given(overrides, seed=seed) | named)
    return teacher.recorded_pairs(setup.instance, setup.settings, code)


def parallel_env(
    source: str | Path | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    actions: str = "priorities",
    render_mode: str | None = None,
) -> Any:
    """A PettingZoo `ParallelEnv` with an agent for each platform, and a step for each frame.

    `actions` is "priorities", "power", "beams" or "flight". `reset(seed=N)` draws the network of `--seed N`. The
    default source is `xr` with streams of 12 Mbit/s, at which not every video frame can be on time.

    >>> env = parallel_env("tiny")
    >>> env.possible_agents, env.action_space("ec1").shape
    (['cc', 'ec1', 'ec2'], (2,))
    """
    with _learning_libraries():
        from drm_emulator.learning.game import Game
        from drm_emulator.learning.parallel import PlatformsEnv
    return PlatformsEnv(Game(source and _checked(source), overrides, actions, render_mode), render_mode)


def gym_env(
    source: str | Path | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    actions: str = "priorities",
    render_mode: str | None = None,
) -> Any:
    """A Gymnasium `Env` in which one agent acts for all the platforms of `parallel_env`.

    >>> gym_env("tiny").reset()[0].shape
    (72,)
    """
    with _learning_libraries():
        from drm_emulator.learning.game import Game
        from drm_emulator.learning.gym import GymEnv
    return GymEnv(Game(source and _checked(source), overrides, actions, render_mode), render_mode)


@contextmanager
def _learning_libraries() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as missing:
        raise InputError(f"an environment needs {missing.name}. Run `pip install gymnasium pettingzoo`.") from None


def _goal(network: Instance, objective: str) -> Objective:
    if objective not in OBJECTIVES:
        raise InputError(f"objective is {objective!r:.80}. {suggestion(str(objective), OBJECTIVES)}")
    return OBJECTIVES[objective](network.weight, len(network.h))


def _warn_of_numpy(engines: Iterable[str]) -> None:
    if NUMPY in engines:
        _say_once(f"warning: drm-emulator {SLOW}")


_say_once = cache(say)  # Python's own warnings come again whenever a library changes their filters


def _checked(source: str | Path | Instance) -> str | Path | Instance:
    return checked_network(source.extras | source.arrays(), "the instance") if isinstance(source, Instance) else source


def _given(overrides: Mapping[str, Any] | None, *, seed: int | None, **algorithm: Any) -> dict[str, Any]:
    keywords = {f"algorithm.{key}": value for key, value in algorithm.items()} | {"seed": seed}
    return {**(overrides or {}), **{key: value for key, value in keywords.items() if value is not None}}


def _listed(protocols: Any) -> list[str | Path]:
    return [protocols] if isinstance(protocols, str | Path | type) else list(protocols or ())  # type: ignore[list-item]


def _code_flags(solver: str | Path | None, protocols: Sequence[str | Path]) -> list[str]:
    if callable(solver):
        raise InputError("solver is a function, which other processes cannot be sent. Give the .py file that holds it.")
    if any(map(callable, protocols)):
        raise InputError(
            "a protocol is a class, which other processes cannot be sent. Give the .py file that holds it."
        )
    return [f"--protocol={each}" for each in protocols] + ([] if solver is None else [f"--solver={os.fspath(solver)}"])


def _testbed_flags(testbed: str | Path | None, place: Mapping[str, str] | None) -> list[str]:
    places = [f"--place={role}={host}" for role, host in (place or {}).items()]
    return places if testbed is None else [f"--testbed={testbed}", *places]
