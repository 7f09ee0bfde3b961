"""A run's allocations and links for other tools and other runs: MATLAB files and CSV."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.io import savemat

from drm_emulator.arrays import power_of
from drm_emulator.delivery.events import LINK, PING
from drm_emulator.delivery.waits import Waits
from drm_emulator.errors import writing
from drm_emulator.network.checks import SCHEMA
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout
from drm_emulator.physics.allocation import LINK_NAMES, Allocation
from drm_emulator.physics.evaluation import evaluate
from drm_emulator.records.files import write_text
from drm_emulator.records.message_log import LogReader
from drm_emulator.report.rows_out import save_csv


def export_network(net: Instance, path: Path) -> Path:
    """Indices count from 1, as MATLAB's do."""
    arrays = {key: value + 1.0 if SCHEMA[key][1] == "index" else value for key, value in net.arrays().items()}
    with writing(path):
        savemat(path, arrays | {"index_base": 1.0}, oned_as="column")
    return path


def export_allocation(allocation: Allocation, layout: Layout, net: Instance | None, folder: Path) -> list[Path]:
    folder.mkdir(exist_ok=True)
    paths = [folder / name for name in ("allocation.mat", "devices.csv", "beams.csv")]
    indices = {"link": allocation.link * 1.0, "pairs": layout.pairs + 1.0, "index_base": 1.0}
    with writing(paths[0]):
        savemat(paths[0], allocation.arrays() | indices, oned_as="column")

    devices = np.arange(len(layout.device_platform))
    pair, role = np.full(len(devices), None), np.full(len(devices), "alone", object)
    link, relay_w = np.zeros(len(devices), int), np.zeros(len(devices))
    strong, weak = layout.pairs.T
    pair[strong] = pair[weak] = np.arange(len(strong))
    role[strong], role[weak], link[weak], relay_w[strong] = "strong", "weak", allocation.link, allocation.relay_w
    columns = {
        "device": devices,
        "platform": np.array(layout.platform_names)[layout.device_platform],
        "pair": pair,
        "role": role,
        "link": np.array(LINK_NAMES)[link],
        "nu": np.full(len(pair), allocation.nu),
        "rate_bps": allocation.rate_bps,
        "cpu_hz": allocation.cpu_hz,
        "beam_power_w": power_of(allocation.q).sum(axis=1),
        "relay_w": relay_w,
    }
    if net:
        columns |= {"delay_s": evaluate(net, allocation).delay_s, "deadline_s": net.deadline_s}
        columns |= {} if net.weight is None else {"weight": net.weight}
        if np.shape(net.extras.get("device_in_file", ())) == devices.shape:
            columns["device_in_file"] = net.extras["device_in_file"]
    device, antenna = np.nonzero(allocation.q)
    weights = allocation.q[device, antenna]
    beams = {"device": device, "antenna": antenna, "real": weights.real, "imag": weights.imag}
    for path, table in zip(paths[1:], (columns, beams), strict=True):
        rows = zip(*(values.tolist() for values in table.values()), strict=True)
        save_csv((dict(zip(table, row, strict=True)) for row in rows), list(table), path)
    return paths


def export_links(log: LogReader, folder: Path) -> list[Path]:
    """A trace of each real link that is a network's, and the lines that make a scenario follow them."""
    waits, rows = Waits(log.spec), defaultdict[str, list[dict[str, float | None]]](list)
    began_s: dict[str, float] = {}
    for entry in (each for each in log if each.kind in (LINK, PING)):
        waits.note(entry)
        if (link := waits.present[role := entry.receiver]).far and role in log.spec.roles:
            time_s = round(entry.time_s - began_s.setdefault(role, entry.time_s), 6)
            rows[role].append({"time_s": time_s, "delay_s": round(link.round_trip_s / 2, 7), "rate_bps": link.rate_bps})
    if not rows:
        return []
    (folder / "links").mkdir(exist_ok=True)
    for role, each in rows.items():
        columns = [key for key, value in each[0].items() if value is not None]
        save_csv(each, columns, folder / "links" / f"{role}.csv")
    write_text(folder / "links.toml", "\n".join(f'[links.{role}]\ntrace = "links/{role}.csv"\n' for role in rows))
    return [*(folder / "links" / f"{role}.csv" for role in rows), folder / "links.toml"]
