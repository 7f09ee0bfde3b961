"""What `--scheme hybrid` gains under CRM over the better of NOMA and Co-NOMA on each network."""

import numpy as np

from drm_emulator import load, run

SEEDS = range(3000, 3030)


def main() -> str:
    nets = [load("paper", seed=seed, overrides={"radio.extra_fading_db": 9}) for seed in SEEDS]
    rates = np.array(
        [[run(net, "crm", scheme=scheme).log_rate for scheme in ("hybrid", "noma", "co-noma")] for net in nets]
    )
    lead = rates[:, 0] - rates[:, 1:].max(axis=1)
    return f"hybrid leads by {lead.mean():.2f} nats on average, and by {lead.min():.2f} at the least."
