import json

import pandas as pd
import pytest

from drm_emulator import load
from drm_emulator.experiments.definition import built_in_sweeps, load_sweep
from tests.processes import drm
from tools.results.verdicts import FAILS, HOLDS, UNDECIDED, Check, verdict_of


@pytest.mark.timeout(600)
def test_the_quick_setting_makes_every_figure(tmp_path):
    done = drm("reproduce", "--quick", "--out", tmp_path, timeout=550)
    assert done.returncode == 0, done.stderr
    for name, path in built_in_sweeps().items():
        assert set(pd.read_csv(tmp_path / name / "results.csv").status) == {"ok"}
        assert all((tmp_path / name / f"{plot.name}.png").stat().st_size for plot in load_sweep(path, quick=True).plots)
    keys = [json.loads(line)["key"] for line in (tmp_path / "points.jsonl").read_text().splitlines()]
    assert len(keys) == len(set(keys))


def test_calibration_only_weakens_the_weak_devices_and_extra_fading_comes_on_top():
    fading = {"radio.extra_fading_db": 6}
    paper, fitted = (
        load("paper", seed=4, overrides={"radio.extra_fading_db": 16.5}),
        load("paper-calibrated", seed=4, overrides=fading),
    )
    assert fitted.h == pytest.approx(paper.h, rel=1e-12, abs=0)
    assert (fitted.g == paper.g).all()


@pytest.mark.parametrize(
    ("margins", "verdict"),
    [([[1, 1.1, 1.2]], HOLDS), ([[1, 1.1, 1.2], [-1, 1, 3]], UNDECIDED), ([[-1, 1, 3], [-1, -1.1, -1.2]], FAILS)],
)
def test_a_claim_whose_interval_includes_zero_is_undecided(margins, verdict):
    assert verdict_of([Check.of("", pd.Series(each), low=0) for each in margins]) == verdict
