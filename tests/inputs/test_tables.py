"""Networks from CSV tables, and those tables as people save them."""

import html
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drm_emulator import InputError, evaluate, load, open_run, run
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.source import load_setup
from drm_emulator.inputs.table_file import read_table
from tests.networks import TINY
from tests.processes import drm

NODES = """\
kind,x_m,y_m,antennas,power_dbm,fronthaul_bps,cpu_max_hz
bs,0,0,4,30,50000000,
uav,900.5,0,2,,,2000000000
bs,300,0,3,,,
"""
DEVICES = """\
name,x_m,y_m,deadline_s
a,20.5,30,0.02
b,905,10,
c,280,-40.25,
d,60,35,
e,930,-20,0.1
f,250,-60,
"""


@pytest.fixture
def site(tmp_path):
    def write(nodes=NODES, devices=DEVICES, more="", encoding="utf-8"):
        keys = ""
        for name, text in (("nodes", nodes), ("devices", devices)):
            if text is not None:
                (tmp_path / f"{name}.csv").write_bytes(text.encode(encoding))
                keys += f'{name} = "{name}.csv"\n'
        (tmp_path / "site.toml").write_text(f"{more}\n[tables]\n{keys}")
        return tmp_path / "site.toml"

    return write


def same(first, second):
    for key, values in first.arrays().items():
        np.testing.assert_array_equal(values, getattr(second, key), err_msg=key)


def test_budgets_come_from_the_cells_and_pairs_and_platforms_are_derived(site):
    net = load(site())
    assert net.node_platform.tolist() == [0, 1, 0]
    assert np.bincount(net.antenna_node).tolist() == [4, 2, 3]
    assert net.node_power_w == pytest.approx([1, 10**-0.8, 10**0.2])
    assert net.fronthaul_bps.tolist() == [5e7, np.inf, 1e8]
    assert net.cpu_max_hz.tolist() == [5e10, 2e9]
    assert net.deadline_s.tolist() == [0.02, 0.05, 0.05, 0.05, 0.1, 0.05]
    assert np.sort(net.pairs).tolist() == [[0, 3], [1, 4], [2, 5]]
    assert net.device_platform.tolist() == [0, 1, 0, 0, 1, 0]
    heard = (abs(net.h) ** 2 @ net.antenna_in_node * net.node_power_w * net.may_serve).sum(axis=1)
    assert (heard[net.strong] > heard[net.weak]).all()
    assert not evaluate(net, run(net).allocation).violations


def test_given_pairs_roles_and_platforms_are_kept(site):
    rows = [
        "x_m,y_m,pair,role,platform,relay_power_dbm",
        "1,9,7,weak,EC1,",
        "900,9,b,Strong,cc,10",
        "5,9,7,strong,ec1,",
        "9,9,B,weak,cc,",
    ]
    path = site(devices="\n".join(rows))
    net, faded = load(path), load(path, overrides={"radio.extra_fading_db": 20})
    assert (net.pairs.tolist(), net.device_platform.tolist()) == ([[2, 0], [1, 3]], [1, 0, 1, 0])
    assert net.relay_power_w == pytest.approx([0.1, 0.01])
    np.testing.assert_allclose(faded.h, net.h * [[0.1], [1], [1], [0.1]])


def test_a_uav_gets_no_more_pairs_than_it_has_cycles_for(site):
    crowd = "x_m,y_m\n" + "".join(f"{900 + 3 * i},0\n" for i in range(12))
    assert (load(site(NODES.replace("2000000000", ""), crowd)).device_platform == 1).sum() == 4


def test_tables_without_positions_set_budgets_on_the_drawn_network(site):
    nodes = "kind,power_dbm\nbs,30\nbs,\nuav,\nuav,20\n"
    net = load(site(nodes, "data_bits\n" + "5000\n" * 8, "radio.extra_fading_db = 9\ncloud.bs_antennas = 2"))
    np.testing.assert_array_equal(net.h, TINY.h)
    assert net.node_power_w[[0, 3]] == pytest.approx([1, 0.1])
    assert set(net.data_bits) == {5000}


def german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (german, "utf-8"),
        (lambda text: german(text).replace("50000000", "50.000.000").replace("-", "−"), "utf-8"),
        (lambda text: text.replace("50000000", '"50,000,000"'), "utf-8"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: "sep=;\n" + german(text), "utf-8"),
        (lambda text: "Survey of the site, May\n\n" + text, "utf-8"),
        (lambda text: text.replace("\n", "\n,,,\n\n"), "utf-8"),
        (lambda text: text.replace("\n", ",,\n"), "utf-8"),
        (lambda text: text.replace("\n", ",remarks\n") + "# checked in May\n", "utf-8"),
        (lambda text: text.upper().replace("X_M", " X (m) "), "utf-8"),
        (str, "utf-16-le"),
        (lambda text: text.replace("300", "３００").replace("bs", "ｂｓ"), "gbk"),
        (
            lambda text: (
                text.replace("deadline_s\n", "deadline_s\n-,m,[m],ms\n").replace("0.02", "20").replace("0.1\n", "100\n")
            ),
            "utf-8",
        ),
        *[
            (lambda text, word=word: text.replace("\n", f",{word}\n"), page)
            for word, page in (
                ("Gießen", "cp1252"),
                ("Сектор", "cp1251"),
                ("北区基站", "gbk"),
                ("ソ表ポ局", "cp932"),
                ("기지국", "cp949"),
            )
        ],
        (lambda text: pd.read_csv(io.StringIO(text)).to_csv(), "utf-8"),
        (lambda text: pd.read_csv(io.StringIO(pd.read_csv(io.StringIO(text)).to_csv())).to_csv(na_rep="NaN"), "utf-8"),
        (lambda text: text.replace("2,,,2", "2,,Inf,2"), "utf-8"),
        (lambda text: text + "Total,1200.5,0,9\n", "utf-8"),
        (
            lambda text: (
                text.replace("4,30,50000000", "4,1 W,50 Mbit/s").replace("2000000000", "2GHz").replace("0.02", "20 ms")
            ),
            "utf-8",
        ),
        (
            lambda text: (
                text.replace("deadline_s", "Deadline [ms]")
                .replace("0.02", "20")
                .replace("0.1\n", "100\n")
                .replace("900.5", "0.9005 km")
            ),
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_files_network(site, change, encoding):
    clean = load(site())
    same(load(site(change(NODES), change(DEVICES), encoding=encoding)), clean)


@settings(max_examples=60)
@given(st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=5), st.integers(0, 4), st.booleans(), st.booleans())
def test_numbers_in_any_style_are_read_right_or_refused(tmp_path, values, digits, grouped, comma):
    cells = [f"{value:{',' * grouped}.{digits}f}" for value in values]
    written = [cell.translate(str.maketrans(",.", ".,")) if comma else cell for cell in cells]
    (tmp_path / "t.csv").write_text("x_m;y_m\n" + "".join(f"{cell};0\n" for cell in written))
    try:
        _, rows = read_table(tmp_path / "t.csv", ["x_m", "y_m"], ["x_m"], Findings())
    except InputError as error:
        assert "two ways" in str(error)
    else:
        assert [float(row["x_m"]) for row in rows.values()] == [float(cell.replace(",", "")) for cell in cells]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nodes": NODES.replace("power_dbm", "power_dmb")}, ["nodes.csv, line 1", "Did you mean power_dbm"]),
        ({"nodes": NODES.replace("uav", "drone")}, ["nodes.csv, line 3", "kind", "'bs' or 'uav'"]),
        ({"nodes": NODES.replace("3,,,", "3,,,1e9")}, ["line 4", "cloud.cpu_max_hz"]),
        ({"nodes": None}, ["nodes have no positions", "tables.nodes"]),
        ({"nodes": "kind\n"}, ["no rows"]),
        ({"devices": DEVICES.replace("20.5", "20,5")}, ["devices.csv, line 2", "under no heading"]),
        ({"devices": DEVICES.replace("905", "")}, ["line 3", "x_m is empty"]),
        ({"devices": DEVICES.replace("905", "inf")}, ["line 3", "x_m", "finite"]),
        ({"devices": DEVICES.replace("0.02", "20 dBm")}, ["line 2", "deadline_s is 20 dBm", "ms"]),
        ({"devices": DEVICES.replace("0.02", "20 Âµs")}, ["line 2", "save the file as UTF-8"]),
        ({"devices": "x_m,y_m,Max wait\n1,1,5 ms\n"}, ["Max wait", "Did you mean deadline_s?"]),
        ({"nodes": NODES.replace("50000000", "6 MB/s")}, ["line 2", "6 MB/s", "does not fit"]),
        ({"devices": "lat,lon\n1,1\n"}, ["lat and lon", "same kind"]),
        ({"devices": "x_m;y_m\n1.234;5\n7;8\n"}, ["line 2", "Write 1234 or 1.2340"]),
        ({"devices": "x_m,y_m\n#DIV/0!,1\n2,2\n"}, ["line 2", "#DIV/0!"]),
        ({"devices": "x_m,y_m,delay\n1,1,0.5\n2,2,\n"}, ["unknown column delay"]),
        ({"devices": "1,2\n3,4\n"}, ["no header"]),
        ({"devices": "x_m,y_m,pair\n1,1,a\n2,2,b\n"}, ["pair a has 1 devices"]),
        ({"devices": "x_m,y_m,platform\n1,1,ec2\n2,2,ec2\n"}, ["line 2", "platform ec2", "ec1"]),
        ({"devices": "x_m,y_m,pair,role\n1,1,a,weak\n2,2,a,weak\n"}, ["line 3", "same role"]),
        ({"more": "uav.count = 6"}, ["uav.count is 6", "nodes.csv has 1"]),
    ],
)
def test_a_wrong_table_is_refused_by_its_line_and_column(cli, site, changes, words):
    status, _, error = cli("check", site(**changes))
    assert status == 2
    assert all(word in error for word in words), error


def test_an_empty_scenario_file_is_not_taken_for_the_defaults(cli, tmp_path):
    (tmp_path / "lost.toml").touch()
    assert "the file is empty" in cli("check", tmp_path / "lost.toml")[2]


def test_init_writes_the_papers_scenario_and_check_describes_it(cli, tmp_path):
    path = tmp_path / "mine.toml"
    assert cli("init", path)[0] == 0
    same(load(path), load("paper"))
    assert cli("init", path)[0] == 2
    status, out, _ = cli("check", path, "--set=devices.deadline_s=0.01")
    assert status == 0
    assert "4 BSs and 6 UAVs with 36 antennas serve 30 devices" in out
    assert "ec5, ec6 have too few cycles" in out


def test_compose_refuses_files_that_its_containers_cannot_see(cli, site, tmp_path):
    assert cli("compose", site())[0] == 0
    status, _, error = cli("compose", site(), f"--set=tables.nodes={tmp_path / 'nodes.csv'}")
    assert (status, "relative path" in error) == (2, True)


def test_one_workbook_may_hold_both_tables(site, tmp_path):
    clean = load(site(devices=DEVICES.replace("20.5", "20.5005")))
    with pd.ExcelWriter(tmp_path / "site.xlsx") as book:
        pd.DataFrame({"about": ["a survey"]}).to_excel(book, sheet_name="cover")
        for name in ("devices", "nodes"):
            pd.read_csv(tmp_path / f"{name}.csv").to_excel(book, sheet_name=name[0], startrow=2, startcol=1)
    same(load(tmp_path / "site.toml", overrides={"tables.nodes": "site.xlsx", "tables.devices": "site.xlsx"}), clean)


def test_a_damaged_or_vast_workbook_is_refused(site, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x_m", 1
    book.save(tmp_path / "vast.xlsx")
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "vast.xlsx").read_bytes()[:999])
    for name, words in (("vast.xlsx", "spans over"), ("cut.xlsx", "damaged")):
        with pytest.raises(InputError, match=words):
            load(site(), overrides={"tables.devices": name})


def test_latitude_and_longitude_become_metres_even_across_the_date_line(site):
    net = load(site("kind,Latitude,Longitude\nbs,60,179.999\n", "lat,lng\n60.001 N,179.999\n60,179.999° W\n"))
    # At 60°, a degree is 111.41 km of latitude and 55.80 km of longitude.
    np.testing.assert_allclose(
        net.extras["device_xy_m"] - net.extras["node_xy_m"], [[0, 111.41], [111.6, 0]], atol=0.02
    )


def test_an_unlimited_fronthaul_a_uavs_height_and_an_odd_device(site):
    net = load(site(NODES.replace("50000000", "Inf"), DEVICES + "g,1,1,\n"))
    assert (net.fronthaul_bps[0], len(net.h), len(net.unpaired)) == (np.inf, 7, 1)
    assert run(net).allocation.rate_bps.all()
    high = "kind,x_m,y_m,{}\nbs,0,0,{}\nuav,900,0,300\n"
    same(load(site(high.format("z_m", 25))), load(site(high.format("altitude_m", ""))))


def test_the_node_table_says_which_cloud_owns_each_bs(site):
    net = load(site("kind,x_m,y_m,cloud\nbs,300,0,site 10\nuav,900,0,\nbs,0,0,site 2\n"))
    assert (net.cloud_count, net.node_platform.tolist(), net.device_platform.tolist()) == (
        2,
        [1, 2, 0],
        [0, 2, 1, 0, 2, 1],
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"nodes": "kind,x_m,y_m\nbs,11.57,48.14\n", "devices": "x_m,y_m\n11.571,48.141\n11.572,48.139\n"},
            "look like degrees",
        ),
        ({"devices": DEVICES.replace("name,", "Owner,")}, "skipped the columns Owner"),
        ({"devices": "x_m,y_m,z_m\n5,5,1.5\n9,9,20\n"}, "devices.height_m"),
        ({"devices": DEVICES + "Sum,2445,-45,\n"}, "row of totals"),
    ],
)
def test_what_may_be_misread_is_named(site, changes, words):
    assert any(words in warning for warning in load_setup(site(**changes)).warnings)


def test_every_warning_of_check_is_in_the_run_its_summary_and_its_page(cli, site, tmp_path):
    path = site(devices=DEVICES.replace("name,", "<b>Owner,"), more="devices.deadline_s = 1e-4")
    warnings = re.findall("^warning: (.*)", cli("check", path)[1], re.M)
    done = drm("run", path, "--protocol=drm", "--nu=1", "--out", tmp_path / "run")
    assert len(warnings) == 2
    assert re.findall("^warning: (.*)", done.stderr, re.M) == open_run(tmp_path / "run").summary["warnings"] == warnings
    assert all(html.escape(warning) in (tmp_path / "run/report.html").read_text("utf-8") for warning in warnings)
