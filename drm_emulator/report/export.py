"""Allocations for other tools: MATLAB files and CSV."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

from drm_emulator.arrays import power_of
from drm_emulator.network.checks import SCHEMA
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout
from drm_emulator.physics.allocation import LINK_NAMES, Allocation
from drm_emulator.physics.evaluation import evaluate
from drm_emulator.report.rows_out import save_csv



def export_network(net: Instance, path: Path) -> Path:
    """Indices count from 1, as MATLAB's do."""
    arrays = {key: value + 1.0 if SCHEMA[key][1] == "index" else value for key, value in net.arrays().items()}
    savemat(path, arrays | {"index_base": 1.0}, oned_as="column")
    return path


def export_allocation(allocation: Allocation, layout: Layout, net: Instance | None, folder: Path) -> list[Path]:
    folder.mkdir(exist_ok=True)
    paths = [folder / name for name in ("allocation.mat", "devices.csv", "beams.csv")]
    indices = {"link": allocation.link * 1.0, "pairs": layout.pairs + 1.0, "index_base": 1.0}
    savemat(paths[0], allocation.arrays() | indices, oned_as="column")

    place = np.argsort(layout.pairs.ravel())
    pair, weak = place // 2, place % 2 == 1
    columns = {
        "device": np.arange(len(pair)),
        "platform": np.array(layout.platform_names)[layout.device_platform],
        "pair": pair,
        "role": np.where(weak, "weak", "strong"),
        "link": np.array(LINK_NAMES)[allocation.link[pair] * weak],
        "nu": np.full(len(pair), allocation.nu),
        "rate_bps": allocation.rate_bps,
        "cpu_hz": allocation.cpu_hz,
        "beam_power_w": power_of(allocation.q).sum(axis=1),
        "relay_w": allocation.relay_w[pair] * ~weak,
    }
    if net:
        columns |= {"delay_s": evaluate(net, allocation).delay_s, "deadline_s": net.deadline_s}
    device, antenna = np.nonzero(allocation.q)
    weights = allocation.q[device, antenna]
    beams = {"device": device, "antenna": antenna, "real": weights.real, "imag": weights.imag}
    for path, table in zip(paths[1:], (columns, beams), strict=True):
        rows = zip(*(values.tolist() for values in table.values()), strict=True)
        save_csv((dict(zip(table, row, strict=True)) for row in rows), list(table), path)
    return paths
