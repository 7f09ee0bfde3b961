"""The figures that a sweep has of each point, by their columns' names."""

import math
from typing import Any

from drm_emulator.report.figure import LOG_RATE

Record = dict[str, Any]  # a point's line in points.jsonl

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
    "mean_rate_mbps": "geometric-mean rate (Mbit/s)",
    "live_log_rate": "live log-rate",
    "needed_bytes": "bytes needed",
    "answer_s": "modelled time to an answer (s)",
    "mean_platform_s": "mean platform's CPU time (s)",
    "cpu_s": "CPU time of all roles (s)",
    "starved_devices": "starved devices",
    "kept_earlier_round": "share that kept an earlier round",
    "live_sum_rate_mbps": "live sum rate (Mbit/s)",
    "live_jain": "live Jain's index",
    "late_share": "share of late devices",
    "objective": "objective",
    "live_objective": "live objective",
    "objective_mbps": "objective as a rate (Mbit/s)",
    "least_rate_mbps": "least rate (Mbit/s)",
    "failed_share": "share of failed transmissions",
    "on_time_share": "share of video frames on time",
    "satisfied_share": "share of satisfied devices",
    "frames_rate_mbps": "geometric-mean rate in the frames (Mbit/s)",
    "capacity_mbps": "XR capacity (Mbit/s)",
    "worst_on_time_share": "worst device's share on time",
    "measured_answer_s": "measured time to an answer (s)",
    "handovers": "handovers of a device",
    "ping_pongs": "handovers straight back",
    "interruption_s": "devices' wait for their contexts (s)",
}
# What an allocation achieves. A live run has these from its frames, and those of frame 0 as frame0_NAME.
ACHIEVED = (
    *("log_rate", "strong_log_rate", "weak_log_rate", "sum_rate_mbps", "least_rate_mbps", "jain", "objective"),
    *("best_nu", "direct_devices", "late_devices", "unserved_devices"),
    *(name for name in METRICS if name.endswith("delay_ms")),
)
# Of the search for frame 0's allocation, whatever follows it.
OF_THE_SEARCH = (
    "promised_log_rate",
    "answer_s",
    "measured_answer_s",
    "first_loop_rounds",
    "second_loop_rounds",
    "converged",
)
FRAME_0 = "frame0_"
METRICS |= {f"{FRAME_0}{name}": f"{METRICS[name]} in frame 0" for name in ACHIEVED}
RECORDED = "recorded."  # before the name of a number that a user's code records
DEVICE_METRICS = {"device_rate_mbps": "a device's rate (Mbit/s)", "device_delay_ms": "a device's delay (ms)"}


def metric_range(name: str) -> tuple[float, float]:
    """What the quantity can be. Only sums of logarithms and users' own numbers are ever negative."""
    if name.endswith(("log_rate", "objective")) or name.startswith(RECORDED):
        return -math.inf, math.inf
    is_share = name.endswith(("_share", "jain", "best_nu")) or name in ("converged", "kept_earlier_round")
    return 0, 1 if is_share else math.inf
