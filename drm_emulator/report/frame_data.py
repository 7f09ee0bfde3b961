"""What the page needs to show any frame of a live run, and each missed video frame."""

import base64
from typing import Any

import numpy as np

from drm_emulator.live.timeline import STAGES, Grounds, Misses, Timeline
from drm_emulator.report.histories import MARKS
from drm_emulator.report.run_view import RunView

MOST_CELLS = 150_000  # devices times frames, of each protocol; that keeps the page to a few MB
MOST_GROUNDS = 20_000
MOST_MISSES = 5000


def frame_data(run: RunView) -> dict[str, Any]:
    layout, motion, protocols = run.spec.layout, run.spec.settings.motion, {}
    frames = min(motion.frames, max(MOST_CELLS // len(layout.device_platform), 1))
    for name in run.results:
        if timeline := run.timeline(name):
            protocols[name] = _devices(timeline, frames) | _grounds(run.grounds(name), frames)
            protocols[name] |= _misses(run.misses(name))
    return {
        "frames": frames,
        "all_frames": motion.frames,
        "frame_ms": motion.frame_s * 1e3,
        "platforms": [layout.platform_names[index] for index in layout.device_platform.tolist()],
        "weak": layout.pairs[:, 1].tolist(),
        "protocols": protocols,
        "histories": _histories(run),
    }


def _histories(run: RunView) -> dict[str, Any] | None:
    """For the chart of one device, which the page can redraw for any other."""
    if not (histories := run.histories):
        return None
    panels = [
        {"mbps": _bytes(each.mbps, "<f4"), "marks": _bytes(np.packbits(each.marks, axis=0, bitorder="little"), "u1")}
        for each in histories.by_protocol.values()
    ]
    return {"device": histories.device, "heights": [each.height for each in MARKS], "panels": panels}


def _bytes(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _devices(timeline: Timeline, frames: int) -> dict[str, Any]:
    state = timeline.served[:frames] + 2 * timeline.failed[:frames]
    return {
        "queue_bits": _bytes(timeline.queue_bits[:frames], "<f4"),
        "rate_bps": _bytes(timeline.rate_bps[:frames], "<f4"),
        "state": _bytes(state, "u1"),
        "link": _bytes(timeline.link[:frames], "u1"),
        "mcs": _bytes(timeline.mcs[:frames] + 1, "u1"),
        "attempt": _bytes(timeline.attempt[:frames], "u1"),
        "nu": timeline.nu[:frames].tolist(),
    }


def _grounds(grounds: Grounds | None, frames: int) -> dict[str, Any]:
    """`grounds_until` is the first frame for which some are left out."""
    if not grounds:
        return {"grounds": [], "grounds_until": frames + 1}
    count = min(int((grounds.frame <= frames).sum()), MOST_GROUNDS)
    times_ms = (np.round(each * 1e3, 2) for each in (grounds.sent_s, grounds.arrived_s))
    columns = grounds.frame, grounds.role, grounds.sender, *times_ms, grounds.bytes
    rows = list(zip(*(each[:count].tolist() for each in columns), strict=True))
    return {"grounds": rows, "grounds_until": int(grounds.frame[count]) if count < len(grounds.frame) else frames + 1}


def _misses(misses: Misses | None) -> dict[str, Any]:
    if misses is None:
        return {"misses": [], "missed": None}
    first = np.argsort(misses.arrival_s, kind="stable")[:MOST_MISSES]
    times_ms = (np.round(getattr(misses, f"{key}_s") * 1e3, 1) for key in ("arrival", *STAGES))
    columns = misses.device, *times_ms, misses.interferer, misses.cause
    return {"misses": list(zip(*(each[first].tolist() for each in columns), strict=True)), "missed": len(misses.cause)}
