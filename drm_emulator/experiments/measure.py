"""What a worker does with one point. It is sent the network itself, so it needs none of the user's files."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator import system
from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import RunError
from drm_emulator.experiments.code_inputs import noting_reads
from drm_emulator.experiments.early_stop import StoppedEarly, stopping_below
from drm_emulator.experiments.metrics import DEVICE_METRICS, FRAME_0, LOOPS, RECORDED, Record
from drm_emulator.experiments.own_capacity import own_capacity_bps
from drm_emulator.live.timeline import CAPACITY_SHARE, Deliveries, Timeline
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import COORDINATOR
from drm_emulator.physics.allocation import RELAYED, Allocation
from drm_emulator.physics.evaluation import evaluate, jain_index, log_rate
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.run_reader import RunReader
from drm_emulator.rounds.figures import Figures
from drm_emulator.rounds.result import RoundRecord
from drm_emulator.runtime.command import run_network
from drm_emulator.runtime.direct import in_memory
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.solvers.user_code import NO_CODE, Code
from drm_emulator.version import __version__

LIVE_METRICS = ("live_log_rate", "live_objective", "live_jain")
VIDEO_METRICS = ("on_time_share", "worst_on_time_share", "satisfied_share")


def measure(
    net: Instance,
    settings: Mapping[str, Any],
    processes: bool,
    version: str,
    code: Code = NO_CODE,
    *,
    capacity: bool = False,
    stop_below: float = 0.0,
) -> Record:
    """A point's record. A failure is a record too, and so is a run that can no longer satisfy `stop_below`."""
    try:
        if version != __version__:
            raise RunError(f"a worker has drm-emulator {__version__}, not {version}. Install one release on all")
        run = partial(_in_processes, code=code) if processes else partial(_here, code=code, stop_below=stop_below)
        return measured(
            net, Settings.model_validate(settings), code, run, partial(_share_here, code=code) if capacity else None
        )
    except Exception as error:
        return failure(error)


def measured(
    net: Instance,
    settings: Settings,
    code: Code,
    run: Callable[[Instance, Settings], Record],
    share_in: Callable[[Instance, Settings], float | None] | None,
) -> Record:
    """With `share_in`, which gives a further run's share of satisfied devices, it also finds the network's capacity."""
    with noting_reads(code) as read:
        record = run(net, settings)
        if share_in and record["status"] == "ok" and (share := record["metrics"]["satisfied_share"]) is not None:
            record["metrics"]["capacity_mbps"] = own_capacity_bps(net, settings, share, share_in) / 1e6
    return record | ({"read": read} if read else {})


def _share_here(net: Instance, settings: Settings, code: Code) -> float | None:
    try:
        (result,) = in_memory(net, settings, code, stopping_below(CAPACITY_SHARE, net, settings)).run().values()
    except StoppedEarly as stop:
        return stop.satisfied_share
    return result.satisfied_share


def failure(error: BaseException) -> Record:
    return {"status": "failed", "error": f"{type(error).__name__}: {error}"[:1000]}


def _here(net: Instance, settings: Settings, code: Code, stop_below: float) -> Record:
    rehearse(settings)
    started_s = system.cpu_s()
    try:
        (result,) = in_memory(net, settings, code, stopping_below(stop_below, net, settings)).run().values()
    except StoppedEarly as stop:
        return stop.record()
    spent = {"cpu_s": system.cpu_s() - started_s}
    record = _record_of(net, result.allocation, result.figures, result.history, result.timeline, result.packets)
    record["metrics"] |= spent
    return record


def _in_processes(net: Instance, settings: Settings, code: Code) -> Record:
    with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
        folder, flags = RunFolder(Path(scratch, "run")), []
        for file in code.files:  # this machine may not have it
            file.load()  # shows which files it needs
            (path := Path(scratch, file.path.name)).write_bytes(file.source)
            is_here = file.path.is_file() and file.path.read_bytes() == file.source
            flags.append(f"{file.flag}={file.path if is_here else path}")
        run_network(net, settings.as_data(), folder.path, flags)
        return record_of_run(net, folder)


def record_of_run(net: Instance, folder: RunFolder) -> Record:
    """Of a finished run of one protocol."""
    run = RunReader(folder.path)
    ((name, figures),) = run.results.items()
    record = _record_of(net, run.allocation(name), figures, run.rounds(name), run.timeline(name), run.packets(name))
    agents_bytes = [size for role, size in run.summary.peak_memory_bytes.items() if role != COORDINATOR]
    record["metrics"]["peak_memory_mb"] = max(agents_bytes, default=0) / 1e6 or None
    return record | {"roles": {role: each.as_data() for role, each in run.summary.roles.items()}}


def _record_of(
    net: Instance,
    allocation: Allocation,
    figures: Figures,
    rounds: Sequence[RoundRecord],
    timeline: Timeline | None,
    packets: Deliveries | None,
) -> Record:
    metrics, devices = _of_allocation(net, allocation, figures)
    if timeline:
        live, devices = _of_frames(net, figures, timeline, packets)
        metrics = live | {f"{FRAME_0}{name}": value for name, value in metrics.items()}
    chosen = figures.chosen_pass
    copied: tuple[str, ...] = ("promised_log_rate", "rounds", "fallbacks", "wall_s", "critical_path_s", "message_bytes")
    copied += ("needed_bytes", "answer_s", "measured_answer_s", "mean_platform_s", *LIVE_METRICS, *VIDEO_METRICS)
    copied += ("handovers", "ping_pongs", "interruption_s")
    metrics |= {
        **{key: getattr(figures, key) for key in copied},
        "failed_share": figures.failed_share if timeline else None,
        "first_loop_rounds": figures.passes[chosen].choose_rounds,
        "second_loop_rounds": figures.passes[chosen].refine_rounds,
        "converged": int(figures.converged),
        "mean_rate_mbps": figures.mean_rate_mbps(len(net.h)),
        "objective_mbps": figures.judged.objective_mbps,
        "live_sum_rate_mbps": metrics["sum_rate_mbps"] if timeline else None,
        "late_share": figures.late_share(len(net.h)),
        "frames_rate_mbps": figures.frames_rate_mbps(len(net.h)),
        "starved_devices": len(starved := figures.judged.starved_devices),
        "kept_earlier_round": int(figures.kept_round < figures.last_round),
        "bytes_per_round": figures.message_bytes / figures.rounds,
    }
    metrics |= {f"{RECORDED}{name}": mean for name, mean in figures.recorded.items()}
    of_pass = [each for each in rounds if each.pass_index == chosen]
    traces = {loop: [each.promised for each in of_pass if each.stage == stage] for stage, loop in LOOPS.items()}
    facts = {"binding": figures.binding, "starved": starved, "engines": sorted({*figures.engines.values()})}
    facts |= {"streams": figures.streams, "packets": figures.packets} if figures.has_video else {}
    return {"status": "ok", "metrics": metrics, "traces": traces, "devices": devices, **facts}


def _of_allocation(net: Instance, allocation: Allocation, figures: Figures) -> tuple[Record, Record]:
    """The metrics and the devices' figures. Rates and delays come from the checker, on the whole network."""
    achieved = evaluate(net, allocation)
    if achieved.violations:
        raise RunError(f"the allocation breaks these limits: {achieved.violations}")
    rate_bps, starved = achieved.rate_bps, figures.starved_devices
    parts_s = achieved.compute_delay_s, achieved.fronthaul_delay_s, achieved.transmit_delay_s
    metrics = _of_rates(net, rate_bps, starved) | _of_delays(rate_bps > 0, achieved.delay_s, parts_s)
    metrics |= {
        "objective": figures.objective,
        "best_nu": allocation.nu,
        "direct_devices": int(((allocation.link != RELAYED) & (rate_bps[net.weak] > 0)).sum()),
        "late_devices": len({*achieved.late_devices, *starved}),
    }
    return metrics, _device_figures(rate_bps, achieved.delay_s)


def _of_frames(
    net: Instance, figures: Figures, timeline: Timeline, packets: Deliveries | None
) -> tuple[Record, Record]:
    """The same of a live run. A device's delay is its video's, or else its task's at its mean cycles and rates."""
    rate_bps, cpu_hz, fronthaul_bps = (
        each.mean(axis=0) for each in (timeline.rate_bps, timeline.cpu_hz, timeline.fronthaul_bps)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        if packets is None:
            parts_s = net.task_cycles / cpu_hz, net.data_bits / fronthaul_bps, net.data_bits / rate_bps
            delay_s, late = np.sum(parts_s, axis=0), figures.live_late_devices
            delays = _of_delays(rate_bps > 0, delay_s, parts_s)
        else:  # a missed video frame counts at its deadline, so that dropping the slow ones gains nothing
            waits_s = np.minimum(packets.delivered_s - packets.arrival_s, net.deadline_s[packets.device])
            counts = np.bincount(packets.device, minlength=len(net.h))
            delay_s = np.bincount(packets.device, waits_s, len(net.h)) / counts
            late = np.unique(packets.device[np.isinf(packets.delivered_s)]).tolist()
            delays = _of_delays(counts > 0, delay_s)
    direct = (timeline.link != RELAYED).mean(axis=0) * (rate_bps[net.weak] > 0)
    metrics = _of_rates(net, rate_bps, figures.live_starved_devices) | delays
    metrics |= {
        "objective": figures.live_objective,
        "best_nu": figures.live_nu,
        "direct_devices": float(direct.sum()),
        "late_devices": len(late),
    }
    return metrics, _device_figures(rate_bps, delay_s)


def _of_rates(net: Instance, rate_bps: FloatArray, starved: list[int]) -> Record:
    counted = (rate_bps > 0) | np.isin(np.arange(len(rate_bps)), starved)
    return {
        "log_rate": log_rate(rate_bps, counted),
        "strong_log_rate": log_rate(rate_bps[net.strong], counted[net.strong]),
        "weak_log_rate": log_rate(rate_bps[net.weak], counted[net.weak]),
        "sum_rate_mbps": float(rate_bps.sum() / 1e6),
        "least_rate_mbps": min(rate_bps[counted].tolist(), default=0) / 1e6,
        "jain": jain_index(rate_bps),
        "unserved_devices": int((rate_bps == 0).sum()),
    }


def _of_delays(served: BoolArray, delay_s: FloatArray, parts_s: Sequence[FloatArray] = ()) -> Record:
    if not served.any():
        return {}
    names = "mean_delay_ms", "compute_delay_ms", "fronthaul_delay_ms", "transmit_delay_ms"
    means = {name: float(each[served].mean() * 1e3) for name, each in zip(names, (delay_s, *parts_s), strict=False)}
    return means | {"worst_delay_ms": float(delay_s[served].max() * 1e3)}


def _device_figures(rate_bps: FloatArray, waits_s: FloatArray) -> Record:
    """An endless delay is None."""
    columns = zip(DEVICE_METRICS, (rate_bps / 1e6, waits_s * 1e3), strict=True)
    return {name: [float(f"{x:.6g}") if np.isfinite(x) else None for x in values] for name, values in columns}
