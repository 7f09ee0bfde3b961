"""Everything that differs between Linux, macOS and Windows."""

import hashlib
import os
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from drm_emulator.errors import broken

WINDOWS_KILLED = 137  # the status of a process that kills itself there, where no signal does it
REPLACE_PATIENCE_S = 5.0


def now_s() -> float:
    """A fine clock. On Windows, time.monotonic ticks every 15.6 ms before Python 3.13, which is longer than a round."""
    return time.perf_counter()


def cpu_s() -> float:
    """This thread's CPU time. Windows counts that in the same long ticks, so there the elapsed time stands in."""
    return time.perf_counter() if sys.platform == "win32" else time.thread_time()


def peak_memory_bytes() -> int:
    """Resident, shared libraries included; 0 where the system does not say."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def memory_limit_bytes() -> float:
    """What a process may use at most: the machine's memory, its container's, or a `ulimit -v`. Unknown on Windows."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError, ValueError):  # it holds "max" if there is no limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def name_process(name: str) -> None:
    """The name that ps and top show, on Linux."""
    if sys.platform == "linux":
        with suppress(OSError):
            Path("/proc/self/comm").write_text(name)


def allow_many_files() -> None:
    """Each agent takes a dozen descriptors, and macOS allows 256 unless asked."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            wanted = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def crash() -> NoReturn:
    """End at once, as a power cut would."""
    if sys.platform != "win32":
        os.kill(os.getpid(), signal.SIGKILL)
        os._exit(1)  # a container's first process cannot kill itself
    os._exit(WINDOWS_KILLED)


def how_killed(exit_code: int) -> str | None:
    """Describe the signal that killed a child, if any.

    On Windows a killed one has a positive status, like one that failed.
    """
    if sys.platform == "win32":
        return f"was killed (status {exit_code})"
    return f"was killed by {signal.Signals(-exit_code).name}" if exit_code < 0 else None


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses while a reader has the target open, and no reader of ours keeps it for long."""
    deadline_s = now_s() + REPLACE_PATIENCE_S
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if sys.platform != "win32" or now_s() > deadline_s:
                raise
            time.sleep(0.01)
        else:
            return


def others_can_read(path: Path) -> bool:
    """Windows keeps this in access lists, which are not looked at."""
    return sys.platform != "win32" and bool(path.stat().st_mode & 0o077)


def act_as(uid: int, gid: int, *, for_good: bool = False) -> None:
    """Inside a Linux container only. Acting as root again must come before any other change."""
    if sys.platform == "win32":
        raise broken("containers run Linux")
    os.seteuid(0)
    if for_good:
        os.setgroups([])
    (os.setgid if for_good else os.setegid)(gid)
    (os.setuid if for_good else os.seteuid)(uid)


def machine_id() -> str:
    """The same in all containers and namespaces that share these cores, and different on other machines."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    known = boot.read_text() if boot.exists() else socket.gethostname()
    return hashlib.sha256(known.encode()).hexdigest()[:8]
