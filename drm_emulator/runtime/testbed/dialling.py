"""How a testbed's machines find its head, and what they all tell Dask."""

import ipaddress
import logging
import socket
import ssl
from contextlib import suppress

import dask

from drm_emulator.errors import InputError, RunError
from drm_emulator.runtime.testbed.credentials import Credentials
from drm_emulator.version import __version__
from drm_emulator.wire.address import Address
from drm_emulator.wire.messages import VERSION

RELEASE = f"{__version__} (wire {VERSION})"
CONNECT_TIMEOUT_S = 10
DASK_SETTINGS = {
    "distributed.scheduler.allowed-failures": 10**6,  # a host's roles wait for that host, however often it dies
    "distributed.scheduler.worker-ttl": "15s",  # for a host that vanishes without a word
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.locks.lease-timeout": "10s",
    "distributed.scheduler.locks.lease-validation-interval": "1s",
    "distributed.scheduler.events-cleanup-delay": "10s",
    "distributed.comm.timeouts.connect": f"{CONNECT_TIMEOUT_S}s",
    "distributed.admin.large-graph-warning-threshold": "100GB",
    # Dask's own records would grow for days, and its profiler would take time from the roles.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.log-length": 10,
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.system-monitor.log-length": 10,
    "distributed.diagnostics.computations.max-history": 1,
    "distributed.diagnostics.erred-tasks.max-history": 1,
    "distributed.worker.profile.enabled": False,
}


def set_up_dask() -> None:
    """Its log is left out, as what matters of it is said in our words."""
    dask.config.set(DASK_SETTINGS)
    logging.disable()


def knock(credentials: Credentials) -> Address:
    """The head's numeric address, once it has accepted these credentials. Dask would only time out on any fault."""
    address = credentials.address
    try:
        with (
            socket.create_connection(address, CONNECT_TIMEOUT_S) as plain,
            credentials.tls_context().wrap_socket(plain) as secure,
        ):
            if not secure.recv(1):  # Dask greets whomever it has accepted
                raise ssl.SSLError
            return Address(*secure.getpeername()[:2])
    except ssl.SSLError as error:
        if isinstance(error, ssl.SSLEOFError):
            raise RunError(f"whatever listens at {address} hung up. Start the head there") from None
        raise InputError(
            f"{credentials.path}: refused, as whatever listens at {address} is not this testbed's head. "
            "Take all folders from one `drm testbed init`, and check this machine's clock."
        ) from None
    except OSError as error:
        why = error.strerror or "no answer"
        raise RunError(f"no head at {address} ({why}). Start it there with `drm testbed up DIR/head`") from None


def own_address(towards: Address) -> str:
    """That of this machine's interface which leads there. Nothing is sent."""
    for address in towards.numeric():
        with (
            suppress(OSError),
            socket.socket(socket.AF_INET6 if address.is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as probe,
        ):
            probe.connect(address)
            return str(probe.getsockname()[0])
    return ""


def listening_host(address: Address) -> str:
    """Where to listen for those who dial this address. A name, or an address behind NAT, may lead to any interface."""
    if address.host == "localhost":
        return "127.0.0.1"
    with suppress(ValueError):
        if ipaddress.ip_address(address.host).is_loopback or own_address(address) == address.host:
            return address.host
    return "::" if address.is_ipv6 else "0.0.0.0"
