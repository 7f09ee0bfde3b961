"""Which host runs which role."""

from collections.abc import Mapping, Sequence

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.network.view import CENTRAL
from drm_emulator.records.bundle import shares
from drm_emulator.spec.run_spec import RunSpec


def read_places(flags: Sequence[str], hosts: Sequence[str]) -> dict[str, str]:
    """Each flag is ROLE=HOST or ROLE,ROLE=HOST, or several of those with commas between."""
    places: dict[str, str] = {}
    for flag in flags:
        roles = []
        for part in flag.split(","):
            role, placed, host = (each.strip() for each in part.partition("="))
            roles.append(role.lower())
            if placed and host not in hosts:
                raise InputError(f"--place {flag}: this testbed has no host {host}. {suggestion(host, hosts)}")
            while placed and roles:
                if places.setdefault(role := roles.pop(), host) != host:
                    raise InputError(f"--place {flag}: {role} is on {places[role]} already. Place it once.")
        if roles or "" in places:
            raise InputError(f"--place {flag}: write it as ROLE=HOST, such as ec2={hosts[-1]}.")
    return places


def placed(spec: RunSpec, hosts: Sequence[str], places: Mapping[str, str]) -> dict[str, list[str]]:
    """Each host's roles. Those that the user has not placed share the other hosts, or all if none is left.

    CRM's process goes with the cloud, unless a host is spare. No role's place depends on the run's protocols.
    """
    free = [host for host in hosts if host not in places.values()] or list(hosts)
    groups = shares(spec, [role for role in spec.layout.platform_names if role not in places], len(free))
    where = {role: host for host, group in zip(free, groups, strict=False) for role in group}
    where[CENTRAL] = free[len(groups)] if len(groups) < len(free) else where.get(spec.layout.platform_names[0], free[0])
    where |= places
    roles = {host: [role for role in spec.roles if where[role] == host] for host in hosts}
    return {host: each for host, each in roles.items() if each}
