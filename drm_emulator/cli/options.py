"""From a command's arguments to the network and settings that they name."""

from argparse import Namespace
from typing import Any

from drm_emulator.inputs.source import SHORT_KEYS, Setup, load_setup, parse_assignments

FLAGS = {"seed": "seed", "frames": "motion.frames", **SHORT_KEYS}


def overrides_of(arguments: Namespace) -> dict[str, Any]:
    overrides = parse_assignments(arguments.set)
    overrides |= {key: value for flag, key in FLAGS.items() if (value := getattr(arguments, flag, None)) is not None}
    if protocols := getattr(arguments, "protocol", None):
        overrides["algorithm.protocols"] = list(dict.fromkeys(protocols))
    return overrides


def setup_of(arguments: Namespace) -> Setup:
    return load_setup(arguments.source, overrides_of(arguments))
