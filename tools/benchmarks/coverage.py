"""What one to three nearly unreachable devices cost the others, against the same network without their deadlines."""

from dataclasses import replace

import numpy as np

from drm_emulator import Instance, load, run
from drm_emulator.arrays import IntArray
from tools.markdown import table

SEEDS = range(30)


def poorly_covered(
    seed: int, source: str = "paper", best_snr_db: tuple[float, float] = (-45, -15)
) -> tuple[Instance, IntArray]:
    """The few get such an SNR if they have the air to themselves, and no useful relay."""
    net, rng = load(source, seed=seed, overrides={"radio.extra_fading_db": 9}), np.random.default_rng(seed)
    few = rng.choice(len(net.h), 1 + seed % 3, replace=False)
    scale = np.ones(len(net.h))
    scale[few] = np.sqrt(10 ** (rng.uniform(*best_snr_db, len(few)) / 10) / net.best_snr[few])
    return replace(net, h=net.h * scale[:, None], g=net.g * np.where(np.isin(net.weak, few), 1e-5, 1)), few


def kept_share(net: Instance, few: IntArray, protocol: str) -> tuple[float, int]:
    """The others' geometric-mean rate as a share, and how many of them are late."""
    others = ~np.isin(np.arange(len(net.h)), few)
    held, lifted = (
        run(each, protocol) for each in (net, replace(net, deadline_s=np.where(others, net.deadline_s, 1e6)))
    )
    share = np.exp(np.log(held.allocation.rate_bps / lifted.allocation.rate_bps)[others].mean())
    return float(share), int(others[held.late_devices].sum())


def main() -> str:
    rows = []
    for range_db in ((-45, -20), (-20, -15)):  # a deadline takes an SINR of −18.5 dB
        for protocol in ("crm", "drm-priced"):
            shares, late = np.array(
                [kept_share(*poorly_covered(seed, "paper", range_db), protocol) for seed in SEEDS]
            ).T
            rows.append(
                [
                    "{} to {} dB".format(*range_db),
                    protocol,
                    f"{shares.mean():.1%}",
                    f"{shares.min():.1%}",
                    int(late.sum()),
                ]
            )
    return table(["best SNR of the few", "protocol", "rate that the others keep", "worst network", "others late"], rows)
