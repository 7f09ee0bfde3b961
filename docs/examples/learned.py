"""Priorities from a network that train.py has fitted by PPO."""

import numpy as np

from drm_emulator import Controller, Observation

# fmt: off
LAYERS = [  # each has a row for each input, and the biases last
    [
        [-0.5367, -1.0437, -0.0249, 0.0635, -0.3507, 0.7139, -1.1715, 0.2779],
        [0.0298, 0.5622, 0.5369, 0.5994, 0.1467, -0.0458, -0.9284, -0.1675],
        [-0.8337, -0.5296, 0.2726, 0.7606, -0.5193, -0.1175, 0.0325, 0.651],
        [0.3234, -0.4935, -0.1686, -0.1056, 0.8453, -0.3873, -0.0924, -0.5997],
        [-0.8248, -0.2192, -1.3142, 1.0692, -0.7134, 0.4911, -0.5528, -0.0518],
        [-0.3364, 0.3889, -0.5358, -0.0677, 0.5204, 0.7648, -0.2242, 0.8589],
        [0.106, -0.0315, 0.2509, -0.2461, -0.3008, 0.7973, 0.2091, -0.6219],
        [0.4911, -0.4399, 0.1831, 0.8172, 0.3403, 0.6673, 0.1864, -0.0252],
        [0.807, -0.1881, -0.4584, 0.225, -0.782, 0.0484, -0.4199, 0.6871],
        [-0.1121, -0.1658, -0.1235, 0.192, -0.0662, 0.1615, -0.0875, 0.2031],
    ],
    [
        [-0.3008],
        [-0.1855],
        [-0.1461],
        [0.1627],
        [-0.2716],
        [0.1673],
        [-0.2051],
        [0.2484],
        [0.1838],
    ],
]
# fmt: on


def policy(features: np.ndarray) -> np.ndarray:
    """From (devices, 9) features to a priority for each."""
    values = features.astype(float)
    for number, layer in enumerate(map(np.array, LAYERS)):
        values = (np.tanh(values) if number else values) @ layer[:-1] + layer[-1]
    return (10 ** (np.clip(values[:, 0], -1, 1) - 1)).astype(np.float32)


class Learned(Controller):
    def priorities(self, seen: Observation) -> np.ndarray:
        return policy(seen.features)
