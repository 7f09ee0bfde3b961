"""Coverage-guided fuzzing of our own parsers, outside CI: pip install atheris, then

python -m tools.fuzz wire|table|trace|link|track|log|toml -max_total_time=300

A parser may refuse its input, and must do nothing worse. Put what this finds in tests/test_fuzz.py.
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from types import FunctionType

from drm_emulator.config.scenario import Scenario
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.link_traces import read_link_trace
from drm_emulator.inputs.source import Recipe
from drm_emulator.inputs.tables import DeviceRow, NodeRow, read_rows
from drm_emulator.inputs.toml_file import read_toml
from drm_emulator.inputs.video_trace import read_trace
from drm_emulator.network.video import checked_trace
from drm_emulator.records.message_log import LogReader
from drm_emulator.report.log_rows import TermRows, logged_in, message_rows, round_rows
from drm_emulator.report.traffic import read_traffic
from drm_emulator.wire import codec

ROOT = Path(__file__).resolve().parents[1]
STORED_LOG = ROOT / "tests/formats/v4/run/messages.msgpack"


def _wire(path: Path) -> None:
    with suppress(codec.BadDatagramError):
        sent = codec.decode(path.read_bytes())
        codec.encode(
            "cc", sent.body, run=sent.run, sender=sent.sender, token=sent.token
        )  # the coordinator passes it on


def _table(path: Path) -> None:
    for model in (NodeRow, DeviceRow):
        with suppress(InputError):
            read_rows(path, model, 1000, Findings())


def _trace(path: Path) -> None:
    with suppress(InputError):
        checked_trace(read_trace(path, Findings()))


def _link(path: Path) -> None:
    with suppress(InputError):
        read_link_trace(path, Findings())


def _track(path: Path) -> None:
    scenario = {"tables": {"tracks": str(path)}, "uav": {"count": 1}, "cloud": {"bs_count": 1}, "motion": {"frames": 1}}
    with suppress(InputError):
        Recipe(path, "fuzz", Scenario.model_validate(scenario)).build()


def _log(path: Path) -> None:
    with suppress(InputError):
        with LogReader(path) as log:
            terms, entries = TermRows(log.spec), list(logged_in(log))
            [*message_rows(entries, log.spec, bool), *round_rows(entries, log.spec)]
            [*chain.from_iterable(map(terms, entries))]
        with LogReader(path) as log:
            read_traffic(log)


def _toml(path: Path) -> None:
    with suppress(InputError):
        validated(Scenario, read_toml(path), str)


TARGETS: dict[str, Callable[[Path], None]] = {
    "wire": _wire,
    "link": _link,
    "table": _table,
    "trace": _trace,
    "track": _track,
    "log": _log,
    "toml": _toml,
}


def samples(name: str) -> list[bytes]:
    if name == "wire":
        with LogReader(STORED_LOG) as log:
            return [entry.datagram for entry in log if entry.datagram]
    if name == "log":
        return [STORED_LOG.read_bytes()[:12_000]]
    if name == "trace":
        return [
            b"# a\nFrame No.  Time [ms]  Size (Kb)  bytes_total\n1 0.0 52 6500\n2 16.7 40 11500\n2 16.8 9 12625\n",
            b'{"packets": [{"pts_time": "0.03", "size": "900"}, {"pts_time": "0.01", "size": "70", "dts": "N/A"}]}',
            b"[PACKET]\npts=0\nsize=900\n[/PACKET]\npacket|pts=1500|size=70\n",
            b"time;size;frame\n(s);(B);\n0:00:01,5;1,5 kB;1\n2024-05-01T10:00:00Z;700;2\n",
        ]
    if name == "link":
        return [
            b"Time (ms);rtt_ms;rate_mbps\n0;10,5;2\n40;;0\n90;7;inf\n",
            b"[17.02] from a: icmp_seq=1 ttl=5 time=20 ms\n[19.1] from a: icmp_seq=3 ttl=5 time=9 ms\n"
            b"3 packets transmitted, 2 received, time 2002ms\n",
            b"1\n1\n4\n5\n",
        ]
    if name == "track":
        return [
            b"time_s,id,x_m,y_m,z\n0,0,50,20,\n2,0,53,20,\n0,ec1,0,0,99\n2,ec1,9,0,\n",
            b"Date;UE;X (km);Y\n01.05.2024 23:59:59;a;0,1;2\n2024-05-02T00:00:01Z;a;0,1;3\n",
            b'<a><timestep time="0"><vehicle id="v" x="1" y="2"/></timestep><timestep time="1">'
            b'<person id="v" x="1" y="3"/></timestep></a>',
            b"date,lat,lon,alt\n13/05/2024 10:00:00,48,11,2\n2024-05-13T10:00:02Z,48.0001,11,3\n",
            b"timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0;a;1;2;;;\n1:00:00:01;;;;b;3;4\n",
            b'<gpx><trk><name>a</name><trkpt lat="1" lon="2"><ele>3</ele><time>0:00:01</time></trkpt></trk></gpx>',
            b'$node_(0) set X_ 5\n$node_(0) set Y_ 2\n$ns_ at 0.5 "$node_(0) setdest 53 20 1.5"\n',
        ]
    typed = b"Site\n,kind,x (km),Latitude,power_dbm,fronthaul_bps\n"
    typed += b'0,bs,"1,5",48.1 N,40 W,Inf\n1,uav,NaN,,3 dBW,\nTotal,,2\n'
    pattern = "own-site/*.csv" if name == "table" else "*.toml"
    return [typed, *(path.read_bytes() for path in sorted((ROOT / "scenarios").glob(pattern)))]


def main(name: str, *options: str) -> None:
    import atheris

    with tempfile.TemporaryDirectory() as scratch:
        (corpus := Path(scratch, "corpus")).mkdir()
        for number, sample in enumerate(samples(name)):
            (corpus / str(number)).write_bytes(sample)

        def once(data: bytes) -> None:
            (path := Path(scratch, "input")).write_bytes(data)
            TARGETS[name](path)

        for module in [each for key, each in sys.modules.items() if key.startswith("drm_emulator.")]:
            for owner in (module, *(each for each in vars(module).values() if isinstance(each, type))):
                for function in list(vars(owner).values()):
                    if isinstance(function, FunctionType) and function.__module__ == module.__name__:
                        atheris.instrument_func(function)
        atheris.Setup([name, str(corpus), *options], once)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:2] and sys.argv[1] in TARGETS else sys.exit(__doc__)
