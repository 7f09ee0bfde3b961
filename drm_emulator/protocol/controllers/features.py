"""An observation as a few scaled numbers for each device, for a policy that is learned."""

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.physics.bands import over_bands
from drm_emulator.protocol.live.controller import Observation, Seat

FEATURES = ("waiting", "backlog", "urgency", "load", "snr", "interference", "failed", "missed", "weight")
WIDEST_NATS = np.log(1e6)  # an SNR of 60 dB is 1


def features_of(observation: Observation, seat: Seat) -> FloatArray:
    """(devices, FEATURES), each from 0 to 1. `drm_emulator.Observation` describes them."""
    local, spec, (backlog_bits, time_left_s, needed_bps) = seat.local, seat.spec, observation.demand
    waiting, outside = backlog_bits > 0, over_bands(observation.interference_w) / local.noise_w
    nats, failed = np.zeros((2, len(waiting)))
    if waiting.any():  # predicting the channels is most of the work, and an idle platform is spared it
        gain = over_bands(power_of(observation.expected().h[:, seat.part.devices])) @ local.antenna_in_node
        nats = np.log1p((gain * local.node_power_w).max(axis=1) / local.noise_w) * waiting
    for feedback in observation.feedback:
        failed = np.maximum(failed, feedback.failed)
    packet_bits = spec.stream_bps / spec.packets_per_s if spec.stream_bps else 1
    columns = (
        waiting,
        backlog_bits / (2 * packet_bits),
        1 - time_left_s / np.minimum(local.deadline_s, 1e9),
        needed_bps / (local.bandwidth_hz / np.log(2) * np.log1p(np.expm1(nats) / (1 + outside)) + 1),
        nats / WIDEST_NATS,
        np.log1p(outside) / WIDEST_NATS,
        failed,
        np.array(observation.tally.missed_in_a_row) / 4 if observation.tally else 0 * nats,
        local.weights / (1 + local.weights),
    )
    return np.clip(np.array(columns, np.float32).T, 0, 1)
