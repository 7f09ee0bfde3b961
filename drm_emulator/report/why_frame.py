"""Why a device had its rate in some live frames, and why the video frames that waited then were late."""

import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from drm_emulator.live.causes import BLOCKED_DB, blockage_db
from drm_emulator.live.timeline import CAUSES, FramesSoFar, Misses, Timeline
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.report.log_rows import Row
from drm_emulator.report.text import dbm, decibels
from drm_emulator.report.why_round import WIDTH
from drm_emulator.spec.run_spec import RunSpec

FRAME_COLUMNS = (
    "frame",
    "state",
    "queue_bits",
    "rate_bps",
    "signal_dbm",
    "interference_dbm",
    "most_from",
    "sinr_db",
    "blockage_db",
)


def frame_rows(spec: RunSpec, timeline: Timeline, frames: range, device: int) -> Iterator[Row]:
    loss_db, names = blockage_db(spec, timeline, device), spec.layout.platform_names
    for frame in frames:
        at = frame - 1, device
        state = "waits" if timeline.queue_bits[at] else "idle"
        state = "failed" if timeline.failed[at] else "served" if timeline.served[at] else state
        row = dict.fromkeys(FRAME_COLUMNS) | {"frame": frame, "state": state, "blockage_db": float(loss_db[frame - 1])}
        row |= {"queue_bits": round(float(timeline.queue_bits[at])), "rate_bps": round(float(timeline.rate_bps[at]))}
        if signal_w := float(timeline.signal_w[at]):
            interference_w = float(timeline.interference_w[at])
            row |= {"signal_dbm": dbm(signal_w), "sinr_db": decibels(signal_w / (interference_w + spec.noise_w))}
            if interference_w:
                row |= {"interference_dbm": dbm(interference_w), "most_from": names[timeline.interferer[at]]}
        yield row


def miss_rows(spec: RunSpec, record: FramesSoFar, frames: range, device: int | None) -> Iterator[Row]:
    """The late video frames that were waiting at some time in these frames."""
    if not (misses := record.misses):
        return
    motion, losses_db = spec.settings.motion, {}
    waited = (misses.arrival_s < motion.start_s(frames.stop)) & (misses.due_s > motion.start_s(frames.start))
    rows = np.flatnonzero(waited if device is None else waited & (misses.device == device))
    for index in rows[np.argsort(misses.arrival_s[rows], kind="stable")]:
        row = {key: column[index].item() for key, column in zip(Misses._fields, misses, strict=True)}
        due_s, late = float(misses.due_s[index]), row["device"]
        window = slice(int(row["arrival_s"] / motion.frame_s), int(np.ceil(due_s / motion.frame_s - 1e-9)))
        if late not in losses_db:
            losses_db[late] = blockage_db(spec, record.timeline, late)
        row |= {"due_s": due_s, "first_frame": window.start + 1, "last_frame": window.stop}
        reason = _reason(spec, record.timeline, row, window, losses_db[late][window])
        yield row | {"reason": reason + _handover_meanwhile(spec, record.timeline, late, window)}


def _handover_meanwhile(spec: RunSpec, timeline: Timeline, device: int, window: slice) -> str:
    platform = timeline.platform[window, device]
    if platform[0] == platform[-1]:
        return ""
    frame = window.start + 1 + (platform == platform[-1]).argmax()
    return f". The device was handed over to {spec.layout.platform_names[platform[-1]]} in frame {frame}"


def _reason(spec: RunSpec, timeline: Timeline, miss: Row, window: slice, loss_db: np.ndarray) -> str:
    at = window, miss["device"]
    served, heard = timeline.served[at], timeline.signal_w[at] > 0
    if miss["cause"] == "blockage":
        blocked = int((loss_db >= min(BLOCKED_DB, loss_db.max())).sum())
        relayed = (
            (timeline.link[window, spec.layout.pairs[:, 1] == miss["device"]] == RELAYED).any(axis=1) & served
        ).sum()
        said = f"the device was blocked by up to {loss_db.max():.0f} dB, in {blocked} of its {len(served)} frames"
        return said + (f", and relayed in {relayed}" if relayed else "")
    if miss["cause"] == "interference":
        signal_w, interference_w = (
            each[at][heard].astype(float) for each in (timeline.signal_w, timeline.interference_w)
        )
        sinr_db, snr_db = (
            decibels(np.median(signal_w / each)) for each in (interference_w + spec.noise_w, spec.noise_w)
        )
        own = spec.layout.platform_names[timeline.platform[at][-1]] == miss["interferer"]
        whose = f"the other beams of its own platform, {miss['interferer']}," if own else miss["interferer"]
        return f"interference from {whose} cut its SINR from {snr_db:.1f} to {sinr_db:.1f} dB"
    if miss["cause"] == "failed blocks":
        return f"{timeline.failed[at].sum()} of its {served.sum()} blocks failed"
    if miss["cause"] not in CAUSES:
        return "the release that made this run did not record what held a video frame up on the air"
    if (stage := miss["stage"]) != "radio":
        server = "rendering" if stage == "rendering" else "the fronthaul"
        return f"it spent {miss[f'{stage}_s'] * 1e3:.1f} ms in the queue for {server}"
    queued = f"up to {timeline.queue_bits[at].max() / 1e3:.0f} kbit queued for the air"
    return f"{queued}, and the device had a beam in {served.sum()} of its {len(served)} frames"


def miss_text(miss: Row) -> str:
    times_ms = {cause: miss[f"{cause.replace(' ', '_')}_s"] * 1e3 for cause in CAUSES}
    lost = ", ".join(
        f"{time_ms:.1f} ms to {cause}" for cause, time_ms in Counter(times_ms).most_common() if time_ms >= 0.05
    )
    when = f"{miss['arrival_s'] * 1e3:.1f} ms (frames {miss['first_frame']}-{miss['last_frame']})"
    said = f"Device {miss['device']}'s video frame of {when} was late. Cause: {miss['cause']}; {miss['reason']}."
    said += f" It lost {lost}." if lost else ""
    return textwrap.fill(said, WIDTH, subsequent_indent="  ")
