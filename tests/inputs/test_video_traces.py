"""Measured video streams, as people save them."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.video_trace import read_trace

ROWS = [(0.0, 1500), (0.02, 9000), (0.04, 400), (0.06, 2500)]


def table(head, row, end="\n"):
    return end.join([*head, *(row.format(s=s, ms=s * 1e3, size=size, bits=8 * size) for s, size in ROWS), ""])


FORMS = {
    "times": table(["time_s,bytes"], "{s},{size}").encode(),
    "gaps under remarks": table(
        ["# A game", "# Columns: burstSizeBytes, timeToNextFrameSeconds"], "{size},0.02"
    ).encode(),
    "other units": table(["Size (bits)\tArrival [ms]"], "{bits}\t{ms}").encode("utf-16"),
    "a spreadsheet": table(["My trace;", ";", "Time (s);Bytes"], "{s};{size}", "\r\n")
    .replace(".", ",")
    .encode("utf-8-sig"),
    "more columns": table(["frame,type,pts_time,pkt_size"], "7,P,{s},{size}").encode(),
    "no headings": table([], "{s} {size}").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_stream(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    np.testing.assert_allclose(read_trace(tmp_path / "t.csv", found := Findings()), [[8 * b, 0.02] for _, b in ROWS])
    assert bool(found.warnings) == (form in ("no headings", "more columns"))  # whose units are assumed


@pytest.mark.parametrize(
    "row", ["0.03,-5", "0.03,", "0.03,big", "0.01,100", "0.03,100,7", "nan,100", "#REF!,100", "#N/A,100"]
)
def test_a_broken_row_is_refused_by_file_and_line(tmp_path, row):
    (tmp_path / "t.csv").write_text(f"time_s,bytes\n0,100\n0.02,100\n{row}\n0.05,100\n0.06,100\n")
    with pytest.raises(drm.InputError, match=r"t\.csv, line 4"):
        read_trace(tmp_path / "t.csv", Findings())


def test_a_run_streams_the_traces_own_frames(tmp_path):
    (tmp_path / "t.csv").write_bytes(FORMS["times"])
    keys = {"traffic.trace": str(tmp_path / "t.csv"), "motion.live": True, "motion.frames": 30}
    packets = drm.run("tiny", nu=1, overrides=keys).packets
    assert set(packets.bits) == {8 * size for _, size in ROWS}
    np.testing.assert_allclose(np.diff(packets.arrival_s[packets.device == 3]), 0.02)
