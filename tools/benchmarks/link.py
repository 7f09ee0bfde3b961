"""One link's goodput beside Sionna SYS's, on fading paths of our own."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import drm_emulator as drm
from drm_emulator.arrays import ComplexArray
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.network.motion import later_networks
from tools.markdown import table

SNRS_DB, SEED, SLOTS = (5, 10, 15, 20, 30), 3000, 1500
BANDS, SUBCARRIERS, SYMBOLS = 4, 72, 14
ONE_LINK = {
    "radio.bandwidth_hz": BANDS * SUBCARRIERS * SYMBOLS * 1e3,  # so a frame of 1 ms has Sionna's resource elements
    "radio.bands": BANDS,
    "radio.delay_spread_s": 1e-4,
    "devices.count": 1,
    "devices.deadline_s": np.inf,
    "uav.count": 0,
    "cloud.bs_count": 1,
    "cloud.bs_antennas": 1,
    "cloud.fronthaul_bps": np.inf,
}
RUN = {"motion.live": True, "motion.frames": SLOTS, "motion.frame_s": 1e-3, "motion.rates": "adaptive"}
RUN |= {"phy.model": "nr", "phy.overhead": 0, "mac.scheduler": "proportional-fair"}
# Every path is a device with a link to itself. Its report is one slot old.
SIONNA = f"""
import numpy as np, torch
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction
snr = torch.tensor(np.load("snr.npy"), dtype=torch.float32)
paths, phy = snr.shape[2], PHYAbstraction()
olla = OuterLoopLinkAdaptation(phy, paths, bler_target=0.1)
elements, table = torch.full((paths,), {BANDS * SUBCARRIERS * SYMBOLS}), dict(mcs_table_index=2, mcs_category=1)
ack, report, bits = torch.full((paths,), -1), None, 0
for now in snr:
    grid = now.repeat_interleave({SUBCARRIERS}, 0)[None, :, :, None].expand({SYMBOLS}, -1, -1, -1)
    decoded, ack, report, *_ = phy(olla(elements, ack, report, **table), sinr=grid, **table)
    bits = bits + decoded.double()
np.save("bits.npy", (bits / elements / len(snr)).numpy())
"""


def fading_paths() -> dict[str, ComplexArray]:
    """(frames, bands), at 1.4 m/s."""
    net = drm.load(seed=SEED, overrides=ONE_LINK)
    later = later_networks(net, Settings(seed=SEED, motion=Motion(live=True, frames=SLOTS, frame_s=1e-3)))
    h = np.array([each.band_channels[0][:, 0, 0] for each in (net, *later)]) / net.h_rms.item()
    return {"steady": np.ones_like(h), "flat": h[:, :1].repeat(BANDS, axis=1), "selective": h}


def goodput(fading: ComplexArray, snr_db: float) -> float:
    """In bits per resource element."""
    net = drm.load(overrides=ONE_LINK)
    h = fading[:, :, None, None] * np.sqrt(10 ** (snr_db / 10) * net.noise_w / net.node_power_w[0])
    own = drm.Instance(**net.arrays() | {"h": h[0, 0]}, extras={"h_bands": h})
    timeline = drm.run(own, "drm", scheme="sdma", overrides=RUN | {"motion.frames": len(h) - 1}).timeline
    return float(timeline.rate_bps.mean() / net.bandwidth_hz) if timeline else 0.0


def main(python: str) -> str:
    """`python` is an interpreter that has Sionna."""
    paths = fading_paths()
    snr = [abs(fading[1:]) ** 2 * 10 ** (db / 10) for fading in paths.values() for db in SNRS_DB]
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "snr.npy"), np.stack(snr, axis=2))
        subprocess.run([python, "-c", SIONNA], cwd=scratch, check=True, timeout=900)
        theirs = np.load(Path(scratch, "bits.npy")).reshape(len(paths), -1)
    rows = []
    for (name, fading), row in zip(paths.items(), theirs, strict=True):
        ours = (goodput(fading, db) for db in SNRS_DB)
        rows.append([name, *(f"{a:.2f} / {b:.2f} ({a / b - 1:+z.0%})" for a, b in zip(ours, row, strict=True))])
    return table(["channel", *(f"{db} dB" for db in SNRS_DB)], rows)
