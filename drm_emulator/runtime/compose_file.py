"""The Compose file for a scenario. It keeps to what Compose v2 and docker-compose 1.29 both read."""

import json
from collections.abc import Mapping, Sequence

from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.records.bundle import shares
from drm_emulator.spec.run_spec import RunSpec

ROLE_UID = 10001  # the image's own user
PORT = 5555

HEAD = """\
# Written by `drm compose`; change the scenario and write it again instead of editing it.
x-role: &role
  image: ${{DRM_IMAGE:-drm-emulator:local}}
  pull_policy: never
  user: "{uid}:{uid}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [control]
  environment: [OPENBLAS_CORETYPE]  # if the host sets it, the containers round as the host does
  depends_on:
    steward: {{condition: service_healthy}}

# Volumes live in memory: keys never reach a disk, and every `up` starts afresh.
x-volume: &volume
  driver_opts: {{type: tmpfs, device: tmpfs, o: "uid={uid},gid={uid},mode=755"}}

services:
  # Hands each role its bundle, then copies the run folder to ./runs. It has no network, and starts as root only
  # to become the owner of this folder.
  steward:
    image: ${{DRM_IMAGE:-drm-emulator:local}}
    pull_policy: never
{build}    command: {command}
    environment: [OPENBLAS_CORETYPE, DRM_SET]  # DRM_SET has scenario keys, as in "seed=3 devices.count=20"
    user: "0:0"
    read_only: true
    cap_drop: [ALL]
    cap_add: [SETUID, SETGID]
    security_opt: ["no-new-privileges:true"]
    network_mode: none
    healthcheck: {{test: [CMD, test, -f, /record/ready], interval: 1s, retries: 120}}
    volumes:
      - .:/project
      - record:/record
{mounts}
  coordinator:
    <<: *role
    command: [coordinator, /bundle, --bind, "0.0.0.0:{port}", --out, /record/run]
    volumes: ["bundle-coordinator:/bundle:ro", "record:/record"]
"""
BUILD = """\
    build:
      context: {context}
      dockerfile: agents/Dockerfile
      network: ${{DRM_BUILD_NETWORK:-default}}
      args: {{BASE_IMAGE: "${{DRM_BASE_IMAGE:-python:3.11-slim}}"}}
"""
AGENT = """
  {role}:
    <<: *role
    command: [{command}, /bundle, --coordinator, "coordinator:{port}"{solver}]
    volumes: ["bundle-{role}:/bundle:ro"]
"""
TAIL = """
networks:
  control: {{internal: true}}

volumes:
  record: *volume
{volumes}"""


def _quoted(value: str | Sequence[str]) -> str:
    """JSON is YAML, and a doubled dollar sign is not a variable: users' text stays text."""
    text = json.dumps(value, ensure_ascii=False).replace("$", "$$")
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)


def services_of(spec: RunSpec, hosts: int | None) -> dict[str, list[str]]:
    """The roles that each container runs: one, or with `hosts` a share of the platforms."""
    platforms = [role for role in spec.roles if role != CENTRAL]
    services = {role: [role] for role in (COORDINATOR, *spec.roles) if not (hosts and role in platforms)}
    return services | {f"host{n}": share for n, share in enumerate(shares(spec, platforms, hosts) if hosts else (), 1)}


def compose_file(
    spec: RunSpec,
    arguments: Sequence[str],
    context: str | None,
    binds: Mapping[str, str],
    hosts: int | None = None,
) -> str:
    """`arguments` name the scenario to the steward, which alone sees the host's paths in `binds`, by target."""
    services, solver = services_of(spec, hosts), spec.settings.algorithm.solver
    mounts = [
        f"{{type: bind, source: {_quoted(source)}, target: {_quoted(target)}, read_only: true}}"
        for target, source in binds.items()
    ]
    mounts += [f"bundle-{name}:/bundles/{name}" for name in services]
    text = HEAD.format(
        uid=ROLE_UID,
        port=PORT,
        build=BUILD.format(context=_quoted(context)) if context else "",
        command=_quoted(
            ["steward", *arguments, *([f"--hosts={hosts}"] if hosts else []), f"--roles={','.join(services)}"]
        ),
        mounts="".join(f"      - {mount}\n" for mount in mounts),
    )
    flag = f", {_quoted(f'--solver=/bundle/{solver}')}" if f"/solver/{solver}" in binds else ""
    flag += "".join(f", {_quoted(f'--protocol=/bundle/{own.file}')}" for own in spec.algorithm.controllers.values())
    for name in list(services)[1:]:
        command = "host" if name not in spec.roles else CENTRAL if name == CENTRAL else "agent"
        text += AGENT.format(role=name, command=command, port=PORT, solver=flag)
        link = spec.settings.link(name)
        if command != "host" and link.crash_at_round and link.restart_after_s is not None:
            text += '    restart: "on-failure:1"\n'
        if command == "host":
            text += "    tmpfs: [/tmp]  # for the socket of its fork server\n"
    return text + TAIL.format(volumes="".join(f"  bundle-{name}: *volume\n" for name in services))
