"""Ending a run with video once its load has clearly failed. A missed packet stays missed, so this is no guess."""

import numpy as np

from drm_emulator.config.settings import Settings
from drm_emulator.delivery.events import Event, Progress
from drm_emulator.experiments.metrics import Record
from drm_emulator.live.timeline import SATISFYING_SHARE
from drm_emulator.network.instance import Instance
from drm_emulator.network.video import Video
from drm_emulator.runtime.memory import Observer, unobserved

STOPPED = "stopped"  # a record's status
EVERY_ROUNDS = 50


class StoppedEarly(Exception):
    def __init__(self, streams: int, satisfied_share: float, on_time_share: float | None) -> None:
        """The most devices that could still have been satisfied, and the packets on time so far."""
        super().__init__(f"at most {satisfied_share:.0%} of the devices could still be satisfied")
        self.streams, self.satisfied_share, self.on_time_share = streams, satisfied_share, on_time_share

    def record(self) -> Record:
        shares = {"satisfied_share": self.satisfied_share, "on_time_share": self.on_time_share}
        return {"status": STOPPED, "error": str(self), "streams": self.streams, "metrics": shares}


def stopping_below(satisfied_share: float, net: Instance, settings: Settings) -> Observer:
    """It raises `StoppedEarly` once fewer than this share of the devices can end satisfied."""
    if not (satisfied_share and (video := Video.of(net, settings))):
        return unobserved
    arrivals_s = [video.packets(device, settings).arrival_s for device in range(len(net.h))]
    last_s = settings.motion.duration_s - np.where(video.deadline_s < np.inf, video.deadline_s, 0)
    counted = np.array([(each <= end_s).sum() for each, end_s in zip(arrivals_s, last_s, strict=True)])
    streams = int(np.count_nonzero(counted))

    def observe(event: Event) -> None:
        if not (isinstance(event, Progress) and (tally := event.packets) and event.record.round % EVERY_ROUNDS == 0):
            return
        if (tally.on_time + tally.missed > counted).any():  # the run's last packets, which do not count, have come
            return
        hopeful = np.count_nonzero(
            (counted > 0) & (1 - tally.missed / np.maximum(counted, 1) >= SATISFYING_SHARE - 1e-9)
        )
        if hopeful < satisfied_share * streams - 1e-9:
            raise StoppedEarly(streams, hopeful / streams, tally.on_time_share)

    return observe
