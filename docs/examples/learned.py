"""Priorities from a policy that train.py has fitted by PPO."""

import numpy as np

from drm_emulator import Controller, Observation

# From a platform's mean features to the features' weights, with the biases last.
LAYER = np.array(
    [
        [0.016, 0.01, 0.049, -0.089, 0.101, 0.077, -0.057, -0.215, -0.079],
        [0.012, -0.041, 0.075, -0.116, 0.12, 0.03, -0.096, -0.169, -0.068],
        [-0.056, -0.024, 0.08, -0.183, 0.131, 0.051, -0.05, -0.145, -0.04],
        [-0.044, 0.035, 0.039, -0.127, 0.105, -0.064, -0.123, -0.024, -0.081],
        [0.016, -0.027, 0.052, -0.087, 0.066, 0.105, 0.02, -0.271, -0.055],
        [0.031, 0.008, -0.063, -0.014, 0.19, 0.051, -0.08, 0.009, -0.12],
        [-0.039, 0.011, 0.202, -0.105, 0.215, 0.037, -0.004, -0.262, -0.022],
        [-0.119, 0.017, 0.043, -0.119, 0.153, 0.035, -0.044, -0.174, 0.058],
        [0.038, -0.041, -0.057, -0.126, 0.013, 0.116, -0.006, -0.05, -0.078],
        [0.037, -0.036, -0.056, -0.125, 0.015, 0.116, -0.011, -0.053, -0.082],
    ]
)


def weighed(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From (devices, 9) features to a priority for each. The first feature says who has data."""
    score = 3 * features.astype(float) @ weights
    highest = score[features[:, 0] > 0].max(initial=score.min())
    return (10 ** np.clip(score - highest, -3, 0)).astype(np.float32)


def policy(features: np.ndarray) -> np.ndarray:
    return weighed(features, np.clip(features.mean(axis=0) @ LAYER[:-1] + LAYER[-1], -1, 1))


class Learned(Controller):
    def priorities(self, seen: Observation) -> np.ndarray:
        return policy(seen.features)
