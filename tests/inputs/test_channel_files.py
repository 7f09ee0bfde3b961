"""Channels from numpy, GNU Octave and an independent v7.3 writer."""

import pickle
import struct
import zipfile
from argparse import Namespace
from contextlib import chdir
from functools import reduce

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from drm_emulator import load, load_allocation, run
from drm_emulator.inputs.source import load_setup
from tests.inputs.writers import cell, octave, save_v73
from tests.networks import TINY, assert_same
from tools.recipes import recipes

BY_NODE = TINY.h.reshape(8, 4, 2)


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


def test_the_deepmimo_recipe_undoes_its_division_by_the_subcarriers(tmp_path):
    """tools/recipes.py runs it against the real package. This holds the manual's text to what that showed."""
    code, keys = recipes()["DeepMIMO"]
    parameters = Namespace(ofdm=Namespace(subcarriers=512))
    datasets = [
        Namespace(compute_channels=lambda _, node=node: BY_NODE[:, None, node, :, None].conj() / 512**0.5)
        for node in range(4)
    ]
    names = {"np": np, "dm": Namespace(ChannelParameters=lambda: parameters), "datasets": datasets, "users": slice(8)}
    with chdir(tmp_path):
        exec(code, names)
    (tmp_path / "s.toml").write_text(f"cloud.bs_count = 2\nuav.count = 2\n{keys}")
    np.testing.assert_allclose(load(tmp_path / "s.toml").h, TINY.h)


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


@pytest.mark.parametrize("save", [lambda path, **arrays: savemat(path, arrays, do_compression=True), save_v73])
@pytest.mark.parametrize("name", ["sim.H", "all{2}", "all{1, 2}", "sim.runs{1}.H", "many(2).H"])
def test_fields_and_cells_are_named_as_in_matlab(scenario, tmp_path, save, name):
    many = np.array([[(0 * TINY.h,), (TINY.h,)]], [("H", object)])
    sim = {"H": TINY.h, "note": "text", "runs": cell({"H": TINY.h})}
    save(tmp_path / "h.mat", sim=sim, all=cell(0 * TINY.h, TINY.h), many=many)
    np.testing.assert_array_equal(load(scenario("h.mat", variable=name)).h, TINY.h)


def test_a_matlab_string_beside_the_channels_does_no_harm(scenario, tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    # An object of class 17 has no dimensions, only three names and a matrix.
    flags = [element(6, struct.pack("<II", kind, 0)) for kind in (17, 13)]
    inner = element(14, flags[1] + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4)))
    string = element(14, flags[0] + b"".join(element(1, word) for word in (b"note", b"MCOS", b"string")) + inner)
    savemat(tmp_path / "h.mat", {"H": TINY.h, "title": "plain text"})
    data = (tmp_path / "h.mat").read_bytes()
    (tmp_path / "h.mat").write_bytes(data[:128] + string + data[128:] + string)
    np.testing.assert_array_equal(load(scenario("h.mat")).h, TINY.h)


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    h, folder = TINY.h, tmp_path_factory.mktemp("forms")
    arrays = {"parts": np.stack([h.real, h.imag]), "H_re": h.real, "H_im": h.imag, "size": abs(h)}
    arrays |= {
        "db": 20 * np.log10(abs(h)),
        "snr": h / TINY.noise_w**0.5,
        "paths": np.stack([h / 4, h * np.nan, 0.75 * h]),
    }
    np.savez(folder / "h.npz", **arrays)
    return str(folder / "h.npz")


@pytest.mark.parametrize(
    ("keys", "warned", "fix"),
    [
        (
            {"variable": "parts", "axes": ["reim", "device", "antenna"], "pick.reim": 0},
            "remove channels.pick.reim",
            {"pick.reim": None},
        ),
        (
            {"variable": "paths", "axes": ["path", "device", "antenna"], "pick.path": 0},
            "their sum",
            {"pick.path": None},
        ),
        ({"variable": "H_re"}, 'channels.imag_variable = "H_im"', {"imag_variable": "H_im"}),
        ({"variable": "snr"}, "channels.noise_normalised = true", {"noise_normalised": True}),
        ({"variable": "size"}, "no phase. They look like magnitudes", None),
        ({"variable": "db"}, "They look like dB", None),
    ],
)
def test_a_form_that_would_be_misread_is_named_with_the_fix_that_works(scenario, forms, keys, warned, fix):
    assert any(warned in warning for warning in load_setup(scenario(forms, **keys)).warnings)
    if fix:
        setup = load_setup(scenario(forms, **keys | fix))
        np.testing.assert_allclose(setup.instance.h, TINY.h, rtol=1e-12)
        assert setup.warnings == ("no pair has a device-to-device channel, so nothing can be relayed",)


def test_devices_are_chosen_by_list_by_range_or_by_seeded_sample(scenario, tmp_path):
    h = np.tile(TINY.h, (300, 1)) * np.linspace(1, 2, 2400)[:, None]
    h[7] = np.nan
    np.save(tmp_path / "h.npy", h)
    path = scenario("h.npy")
    with pytest.raises(ValueError, match=r"devices\.sample"):
        load(path, overrides={"devices.leave_out": 7})
    for keys, rows in (({"only": [9, 2, 4]}, [2, 4, 9]), ({"only": "5-8, 2000", "leave_out": [7]}, [5, 6, 8, 2000])):
        np.testing.assert_array_equal(load(path, overrides={"devices": keys}).h, h[rows])
    first, again, other = (load(path, seed=seed, overrides={"devices.sample": 9}) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.h, h[again.extras["device_in_file"]])
    assert len(first.h) == 9 and not np.array_equal(first.h, other.h)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), devices=st.integers(1, 14))
def test_whoever_some_node_reaches_gets_a_platform_that_does_and_that_has_cycles(scenario, tmp_path, seed, devices):
    rng = np.random.default_rng(seed)
    heard = rng.random((devices, 4)) < 0.4
    np.save(tmp_path / "h.npy", heard[:, :, None] * 1e-5 * np.exp(2j * np.pi * rng.random((devices, 4, 2))))
    net = load(scenario("h.npy", ["device", "node", "antenna"]))
    np.testing.assert_array_equal(net.reachable, heard.any(axis=1))
    for uav in (1, 2):  # it has cycles for four
        mine = net.reachable & (net.device_platform == uav)
        assert mine.sum() <= 4 or not heard[mine, :2].any()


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
    savemat(folder / "deep.mat", {"H": reduce(lambda inner, _: {"a": inner}, range(40), 1)}, do_compression=True)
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
        ("nan.npy", {}, "devices.leave_out = [0, 1"),
        ("deep.mat", {}, "nests more than 32"),
        ("struct.mat", {"variable": "H.b"}, "has no field b"),
        ("struct.mat", {"variable": "H{1}"}, "is no cell"),
        ("struct.mat", {"variable": "H[0]"}, "holds no H[0]"),
        ("good.npz", {"variable": "G"}, "cloud.bs_antennas"),
        ("good.npz", {}, "holds H, G. Name one in channels.variable"),
        ("good.npz", {"variable": "h"}, "Did you mean H?"),
        ("good.npz", {"variable": "G"}, "have 4 antennas"),
        ("good.npz", {"variable": "H", "pairs_variable": "G"}, "does not pair 8 devices"),
        ("good.npy", {"axes": None}, "channels.axes is missing"),
        ("good.npy", {"conjugated": None}, "channels.conjugated is missing. Add it: true if"),
        ("good.npy", {"axes": ["device", "device"]}, "each of the array's axes once"),
        ("wide.npy", {}, "shaped (8, 8, 3)"),
        ("wide.npy", {"axes": ["device", "antenna", "tone"]}, "channels.pick.tone"),
    ],
)
def test_a_bad_or_ambiguous_array_is_refused(cli, scenario, bad_files, file, keys, words):
    status, _, error = cli("check", scenario(str(bad_files / file), **keys))
    assert status == 2
    assert words in error
