"""The manual's tutorial, block by block, and its links."""

import re
import shlex
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from drm_emulator import run
from drm_emulator.delivery.states import AGENT_EVENTS, PEER_EVENTS
from drm_emulator.wire.messages import Order
from tests.processes import ROOT, drm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "docs/own-channels.ipynb"]


def test_the_tutorial_runs_as_written(tmp_path):
    for kind, text in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S):
        if kind == "toml":
            (tmp_path / "mine.toml").write_text(text)
        elif kind == "python":
            done = subprocess.run(
                [sys.executable, "-c", text], cwd=tmp_path, capture_output=True, text=True, timeout=200
            )
            assert (done.returncode, "fast" in done.stdout) == (0, True), done.stderr
        else:
            for line in text.splitlines():
                done = drm(*shlex.split(line.removeprefix("drm ")), cwd=tmp_path)
                assert done.returncode == 0, (line, done.stderr)
    means = pd.read_csv(tmp_path / "runs/sweep/results.csv").groupby("solver")["log_rate"].mean()
    assert means["fast"] > means["mine.py"] != means["rzf"]
    assert (tmp_path / "runs/sweep/mine.pdf").stat().st_size


def test_the_notebook_goes_from_a_channel_file_to_a_figure(tmp_path):
    notebook = nbformat.read(ROOT / "docs/own-channels.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in shown.get("data", ()) for cell in notebook.cells for shown in cell.get("outputs", ()))
    points = pd.read_csv(tmp_path / "runs/power/results.csv")
    means = points.groupby("protocol")["log_rate"].mean()
    assert means["crm"] > means["drm"] and points.query("protocol == 'crm'")["log_rate"].is_unique
    assert (tmp_path / "power.pdf").stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


@pytest.mark.parametrize("events", [AGENT_EVENTS, PEER_EVENTS], ids=["agent", "peer"])
def test_the_state_diagrams_are_the_codes_tables(events):
    arrows = (
        f"    {state.name.title()} --> {end.name.title()}: {event}\n"
        for event, (states, end) in events.items()
        for state in states
    )
    assert f"stateDiagram-v2\n{''.join(arrows)}```" in (ROOT / "docs/developing/architecture.md").read_text("utf-8")


def test_the_manual_names_every_stage():
    run("tiny", "crm-remote", nu=1)  # which loads that protocol's own
    manual = (ROOT / "docs/reference/protocol.md").read_text("utf-8")
    assert [stage for stage in Order.stages if f"`{stage}`" not in manual] == []
