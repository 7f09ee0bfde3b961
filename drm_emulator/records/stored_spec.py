"""A run spec as plain data, as bundles and logs store it."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeInt, PositiveInt, model_validator

from drm_emulator.config.settings import Positive, Section, Settings, Share
from drm_emulator.config.validation import validated
from drm_emulator.network.view import Layout
from drm_emulator.protocol.messages import Name
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.solvers.common.passes import Pass


class StoredSpec(Section):
    digest: Name
    settings: Settings
    passes: list[tuple[Share, tuple[Literal[0, 1, 2], ...]]]
    noise_w: Positive
    platform_count: PositiveInt
    pairs: list[tuple[NonNegativeInt, NonNegativeInt]]
    device_platform: list[NonNegativeInt]
    antenna_platform: list[NonNegativeInt]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        paired = sorted(device for pair in self.pairs for device in pair)
        if not (self.passes and paired and paired == list(range(len(self.device_platform)))):
            raise ValueError("its passes or pairs are incomplete. Copy the file again")
        return self


def spec_to_data(spec: RunSpec) -> dict[str, Any]:
    layout = spec.layout
    return {
        "digest": spec.digest,
        "settings": spec.settings.as_data(),
        "passes": spec.passes,
        "noise_w": spec.noise_w,
        "platform_count": layout.platform_count,
        **{name: getattr(layout, name).tolist() for name in ("pairs", "device_platform", "antenna_platform")},
    }


def spec_from_data(data: Any, where: object) -> RunSpec:
    stored = validated(StoredSpec, data, lambda key: str(where))
    arrays = (np.array(values, int) for values in (stored.pairs, stored.device_platform, stored.antenna_platform))
    passes = tuple(Pass(*each) for each in stored.passes)
    return RunSpec(stored.digest, stored.settings, Layout(stored.platform_count, *arrays), passes, stored.noise_w)
