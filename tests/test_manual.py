"""Every shell example in the manual, run as written in one folder for each page, or shortened as stated here.

Each must print what a reader expects of its command, not only end well.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drm_emulator import load
from tests.processes import ROOT, free_port, linux

# The tutorial has a test of its own, which also runs its Python.
PAGES = [page for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))) if page.name != "tutorial.md"]
SMALL_CITY = "--set cloud.count=3 --set cloud.bs_count=6 --set uav.count=3 --set devices.count=24 --nu 0.8"
SMALL_XR = "--set devices.count=4 --set uav.count=1 --set cloud.bs_count=1 --set traffic.bitrate_bps=2e7 --frames 60"
SHORTENED = {
    r"^python3 tools/dev.py (run|kernel)": r"drm \1",  # the set-up is how these tests came to run
    r"^pip install ziglang; ": "",
    r"^drm (run|split|compose) city\b.*": rf"\g<0> {SMALL_CITY}",
    r"^drm run (xr|race)\b(?!.*runs/live).*": r"\g<0> --frames 45 --nu 0.8 --set traffic.start_s=0",
    r"^drm run cells\b(?!.*--frames).*": r"\g<0> --frames 60 --set traffic.start_s=0",
    r"^drm run cells\b(?!.*runs/handover).*": r"\g<0> --set devices.per_cell=1 --set cloud.bs_antennas=2",
    r"^drm run walk\b.*": r"\g<0> --frames 2 --nu 0.8",
    r"^drm reproduce (?!times|fading|--list).*": r"\g<0> --list",  # test_reproduce.py runs them quickly
    r"^python -m tools.*": "",  # these measure for minutes
    r"^drm reproduce times .*": r"\g<0> --quick",
    r"^drm capacity cells .*": "",  # these take many minutes; test_capacity.py has its columns
    r"^drm capacity .*": rf"\g<0> {SMALL_XR} --seeds 2 --protocol drm-priced",
    r"^drm sweep .*": r"\g<0> --seeds 1",
    r"^drm host city/host1 --coordinator HOST:5555.*": (
        "for n in 1 2 3; do drm host city/host$n --coordinator 127.0.0.1:5555 & done; "
        "drm coordinator city/coordinator --bind 127.0.0.1:5555 --out runs/city"
    ),
}
ELSEWHERE = (  # lines that this test cannot run, and what runs them
    r"docker compose ",  # test_compose.py
    r"python3 tools/dev.py test",  # this is it
    r"python3 tools/dev.py wheels",  # test_package.py and test_windows.py build this machine's and Windows'
)


NUMBER = r"-?\d[\d.,]*"
PRINTS = {  # by the first pattern that the command matches
    r"&|>|--follow|--list|^drm (init|draw|split|compose|export|report|kernel)": r"",
    r"^drm (run|coordinator) ": rf"(?s)\nprotocol  .*\n[\w-]+ +{NUMBER}.*\nVerdict: [\w-]+ (delivered|put) .*\.\n",
    r"^drm compare ": rf"\nprotocol  .*\n1 [\w-]+ +{NUMBER}",
    r"^drm log .*--round .*--why": rf"(?s)\nsignal \(dBm\) +{NUMBER}.*\nThe rate ",
    r"^drm log .*--json": r'(?m)^\{"id": \d+, .*"stage": "\w+"',
    r"^drm log .*--message": r"(?s)kind: +\w+.*bytes: +\d+",
    r"^drm log .*--letters .*--terms": rf"(?m)power_dbm\n *\d+ +[\w-]+ .* {NUMBER}$",
    r"grep handover": r"handover of device .*: request\n(?s:.*): context\n",
    r"^drm log runs/cells --letters": rf"(?s)content\n.* {NUMBER} +\d+ claims for frames \d+:\d+-\d+",
    r"^drm log .*--letters": rf"(?s)content\n.* {NUMBER} +\d+ (terms in dBm \d+:-|prices \d+:)",
    r"^drm log ": rf"(?m)^.+\n.* {NUMBER} .*\n.* {NUMBER} ",  # a heading, and at least two rows
    r"^drm replay ": r"reproduced",
    r"^drm (sweep|reproduce) ": rf"(?s)95% interval.* {NUMBER}.*\ntable: ",
    r"^drm ": r"\w",
    r"": r"",
}
MARK = "=== example\n"


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        line = re.sub(r"\s+#.*", "", line)
        for pattern, shorter in SHORTENED.items():
            line = re.sub(pattern, shorter, line)
        if not line.startswith(ELSEWHERE):
            yield line


def users_files(page, folder):
    """Those that the examples take for granted."""
    shutil.copytree(ROOT / "scenarios/own-site", folder / "scenarios/own-site")
    (folder / "stream.csv").write_text("time_s,bytes\n0,20000\n0.016,18000\n0.033,24000\n")
    np.save(folder / "h.npy", load("tiny").h[None, :4, :4] * np.exp(0.01j * np.outer(range(200), range(4)))[:, None])
    channels = 'channels = { file = "h.npy", axes = ["time", "device", "antenna"], conjugated = true }'
    (folder / "site.toml").write_text(f"uav.count = 0\ncloud = {{ bs_count = 1, bs_antennas = 4 }}\n{channels}")
    for kind in ("toml", "python"):
        for text in blocks(page, kind):
            if name := re.match(r"# (\w+\.(toml|py))\n", text):
                (folder / name[1]).write_text(text)


@linux
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(commands(page))], ids=lambda page: str(page.relative_to(ROOT))
)
def test_each_shell_example_prints_what_it_should(page, tmp_path):
    users_files(page, tmp_path)
    lines = list(commands(page))
    script = "\n".join(f"echo {MARK}{line}" for line in lines).replace(":5555", f":{free_port()}")
    script += "\nfor job in $(jobs -p); do wait $job; done"
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["timeout", "280", "bash", "-exc", script], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr[-3000:]
    for line, printed in zip(lines, done.stdout.split(MARK)[1:], strict=True):
        expected = next(each for pattern, each in PRINTS.items() if re.search(pattern, line))
        assert re.search(expected, printed) and not re.search(r"\bnan\b", printed), f"{line}\n{printed[-2000:]}"
    if page.name == "logs.md":
        assert re.search(r"The rate rose .* Mbit/s", page.read_text("utf-8"))[0] in done.stdout
    if page.name == "README.md":
        (sample,) = (
            each for each in re.findall(r"```\w*\n(.*?)```", page.read_text("utf-8"), re.S) if "Verdict" in each
        )
        assert log_rates(sample) == pytest.approx(log_rates(done.stdout), abs=0.5) and len(log_rates(sample)) == 3


def log_rates(printed):
    return {name: float(nats) for name, nats in re.findall(rf"(?m)^(crm|drm|drm-priced)  +({NUMBER})  ", printed)}
