"""Measured video streams, as people save them."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Traffic
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.source import load_setup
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


SIZES = np.random.default_rng(0).integers(2000, 9000, 60)
CLEAN = np.column_stack([8.0 * SIZES, np.full(60, 1 / 50)])
SHOWN = [0, *(n + step for n in range(1, 55, 3) for step in (2, 0, 1)), *range(55, 60)]  # with B-frames


def stream(head, row, between="\n", tail=""):
    values = (
        {"n": n, "s": n / 50, "ms": 20 * n, "us": 20_000 * n, "size": size, "bits": 8 * size, "kbit": size / 125}
        | {"kib": size / 1024, "total": SIZES[: n + 1].sum(), "pts": SHOWN[n] / 50, "ticks": 1800 * SHOWN[n]}
        | {"half": size // 2, "rest": size - size // 2, "odd": 3 + n * 7 % 5}
        for n, size in enumerate(SIZES)
    )
    return head + between.join(row.format(**each) for each in values) + tail


AS_TOOLS_WRITE = {
    "a bit rate first": stream("t (s),Rate (Mbit/s),bytes per second,Size (B)\n", "{s},2.2,{total},{size}"),
    "a running total first": stream("ms,total_bytes,len_bytes\n", "{ms},{total},{size}"),
    "a running total alone": stream("ms,bytes_sent\n", "{ms},{total}"),
    "a header's size first": stream("time_s,rtp_header_bytes,payload_bytes\n", "{s},12,{size}"),
    "one size twice": stream("time_s,size_bytes,size_bits\n", "{s},{size},{bits}"),
    "kilobits": stream("Time (ms),Size [kb]\n", "{ms},{kbit}"),
    "kibibytes": stream("time_ms,FrameKiB\n", "{ms},{kib}"),
    "units in the cells": stream("time,size\n", "{ms} ms,{kbit} kbit"),
    "a row of units": stream("time,size\nms,bit\n", "{ms},{bits}"),
    "microseconds": stream("ts_micro_seconds,nbytes\n", "{us},{size}"),
    "milliseconds without a unit": stream("timestamp,bytes\n", "{ms},{size}"),
    "a clock": stream("time,bytes\n", "12:30:0{s:.3f},{size}"),
    "a duration before the clock": stream("render_time_ms,rtt_ms,sent_ms,bytes\n", "{odd},{n},{ms},{size}"),
    "headings split otherwise": stream("# no | type | time (s) | bits\n", "{n} I {s} {bits}"),
    "headings of two words": stream("Frame no. Arrival time [ms] Frame size [bit]\n", "{n} {ms} {bits}"),
    "bursts of packets": stream("us,bytes\n", "{us},{half}\n{us}.5,{rest}"),
    "numbered packets": stream("frame_id,ms,bytes\n", "{n},{ms},{half}\n{n},{ms}.9,{rest}"),
    "decoding order": stream("", "{pts},{size}"),
    "ffprobe's csv": stream("", "packet,{pts},{size},K_"),
    "ffprobe's JSON": stream(
        '{"packets": [',
        '{{"codec_type": "video", "pts": {ticks}, "pts_time": "{pts}", "size": "{size}", "pos": "{total}"}},'
        '{{"codec_type": "audio", "pts": 0, "pts_time": "{s}", "size": "90"}}',
        ",",
        '], "format": {"size": "9"}}',
    ),
    "ffprobe's blocks": stream("", "[FRAME]\npts_time={s}\npkt_dts_time=N/A\npkt_size={size}\nwidth=64\n[/FRAME]"),
    "ffprobe's compact form": stream("", "packet|pts={ticks}|size={size}|flags=__", tail="\nformat|size=77"),
    "ffprobe's flat form": stream("", 'packets.packet.{n}.pts_time="{pts}"\npackets.packet.{n}.size="{size}"'),
}


def read(tmp_path, text, **keys):
    (tmp_path / "t.csv").write_text(text)
    return read_trace(tmp_path / "t.csv", Findings(), Traffic(**keys))


@pytest.mark.parametrize("form", AS_TOOLS_WRITE)
def test_each_tools_form_gives_the_same_stream(tmp_path, form):
    np.testing.assert_allclose(read(tmp_path, AS_TOOLS_WRITE[form]), CLEAN, rtol=1e-6)


@pytest.mark.parametrize(
    ("head", "row", "names", "key"),
    [
        ("ms,left_bytes,both_bytes\n", "{ms},{half},{size}", "'left_bytes' and 'both_bytes'", {"size": "both_bytes"}),
        ("sim_ms,wall_ms,bytes\n", "{us},{ms},{size}", "'sim_ms' and 'wall_ms'", {"time": "Wall_ms"}),
        ("", "{n} {s} {size}", "trace_size_column", {"time": 2, "size": 3}),
    ],
)
def test_a_doubt_is_refused_by_name_and_a_key_settles_it(tmp_path, head, row, names, key):
    with pytest.raises(drm.InputError, match=names):
        read(tmp_path, stream(head, row))
    keys = {f"trace_{kind}_column": column for kind, column in key.items()}
    np.testing.assert_allclose(read(tmp_path, stream(head, row), **keys), CLEAN)


def test_keys_overrule_units_and_bursts(tmp_path):
    np.testing.assert_allclose(read(tmp_path, stream("", "{us} {bits}"), trace_size_unit="bits"), CLEAN)
    assert read(tmp_path, stream("", "{ms} {size}"), trace_time_unit="s")[0, 1] == 20
    assert len(read(tmp_path, AS_TOOLS_WRITE["bursts of packets"], trace_rows="frames")) == 120


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"traffic.trace_time_unit": "s"}, "implausible frame rate"),
        ({"traffic.trace_scale": 1e-3}, "implausible bit rate"),
        ({"traffic.trace": None, "traffic.bitrate_bps": 3}, "implausible bit rate"),
        ({"devices.deadline_s": np.inf}, "Set devices.deadline_s"),
    ],
)
def test_a_stream_that_no_video_has_brings_a_warning(tmp_path, keys, words):
    (tmp_path / "t.csv").write_text(stream("ms,bytes\n", "{ms},{size}"))
    usual = {"traffic.trace": str(tmp_path / "t.csv")}
    assert not load_setup("xr", usual).warnings
    assert [words in each for each in load_setup("xr", usual | keys).warnings] == [True]


def test_a_trace_that_is_too_dense_is_told_of_its_unit(tmp_path):
    (tmp_path / "t.csv").write_text(stream("us,bytes\n", "{s},{size}"))
    with pytest.raises(drm.InputError, match=r"traffic\.trace_time_unit"):
        drm.run("xr", overrides={"traffic.trace": str(tmp_path / "t.csv")})


def test_the_summary_and_the_report_state_what_was_streamed(tmp_path):
    (tmp_path / "t.csv").write_text(stream("ms,bytes\n", "{ms},5000"))
    keys = {"traffic.trace": str(tmp_path / "t.csv"), "traffic.trace_scale": 2, "motion.live": True}
    stored = drm.run_processes("tiny", "crm", out=tmp_path / "run", nu=1, overrides=keys | {"motion.frames": 20})
    assert stored.summary["video"] == pytest.approx({"frames_per_s": 50, "bitrate_bps": 4e6})
    assert "4 Mbit/s of video a device at 50 fps" in (stored.path / "report.html").read_text()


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


def test_two_records_on_one_line_bring_no_traceback(tmp_path):
    text = "[PACKET]\npts=0\nsize=900\n[/PACKET]\npacket|pts=t|pts=1500|size=70\n"
    assert read(tmp_path, text)[:, 0].tolist() == [7200, 560]
