"""The search over ν against a run at each ν of the grid, and priced DRM against CRM."""

import numpy as np

from drm_emulator import run
from drm_emulator.config.settings import Algorithm
from tools.markdown import table

SEEDS = range(3000, 3040)
MISS_NATS, LEAD_NATS = 0.5, 0.1


def main() -> str:
    rows, found = [], {}
    for protocol in ("crm", "drm-priced", "drm"):
        results = [run("paper", protocol, seed=seed) for seed in SEEDS]
        fixed = [max(run("paper", protocol, seed=seed, nu=nu).log_rate for nu in Algorithm().nu_grid) for seed in SEEDS]
        found[protocol] = np.array([each.log_rate for each in results])
        short = fixed - found[protocol]
        means = f"{found[protocol].mean():.2f}", f"{np.mean(fixed):.2f}", f"{np.mean([r.rounds for r in results]):.1f}"
        above = (found[protocol] > found["crm"] + LEAD_NATS).sum()
        rows.append([protocol, *means, (short > MISS_NATS).sum(), f"{short.max():.2f}", above])
    misses = f"seeds over {MISS_NATS} below that", "worst", f"seeds over {LEAD_NATS} above CRM"
    return table(["protocol", "log-rate", "at the best fixed ν", "rounds", *misses], rows)
