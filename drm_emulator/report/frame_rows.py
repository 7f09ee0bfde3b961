"""One frame of a live run as rows: each device's queue and transmission, and the messages that decisions rested on."""

from collections.abc import Iterator
from typing import Any

from drm_emulator.live.timeline import Grounds, Timeline
from drm_emulator.network.view import Layout
from drm_emulator.physics.allocation import CANCELLED, RELAYED

Row = dict[str, Any]
DEVICE_COLUMNS: tuple[str, ...] = (
    "protocol",
    "frame",
    "device",
    "platform",
    "queue_bits",
    "served",
    "failed",
    "rate_bps",
    "link",
)
DEVICE_COLUMNS += ("bands", "mcs", "attempt")
GROUND_COLUMNS = ("protocol", "frame", "role", "sender", "since_frame", "sent_ms", "arrived_ms", "bytes")
LINK_NAMES = {CANCELLED: "cancelled", RELAYED: "relayed"}


def device_rows(timeline: Timeline, layout: Layout, frame: int) -> Iterator[Row]:
    row = frame - 1
    links = dict(zip(layout.pairs[:, 1].tolist(), timeline.link[row].tolist(), strict=True))
    for device, platform in enumerate(timeline.platform[row].tolist()):
        yield {
            "frame": frame,
            "device": device,
            "platform": layout.platform_names[platform],
            "queue_bits": round(float(timeline.queue_bits[row, device])),
            "served": bool(timeline.served[row, device]),
            "failed": bool(timeline.failed[row, device]),
            "rate_bps": round(float(timeline.rate_bps[row, device])),
            "link": LINK_NAMES.get(links.get(device, -1), "direct"),
            "bands": int(timeline.bands[row, device]),
            "mcs": mcs if (mcs := int(timeline.mcs[row, device])) >= 0 else None,
            "attempt": int(timeline.attempt[row, device]),
        }


def ground_rows(grounds: Grounds, frame: int) -> Iterator[Row]:
    for since, role, sender, sent_s, arrived_s, size in zip(
        *(each.tolist() for each in grounds.at(frame)), strict=True
    ):
        times = {"sent_ms": round(sent_s * 1e3, 6), "arrived_ms": round(arrived_s * 1e3, 6)}
        yield {"frame": frame, "role": role, "sender": sender, "since_frame": since, **times, "bytes": size}
