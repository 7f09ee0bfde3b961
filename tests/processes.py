"""Real processes for tests, each with a deadline and none left behind."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

DRM = [sys.executable, "-m", "drm_emulator"]
ROOT = Path(__file__).resolve().parents[1]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, POSIX signals or a pseudo-terminal")
TINY_ROLES = ("cc", "ec1", "ec2")


def drm(*arguments, **options):
    return subprocess.run([*DRM, *map(str, arguments)], capture_output=True, text=True, **{"timeout": 200} | options)


def sets(**sections):
    """sets(control={"resend_s": 1}) gives the flags for control.resend_s=1."""
    return [f"--set={name}.{key}={value}" for name, values in sections.items() for key, value in values.items()]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


class Member:
    def __init__(self, command, log):
        self.log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)

    @property
    def output(self):
        return self.log.read_text()

    def says(self, pattern):
        return until(lambda: re.search(pattern, self.output), f"{pattern!r} in {self.log}")

    def status(self):
        status = self.process.wait(120)
        assert "Traceback" not in self.output, self.output
        return status

    def kill(self):
        self.process.kill()
        self.process.wait(10)

    def kill_all(self):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(self.process.pid)], capture_output=True, timeout=30)
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def family(self):
        """The live processes of its session, as {name: pid}. Linux only."""
        found = {}
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                name, rest = stat.read_text().partition("(")[2].rsplit(") ", 1)
                state, _, _, session = rest.split()[:4]
                if int(session) == self.process.pid and state != "Z":
                    found[name] = int(stat.parent.name)
        return found


class Crew:
    """Starts roles by hand, as a user with several terminals would."""

    def __init__(self, folder):
        self.folder, self.members = folder, []
        self.bundles, self.run = folder / "bundles", folder / "run"
        self.address = f"127.0.0.1:{free_port()}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for member in self.members:
            member.kill_all()
            member.process.wait(10)

    def start(self, *arguments, prefix=()):
        self.members.append(Member([*prefix, *DRM, *map(str, arguments)], self.folder / f"{len(self.members)}.log"))
        return self.members[-1]

    def split(self, *flags, out=None):
        from drm_emulator.cli.main import main

        assert main(["split", "tiny", "--protocol=drm", "--out", str(out or self.bundles), *flags]) == 0

    def coordinator(self, *flags, **options):
        bundle = self.bundles / "coordinator"
        return self.start("coordinator", bundle, "--bind", self.address, "--out", self.run, *flags, **options)

    def agent(self, role, bundles=None, flags=(), **options):
        command = "central" if role == "central" else "agent"
        return self.start(command, (bundles or self.bundles) / role, "--coordinator", self.address, *flags, **options)

    def agents(self, roles=TINY_ROLES):
        return {role: self.agent(role) for role in roles}
