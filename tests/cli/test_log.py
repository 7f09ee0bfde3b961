import csv
import io
import json
import re
import subprocess

import numpy as np
import pytest

from drm_emulator import load_allocation
from tests.networks import TINY
from tests.processes import DRM, drm, sets


@pytest.fixture
def rows(cli, tiny_run):
    def read(*flags):
        status, output, _ = cli("log", tiny_run[0], "--json", *flags)
        assert status == 0
        return [json.loads(line) for line in output.splitlines()]

    return read


def results(folder):
    return json.loads((folder / "summary.json").read_text())["results"]


def test_the_log_accounts_for_every_byte_and_round(rows, cli, tiny_run):
    figures = results(tiny_run[0])["drm"]
    assert sum(row["bytes"] for row in rows("--protocol=drm")) == figures["message_bytes"]
    table = cli("log", tiny_run[0], "--protocol=drm")[1].splitlines()
    assert [int(line.split()[1]) for line in table[1:]] == list(range(1, figures["rounds"] + 1))


@pytest.mark.parametrize(("key", "value"), [("round", 3), ("sender", "ec1"), ("receiver", "cc"), ("kind", "report")])
def test_filters(rows, key, value):
    assert rows(f"--{key}={value}") == [row for row in rows() if row[key] == value] != []


def test_terms_are_in_dbm_with_their_equation(rows, cli, tiny_run):
    allocation = load_allocation(tiny_run[0] / "drm/allocation.npz")
    last = rows("--protocol=drm", "--receiver=cc", "--kind=order")[-1]
    best = re.search(r"best: +(\d+)", cli("log", tiny_run[0], "--message", last["id"])[1])[1]
    frozen = rows("--protocol=drm", "--sender=cc", "--kind=update", "--round", best)[0]
    terms = rows("--message", frozen["id"], "--terms", "--device=5")
    assert [(term["slot"], term["from_device"], term["equation"]) for term in terms[:4]] == [
        (1, k, "DRM_CC_exchange_2") for k in range(4)
    ]
    expected_dbm = 10 * np.log10(abs(allocation.q[:4] @ TINY.h[5].conj()) ** 2) + 30
    assert [term["power_dbm"] for term in terms[:4]] == pytest.approx(expected_dbm, abs=1e-5)
    assert f"{expected_dbm[0]:.3f}" in cli("log", tiny_run[0], "--message", frozen["id"])[1]
    # The same terms, as their receiver gets them.
    arrived = rows("--protocol=drm", "--receiver=ec1", "--round", last["round"], "--terms", "--device=5")
    assert [term["power_dbm"] for term in arrived[:4]] == [term["power_dbm"] for term in terms[:4]]


def test_csv_holds_the_same_rows(rows, cli, tiny_run):
    table = list(csv.DictReader(io.StringIO(cli("log", tiny_run[0], "--csv")[1])))
    assert [(row["sender"], int(row["bytes"])) for row in table] == [(row["sender"], row["bytes"]) for row in rows()]


def test_a_wrong_filter_is_named(cli, tiny_run):
    status, _, errors = cli("log", tiny_run[0], "--sender=ec3")
    assert (status, "--sender ec3" in errors) == (2, True)


def test_a_closed_pipe_is_no_error(tiny_run):
    with subprocess.Popen(
        [*DRM, "log", tiny_run[0], "--terms", "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as log:
        log.stdout.readline()
        log.stdout.close()
        assert (log.stderr.read(), log.wait(30)) == (b"", 0)


def test_follow_sees_a_live_run_to_its_end(crew):
    run = crew.start("run", "tiny", "--protocol=drm", *sets(links={"default.delay_s": 0.04}), "--out", crew.run)
    followed = drm("log", crew.run, "--follow", "--json")
    assert (run.status(), followed.returncode) == (0, 0)
    assert followed.stdout == drm("log", crew.run, "--json").stdout
