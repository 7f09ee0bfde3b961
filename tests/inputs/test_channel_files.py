"""Channels from numpy, GNU Octave, an independent v7.3 writer, and arrays shaped like Sionna's and DeepMIMO's."""

import json
import pickle
import shutil
import struct
import subprocess
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from drm_emulator import load, load_allocation, run
from tests.networks import TINY, assert_same

BY_NODE = TINY.h.reshape(8, 4, 2)


@pytest.fixture
def scenario(tmp_path):
    def write(file, axes=("device", "antenna"), conjugated=True, more="", **keys):
        keys = {"file": file, "axes": axes, "conjugated": conjugated} | keys
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
        path = tmp_path / "own.toml"
        path.write_text(f"uav.count = 2\ncloud.bs_count = 2\ncloud.bs_antennas = 2\n[channels]\n{lines}{more}")
        return path

    return write


def save_v73(path, **arrays):
    hdf5storage.savemat(str(path), arrays, format="7.3", store_python_metadata=False)


def octave(require, folder, script):
    require(shutil.which("octave"), "GNU Octave")
    done = subprocess.run(
        ["octave", "--no-gui", "--norc", "--eval", script], cwd=folder, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_octave_a_v73_writer_and_numpy_give_one_allocation(require, scenario, tmp_path):
    arrays = {"H": BY_NODE.transpose(2, 1, 0), "G": TINY.g, "pairs": TINY.pairs + 1.0}
    np.savez(tmp_path / "numpy.npz", **arrays | {"pairs": TINY.pairs})
    save_v73(tmp_path / "v73.mat", **arrays)
    script = ""
    for name, array in arrays.items():  # as exact text, so that only Octave writes the file
        numbers = " ".join(f"complex({z.real!r},{z.imag!r})" for z in array.ravel("F").astype(complex).tolist())
        script += f"{name} = reshape([{numbers}], {list(array.shape)});"
    octave(require, tmp_path, script + "save -v6 v6.mat H G pairs; save -v7 v7.mat H G pairs; save text.mat H")
    keys = {"variable": "H", "d2d_variable": "G", "d2d_axes": ["from", "to"], "pairs_variable": "pairs"}
    allocations = []
    for file in ("numpy.npz", "v73.mat", "v6.mat", "v7.mat"):
        net = load(scenario(file, ["antenna", "node", "device"], **keys))
        for key in ("h", "g", "pairs"):
            np.testing.assert_array_equal(getattr(net, key), getattr(TINY, key))
        allocations.append(run(net, nu=0.6).allocation)
        assert_same(allocations[0], allocations[-1])
    with pytest.raises(ValueError, match="save -v7"):
        load(scenario("text.mat"))


def test_octave_recomputes_an_exported_rate(require, cli, tiny_run, tmp_path):
    assert cli("export", tiny_run[0], "--out", tmp_path)[0] == 0
    script = """load instance.mat; load crm/allocation.mat; s = pairs(1, 1); w = pairs(1, 2);
        heard = abs(conj(h(s, :)) * q.') .^ 2; heard(w) *= link(1) == 0;
        printf('%.9f', rate_bps(s) / (nu * bandwidth_hz * log2(1 + heard(s) / (sum(heard) - heard(s) + noise_w))))"""
    assert 0.5 < float(octave(require, tmp_path, script)) <= 1
    np.testing.assert_array_equal(
        loadmat(tmp_path / "drm/allocation.mat")["q"], load_allocation(tiny_run[0] / "drm/allocation.npz").q
    )


def test_the_sionna_recipe(scenario, tmp_path):
    """Paths.cfr is [num_rx, num_rx_ant, num_tx, num_tx_ant, num_time_steps, num_frequencies], and y = Hx."""
    cfr = np.ones((8, 1, 4, 2, 1, 5), complex)
    cfr[:, 0, :, :, 0, 2] = BY_NODE.conj()
    np.save(tmp_path / "cfr.npy", cfr)
    axes = ["device", "rx_antenna", "node", "antenna", "time", "subcarrier"]
    np.testing.assert_array_equal(load(scenario("cfr.npy", axes, False, "pick.subcarrier = 2")).h, TINY.h)


def test_the_deepmimo_recipe(scenario, tmp_path):
    """One [n_users, n_rx_ant, n_tx_ant, n_subcarriers] array for each BS, stacked."""
    np.save(tmp_path / "h.npy", np.stack([BY_NODE[:, None, node, :, None].conj() for node in range(4)]))
    net = load(scenario("h.npy", ["node", "device", "rx_antenna", "antenna", "subcarrier"], False, gain_db=-20))
    np.testing.assert_allclose(net.h, TINY.h / 10)
    assert not net.g.any()


@pytest.mark.parametrize("save", [lambda path, **arrays: savemat(path, arrays), save_v73])
def test_matlabs_dropped_axes_and_indices_from_one(scenario, tmp_path, save):
    save(tmp_path / "h.mat", H=TINY.h, S=np.stack([TINY.h, 2 * TINY.h], axis=2))
    axes = ["device", "antenna", "subcarrier", "time"]
    np.testing.assert_array_equal(load(scenario("h.mat", axes, variable="H")).h, TINY.h)
    picked = scenario("h.mat", axes, more="pick.subcarrier = 1", variable="S", index_base=1)
    np.testing.assert_array_equal(load(picked).h, TINY.h)
    with pytest.raises(ValueError, match=r"Set channels\.index_base"):
        load(scenario("h.mat", axes, more="pick.subcarrier = 1", variable="S"))


def test_devices_are_paired_by_their_links_to_each_other(scenario, tmp_path):
    d2d = np.full((8, 8), 1e-7)
    d2d[np.arange(8), np.arange(8)[::-1]] = 1e-4 * np.arange(1, 9)
    np.savez(tmp_path / "a.npz", h=TINY.h, d=d2d.T)
    net = load(scenario("a.npz", variable="h", d2d_variable="d", d2d_axes=["to", "from"]))
    assert np.sort(net.pairs).tolist() == [[0, 7], [1, 6], [2, 5], [3, 4]]
    np.testing.assert_array_equal(net.g.diagonal(), d2d[net.strong, net.weak])


@pytest.fixture(scope="module")
def bad_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    np.save(folder / "good.npy", TINY.h)
    np.savez(folder / "good.npz", H=TINY.h, G=TINY.g)
    savemat(folder / "good.mat", {"H": TINY.h})
    save_v73(folder / "good73.mat", H=TINY.h)
    for name in ("good.npy", "good.npz", "good.mat", "good73.mat"):
        data = (folder / name).read_bytes()
        (folder / name.replace("good", "cut")).write_bytes(data[: len(data) * 2 // 3])
    np.save(folder / "objects.npy", np.array([{}]), allow_pickle=True)
    (folder / "pickle.npy").write_bytes(pickle.dumps(TINY.h))
    np.save(folder / "nan.npy", np.where(np.arange(8) == 3, np.nan, TINY.h))
    np.save(folder / "wide.npy", np.ones((8, 8, 3)))
    savemat(folder / "struct.mat", {"H": {"a": 1}})
    with (folder / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(folder / "huge.npz", "w") as archive:
        archive.write(folder / "huge.npy", "H.npy")
    data = (folder / "good.mat").read_bytes()
    (folder / "huge.mat").write_bytes(data[:160] + struct.pack("<ii", 10**6, 10**6) + data[168:])
    with h5py.File(folder / "huge73.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", (10**6, 10**6), float, chunks=(10, 10))
    with h5py.File(folder / "link73.mat", "w", userblock_size=512) as file:
        file["H"] = h5py.ExternalLink(str(folder / "good73.mat"), "H")
    return folder


@pytest.mark.parametrize(
    ("file", "keys", "words"),
    [
        *[(f"cut{end}", {}, "cut short") for end in (".npy", ".npz", ".mat", "73.mat")],
        *[(f"huge{end}", {}, "the limit is 256 MB") for end in (".npy", ".npz", ".mat", "73.mat")],
        ("objects.npy", {}, "pickled objects"),
        ("pickle.npy", {}, "not a .npy file"),
        ("struct.mat", {}, "holds a struct"),
        ("link73.mat", {}, "a link"),
        ("missing.mat", {}, "cannot read it"),
        ("nan.npy", {}, "device 0, antenna 3"),
        ("good.npz", {}, "holds H, G. Name one in channels.variable"),
        ("good.npz", {"variable": "h"}, "Did you mean H?"),
        ("good.npz", {"variable": "G"}, "have 4 antennas"),
        ("good.npz", {"variable": "H", "pairs_variable": "G"}, "does not pair 8 devices"),
        ("good.npy", {"axes": None}, "channels.axes is missing"),
        ("good.npy", {"conjugated": None}, "channels.conjugated is missing. Add it: true if"),
        ("good.npy", {"axes": ["device", "device"]}, "each of the array's axes once"),
        ("wide.npy", {}, "shaped (8, 8, 3)"),
        ("wide.npy", {"axes": ["device", "antenna", "time"]}, "channels.pick.time"),
    ],
)
def test_a_bad_or_ambiguous_array_is_refused(cli, scenario, bad_files, file, keys, words):
    status, _, error = cli("check", scenario(str(bad_files / file), **keys))
    assert status == 2
    assert words in error
