"""HOST:PORT, as users type it."""

import ipaddress
import re
import socket
from typing import NamedTuple

from drm_emulator.errors import InputError

IPV6 = r"[0-9a-fA-F:.]+(?:%[\w.-]+)?"  # with its interface, as a link-local address needs


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, flag: str, *, listening: bool = False) -> "Address":
        """A listener may give * for every interface, and port 0 for any free one."""
        match = re.fullmatch(rf"(?:tcp://)?(?:\[({IPV6})\]|(\*|[A-Za-z0-9][\w.-]*)):([0-9]{{1,5}})", text.strip())
        if not match or int(match[3]) > 65535 or (not listening and (match[2] == "*" or not int(match[3]))):
            raise InputError(f"{flag} {text}: write it as HOST:PORT, such as 127.0.0.1:5555 or [::1]:5555.")
        return cls(match[1] or match[2].replace("*", "0.0.0.0"), int(match[3]))

    def __str__(self) -> str:
        return f"{self.host_in_url}:{self.port}"

    @property
    def host_in_url(self) -> str:
        return f"[{self.host}]" if self.is_ipv6 else self.host

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    def numeric(self) -> list["Address"]:
        """Where it leads just now: its first address of each family, IPv4's first. Empty for an unknown name."""
        if self.is_ipv6:
            return [self]
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return []
        hosts = {family: str(place[0]) for family, *_, place in reversed(found)}
        return [Address(hosts[family], self.port) for family in (socket.AF_INET, socket.AF_INET6) if family in hosts]

    def resolved(self) -> "Address":
        """ZeroMQ binds to numeric addresses only."""
        if not (found := self.numeric()):
            raise InputError(f"--bind {self}: no such host. Use an address of this machine.")
        return found[0]

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.resolved().host).is_loopback
        except ValueError:
            return False
