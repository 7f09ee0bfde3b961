"""Workbooks, code pages and scenarios, as people really leave them."""

import openpyxl
import pytest

from drm_emulator import InputError, load
from drm_emulator.inputs.source import load_setup

DEVICES = "x_m,y_m\n30,40\n90,10\n"


@pytest.fixture
def site(tmp_path):
    def load_with(nodes):
        (tmp_path / "devices.csv").write_text(DEVICES)
        (tmp_path / "s.toml").write_text(f'tables = {{ nodes = "{nodes}", devices = "devices.csv" }}')
        return load_setup(tmp_path / "s.toml")

    return load_with


def workbook(path, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in (["My site"], ["kind", "x_m", "y_m", "power_dbm", "note"], ["bs", 0, 0, 40], ["bs", 200, 0, 40]):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for span in merged:
        book.active.merge_cells(span)
    book.save(path)
    return path.name


@pytest.mark.parametrize(
    ("value", "words"), [("#N/A", "the error #N/A"), ("#DIV/0!", "error"), ("=D3", "never computed")]
)
def test_a_cell_without_a_value_is_refused_by_name_unless_nobody_reads_it(site, tmp_path, value, words):
    with pytest.raises(InputError, match=f"power_dbm, in cell D4 .*{words}"):
        site(workbook(tmp_path / "n.xlsx", D4=value))
    elsewhere = workbook(tmp_path / "n.xlsx", E3=value, A5="Total", D5=value)
    assert site(elsewhere).instance.node_power_w == pytest.approx([10, 10])


def test_a_merged_range_gives_its_value_to_all_its_cells(site, tmp_path):
    net = site(workbook(tmp_path / "n.xlsx", ["A1:E1", "A3:A4", "D3:D4", "B3:C3"], B3=7)).instance
    assert net.node_power_w == pytest.approx([10, 10])
    assert net.extras["node_xy_m"].tolist() == [[7, 7], [200, 0]]


@pytest.mark.parametrize(
    ("encoding", "name"), [("big5", "四"), ("big5", "醫院"), ("shift_jis", "ポ"), ("gbk", "億"), ("cp1252", "café")]
)
def test_a_characters_second_byte_is_no_separator(site, tmp_path, encoding, name):
    (tmp_path / "n.csv").write_text(f"name|kind|x_m|y_m|power_dbm\n{name}|bs|5|6|40\n", encoding)
    assert site("n.csv").instance.extras["node_xy_m"].tolist() == [[5, 6]]


def test_a_failed_lookup_in_a_csv_file_does_not_become_the_default_in_silence(site, tmp_path):
    (tmp_path / "n.csv").write_text("kind,x_m,y_m,power_dbm\nbs,5,6,#N/A\n")
    assert "line 2: power_dbm is #N/A" in site("n.csv").warnings[0]


def test_a_scenario_that_was_pasted_from_a_page_is_refused_by_its_place(tmp_path):
    (tmp_path / "s.toml").write_text('name = "a\xa0b"\n[algorithm]\nscheme = “Co-NOMA”\n', "utf-8")
    with pytest.raises(InputError, match=r"line 3, column 10.*straight quotes"):
        load(tmp_path / "s.toml")


def test_a_scenarios_names_may_be_in_any_case(tmp_path):
    text = 'name = "ν"\n[algorithm]\nscheme = "Co-NOMA"\nprotocols = ["CRM"]\nsolver = "RZF"'
    (tmp_path / "s.toml").write_text(text, "utf-8")
    scenario = load_setup(tmp_path / "s.toml").scenario
    chosen = scenario.algorithm
    assert (scenario.name, chosen.scheme, chosen.protocols, chosen.solver) == ("ν", "co-noma", ("crm",), "rzf")


def test_a_second_byte_is_no_backslash_in_a_scenario(tmp_path):
    (tmp_path / "s.toml").write_text('name = "表"\ndevices.count = 14', "shift_jis")
    assert len(load(tmp_path / "s.toml").h) == 14
