"""One warm frame of the paper's network at walking speed: its critical path, and its share of CRM's rate."""

import numpy as np

from drm_emulator import Result, load, run
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.network.motion import later_networks
from drm_emulator.physics.evaluation import log_rate
from drm_emulator.solvers.common.coverage import unadapted_log_rate
from tools.markdown import table

SEEDS, FRAMES = range(10), 20


def follow(protocol: str, rounds: int = 1) -> list[Result]:
    return [
        run("paper", protocol, seed=seed, overrides={"motion.frames": FRAMES, "motion.rounds_per_frame": rounds})
        for seed in SEEDS
    ]


def main() -> str:
    net, crm = load("paper"), follow("crm")
    deadline_ms = net.deadline_s[0] * 1e3

    def delivered(results: list[Result]) -> list[float]:
        return [log_rate(frame.allocation.rate_bps) for result in results for frame in result.frames]

    def share(log_rates: list[float]) -> str:
        return f"{np.exp((np.mean(log_rates) - np.mean(delivered(crm))) / len(net.h)):.1%}"

    def row(protocol: str, rounds: object, results: list[Result]) -> list[object]:
        frames = [frame for result in results for frame in result.frames]
        usual_ms, slow_ms = np.percentile([frame.critical_path_s * 1e3 for frame in frames], [50, 95])
        times = f"{usual_ms:.1f}", f"{slow_ms:.1f}", f"{usual_ms / deadline_ms:.2f}"
        return [
            protocol,
            rounds,
            *times,
            share(delivered(results)),
            f"{np.mean([bool(f.late_devices) for f in frames]):.1%}",
        ]

    rows = [row("crm", "to its tolerance", crm)]
    rows += [row(name, rounds, follow(name, rounds)) for name in ("drm", "drm-priced") for rounds in (1, 2, 3, 6)]
    held = [
        unadapted_log_rate(moved, result.allocation)
        for seed, result in zip(SEEDS, crm, strict=True)
        for moved in later_networks(load("paper", seed=seed), Settings(seed=seed, motion=Motion(frames=FRAMES)))
    ]
    head = [
        "protocol",
        "rounds per frame",
        "median path (ms)",
        "95th percentile",
        f"median / {deadline_ms:g} ms deadline",
    ]
    rows.append(["crm, not adapting", 0, "", "", "", share(held), ""])
    return table([*head, "share of CRM's rate", "frames with a late device"], rows)
