"""A stored point stands for the bytes that made it, and for no others."""

import socket
import ssl

import numpy as np
import pandas as pd
import pytest

from drm_emulator import RunError
from drm_emulator.experiments.cluster import connected, finished
from drm_emulator.experiments.definition import load_sweep
from drm_emulator.experiments.names import PlainNames, TypedNames
from drm_emulator.report.figure import protocol_style
from tests.processes import drm

SOLVER = """
from pathlib import Path
import drm_emulator as drm

def solve(view):
    from parts import gain
    scale = gain.FACTOR * float(Path(__file__).with_name("weights.txt").read_text())
    return drm.Decision(scale * view.within_budgets(1e9 * view.network.h * view.may_use))
"""


def test_points_are_run_again_once_a_file_that_their_code_read_has_changed(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "mine.py").write_text(SOLVER)
    (tmp_path / "s.toml").write_text('scenario = "tiny"\nseeds = 1\ngrid = { protocol = ["crm"], scheme = ["sdma"] }')
    found = []
    for factor, weight, to_run in (("1", "1", 1), ("1", "1", 0), ("0.01", "1", 1), ("0.01", "0.1", 1)):
        (tmp_path / "parts/gain.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "weights.txt").write_text(weight)
        done = drm("sweep", "s.toml", "--solver=mine.py", "--out=out", cwd=tmp_path)
        assert (done.returncode, f"{to_run} to run" in done.stderr) == (0, True), done.stderr
        found.append(pd.read_csv(tmp_path / "out/results.csv")["log_rate"][0])
    assert found[0] == found[1] > found[2] > found[3]


@pytest.mark.parametrize(
    ("axes", "change"),
    [(["band", "device", "antenna"], "radio.bands = 1"), (["device", "node", "antenna"], "cloud.bs_antennas = 4")],
)
def test_a_key_that_is_set_to_its_default_differs_from_one_that_the_channel_file_decides(tmp_path, axes, change):
    np.save(tmp_path / "h.npy", np.full((2, 2, 2), 1e-5 + 0j))
    channels = f'channels = {{ file = "h.npy", axes = {axes}, conjugated = true }}'
    cloud = "bs_count = 2" if "node" in axes else "bs_count = 1, bs_antennas = 2"
    (tmp_path / "net.toml").write_text(f"uav.count = 0\ncloud = {{ {cloud} }}\n{channels}")
    grid = f'grid.c = [{{ label = "file" }}, {{ label = "set", {change} }}]\ngrid.protocol = ["crm"]'
    (tmp_path / "s.toml").write_text(f'scenario = "net.toml"\nseeds = 1\n{grid}')
    assert len({point.key for point in load_sweep(tmp_path / "s.toml").points}) == 2


def test_no_point_is_run_on_a_file_that_has_changed_and_local_workers_admit_no_stranger(tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("kind,x_m,y_m,antennas\nbs,0,0,4\n")
    (tmp_path / "net.toml").write_text('tables = { nodes = "nodes.csv", devices = "devices.csv" }')
    (tmp_path / "devices.csv").write_text("x_m,y_m\n50,0\n0,80\n")
    (tmp_path / "s.toml").write_text('scenario = "net.toml"\nseeds = 6\ngrid.protocol = ["crm"]')
    points, done = load_sweep(tmp_path / "s.toml").points, []
    with connected(None, 1, len(points)) as client:
        addresses = [client.scheduler.address, *client.nthreads()]
        assert all(each.startswith("tls://127.0.0.1:") for each in addresses)
        with pytest.raises(OSError), socket.create_connection(("127.0.0.1", int(addresses[1].split(":")[2])), 5) as raw:
            unsigned = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            unsigned.check_hostname, unsigned.verify_mode = False, ssl.CERT_NONE
            with unsigned.wrap_socket(raw) as stranger:
                if not stranger.recv(1):
                    raise ConnectionResetError
        with pytest.raises(RunError, match=r"nodes\.csv has changed"):
            for point, _ in finished(client, points, singly=True):
                done.append(point)
                nodes.write_text("kind,x_m,y_m,antennas\nbs,0,0,8\n")
    assert done == points[:1]


def test_no_two_axes_share_a_name_and_no_two_protocols_a_style():
    axes = ["uav.count", "devices.count", "links.ec1.delay_s", "links.ec2.delay_s"]
    for names in (TypedNames(axes), PlainNames({}, axes)):
        assert len({names.place(axis, 2) for axis in axes}) == len({names.axis(axis) for axis in axes}) == 4
    protocols = ["mine", "local", "crm", "crm-remote", "drm", "drm-priced", "yours"]
    assert len({protocol_style(name, protocols) for name in protocols}) == 7
