"""What a worker does with one point. It is sent the network itself, so it needs none of the user's files."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator import system
from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import RunError
from drm_emulator.experiments.own_capacity import own_capacity_bps
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import COORDINATOR
from drm_emulator.physics.allocation import RELAYED, Allocation
from drm_emulator.physics.evaluation import evaluate, log_rate
from drm_emulator.protocol.timeline import Timeline
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.figure import LOG_RATE
from drm_emulator.report.means import compared, frames_rate_mbps, late_share, mean_rate_mbps
from drm_emulator.report.passes import chosen_pass, rounds_by_pass
from drm_emulator.runtime.command import run_network
from drm_emulator.runtime.direct import in_memory
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.solvers.user_code import NO_CODE, Code
from drm_emulator.version import __version__

TRACE_COLUMNS = ("loop", "iteration")
LOOPS = {"choose": "first loop", "refine": "second loop"}
METRICS = {
    "log_rate": LOG_RATE,
    "promised_log_rate": "promised log-rate",
    "strong_log_rate": "strong devices' log-rate",
    "weak_log_rate": "weak devices' log-rate",
    "sum_rate_mbps": "sum rate (Mbit/s)",
    "jain": "Jain's index",
    "best_nu": "chosen ν",
    "direct_devices": "directly served weak devices",
    "late_devices": "late devices",
    "unserved_devices": "unserved devices",
    "mean_delay_ms": "mean delay (ms)",
    "compute_delay_ms": "mean computing delay (ms)",
    "fronthaul_delay_ms": "mean fronthaul delay (ms)",
    "transmit_delay_ms": "mean transmission delay (ms)",
    "worst_delay_ms": "worst delay (ms)",
    "rounds": "rounds",
    "first_loop_rounds": "rounds of the first loop",
    "second_loop_rounds": "rounds of the second loop",
    "converged": "share that converged",
    "fallbacks": "fallbacks on a slower engine",
    "wall_s": "time to converge (s)",
    "critical_path_s": "critical path (s)",
    "message_bytes": "bytes sent",
    "bytes_per_round": "bytes per round",
    "peak_memory_mb": "largest agent's peak memory (MB)",
}
LATER_METRICS = {  # a sweep file of release 0.1.0 may have an axis of such a name, which then keeps the column
    "mean_rate_mbps": "geometric-mean rate (Mbit/s)",
    "live_log_rate": "live log-rate",
    "needed_bytes": "bytes needed",
    "answer_s": "time to an answer (s)",
    "mean_platform_s": "mean platform's CPU time (s)",
    "cpu_s": "CPU time of all roles (s)",
    "starved_devices": "starved devices",
    "kept_earlier_round": "share that kept an earlier round",
    "live_sum_rate_mbps": "live sum rate (Mbit/s)",
    "live_jain": "live Jain's index",
    "late_share": "late share of devices in the frames",
    "objective": "objective",
    "live_objective": "live objective",
    "objective_mbps": "objective as a rate (Mbit/s)",
    "least_rate_mbps": "least rate (Mbit/s)",
    "failed_share": "share of failed transmissions",
    "on_time_share": "share of video frames on time",
    "satisfied_share": "share of satisfied devices",
    "frames_rate_mbps": "geometric-mean rate in the frames (Mbit/s)",
    "capacity_mbps": "XR capacity (Mbit/s)",
}
METRICS |= LATER_METRICS
LIVE_METRICS = ("live_log_rate", "live_objective", "live_jain", "failed_share", "on_time_share", "satisfied_share")
DEVICE_METRICS = {"device_rate_mbps": "a device's rate (Mbit/s)", "device_delay_ms": "a device's delay (ms)"}
FIRST_FRAME_METRICS = {
    *("log_rate", "promised_log_rate", "strong_log_rate", "weak_log_rate", "sum_rate_mbps", "jain", "answer_s"),
    *(
        "objective",
        "least_rate_mbps",
        "late_devices",
        "unserved_devices",
        "direct_devices",
        *(name for name in METRICS if name.endswith("delay_ms")),
    ),
}
Record = dict[str, Any]


def metric_range(name: str) -> tuple[float, float]:
    """What the quantity can be. Only sums of logarithms are ever negative."""
    if name.endswith(("log_rate", "objective")):
        return -np.inf, np.inf
    is_share = name.endswith(("_share", "jain")) or name in ("best_nu", "converged", "kept_earlier_round")
    return 0, 1 if is_share else np.inf


def measure(
    net: Instance,
    settings: Mapping[str, Any],
    processes: bool,
    version: str,
    code: Code = NO_CODE,
    *,
    capacity: bool = False,
) -> Record:
    """A point's record. A failure is a record too."""
    try:
        if version != __version__:
            raise RunError(f"a worker has drm-emulator {__version__}, not {version}. Install one release on all")
        checked = Settings.model_validate(settings)
        record = (_in_processes if processes else _here)(net, checked, code)
        if capacity and (share := record["metrics"]["satisfied_share"]) is not None:
            record["metrics"]["capacity_mbps"] = own_capacity_bps(net, checked, code, share) / 1e6
        return record
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Record:
    return {"status": "failed", "error": f"{type(error).__name__}: {error}"[:1000]}


def _here(net: Instance, settings: Settings, code: Code) -> Record:
    rehearse(settings)
    started_s = system.cpu_s()
    (result,) = in_memory(net, settings, code=code).run().values()
    spent = {"cpu_s": system.cpu_s() - started_s}
    record = record_of(net, result.allocation, result.summary(), [asdict(each) for each in result.history])
    record["metrics"] |= spent
    return _with_frames(record, net, settings, result.timeline)


def _in_processes(net: Instance, settings: Settings, code: Code) -> Record:
    (protocol,) = settings.algorithm.protocols
    with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
        folder, flags = RunFolder(Path(scratch, "run")), []
        for file in code.files:  # this machine may not have it
            (path := Path(scratch, file.path.name)).write_bytes(file.source)
            flags.append(f"{file.flag}={path}")
        run_network(net, settings.as_data(), folder.path, flags)
        summary = folder.summary()
        with LogReader(folder.log_path) as log:
            first, timeline = folder.allocation(protocol, log.spec.layout), folder.timeline(protocol, log.spec)
        record = record_of(net, first, summary["results"][protocol], folder.rounds(protocol))
        record = _with_frames(record, net, settings, timeline)
    peak_bytes = max((size for role, size in summary["peak_memory_bytes"].items() if role != COORDINATOR), default=0)
    record["metrics"]["peak_memory_mb"] = peak_bytes / 1e6 or None
    return record


def record_of(net: Instance, allocation: Allocation, figures: Record, rounds: Sequence[Record]) -> Record:
    """Rates and delays come from the checker, on the whole network."""
    achieved = evaluate(net, allocation)
    if achieved.violations:
        raise RunError(f"the allocation breaks these limits: {achieved.violations}")
    served, passes = achieved.rate_bps > 0, figures["passes"]
    chosen = chosen_pass(figures)

    def mean_ms(each_s: FloatArray) -> float | None:
        return float(each_s[served].mean() * 1e3) if served.any() else None

    metrics = {
        "log_rate": achieved.log_rate,
        "strong_log_rate": log_rate(achieved.rate_bps[net.strong]),
        "weak_log_rate": log_rate(achieved.rate_bps[net.weak]),
        "sum_rate_mbps": float(achieved.rate_bps.sum() / 1e6),
        "jain": achieved.jain,
        "best_nu": allocation.nu,
        "direct_devices": int(((allocation.link != RELAYED) & served[net.weak]).sum()),
        "late_devices": len(achieved.late_devices),
        "unserved_devices": len(achieved.unserved_devices),
        "mean_delay_ms": mean_ms(achieved.delay_s),
        "compute_delay_ms": mean_ms(achieved.compute_delay_s),
        "fronthaul_delay_ms": mean_ms(achieved.fronthaul_delay_s),
        "transmit_delay_ms": mean_ms(achieved.transmit_delay_s),
        "worst_delay_ms": float(achieved.delay_s[served].max(initial=0) * 1e3),
        "first_loop_rounds": passes[chosen]["choose_rounds"],
        "second_loop_rounds": passes[chosen]["refine_rounds"],
        "converged": int(figures["converged"]),
        "mean_rate_mbps": mean_rate_mbps(figures, len(net.h)),
        **{key: figures.get(key) for key in LIVE_METRICS},
        "objective_mbps": compared(figures, "objective_mbps"),
        "least_rate_mbps": 0.0
        if figures["starved_devices"]
        else min(achieved.rate_bps[served].tolist(), default=0) / 1e6,
        "live_sum_rate_mbps": figures["live_sum_rate_bps"] / 1e6 if "live_sum_rate_bps" in figures else None,
        "late_share": late_share(figures, len(net.h)) if figures["frames"] else None,
        "frames_rate_mbps": frames_rate_mbps(figures, len(net.h)),
        "starved_devices": len(starved := compared(figures, "starved_devices")),
        "kept_earlier_round": int(figures["kept_round"] < figures["last_round"]),
        "bytes_per_round": figures["message_bytes"] / figures["rounds"],
    }
    copied: tuple[str, ...] = ("promised_log_rate", "rounds", "fallbacks", "wall_s", "critical_path_s", "message_bytes")
    copied += ("needed_bytes", "answer_s", "mean_platform_s", "objective")
    of_pass = rounds_by_pass(rounds, figures)[chosen]
    traces = {loop: [each["promised"] for each in of_pass if each["stage"] == stage] for stage, loop in LOOPS.items()}
    metrics |= {key: figures[key] for key in copied}
    facts = {"binding": figures["binding"], "starved": starved, "engines": sorted({*figures["engines"].values()})}
    if "streams" in figures:
        facts["streams"] = figures["streams"]
    devices = _device_figures(achieved.rate_bps, achieved.delay_s)
    return {"status": "ok", "metrics": metrics, "traces": traces, "devices": devices, **facts}


def _with_frames(record: Record, net: Instance, settings: Settings, timeline: Timeline | None) -> Record:
    """Add the frames' figures to a record.

    In a live run, a device's delay is that of its task at its mean cycles and rates.
    """
    if not timeline:
        return record
    cpu_hz, fronthaul_bps, rate_bps = (
        each.mean(axis=0) for each in (timeline.cpu_hz, timeline.fronthaul_bps, timeline.rate_bps)
    )
    with np.errstate(divide="ignore"):
        waits_s = net.task_cycles / cpu_hz + net.data_bits / fronthaul_bps + net.data_bits / rate_bps
    return record | {"devices": _device_figures(rate_bps, waits_s)}


def _device_figures(rate_bps: FloatArray, waits_s: FloatArray) -> Record:
    """An endless delay is None."""
    columns = zip(DEVICE_METRICS, (rate_bps / 1e6, waits_s * 1e3), strict=True)
    return {name: [float(f"{x:.6g}") if np.isfinite(x) else None for x in values] for name, values in columns}
