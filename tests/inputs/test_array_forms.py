"""One set of channels in every form that researchers store them. Each must give the same network."""

import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from drm_emulator import InputError, load
from drm_emulator.inputs.source import load_setup
from drm_emulator.inputs.variables import read_variable
from tests.inputs.writers import cell, octave, save_v73
from tests.networks import TINY

H, BY_NODE = TINY.h, TINY.h.reshape(8, 4, 2)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array


SAVERS = {
    "h.npy": lambda path, H: np.save(path, H),
    "h.npz": np.savez,
    "zipped.npz": np.savez_compressed,
    "v6.mat": lambda path, **arrays: savemat(path, arrays),
    "v7.mat": lambda path, **arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
    "h.h5": save_hdf5,
}


def assert_reads(path, h=H):
    np.testing.assert_allclose(load(path).h, h, rtol=1e-12)


@pytest.mark.parametrize("file", ["h.h5", "h.hdf5", "renamed.mat", "channels.bin"])
def test_plain_hdf5_under_any_name(scenario, tmp_path, file):
    save_hdf5(tmp_path / file, **{"site/a/H": H, "site/note": "text"})
    assert_reads(scenario(file))
    assert_reads(scenario(file, variable="/site/a/H"))
    with pytest.raises(InputError, match="Did you mean site/a/H"):
        load(scenario(file, variable="site/H"))


def test_octaves_hdf5_and_delimited_text(require, scenario, tmp_path):
    savemat(tmp_path / "h.mat", {"H": H})
    octave(require, tmp_path, "load h.mat; save -hdf5 o.mat H; dlmwrite('o.csv', H, 'precision', 17)")
    assert_reads(scenario("o.mat", variable="H"))
    assert_reads(scenario("o.csv"))


def lines(entry, between):
    return lambda path: path.write_text("\n".join(between.join(map(entry, row)) for row in H.tolist()))


def matlab(z):
    return f"{z.real!r}{z.imag:+.17g}i"


@pytest.mark.parametrize(
    "write",
    [
        lines(matlab, ","),
        lines(matlab, "\t"),
        lines(lambda z: matlab(z).replace(".", ","), ";"),
        lines(lambda z: f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}im", ", "),
        lines(lambda z: f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}i", "   "),
        lambda path: np.savetxt(path, H, header="my channels"),
        lambda path: np.savetxt(path, H, delimiter=","),
        lambda path: pd.DataFrame(H).to_csv(path),
        lambda path: pd.DataFrame(H).to_csv(path, index=False),
        lambda path: pd.DataFrame(H).add_prefix("ant").add_prefix("ue", axis=0).to_csv(path, encoding="utf-16"),
    ],
)
def test_complex_numbers_as_text(scenario, tmp_path, write):
    write(tmp_path / "h.csv")
    assert_reads(scenario("h.csv"))


def test_a_hole_in_a_text_matrix_is_refused_by_its_place(scenario, tmp_path):
    (tmp_path / "h.csv").write_text("1+2i,3+4i,5i\n1+2i,,2i\n")
    with pytest.raises(InputError, match="line 2: entry 2"):
        load(scenario("h.csv"))


@pytest.mark.parametrize("file", ["v7.mat", "v73.mat"])
@pytest.mark.parametrize(
    ("variable", "axes"),
    [
        ("rows{:}", ["device", "antenna"]),
        ("columns{:}", ["device", "antenna"]),
        ("grid{:,:}", ["device", "node", "antenna"]),
        ("D{:}.user{:}.channel", ["node", "device", "rx_antenna", "antenna", "subcarrier"]),
        ("users(:).h", ["device", "antenna"]),
    ],
)
def test_a_colon_stacks_cells_and_structs(scenario, tmp_path, file, variable, axes):
    SAVERS[file](
        tmp_path / file,
        rows=cell(*H[:, None]),
        columns=cell(*H[:, :, None]),
        grid=np.vstack([cell(*each[:, :, None]) for each in BY_NODE]),
        D=cell(*({"user": cell(*({"channel": each[None]} for each in BY_NODE[:, node]))} for node in range(4))),
        users=np.array([[(row[None],) for row in H]], [("h", object)]),
    )
    assert_reads(scenario(file, axes, variable=variable))


def test_the_advice_for_a_cell_keeps_every_device(scenario, tmp_path):
    savemat(tmp_path / "h.mat", {"H": cell(*H[:, None]), "R": cell(H[:1], H[:2])})
    with pytest.raises(InputError, match=r'8 cells with channels.variable = "H\{:\}"'):
        load(scenario("h.mat", variable="H"))
    with pytest.raises(InputError, match=r"R\{2\} \(2, 8\), so they cannot be stacked"):
        load(scenario("h.mat", variable="R{:}"))


def test_amplitudes_and_phases(scenario, tmp_path):
    np.savez(tmp_path / "h.npz", size=abs(H), radians=np.angle(H), degrees=np.angle(H, deg=True))
    assert_reads(scenario("h.npz", variable="size", phase_variable="radians"))
    assert "like degrees" in load_setup(scenario("h.npz", variable="size", phase_variable="degrees")).warnings[0]


def test_channels_that_are_normalised_per_milliwatt(scenario, tmp_path):
    np.save(tmp_path / "h.npy", H / np.sqrt(TINY.noise_w * 1e3))
    assert_reads(scenario("h.npy", noise_normalised="mW"))
    assert "per W" in load_setup(scenario("h.npy", noise_normalised=True)).notes[0]


def test_planar_arrays_and_single_antennas(scenario, tmp_path):
    np.save(tmp_path / "planar.npy", H.reshape(8, 2, 2, 2).transpose(2, 0, 3, 1))
    np.save(tmp_path / "single.npy", H.T)
    for file, axes, nodes in (
        ("planar.npy", ["antenna", "device", "antenna", "node"], 2),
        ("single.npy", ["node", "device"], 8),
    ):
        net = load(scenario(file, axes), overrides={"cloud": {"bs_count": nodes}, "uav.count": 0})
        np.testing.assert_array_equal(net.h, H)
        assert np.bincount(net.antenna_node).tolist() == [8 // nodes] * nodes


@pytest.mark.parametrize("file", ["h.npz", "v7.mat"])
def test_a_format_that_is_read_whole_has_a_limit_that_names_the_others(scenario, tmp_path, monkeypatch, file):
    SAVERS[file](tmp_path / file, H=np.stack([H] * 2000))
    path = scenario(file, ["draw", "device", "antenna"], index_base=0, more="pick.draw = 5")
    assert_reads(path)
    monkeypatch.setattr("drm_emulator.inputs.array_checks.MAX_WHOLE_BYTES", 2**20)
    with pytest.raises(InputError, match=r"read whole.*-v7\.3"):
        load(path)


@pytest.mark.parametrize("file", ["h.npy", "v73.mat", "h.h5"])
def test_only_the_picked_slice_of_a_large_file_is_read(scenario, tmp_path, monkeypatch, file):
    draws = np.zeros((20_000, 8, 8), complex)
    draws[12_345] = H
    SAVERS[file](tmp_path / file, H=draws)
    monkeypatch.setattr("drm_emulator.inputs.array_checks.MAX_ARRAY_BYTES", 2**20)
    tracemalloc.start()
    assert_reads(scenario(file, ["draw", "device", "antenna"], index_base=0, more="pick.draw = 12345"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < draws.nbytes


@given(data=st.data(), file=st.sampled_from(list(SAVERS)), kind=st.sampled_from(["f4", "f8", "c16", "u1", "i2"]))
def test_any_slice_is_numpys(tmp_path, data, file, kind):
    shape = (*data.draw(st.lists(st.integers(1, 4), min_size=1, max_size=3)), 2)
    array = np.arange(np.prod(shape)).reshape(shape, order=data.draw(st.sampled_from("CF"))).astype(kind)
    array *= 1 + 1j if kind == "c16" else 1
    starts = [data.draw(st.none() | st.integers(0, side - 1)) for side in shape]
    index = tuple(slice(at, None if at is None else at + 1) for at in starts)
    (path := tmp_path / file).unlink(missing_ok=True)
    SAVERS[file](path, H=array)
    np.testing.assert_array_equal(read_variable(path, None, "key", lambda _: index), array[index])


@pytest.mark.parametrize("axis", ["snapshot", "draw", "subcarrier"])
def test_draws_and_times_are_not_taken_for_paths(scenario, tmp_path, axis):
    np.save(tmp_path / "h.npy", np.stack([H] * 3))
    with pytest.raises(InputError, match=f'seed_axis = "{axis}"') as refusal:
        load(scenario("h.npy", [axis, "device", "antenna"]))
    assert "summed" not in str(refusal.value)


def test_frames_that_are_drawn_in_place_of_the_files_own_bring_a_warning(scenario, tmp_path):
    np.save(tmp_path / "h.npy", np.stack([H] * 3))
    path = scenario("h.npy", ["time", "device", "antenna"], more="pick.time = 0")
    assert "own along time are ignored" in load_setup(path, {"motion.frames": 2}).warnings[0]


def test_a_spreadsheets_error_at_the_start_of_a_row_is_no_remark(scenario, tmp_path):
    rows = [["1e-6+2e-6i"] * 8 for _ in range(8)]
    rows[3][0] = "#VALUE!"
    (tmp_path / "h.csv").write_text("\n".join(map(",".join, rows)))
    with pytest.raises(InputError, match="line 4"):
        load(scenario("h.csv"))


def test_hdf5_links_are_followed_within_the_file_and_named_beyond_it(scenario, tmp_path):
    soft = {"latest": h5py.SoftLink("/runs/b"), "runs/b/same": h5py.SoftLink("H"), "loop": h5py.SoftLink("/loop")}
    save_hdf5(tmp_path / "h.h5", **{"runs/b/H": H, "far": h5py.ExternalLink("other.h5", "/g/H")}, **soft)
    with h5py.File(tmp_path / "h.h5", "a") as file:
        file["twin"] = file["runs/b/H"]
    for name in ("latest/H", "latest/same", "twin", "runs/b/H", None):
        assert_reads(scenario("h.h5", variable=name))
    for name, words in (("far", r'other\.h5, and set channels.variable = "g/H"'), ("loop", "leads nowhere")):
        with pytest.raises(InputError, match=words):
            load(scenario("h.h5", variable=name))


def test_a_locked_file_and_a_missing_filter_are_not_called_damaged(scenario, tmp_path):
    with h5py.File(tmp_path / "zstd.h5", "w") as file:
        packed = file.create_dataset(
            "H", H.shape, complex, chunks=H.shape, compression=32015, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match="compressed with zstd"):
        load(scenario("zstd.h5"))
    save_hdf5(tmp_path / "h.h5", H=H)
    hold = [sys.executable, "-c", "import h5py; file = h5py.File('h.h5', 'a'); print(flush=True); input()"]
    with subprocess.Popen(hold, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="open for writing"):
            load(scenario("h.h5"))
        writer.communicate(b"\n", timeout=30)


@pytest.mark.parametrize("file", ["v7.mat", "v73.mat"])
def test_devices_may_differ_in_their_number_of_paths(scenario, tmp_path, file):
    counts = [3, 1, 5, 2, 0, 4, 4, 2]
    SAVERS[file](
        tmp_path / file, H=cell(*(np.outer(h, np.ones(n)) / max(n, 1) for h, n in zip(H, counts, strict=True)))
    )
    assert_reads(scenario(file, ["device", "antenna", "path"], variable="H{:}"), H * np.sign(counts)[:, None])
    with pytest.raises(InputError, match="cannot be stacked"):
        load(scenario(file, ["device", "path", "antenna"], variable="H{:}"))


@pytest.mark.parametrize("filling", [0, np.nan, 40])
def test_unused_subcarriers_are_left_out_and_named(scenario, tmp_path, filling):
    flat, unused = np.stack([H] * 32, axis=2), [0, 1, 2, 16, 30, 31]
    flat[:, :, unused] *= filling * 1j
    np.save(tmp_path / "h.npy", flat)
    setup = load_setup(scenario("h.npy", ["device", "antenna", "band"]), {"motion.live": True, "motion.frames": 1})
    np.testing.assert_array_equal(setup.instance.extras["h_bands"][0], [H] * 32)
    assert any("0, 1, 2, 16, 30, 31 (from 0)" in each for each in setup.warnings)
