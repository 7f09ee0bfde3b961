"""The fast solver against the paper's algorithm and the baselines, on identical networks."""

import numpy as np

from drm_emulator import run
from tools.markdown import table

FADING: dict[str, object] = {"radio.extra_fading_db": 9}


def means(protocol: str, solver: str, nu: float | None, seeds: int, effort: str = "normal") -> tuple[float, float]:
    keys = FADING | {"algorithm.effort": effort}
    results = [run("paper", protocol, solver=solver, nu=nu, seed=3000 + seed, overrides=keys) for seed in range(seeds)]
    return float(np.mean([each.critical_path_s for each in results])), float(
        np.mean([each.log_rate for each in results])
    )


def main() -> str:
    rows = []
    for nu, seeds in ((0.8, 6), (None, 2)):
        for protocol in ("crm", "drm"):
            found = {solver: means(protocol, solver, nu, seeds) for solver in ("scs", "fast", "rzf", "mrt")}
            scs_s, fast_s = found["scs"][0], found["fast"][0]
            low_s, low_nats = means(protocol, "fast", nu, seeds, "low")
            times = f"{scs_s:.1f}", f"{fast_s:.3f}", f"{scs_s / fast_s:.0f}×"
            log_rates = (f"{log_rate:.1f}" for _, log_rate in found.values())
            rows.append([protocol, nu or "searched", *times, *log_rates, f"{low_nats:.1f} in {low_s:.3f} s"])
    head = ["protocol", "ν", "scs (s)", "fast (s)", "ratio", "log-rate: scs", "fast", "rzf", "mrt"]
    return table([*head, "fast at low effort"], rows)
