"""The random streams of a seed."""

from enum import IntEnum

import numpy as np

from drm_emulator.arrays import ComplexArray


class Stream(IntEnum):
    """Each random quantity has its own stream, so that changing one parameter redraws nothing else."""

    CORE_PAIR = 1
    EDGE_PAIR = 2
    SHADOWING = 3
    FADING = 4
    D2D = 5
    MOTION = 6
    SAMPLE = 7
    ESTIMATE = 8
    WAVES = 9
    BLOCKAGE = 10
    VIDEO = 11
    BANDS = 12
    BLOCK_ERRORS = 13
    SHADOWING_FIELD = 14
    WALK = 15
    CONTROLLER = 16
    CELL_DEVICE = 17


def rayleigh(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
