"""Priorities from a network that train.py has fitted by PPO."""

import numpy as np

from drm_emulator import Controller, Observation

# fmt: off
LAYERS = [  # each has a row for each input, and the biases last
    [
        [-0.4956, -0.9399, -0.0827, -0.0696, -0.3271, 0.6888, -1.1602, 0.1813],
        [0.0706, 0.5965, 0.4604, 0.6113, 0.1888, -0.0077, -0.9743, -0.2419],
        [-0.9363, -0.5395, 0.0671, 0.6583, -0.636, -0.0094, -0.1056, 0.6829],
        [0.2844, -0.5677, -0.1909, -0.0109, 0.8618, -0.4599, -0.2309, -0.5842],
        [-0.621, -0.026, -1.2503, 0.8156, -0.537, 0.3862, -0.3917, -0.3057],
        [-0.3401, 0.2733, -0.5465, -0.006, 0.4809, 0.8387, -0.3192, 0.7763],
        [0.0644, 0.1455, 0.2403, -0.2899, -0.4499, 0.7895, 0.2684, -0.6693],
        [0.5025, -0.3243, 0.2301, 0.9595, 0.4009, 0.6284, 0.1951, -0.0333],
        [0.8245, -0.1984, -0.5341, 0.1998, -0.7597, 0.0861, -0.4041, 0.6019],
        [-0.0952, -0.1734, -0.203, 0.161, -0.0445, 0.2005, -0.066, 0.1162],
    ],
    [
        [-0.3402],
        [-0.1643],
        [-0.1685],
        [0.1686],
        [-0.2747],
        [0.1449],
        [-0.1729],
        [0.2538],
        [0.1628],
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
