"""The CPU time of a run over the number of devices on `paper`'s antennas, up to the most that one cloud takes."""

import time

import numpy as np

import drm_emulator as drm
from tools.markdown import table

SEEDS = {30: 10, 100: 6, 300: 4, 600: 1}  # by the number of devices
FIRST_SEED = 3000


def run_s(protocol: str, devices: int, seed: int) -> float:
    network = drm.load("paper", seed=seed, overrides={"devices.count": devices, "devices.deadline_s": 10})
    started_s = time.process_time()
    drm.run(network, protocol, nu=0.8)
    return time.process_time() - started_s


def main() -> str:
    rows = []
    for protocol in ("drm-priced", "drm", "crm"):
        drm.run("tiny", protocol)  # loads the libraries
        means_s = [np.mean([run_s(protocol, k, FIRST_SEED + n) for n in range(seeds)]) for k, seeds in SEEDS.items()]
        rows.append([protocol, *(f"{each:.3g} ({each / means_s[0]:.0f}×)" for each in means_s)])
    return table(["protocol", *(f"{devices} devices (s)" for devices in SEEDS)], rows)
