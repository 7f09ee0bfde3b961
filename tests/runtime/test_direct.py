"""A run without the wire is the run with it."""

import re

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.inputs.source import load_setup
from drm_emulator.report import progress
from drm_emulator.runtime.direct import Direct, in_memory
from tests.networks import assert_same

PROTOCOLS = ["crm", "crm-remote", "drm", "drm-priced", "local"]
ROUNDED = {"exchange.bits": 6, "exchange.csi_bits": 8, "csi.error_db": -20, "links.default.delay_s": 0.001}


@pytest.mark.parametrize("keys", [{}, ROUNDED | {"motion.frames": 2}], ids=["exact", "rounded"])
def test_it_gives_the_allocation_rounds_and_needed_bytes_of_processes(keys, tmp_path):
    stored = drm.run_processes("tiny", PROTOCOLS, out=tmp_path / "run", seed=4, overrides=keys)
    for protocol, figures in stored.results.items():
        local = drm.run("tiny", protocol, seed=4, overrides=keys)
        for frame, each in enumerate([local, *local.frames]):
            assert_same(each.allocation, stored.allocation(protocol, frame))
        assert (local.rounds, local.needed_bytes) == (figures["rounds"], figures["needed_bytes"])


@pytest.mark.parametrize("keys", [{}, {"links.ec1.loss": 0.1}, {"control.round_deadline_s": 1}])
def test_only_clean_links_skip_the_wire(keys):
    setup = load_setup("tiny", keys)
    assert isinstance(in_memory(setup.instance, setup.settings), Direct) == (not keys)


def test_a_slow_link_still_takes_its_time():
    result = drm.run("tiny", overrides={"links.ec1.delay_s": 1})
    np.testing.assert_allclose([result.wall_s, result.answer_s], 2 * result.rounds, rtol=0.05)


@pytest.mark.parametrize("keys", [{}, {"links.default.loss": 0.1}])
def test_a_long_run_shows_its_progress_unless_it_is_quiet(monkeypatch, capsys, keys):
    monkeypatch.setattr(progress, "PATIENCE_S", 1e9)
    drm.run("tiny", "crm", overrides=keys)
    assert "round" not in capsys.readouterr().err
    monkeypatch.setattr(progress, "PATIENCE_S", 0)
    drm.run("tiny", "crm", overrides=keys, quiet=True)
    assert "round" not in capsys.readouterr().err
    drm.run("tiny", "crm", overrides=keys)
    assert re.search(r"crm +round +2 .* promises", capsys.readouterr().err)
