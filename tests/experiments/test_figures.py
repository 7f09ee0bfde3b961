import re

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from drm_emulator.errors import InputError
from drm_emulator.experiments.definition import load_sweep
from drm_emulator.experiments.distributions import Distributions
from drm_emulator.experiments.figures import Curves
from drm_emulator.experiments.names import PlainNames, TypedNames
from drm_emulator.report.figure_size import FigureSize

SWEEP = """scenario = "tiny"
seeds = 2
[grid]
cloud.fronthaul_bps = [10e6, 1e9]
protocol = ["crm", "drm-priced"]
[[plot]]
name = "rates"
x = "cloud.fronthaul_bps"
y = ["log_rate", "jain", "sum_rate_mbps"]
"""


def curves_of(tmp_path, values):
    """With `values` by fronthaul and seed, for every metric."""
    (tmp_path / "s.toml").write_text(SWEEP)
    sweep = load_sweep(tmp_path / "s.toml")
    table = pd.DataFrame([point.labels for point in sweep.points])
    column = [values[fronthaul][seed] for fronthaul, seed in zip(table["cloud.fronthaul_bps"], table.seed, strict=True)]
    return Curves(sweep, sweep.plots[0], table.assign(log_rate=column, jain=column, sum_rate_mbps=column), TypedNames())


def test_an_interval_stays_within_what_its_quantity_can_be(tmp_path):
    panels = curves_of(tmp_path, {10e6: [0.1, 0.9], 1e9: [0.5, 0.52]}).figure().panels
    log_rate, jain, rate = (np.array(panel.series[0].interval) for panel in panels)
    mean, half = np.array([0.5, 0.51]), 12.706 * np.array([0.4, 0.01])  # Student's, for two seeds
    np.testing.assert_allclose(log_rate, [mean - half, mean + half], rtol=1e-4)
    np.testing.assert_array_equal(rate, np.maximum(log_rate, 0))
    np.testing.assert_array_equal(jain, np.clip(log_rate, 0, 1))


@pytest.mark.parametrize(
    ("odd", "note"),
    [(-np.inf, "(not drawn where it starves devices)"), (np.nan, "(1 failed)")],
    ids=["starved", "failed"],
)
@pytest.mark.parametrize(
    "plot", ['y = ["log_rate", "jain"]', 'y = ["log_rate"]\npanels = "scheme"'], ids=["by metric", "by scheme"]
)
def test_a_line_has_one_legend_entry_though_its_note_is_about_one_panel(tmp_path, plot, odd, note):
    (tmp_path / "s.toml").write_text(
        'scenario = "tiny"\nseeds = 2\n[grid]\nradio.extra_fading_db = [0, 9]\nprotocol = ["crm", "drm"]\n'
        + ('scheme = ["sdma", "noma"]\n' if "scheme" in plot else "")
        + f'[[plot]]\nname = "rates"\nx = "radio.extra_fading_db"\n{plot}\n'
    )
    sweep = load_sweep(tmp_path / "s.toml")
    table = pd.DataFrame([point.labels for point in sweep.points]).assign(log_rate=1.0, jain=1.0)
    table.loc[table.index[table.protocol == "drm"][0], "log_rate"] = odd
    panels = Curves(sweep, sweep.plots[0], table, TypedNames()).figure().panels
    assert [[series.label for series in panel.series] for panel in panels] == [["crm", f"drm {note}"]] * 2


def test_all_cells_of_a_metric_have_the_same_decimals(tmp_path):
    rows = curves_of(tmp_path, {10e6: [0.4, 0.6], 1e9: [20, 30]}).rows()
    assert {len(decimals) for decimals in re.findall(r"\d\.(\d+)", str(rows[1:]))} == {2}


@pytest.mark.parametrize(
    ("key", "value", "axis", "place"),
    [
        ("radio.extra_fading_db", 9, "extra fading (dB)", "extra fading 9 dB"),
        ("uav.cpu_max_hz", 2e9, "UAV CPU max (Hz)", "UAV CPU max 2 GHz"),
        ("motion.speed_m_per_s", 1.4, "speed (m/s)", "speed 1.4 m/s"),
        ("traffic.bitrate_bps", 3e6, "bit rate (bit/s)", "bit rate 3 Mbit/s"),
        ("devices.count", 30, "devices", "devices 30"),
        ("csi.predict", True, "predict", "predict on"),
        ("scheme", "co-noma", "scheme", "Co-NOMA"),
        ("variant", "noma, per pair", "variant", "NOMA, per pair"),
    ],
)
def test_a_key_has_a_plain_name_with_its_unit(key, value, axis, place):
    assert (PlainNames({}).axis(key), PlainNames({}).place(key, value)) == (axis, place)


@pytest.mark.parametrize("width", ["ieee", "IEEE", "3.5in", "88.9 mm", "8,89cm", "252.945pt"])
def test_a_width_is_read_as_people_give_it(width):
    assert FigureSize.parse(width, 8).width_in == pytest.approx(3.5)


@pytest.mark.parametrize(("width", "font_pt"), [("3.5", 8), ("1in", 8), ("ieee", 0), ("ieee", float("nan"))])
def test_a_size_that_cannot_be_drawn_is_refused(width, font_pt):
    with pytest.raises(InputError, match=r"--width|--font-size"):
        FigureSize.parse(width, font_pt)


def test_a_sweep_draws_at_a_columns_width_with_the_users_names(cli, tmp_path):
    (tmp_path / "s.toml").write_text(SWEEP + '[names]\ndrm-priced = "ours"\njain = "fairness"\njane = "x"\n')
    status, printed, *_ = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out", "--workers=1", "--width=ieee")
    assert status == 0 and "drm-priced" in printed and "names.jane is no axis" in printed
    assert matplotlib.image.imread(tmp_path / "out/rates.png").shape[1] == 3.5 * 150
    latex = (tmp_path / "out/rates.tex").read_text()
    for text in (r"\label{tab:rates}", "cloud fronthaul (bit/s) & 10M & 1G", "\nours &", "\nCRM &", "\nfairness:"):
        assert text in latex


def test_a_distributions_small_percentile_keeps_its_digits(tmp_path):
    (tmp_path / "s.toml").write_text('scenario = "tiny"\nseeds = 2\n[[plot]]\nname = "cdf"\nx = "device_rate_mbps"\n')
    sweep = load_sweep(tmp_path / "s.toml")
    devices = pd.DataFrame({"device_rate_mbps": [0.0042, 3, 20], "protocol": "drm"})
    assert Distributions(sweep, sweep.plots[0], devices, TypedNames()).rows()[1][1:] == ["0.0042", "3.0000", "20.0000"]
