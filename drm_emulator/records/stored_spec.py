"""A run spec as plain data, as bundles and logs store it."""

import math
import zlib
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import fields
from itertools import chain
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Base64Bytes, Field, NonNegativeInt, PositiveInt, model_validator

from drm_emulator.arrays import FloatArray
from drm_emulator.config.section import Positive, Section, Share
from drm_emulator.config.settings import Settings
from drm_emulator.config.size_limits import MAX_BANDS
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.network.link_trace import MOST_STEPS, checked_steps, key_of
from drm_emulator.network.motion import is_long
from drm_emulator.network.movement import Movement, checked_routes
from drm_emulator.network.neighbours import Neighbours
from drm_emulator.network.video import Video, checked_trace
from drm_emulator.network.view import Layout
from drm_emulator.records.migrations import current_spec
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import NAME_PATTERN

Name = Annotated[str, Field(pattern=NAME_PATTERN)]


class StoredSpec(Section):
    digest: Name
    network_digest: Name = ""  # from version 5 of the bundle, and 6 of the log
    settings: Settings
    passes: list[tuple[Share, tuple[Literal[0, 1, 2], ...]]]
    noise_w: Positive
    platform_count: PositiveInt
    pairs: list[tuple[NonNegativeInt, NonNegativeInt]]
    device_platform: list[NonNegativeInt]
    antenna_platform: list[NonNegativeInt]
    antenna_node: list[NonNegativeInt] | None = None
    cloud_count: PositiveInt = 1
    bands: int = Field(1, ge=1, le=MAX_BANDS)
    neighbours: tuple[list[list[NonNegativeInt]], list[list[NonNegativeInt]]] | None = None
    warnings: tuple[str, ...] = ()
    weight: list[Positive] | None = None
    given_estimates: bool = False
    draws_channels: bool | None = None  # until version 4 of the bundle, only a long run did
    video: dict[Literal["task_cycles", "data_bits", "deadline_s", "trace"], Base64Bytes] | None = None  # as doubles
    movement: dict[Literal["routes", "nodes", "models"], Base64Bytes] | None = None
    role_digests: dict[Name, Name] = {}  # noqa: RUF012
    default_limits: dict[str, float] = {}  # noqa: RUF012
    link_steps: dict[str, Base64Bytes] = {}  # noqa: RUF012
    local: bool = False

    @model_validator(mode="after")
    def _whole(self) -> Self:
        devices, paired = len(self.device_platform), [device for pair in self.pairs for device in pair]
        if not (self.passes and devices and len(set(paired)) == len(paired) and max(paired, default=0) < devices):
            raise ValueError("its passes or pairs are incomplete. Copy the file again")
        if self.weight is not None and len(self.weight) != devices:
            raise ValueError("its weights are incomplete. Copy the file again")
        needs_nodes = self.settings.blockage.per_link or (self.movement and self.settings.handover.margin_db < math.inf)
        if needs_nodes and len(self.antenna_node or ()) != len(self.antenna_platform):
            raise ValueError("its nodes are incomplete. Copy the file again")
        if self.video is not None:
            sizes = {key: len(each) for key, each in self.video.items()}
            if sizes.pop("trace", 0) % 16 or list(sizes.values()) != [8 * devices] * 3:
                raise ValueError("its video streams are incomplete. Copy the file again")
        rows = [row for slot in self.neighbours or () for row in slot]
        platforms = [self.cloud_count - 1, *self.device_platform, *self.antenna_platform, *chain(*rows)]
        if not max(platforms) < self.platform_count <= len(self.antenna_platform) + 1:
            raise ValueError("it names a platform that it does not have. Copy the file again")
        if self.neighbours and (
            [*map(len, self.neighbours)] != [devices, len(self.pairs)] or len({*map(len, rows)}) > 1 or not rows[0]
        ):
            raise ValueError("its neighbours are incomplete. Copy the file again")
        return self


def spec_to_data(spec: RunSpec) -> dict[str, Any]:
    layout, heard = spec.layout, spec.layout.neighbours
    return {
        "digest": spec.digest,
        "network_digest": spec.network_digest,
        "settings": spec.settings.as_data(),
        "passes": spec.passes,
        "noise_w": spec.noise_w,
        "platform_count": layout.platform_count,
        "cloud_count": layout.cloud_count,
        "bands": layout.bands,
        **{name: getattr(layout, name).tolist() for name in ("pairs", "device_platform", "antenna_platform")},
        "antenna_node": None if layout.antenna_node is None else layout.antenna_node.tolist(),
        "neighbours": [heard.of_devices.tolist(), heard.of_pairs.tolist()] if heard else None,
        "warnings": spec.warnings,
        "weight": None if spec.weight is None else spec.weight.tolist(),
        "given_estimates": spec.given_estimates,
        "draws_channels": spec.draws_channels,
        "video": spec.video and {key: _text(each) for key, each in vars(spec.video).items() if each is not None},
        "movement": spec.movement
        and {item.name: _text(getattr(spec.movement, item.name)) for item in fields(Movement)},
        "role_digests": dict(spec.role_digests),
        "default_limits": dict(spec.default_limits),
        "link_steps": {
            key: b64encode(zlib.compress(each.astype("<f8").tobytes())).decode()
            for key, each in spec.link_steps.items()
        },
        "local": spec.local,
    }


def _text(values: FloatArray) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _video(stored: Mapping[Any, bytes]) -> Video:
    arrays = {key: np.frombuffer(each, "<f8") for key, each in stored.items()}
    return Video(**arrays | ({"trace": checked_trace(arrays["trace"].reshape(-1, 2))} if "trace" in arrays else {}))


def _movement(stored: Mapping[Any, bytes], layout: Layout, where: object) -> Movement:
    try:
        routes, nodes, models = (np.frombuffer(stored[item.name], "<f8") for item in fields(Movement))
        movers = len(layout.device_platform) + len(nodes := nodes.reshape(-1, 3))
        movement = Movement(checked_routes(routes.reshape(-1, 5), movers), nodes, models)
        if movement.device_count == len(layout.device_platform) and np.isfinite(nodes).all() and movement.propagation:
            return movement
    except (KeyError, ValueError, InputError):
        pass
    raise InputError(f"{where}: its routes are incomplete. Copy the file again.")


def _link_steps(stored: StoredSpec, where: object) -> dict[str, FloatArray]:
    steps = {}
    try:
        for key in sorted({key_of(link.trace) for link in stored.settings.links.values() if link.trace}):
            doubles = zlib.decompressobj().decompress(stored.link_steps[key], 24 * MOST_STEPS)
            steps[key] = checked_steps(np.frombuffer(doubles, "<f8").reshape(-1, 3))
    except (KeyError, ValueError, zlib.error):
        raise InputError(f"{where}: its links' traces are incomplete. Copy the file again.") from None
    return steps


def spec_from_data(data: Any, where: object) -> RunSpec:
    stored, heard = validated(StoredSpec, current_spec(data), lambda key: str(where)), None
    if lists := stored.neighbours:
        heard = Neighbours(*(np.array(rows, int).reshape(-1, len(lists[0][0])) for rows in lists))
    layout = Layout(
        stored.platform_count,
        np.array(stored.pairs, int).reshape(-1, 2),
        np.array(stored.device_platform, int),
        np.array(stored.antenna_platform, int),
        stored.cloud_count,
        heard,
        stored.bands,
        None if stored.antenna_node is None else np.array(stored.antenna_node, int),
    )
    passes = tuple(Pass(*each) for each in stored.passes)
    told = stored.warnings, stored.default_limits
    return RunSpec(
        stored.digest,
        stored.settings,
        layout,
        passes,
        stored.noise_w,
        *told,
        given_estimates=stored.given_estimates,
        draws_channels=is_long(stored.settings.motion, layout)
        if stored.draws_channels is None
        else stored.draws_channels,
        video=_video(stored.video) if stored.video else None,
        movement=_movement(stored.movement, layout, where) if stored.movement else None,
        role_digests=stored.role_digests,
        network_digest=stored.network_digest,
        weight=np.array(stored.weight) if stored.weight else None,
        link_steps=_link_steps(stored, where),
        local=stored.local,
    )
