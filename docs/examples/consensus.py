"""Neighbours agree on the mean urgency of their video, and each puts a price on interference by its share of that.

drm run xr --protocol docs/examples/consensus.py --protocol drm-priced
"""

from collections.abc import Sequence

import numpy as np

from drm_emulator import Controller, Message, Observation


class Consensus(Controller):
    settings = {"every_frames": 10, "mixing": 0.5}
    keeps_our_messages = True  # they carry the prices

    def __init__(self) -> None:
        self.urgency = 0.0  # its own, as a running mean
        self.offset = 0.0  # what the neighbours have added to that; the sum is its estimate of everyone's mean
        self.heard: dict[str, float] = {}

    def messages(self, seen: Observation, inbox: Sequence[Message]) -> dict[str, float]:
        self.heard |= {message.sender: message.content for message in inbox}
        self.urgency += 0.02 * (seen.features[:, 2].sum() / max(len(seen.devices), 1) - self.urgency)
        if seen.frame % self.settings["every_frames"]:
            return {}
        if self.heard:
            self.offset += self.settings["mixing"] * (np.mean(list(self.heard.values())) - self.urgency - self.offset)
        return {"all": self.urgency + self.offset}

    def prices(self, seen: Observation) -> np.ndarray:
        share = np.clip((self.urgency + 0.01) / max(self.urgency + self.offset + 0.01, 0.01), 0.25, 4)
        return share * seen.features[:, 0] * 0.3 / seen.view.network.noise_w
