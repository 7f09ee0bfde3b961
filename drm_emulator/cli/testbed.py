"""drm testbed init, up and status; and the flags that put other commands on a testbed."""

import time
from argparse import Namespace
from typing import TYPE_CHECKING

from drm_emulator import system
from drm_emulator.errors import InputError, RunError
from drm_emulator.report.text import aligned, printable, say
from drm_emulator.wire.address import Address

if TYPE_CHECKING:
    from drm_emulator.runtime.testbed.client import Testbed


def init(arguments: Namespace) -> None:
    from drm_emulator.runtime.testbed.credentials import write_credentials

    address = Address.parse(arguments.address, "--address")
    if address.host in ("0.0.0.0", "::"):
        raise InputError(f"--address {address}: give the address at which the hosts can reach the head.")
    names = [name for each in arguments.names for name in each.split(",") if name]
    head, *hosts = write_credentials(arguments.folder, address, names)
    print(printable("\n".join(map(str, (head, *hosts)))))
    say(
        f"Copy each host's folder to its machine, and keep it secret. Then start each, as in `drm testbed up {head}`, "
        f"and run with `--testbed {head}`."
    )


def up(arguments: Namespace) -> None:
    from drm_emulator.runtime.testbed.credentials import KEY, Credentials
    from drm_emulator.runtime.testbed.machines import stay_up

    credentials = Credentials.read(arguments.folder)
    if system.others_can_read(key := arguments.folder / KEY):
        say(f"warning: other users can read {key}. Restrict it with chmod 600.")
    stay_up(credentials)


def status(arguments: Namespace) -> None:
    from drm_emulator.runtime.testbed.client import Testbed
    from drm_emulator.runtime.testbed.credentials import Credentials
    from drm_emulator.runtime.testbed.dialling import knock

    credentials, deadline_s = Credentials.of_head(arguments.folder), time.monotonic() + arguments.wait
    while True:
        try:
            knock(credentials)
            break
        except RunError:
            if time.monotonic() >= deadline_s:
                raise
            time.sleep(0.2)
    with Testbed(credentials, {}) as testbed:
        roll = testbed.await_hosts(credentials.hosts, deadline_s - time.monotonic())
        rows = [["name", "state", "release", "python"], ["head", "up", roll["release"], ""]]
        for host in credentials.hosts:
            facts = roll["hosts"].get(host)
            rows.append(
                [host, "up", facts["release"], facts["libraries"]["python"]] if facts else [host, "absent", "", ""]
            )
        print(printable(aligned(rows, 4)), flush=True)
        testbed.check_hosts(credentials.hosts, roll)


def testbed_of(arguments: Namespace) -> "Testbed | None":
    if arguments.testbed is None:
        if arguments.place:
            raise InputError(f"--place {arguments.place[0]}: it needs the hosts of a testbed. Add --testbed DIR/head.")
        return None
    from drm_emulator.runtime.testbed.client import Testbed  # Dask is slow to load

    return Testbed.of(arguments.testbed, arguments.place)
