"""A protocol for drm-emulator, to edit. Platforms tell each other their load, and the lighter ones make room.

drm run xr --protocol THIS_FILE.py --protocol drm-priced     races it against ours
drm conform --protocol THIS_FILE.py                          tests it

Each method takes over one part, and priced DRM decides the rest. There are also beams, prices and fly, or step for
all at once. help() on Controller, Observation and Action describes them.
"""

from collections.abc import Sequence

import numpy as np

from drm_emulator import Controller, Message, Observation


class Yielding(Controller):
    """Each platform has an instance of its own. It knows self.name, self.neighbours and self.rng."""

    settings = {"every_frames": 10, "yielding": 0.5}  # change one with --set controller.yielding=0.8
    keeps_our_messages = True  # priced DRM's terms and prices are still sent, beside ours

    def __init__(self) -> None:
        self.load = 0.0  # the share of its devices that have data, as a running mean
        self.loads: dict[str, float] = {}  # the neighbours', as last heard

    def messages(self, seen: Observation, inbox: Sequence[Message]) -> dict[str, object]:
        """Called first in each frame. A message pays for its bytes, and may be late or lost."""
        self.loads |= {message.sender: message.content["load"] for message in inbox}
        self.load += 0.1 * (np.count_nonzero(seen.backlog_bits) / max(len(seen.devices), 1) - self.load)
        self.record("load", self.load)  # for the report, recorded.csv and a sweep's plots
        if seen.frame % self.settings["every_frames"]:
            return {}
        return {"all": {"load": self.load}}  # or to one neighbour, by its name

    def priorities(self, seen: Observation) -> np.ndarray:
        """How much each device counts in this frame. One with 0, or without data, is not served."""
        urgency = 1 + np.minimum(0.01 / seen.time_left_s, 2)  # it grows in the last 10 ms before a deadline
        is_light = self.load < max(self.loads.values(), default=0)
        return urgency * (1 - self.settings["yielding"] * is_light)
