"""report.html in a real browser, and the other ways to look at a run."""

import csv
import io
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from drm_emulator import load_allocation
from tests.processes import drm, until

FIGURES = ["map", "convergence", "time-split", "rates", "delays", "usage", "timeline", "cost"]
HOSTILE = "=1+1</title></script><script>window.ran=1</script>$x^$"


@pytest.fixture(scope="module")
def browser(require):
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    require(path, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a run's page. The test fails on any console message, script error or request for anything else."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda request: request.is_navigation_request() or trouble.append(request.url))

    def open_page(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_page
    page.close()
    assert not trouble


@pytest.fixture(scope="module")
def hostile_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    flags = ["--protocol=drm", "--frames=2", "--set=exchange.summed=true", f"--set=name={HOSTILE}"]
    assert drm("run", "tiny", "--out", folder, *flags).returncode == 0
    return folder


def cells(page, table):
    return page.eval_on_selector_all(f"#{table} tr", "rows => rows.map(row => [...row.cells].map(c => c.textContent))")


def test_the_page_shows_every_figure_and_the_runs_numbers(visit, tiny_run):
    page, results = visit(tiny_run[0]), json.loads((tiny_run[0] / "summary.json").read_text())["results"]
    assert page.eval_on_selector_all("figure", "all => all.map(each => each.id)") == FIGURES
    assert [row[:2] for row in cells(page, "results")[1:]] == [
        [name, f"{each['log_rate']:.2f}"] for name, each in results.items()
    ]
    assert page.text_content("#verdict") in tiny_run[1].stdout


def test_no_axis_title_prints_over_its_ticks(visit, tiny_run):
    page = visit(tiny_run[0])
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    clear = """() => [...document.querySelectorAll('figure')].filter(each => each.querySelector('.xtitle')).map(each =>
        each.querySelector('.xtitle').getBoundingClientRect().top >=
        each.querySelector('.xtick text').getBoundingClientRect().bottom)"""
    until(lambda: len(found := page.evaluate(clear)) >= 6 and all(found), "every title to stand below its ticks", 20)


def test_charts_hover_zoom_and_toggle(visit, tiny_run):
    page = visit(tiny_run[0])
    chart = page.locator("#rates .chart")
    chart.scroll_into_view_if_needed()
    bar = chart.locator(".barlayer .trace").first.locator(".point path").nth(2).bounding_box()
    page.mouse.move(bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2)
    shown = re.search(r"device 2Mbit/s ([\d.]+)", chart.locator(".hovertext .nums").text_content())
    assert float(shown[1]) == pytest.approx(
        load_allocation(tiny_run[0] / "crm/allocation.npz").rate_bps[2] / 1e6, rel=1e-4
    )

    def span():
        return chart.evaluate("chart => chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]")

    whole = span()
    page.mouse.down()
    page.mouse.move(bar["x"] + 200, bar["y"] + bar["height"] / 2, steps=5)
    page.mouse.up()
    until(lambda: span() < whole / 3, "the zoom")
    chart.locator(".legendtoggle").first.click()
    until(lambda: chart.locator(".barlayer .trace").count() == 2, "a protocol to be hidden")


def test_no_control_can_send_data_anywhere(visit, tiny_run):
    """The fixture also fails on any request. A page's policy cannot stop a new window, so those are counted."""
    page = visit(tiny_run[0])
    page.evaluate("() => { window.opened = []; window.open = (url) => opened.push(url) && null; }")
    for chart in page.locator(".chart").all():
        chart.scroll_into_view_if_needed()
        chart.locator(".modebar").wait_for(state="attached")
        buttons = chart.locator(".modebar-btn")
        titles = [button.get_attribute("data-title") for button in buttons.all()]
        assert titles == ["Download plot", "Zoom", "Pan", "Reset axes"]
        for button in buttons.all():
            button.dispatch_event("click")
    assert (page.evaluate("opened"), len(page.context.pages)) == ([], 1)
    assert not page.locator("form, iframe, a[href^=http]").count()


def test_the_toolbar_covers_no_title_and_a_protocol_keeps_its_colour(visit, tiny_run):
    page, colours = visit(tiny_run[0]), {"crm": set(), "drm": set(), "drm-priced": set()}
    for chart in page.locator(".chart").all():
        chart.scroll_into_view_if_needed()
        chart.locator(".modebar").wait_for(state="attached")
        bar = chart.locator(".modebar").bounding_box()
        assert all(
            title.bounding_box()["y"] >= bar["y"] + bar["height"] for title in chart.locator(".annotation").all()
        )
        for name, colour in chart.evaluate("chart => chart.data.map(trace => [trace.name, trace.marker.color])"):
            for protocol in colours.keys() & name.split():
                colours[protocol].add(colour)
    assert [*map(len, colours.values())] == [1, 1, 1] and len(set.union(*colours.values())) == 3


def test_convergence_shows_the_chosen_time_split_first(visit, tiny_run):
    chart = visit(tiny_run[0]).locator("#convergence .chart")
    chart.scroll_into_view_if_needed()
    chart.locator(".legend").wait_for()
    visible = dict(chart.evaluate("chart => chart.data.map(trace => [trace.name, trace.visible])"))
    assert [name for name, how in visible.items() if how is True] == [
        "promised by crm",
        "delivered",
        "promised by drm",
        "promised by drm-priced",
    ]
    assert "legendonly" in visible.values()


def test_the_slider_shows_what_the_log_holds(cli, visit, tiny_run):
    page = visit(tiny_run[0])
    for protocol, number in (("drm", 2), ("drm-priced", 5)):
        page.select_option("#protocol", protocol)
        page.fill("#round", "0")
        for _ in range(number - 1):
            page.press("#round", "ArrowRight")
        assert page.text_content("#status").startswith(f"Round {number} of")
        picked = ("log", tiny_run[0], f"--protocol={protocol}", f"--round={number}", "--json")
        updates = [json.loads(line) for line in cli(*picked, "--kind=update")[1].splitlines()]
        assert {str(row["id"]) for row in updates if row["status"] == "accepted"} <= {
            row[0] for row in cells(page, "messages")
        }
        accepted = {row["id"] for row in updates if row["status"] == "accepted"}
        terms = [row for row in map(json.loads, cli(*picked, "--terms")[1].splitlines()) if row["id"] in accepted]
        assert float(cells(page, "strongest")[1][-1]) == pytest.approx(
            max(row["power_dbm"] for row in terms), abs=0.051
        )
        at_ec1 = [
            row["power_dbm"]
            for row in terms
            if (row["source"], row["slot"]) == ("cc", 1) and row["to_device"] in (4, 5)
        ]
        assert int(cells(page, "between")[1][2]) == round(10 * np.log10(sum(10 ** (dbm / 10) for dbm in at_ec1)))
    page.select_option("#protocol", "crm")
    assert "no terms" in page.text_content("#noise")


def test_a_name_stays_text_in_the_page(visit, hostile_run):
    page = visit(hostile_run)
    assert page.text_content("h1").startswith(HOSTILE)
    assert page.evaluate("window.ran") is None
    assert page.locator("figure#frames").count() == 1


def test_a_name_stays_text_in_csv_and_runs_compare(cli, hostile_run, tiny_run):
    rows = list(csv.DictReader(io.StringIO(cli("compare", tiny_run[0], hostile_run, "--csv")[1])))
    assert [(row["name"], row["protocol"]) for row in rows[2:]] == [("tiny", "drm-priced"), (f"'{HOSTILE}", "drm")]
    assert rows[1]["log_rate"] == rows[3]["log_rate"]
    differences = cli("compare", tiny_run[0], hostile_run)[1].partition("differences")[2].splitlines()[1:]
    assert {line.split()[0] for line in differences} == {
        "name",
        "algorithm.protocols",
        "exchange.summed",
        "motion.frames",
    }


def test_a_coordinators_folder_and_an_unfinished_run_have_a_page_too(cli, visit, tiny_run, tmp_path):
    run = shutil.copytree(tiny_run[0], tmp_path / "run", ignore=shutil.ignore_patterns("instance.npz"))
    assert cli("report", run)[0] == 0
    assert "knows no channel" in visit(run).text_content("#notes")
    summary = json.loads((run / "summary.json").read_text()) | {"status": "failed", "error": "<b>gone", "results": {}}
    (run / "summary.json").write_text(json.dumps(summary))
    (run / "messages.msgpack").write_bytes((run / "messages.msgpack").read_bytes()[:5000])
    assert cli("report", run)[0] == 0
    assert "The run failed: <b>gone" in visit(run).text_content("#notes")


def test_figures_export_in_three_formats(cli, hostile_run, tmp_path):
    assert cli("report", hostile_run, "--out", tmp_path, "--figures", "pdf", "svg", "png")[0] == 0
    for name in (*FIGURES, "frames"):
        path = tmp_path / "figures" / name
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in path.with_suffix(".pdf").read_bytes()
        assert ElementTree.parse(path.with_suffix(".svg")).getroot().tag.endswith("svg")


def test_the_exported_csv_holds_the_allocation_exactly(cli, tiny_run, tmp_path):
    assert cli("export", tiny_run[0], "--out", tmp_path)[0] == 0
    allocation = load_allocation(tiny_run[0] / "drm/allocation.npz")
    devices, beams = (
        list(csv.DictReader((tmp_path / "drm" / name).read_text().splitlines()))
        for name in ("devices.csv", "beams.csv")
    )
    assert [float(row["rate_bps"]) for row in devices] == allocation.rate_bps.tolist()
    assert [row["link"] == "relayed" for row in devices[1::2]] == (allocation.link == 1).tolist()
    q = np.zeros_like(allocation.q)
    for row in beams:
        q[int(row["device"]), int(row["antenna"])] = complex(float(row["real"]), float(row["imag"]))
    np.testing.assert_array_equal(q, allocation.q)


@pytest.mark.parametrize("command", ["log", "replay", "report", "export", "compare"])
@pytest.mark.parametrize(
    ("change", "words"),
    [({"format_version": 2}, "Upgrade"), ({"results": {"drm": {}}}, "results.drm.log_rate is missing")],
)
def test_a_newer_or_damaged_run_folder_is_refused(cli, tiny_run, tmp_path, command, change, words):
    (tmp_path / "summary.json").write_text(json.dumps(json.loads((tiny_run[0] / "summary.json").read_text()) | change))
    status, _, error = cli(command, tmp_path)
    assert (status, words in error) == (2, True)


def test_the_frame_slider_shows_what_the_log_does_and_each_miss_has_its_cause(cli, visit, tmp_path):
    flags = "--frames=80", "--protocol=drm-priced", "--nu=1", "--set=traffic.bitrate_bps=9e6"
    assert drm("run", "xr", *flags, "--out", tmp_path).returncode == 0
    page = visit(tmp_path)
    page.fill("#frame", "57")
    rows = [json.loads(line) for line in cli("log", tmp_path, "--frame=57", "--json")[1].splitlines()]
    devices, messages = ([row for row in rows if row["row"] == kind] for kind in ("device", "message"))
    for shown, row in zip(cells(page, "queues")[1:], devices, strict=True):
        assert float(shown[2] or 0) == pytest.approx(row["queue_bits"] / 1e3, abs=0.06)
        assert (shown[3] in ("served", "failed"), shown[3] == "failed") == (row["served"], row["failed"])
    assert [each[:2] for each in cells(page, "grounds")[1:]] == [[row["role"], row["sender"]] for row in messages] != []
    misses = list(csv.DictReader((tmp_path / "drm-priced/misses.csv").open()))
    assert sorted(each[-1] for each in cells(page, "misses")[1:]) == sorted(row["cause"] for row in misses) != []
    page.click("#misses tr:last-child")
    assert page.input_value("#frame") == str(int(float(cells(page, "misses")[-1][1])) + 1)
    other = next(row["device"] for row in misses if row["device"] != page.input_value("#device-picker"))
    page.select_option("#device-picker", other)
    drawn = page.evaluate("document.querySelector('#device .chart').data.map((trace) => [trace.name, trace.y])")
    rate_bps = np.load(tmp_path / "drm-priced/timeline.npz")["rate_bps"][:, int(other)]
    assert page.inner_text("#device h2") == f"Device {other} over time" and drawn[0][1] == pytest.approx(rate_bps / 1e6)
    causes = {f"late: {row['cause']}" for row in misses if row["device"] == other}
    assert {name for name, y in drawn if name.startswith("late") and y} == causes
