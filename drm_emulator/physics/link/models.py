"""The values of `phy.model`."""

from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Part
from drm_emulator.physics.link.nr import Nr
from drm_emulator.physics.link.shannon import Shannon

LinkModel = Shannon
MODELS: dict[str, type[LinkModel]] = {"shannon": Shannon, "nr": Nr}


def link_model(local: Instance, part: Part, settings: Settings) -> LinkModel:
    return MODELS[settings.phy.model](local, settings, part.devices.tolist())
