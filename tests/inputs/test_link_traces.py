"""Links that follow a file."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.link_traces import read_link_trace
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.link_trace import LinkTrace
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.spec.run_spec import RunSpec
from tests import processes
from tests.networks import assert_same

INF, NAN = math.inf, math.nan
STEPS = [[0.5, 0.01, INF], [1.5, 0.04, INF], [INF, 0.02, INF]]
PINGED = [[1, 0.01, INF], [1, 0.01, 0], [1, 0.025, INF]]
REPLY = "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time={} ms\n"
FORMS = {
    "seconds": ("time_s,delay_s\n0,0.01\n0.5,0.04\n2,0.02\n", STEPS),
    "units in headings": ("Time (ms);Delay (ms)\n1000;10,0\n1500;40,0\n3000;20,0\n", STEPS),
    "round trips": ("time_s\trtt_ms\n7\t20\n7.5\t80\n8\t\n9\t40\n", STEPS),
    "rates": ("time_s,rate_mbps\n0,2\n1,0\n3,5\n", [[1, NAN, 2e6], [2, NAN, 0], [INF, NAN, 5e6]]),
    "linux": ("PING a (192.0.2.1) 56(84) bytes of data.\n" + REPLY.format(1, 20.0) + REPLY.format(3, 50.0), PINGED),
    "wrapped": (REPLY.format(65535, 20) + REPLY.format(65535, "21 ms (DUP!)") + REPLY.format(1, 50), PINGED),
    "macos": (REPLY.format(0, "20.000") + "Request timeout for icmp_seq 1\n" + REPLY.format(2, "50.000"), PINGED),
    "windows": (
        "Pinging 192.0.2.1 with 32 bytes of data:\r\nReply from 192.0.2.1: bytes=32 time=20ms TTL=57\r\n"
        "Request timed out.\r\nReply from 192.0.2.1: bytes=32 time=50ms TTL=57\r\n\r\n"
        "    Minimum = 20ms, Maximum = 50ms, Average = 35ms\r\n",
        PINGED,
    ),
    "stamped": (
        "[1700000000.020] " + REPLY.format(1, 20) + "[1700000000.250] " + REPLY.format(2, 50),
        [[0.2, 0.01, INF], [0.2, 0.025, INF]],
    ),
    "summed up": (
        REPLY.format(1, 20) + REPLY.format(2, 50) + "2 packets transmitted, 2 received, 0% packet loss, time 200ms\n",
        [[0.2, 0.01, INF], [0.2, 0.025, INF]],
    ),
    "mahimahi": ("1\n1\n4\n5\n", [[1e-3, NAN, 24e6], [2e-3, NAN, 0], [2e-3, NAN, 12e6]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_steps(form, tmp_path):
    (path := tmp_path / "link.txt").write_bytes(FORMS[form][0].encode())
    np.testing.assert_allclose(read_link_trace(path, Findings()), FORMS[form][1], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,delay\n0,5\n", "no header"),
        ("time_s,delay\n0,5\n", "'delay' has no unit"),
        ("time_s,delay_s\n1,0.1\n0,0.1\n", "line 3: the time goes back"),
        ("time_s,delay_s\n0,-1\n", "line 2: delay_s is -1"),
        ("time_s,delay_s,rtt_s\n0,1,2\n", "both a delay and a round trip"),
        ("time_s,rate_bps\n0,5\n1,0\n", "would hold for ever"),
        ("5\n9\n7\n", "line 3: the time goes back"),
        (REPLY.format(1, 20) * 2, "ping starts again"),
    ],
)
def test_what_is_unclear_is_refused_with_its_key(cli, tmp_path, text, words):
    (path := tmp_path / "link.csv").write_text(text)
    status, _, error = cli("check", "tiny", f"--set=links.ec1.trace={path}")
    assert status == 2 and "links.ec1.trace" in error and words in error


@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(0, 3)), min_size=1, max_size=5).filter(lambda rows: rows[-1][1]),
    st.booleans(),
    st.integers(0, 40),
    st.integers(1, 60),
)
def test_sending_takes_as_long_as_bit_by_bit(rows, holds, start_s, bits):
    rates = [rate for seconds, rate in rows for _ in range(seconds)]
    now_s, left = start_s, bits
    while left > (rate := rates[min(now_s, len(rates) - 1) if holds else now_s % len(rates)]):
        now_s, left = now_s + 1, left - rate
    duration_s, rate_bps = np.array(rows, float).T
    duration_s[-1] = INF if holds else duration_s[-1]
    trace = LinkTrace(duration_s, 0 * rate_bps, rate_bps)
    assert trace.sending_s(bits, start_s) == pytest.approx(now_s + left / rate - start_s)


def test_a_roles_own_keys_overrule_the_default_trace(tmp_path):
    (path := tmp_path / "link.csv").write_text("time_s,delay_s,rate_bps\n0,0.01,1000\n")
    keys = {"default.trace": str(path), "default.delay_s": 9, "cc.delay_s": 0.5, "ec1.rate_bps": 8000}
    spec = RunSpec.of(load_setup("tiny", {f"links.{key}": value for key, value in keys.items()}), SearchPlan())
    links = spec.new_links(spec.roles)
    arrivals_s = {role: links.arrivals(role, 125, 0, upward=True)[0] for role in spec.roles}
    assert arrivals_s == pytest.approx({"cc": 1.5, "ec1": 0.135, "ec2": 1.01, "central": 0})


def test_live_letters_follow_the_file_which_no_other_machine_needs(cli, tmp_path):
    (path := tmp_path / "link.csv").write_text("time_s,delay_s\n0,0.001\n0.02,0.004\n")
    keys = {"motion.live": "true", "motion.frames": 40, "motion.frame_s": 0.001, "links.default.trace": path}
    flags = [f"--set={key}={value}" for key, value in keys.items()]
    assert processes.drm("run", "tiny", "--protocol=drm", "--nu=1", *flags, "--out", tmp_path / "run").returncode == 0
    here = drm.run("tiny", nu=1, overrides=keys | {"motion.live": True, "links.default.trace": str(path)})
    assert_same(drm.open_run(tmp_path / "run").allocation("drm", 40), here.frames[-1].allocation)
    path.unlink()
    letters = [json.loads(line) for line in cli("log", tmp_path / "run", "--letters", "--json")[1].splitlines()]
    taken_ms = {each["sent_ms"]: each["arrived_ms"][0] - each["sent_ms"] for each in letters if each["arrived_ms"][0]}
    assert {round(ms) for sent_ms, ms in taken_ms.items() if sent_ms < 18} == {2}
    assert {round(ms) for sent_ms, ms in taken_ms.items() if sent_ms > 20} == {8}
    assert cli("replay", tmp_path / "run")[0] == 0
