"""A head and two hosts on loopback, which stay up for all of these tests."""

import csv
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from drm_emulator import open_run, run
from drm_emulator.protocols.loading import named_code
from drm_emulator.runtime.testbed.credentials import Credentials
from drm_emulator.runtime.testbed.parcel import Parcel
from tests.networks import assert_same_runs
from tests.processes import Crew, drm, linux, sets, until

pytestmark = linux
SLOW = ["--protocol=drm", *sets(links={"default.delay_s": 0.03})]
SOLVER = """
import drm_emulator as drm
import gains

def solve(view):
    return drm.Decision(view.within_budgets(view.network.h * gains.load() * 1e9))
"""


class Bed:
    def __init__(self, crew):
        self.crew, self.folder = crew, crew.folder / "testbed"
        assert drm("testbed", "init", self.folder, "--address", crew.address, "--hosts", "a", "b").returncode == 0
        self.members, self.flag = {}, f"--testbed={self.folder / 'head'}"
        self.credentials = Credentials.read(self.folder / "head")
        for name in ("a", "b", "head"):
            self.up(name)

    def up(self, name, **options):
        self.members[name] = self.crew.start("testbed", "up", self.folder / name, **options)
        return self.members[name]

    def roles(self):
        return [name for each in self.members.values() for name in each.family() if name.startswith("drm-")]

    def bundles(self):
        return list(Path(tempfile.gettempdir()).glob(f"drm-{self.credentials.testbed}-*"))


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    with Crew(tmp_path_factory.mktemp("testbed")) as crew:
        bed = Bed(crew)
        assert drm("testbed", "status", bed.folder / "head", "--wait=60").returncode == 0
        yield bed


def test_a_host_that_is_killed_is_named_and_the_result_stays(bed, crew, tiny_run):
    client = crew.start("run", "tiny", bed.flag, "--place=ec2=b", *SLOW, "--out", crew.run)
    client.says("round +4")
    (scratch,) = (each for each in bed.bundles() if "-b@" in each.name)
    assert {each.name for each in scratch.iterdir()} == {"ec2"}
    bed.members["b"].kill()
    client.says("host b is gone, with ec2")
    bed.up("b")
    assert client.status() == 0 and "ec2 was restarted and rejoins" in client.output
    assert_same_runs(crew.run, tiny_run[0])
    assert {role: each["host"] for role, each in open_run(crew.run).summary["roles"].items()} == {
        "cc": "a",
        "ec1": "a",
        "ec2": "b",
    }
    until(lambda: not (bed.bundles() or bed.roles()), "the hosts to be clean")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_cut_off_leaves_nothing_on_the_hosts(bed, crew, how):
    flags = *SLOW, "--set=control.silence_timeout_s=600", "--out", crew.run
    client = crew.start("run", "tiny", bed.flag, *flags, prefix=("env", "--default-signal=INT"))
    client.says("round +2")
    assert len(bed.roles()) == 3
    os.killpg(client.process.pid, how)
    assert client.status() != 0
    until(lambda: not (bed.bundles() or bed.roles()), "the hosts to be clean")


@pytest.mark.parametrize("text", [".", "./", "", "..", "/", "**", "a/**b", "[", "\0", "/etc/hostname", "x" * 300])
def test_a_parcel_takes_neither_this_package_nor_what_is_no_file_of_its_folder(tmp_path, text):
    (tmp_path / "drm_emulator").mkdir()
    (tmp_path / "drm_emulator/api.py").touch()
    (tmp_path / "mine.py").write_text(f"import drm_emulator\nTEXT = {text!r}\ndef solve(view): ...\n")
    assert Parcel.of(named_code(tmp_path / "mine.py")[0]).names == []


def test_a_users_code_takes_its_helpers_along_and_a_missing_library_is_named(bed, tmp_path):
    (tmp_path / "mine.py").write_text(SOLVER)
    (tmp_path / "gains.py").write_text('def load():\n    return float(open("gain.txt").read())\n')
    (tmp_path / "gain.txt").write_text("2")
    (tmp_path / "secret.txt").write_text("")
    assert Parcel.of(named_code(tmp_path / "mine.py")[0]).names == ["gain.txt", "gains.py"]
    flags = "run", "tiny", "--protocol=drm", "--scheme=sdma", "--solver=mine.py"
    assert drm(*flags, bed.flag, "--out=there", cwd=tmp_path).returncode == 0
    assert drm(*flags, "--out=here", cwd=tmp_path).returncode == 0
    assert_same_runs(tmp_path / "there", tmp_path / "here")

    (tmp_path / "libraries").mkdir()
    shutil.move(tmp_path / "gains.py", tmp_path / "libraries")
    done = drm(*flags, bed.flag, "--out=lacking", cwd=tmp_path, env=os.environ | {"PYTHONPATH": "libraries"})
    assert done.returncode == 2 and "host a: " in done.stderr and "gains" in done.stderr
    assert not (tmp_path / "lacking").exists()


def test_a_sweep_stops_for_a_host_of_another_release_and_resumes(bed, tmp_path):
    (file := tmp_path / "times.toml").write_text('scenario = "tiny"\ngrid = { protocol = ["drm"] }')
    flags = "sweep", file, bed.flag, "--out", tmp_path / "out"
    assert drm(*flags, "--seeds=1").returncode == 0
    bed.members["b"].process.terminate()
    assert bed.members["b"].status() == 0
    old = "import drm_emulator.version as v, sys; v.__version__ = '0.0.1'\n"
    old += "from drm_emulator.cli.main import main; main(sys.argv[4:])"
    bed.up("b", prefix=(sys.executable, "-c", old)).says("is up")
    done = drm(*flags, "--seeds=2")
    assert done.returncode == 1 and "host b has release 0.0.1" in done.stderr
    bed.members["b"].kill()
    absent = drm("testbed", "status", bed.folder / "head", "--wait=0")
    assert absent.returncode == 1 and "host b is not up" in absent.stderr
    bed.up("b").says("is up")
    done = drm(*flags, "--seeds=2")
    assert done.returncode == 0 and "1 stored, 1 to run" in done.stderr and (tmp_path / "out/time.png").exists()
    for row in csv.DictReader((tmp_path / "out/results.csv").open()):
        assert float(row["measured_answer_s"]) > 0
        assert float(row["log_rate"]) == pytest.approx(run("tiny", seed=int(row["seed"])).log_rate, abs=1e-9)


def test_strangers_are_refused_and_nothing_else_listens(bed, cli, tmp_path):
    other = tmp_path / "other"
    assert cli("testbed", "init", other, "--address", bed.crew.address, "--hosts", "a")[0] == 0
    assert (other / "a/key.pem").stat().st_mode & 0o077 == 0
    shutil.copy(bed.folder / "head/authority.pem", other / "a")  # so that only the head can tell
    for done in (drm("testbed", "up", other / "a"), drm("run", "tiny", "--testbed", other / "head", cwd=tmp_path)):
        assert done.returncode == 2 and "refused" in done.stderr
    listening = subprocess.run(["ss", "-Hltnp"], capture_output=True, text=True, timeout=30).stdout.splitlines()
    ours = [line for line in listening if any(f"pid={each.process.pid}," in line for each in bed.members.values())]
    assert len(ours) == 3
    without_certificate = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    without_certificate.check_hostname, without_certificate.verify_mode = False, ssl.CERT_NONE
    for line in ours:
        with (
            socket.create_connection(tuple(line.split()[3].split(":")), 30) as plain,
            suppress(ssl.SSLError, ConnectionError),
        ):
            assert without_certificate.wrap_socket(plain).recv(1) == b""


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--place=ec2=c"], "no host c"),
        (["--place=ec2"], "ROLE=HOST"),
        (["--place=ec9=a"], "no role ec9"),
        (["--place=ec1,ec2=a", "--place=ec2=b"], "ec2 is on a already"),
        (["--testbed={}/a"], "Give the head's"),
        (["--testbed={}"], "no testbed.json here"),
    ],
)
def test_a_wrong_place_is_refused_at_once(bed, cli, flags, words):
    status, _, error = cli("run", "tiny", bed.flag, *(flag.format(bed.folder) for flag in flags))
    assert status == 2 and words in error
