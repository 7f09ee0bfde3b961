"""Bad input exits 2, names its cause, and leaves nothing behind."""

import io
import zipfile

import numpy as np
import pytest

import drm_emulator
from drm_emulator.cli import parser
from drm_emulator.config.settings import PROTOCOLS
from drm_emulator.inputs.source import built_in_names
from tests.networks import TINY


@pytest.fixture
def refused(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(*arguments):
        before = set(tmp_path.iterdir())
        status, output, errors = cli(*arguments)
        assert (status, output, set(tmp_path.iterdir())) == (2, "", before)
        return errors

    return check


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[radio]\nextra_fadng_db = 3", "unknown key radio.extra_fadng_db. Did you mean extra_fading_db?"),
        ("extra_fading_db = 3", "Did you mean radio.extra_fading_db?"),
        ("[raido]\nx = 3", "Did you mean radio?"),
        ("[links.ec1]\nlos = 0.1", "Did you mean loss?"),
        ("[links.ec9]\nloss = 0.1", "links.ec9 names no platform"),
        ("[cloud]\ncount = 5", "each cloud needs a BS"),
        ("[devices]\nsample = 5", "choose from a file"),
        ("[motion]\nlive = true", "Give --frames N"),
        ("[algorithm]\nsolver = 'fsat'", "Did you mean fast?"),
        pytest.param("a = " + "[" * 100_000, "nest more than 32", id="brackets"),
        pytest.param("a" + ".a" * 100_000 + " = 1", "nest more than 32", id="dots"),
        pytest.param("seed = " + "9" * 9000, "thousands of digits", id="digits"),
        ("[devices]\ncount = 4", "raise devices.count to 12"),
        ("[devices]\ncount = 1000000000", "the limit is 2,400 devices"),
        ("[cloud]\nbs_count = 100000000", "2,880 antennas"),
        ("[cloud]\nbs_count = true", "cloud.bs_count: is not a switch"),
        ("[cloud]\nbs_clearance_m = 900", "no room to place"),
        ("[uav]\nflight_power_w = -1", "uav.flight_power_w is -1"),
        ("[radio]\nbandwidth_hz = nan", "radio.bandwidth_hz is nan"),
        ("[algorithm]\nnu = 0,5", "line 2"),
        ("[algorithm]\nscheme = 'ofdma'", "'co-noma', 'noma', 'sdma' or 'hybrid'"),
        ("radio = 3", "radio is a section"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_scenario(refused, tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    errors = refused("run", "mine.toml")
    assert "mine.toml" in errors and words in errors


def spoilt(key, index, value):
    array = np.array(getattr(TINY, key), type(value) if isinstance(value, float) and key == "pairs" else None)
    array[index] = value
    return {key: array}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (spoilt("h", (3, 2), np.nan), "h[3, 2] is (nan"),
        (spoilt("g", (0, 1), np.inf), "g[0, 1]"),
        ({"h": 0 * TINY.h}, "no device has a channel"),
        (spoilt("h", (1, 1), 1e30), "check the units"),
        (spoilt("node_power_w", 1, -1), "node_power_w[1] is -1.0. Make it positive"),
        (spoilt("pairs", (1, 0), 0), "device 0 more than once"),
        (spoilt("pairs", (1, 0), 8), "counted from 0"),
        (spoilt("pairs", (1, 0), 2.5), "whole numbers"),
        (spoilt("device_platform", 0, 1), "splits pair 0"),
        ({"h": TINY.h[:7]}, "Make it (7,)"),
        ({"h": TINY.h[:, :5]}, "antenna_node has shape (8,)"),
        ({"noise_w": "loud"}, "noise_w holds"),
        ({"noise_w": -1.0}, "noise_w is -1.0"),
        ({"deadline_s": None}, "deadline_s is missing"),
        ({"g": np.array([{}], object)}, "pickled"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_instance(refused, tmp_path, change, words):
    arrays = {"format_version": 1, **TINY.arrays(), **change}
    np.savez(tmp_path / "mine.npz", **{key: value for key, value in arrays.items() if value is not None})
    errors = refused("run", "mine.npz")
    assert "mine" in errors and words in errors


def test_a_truncated_or_absurdly_large_file(refused, tmp_path):
    drm_emulator.save(TINY, tmp_path / "cut.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "cut.npz").read_bytes()[:2000])
    assert "not a whole .npz" in refused("run", "cut.npz")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    assert "h takes the file past 256 MB" in refused("run", "huge.npz")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run missing.toml", "missing.toml: cannot read it"),
        ("run missing.npz", "missing.npz: cannot read it"),
        ("run tinny", "Did you mean tiny?"),
        ("run tiny --nu 1.5", "algorithm.nu is 1.5"),
        ("run tiny --seed -1", "seed is -1"),
        ("run tiny --set loss", "KEY=VALUE"),
        ("run tiny --set radio.extra_fading=3", "Did you mean extra_fading_db?"),
        ("run tiny --set name.x=3", "name is a value"),
        ("draw tiny --out net.txt", ".npz"),
        ("agent nowhere --coordinator 127.0.0.1", "HOST:PORT"),
        ("agent nowhere --coordinator 127.0.0.1:1", "no bundle.json"),
        ("log nowhere", "not a run folder"),
        ("run tiny --processes 0", "give 1 or more"),
        ("run tiny --solver missing.py", "drm init --solver"),
        ("run tiny --solver scs --scheme hybrid", "scs weighs only 2 links per pair"),
        ("init --solver mine.txt", ".py"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_command_line(refused, arguments, words):
    assert words in refused(*arguments.split())


def test_draw_does_not_overwrite_and_an_instance_cannot_be_redrawn(refused, cli):
    assert cli("draw", "tiny", "--out", "net.npz")[0] == 0
    np.testing.assert_array_equal(drm_emulator.load("net.npz").h, TINY.h)
    assert "already exists" in refused("draw", "tiny", "--seed=1", "--out", "net.npz")
    assert "already drawn" in refused("run", "net.npz", "--set=radio.extra_fading_db=3")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_scenario_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "mine.TOML").write_bytes("Seed = 3\r\n\r\n[Devices]\r\nCOUNT = 14\r\n".encode(encoding))
    expected = drm_emulator.load(seed=3, overrides={"devices.count": 14})
    np.testing.assert_array_equal(drm_emulator.load(tmp_path / "mine.TOML").h, expected.h)


def test_the_parser_offers_every_protocol():
    assert parser.PROTOCOLS == PROTOCOLS


def test_the_help_names_every_built_in_scenario():
    assert sorted(parser.SOURCE_HELP.split("(")[1].split(")")[0].split(", ")) == sorted(built_in_names())
