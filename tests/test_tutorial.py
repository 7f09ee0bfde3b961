"""The manual's tutorial, block by block, and its links."""

import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

from tests.processes import ROOT, drm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor
