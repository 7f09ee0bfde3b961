"""What earlier releases stored, brought up to date as it is read. No other module knows their formats."""

import json
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from msgspec import Raw, msgpack, structs

from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.physics.objectives import LogRate
from drm_emulator.rounds.figures import Figures
from drm_emulator.spec.run_spec import RunSpec, digest_of, network_bytes
from drm_emulator.wire.codec import CONTROL_MESSAGES, Head, read_body, reader_of
from drm_emulator.wire.messages import Answer, Body, Count, Order, Share, Terms
from drm_emulator.wire.packing import unpack_array

Data = dict[str, Any]
STAGES_UNTIL_VERSION_4 = ("track", "steer", "tally", "score", "upload", "download")
STAND_INS = "in a run of release 0.1.0, the time to an answer is the critical path, and all its bytes count as needed"
# Until release 0.6.0, a run's digest had these keys, and others only where they were not at a default of some release.
FIRST_KEYS = {
    "algorithm": "protocols scheme solver effort nu nu_grid force_cancellation tolerance_nats max_rounds",
    "exchange": "summed bits silence_below_noise_db",
    "motion": "frames speed_m_per_s frame_s rounds_per_frame",
    **dict.fromkeys(("csi", "traffic", "blockage", "mac", "phy", "flight"), ""),
}
LATER_MISS_COLUMNS = ("interferer", "blockage_s", "interference_s", "queue_s", "failed_blocks_s", "stage")
EARLIER_DEFAULTS = {"step_s": 3e-4, "step_s_per_entry": 1.3e-6, "overhead": 0.14}
EARLIER_DEFAULTS |= {
    "schedule_s": 1.4e-4,
    "schedule_s_per_entry": 1e-7,
    "predict_s": 3e-5,
    "predict_s_per_entry": 1.4e-7,
}


class OldShare(Share, forbid_unknown_fields=False):
    pass


class OldOrder(Order, kw_only=True, forbid_unknown_fields=False):
    """Until version 3 of the wire, all stages shared one order and two answers. Later, some stages went or changed."""

    terms: Terms | None = None
    used: tuple[Count, ...] = ()
    stored: Any = None  # all its fields, unchecked

    def fields(self) -> Data:
        return self.stored | {"terms": self.terms}


class OldAnswer(Answer, kw_only=True, forbid_unknown_fields=False):
    terms: Terms | None = None
    promised: OldShare | None = None
    delivered: OldShare | None = None
    stored: Any = None

    def fields(self) -> Data:
        return self.stored | {"terms": self.terms}


class OldReport(OldAnswer, tag="report"):
    pass


def old_message(version: int, head: Head, body: Raw) -> Body:
    if head.kind in CONTROL_MESSAGES or (version >= 3 and head.stage not in STAGES_UNTIL_VERSION_4):
        return read_body(version, head, body)
    model = {"order": OldOrder, "update": OldAnswer, "report": OldReport}[head.kind]
    return structs.replace(reader_of(model)(body), stored=msgpack.decode(body, ext_hook=unpack_array))


def current_spec(data: Any) -> Any:
    """Damaged data is left for the validation to name."""
    try:
        # Release 0.1.0 listed its restarts among the passes.
        passes = dict.fromkeys((nu, tuple(links)) for nu, links in data["passes"] if list(links) != [RELAYED])
        settings = {"handover": {"margin_db": "inf"}} | data["settings"]  # until release 0.9.0, there was none
        return data | {"passes": list(passes), "settings": settings}
    except (TypeError, KeyError, ValueError):
        return data


def is_network_of(net: Instance, spec: RunSpec) -> bool:
    if spec.network_digest:
        return digest_of(network_bytes(net)) == spec.network_digest
    return _old_digest(net, spec.settings) == spec.digest


def _old_digest(net: Instance, settings: Settings) -> str:
    """The one digest of a run whose spec has none of its network alone."""
    data = settings.as_data()
    del data["handover"]
    if not settings.controller:
        del data["controller"]
    for own in data["algorithm"]["own"].values():
        del own["base"]
    for name, first in FIRST_KEYS.items():
        changed = getattr(settings, name).model_dump(exclude_defaults=True)
        changed = {key: value for key, value in changed.items() if value != EARLIER_DEFAULTS.get(key)}
        if kept := {key: value for key, value in data.pop(name).items() if key in changed or key in first.split()}:
            data[name] = kept
    return digest_of([json.dumps(data, sort_keys=True).encode(), *network_bytes(net)])


def _count_the_starved(figures: Data) -> None:
    """Until release 0.6.0, a sum of logarithms left out the devices that were starved."""
    unreachable = set(figures["unserved_devices"]) - set(figures["starved_devices"])
    keys = ("log_rate", "objective") if figures["objective_name"] == LogRate.name else ("log_rate",)
    for each in (figures, *figures["frames"]):
        if set(each["unserved_devices"]) - unreachable:
            each |= dict.fromkeys(keys, -math.inf)
    if figures.get("live_starved_devices"):
        figures |= {f"live_{key}": -math.inf for key in keys}


def current_summary(summary: Data) -> Data:
    try:
        summary.setdefault("default_limits", {})
        summary.setdefault("warnings", [])
        summary.setdefault("search", {"brackets": summary["settings"]["algorithm"]["solver"] == "fast"})
        for figures in summary["results"].values():
            if "answer_s" not in figures:
                figures |= {"answer_s": figures["critical_path_s"], "needed_bytes": figures["message_bytes"]}
                summary["warnings"] = list(dict.fromkeys([*summary["warnings"], STAND_INS]))
            for key, unknown in (("starved_devices", []), ("binding", []), ("kept_round", 0), ("last_round", 0)):
                figures.setdefault(key, unknown)
            figures.setdefault("engines", {})
            figures.setdefault("given_channels", not figures["needed_bytes"])
            for each in (figures, *figures["frames"], *figures["passes"]):
                each.setdefault("objective", each["log_rate"])
            figures |= {"objective_name": LogRate.name, "weighted": False} | figures
            usual = {"unserved_devices": figures["unserved_devices"], "kept_earlier_round": False, "failed_devices": []}
            for number, frame in enumerate(figures["frames"], 1):
                frame |= usual | {"frame": number} | frame
            if "unreachable_devices" not in figures:
                _count_the_starved(figures)
    except (TypeError, KeyError, AttributeError):
        pass
    return summary


def current_rounds(data: Data, figures: Figures) -> Data:
    """Release 0.1.0 did not number the passes. It ran them one after the other, before the frames."""
    try:
        rounds = data["rounds"]
        if all(each.get("pass_index") is None for each in rounds):
            started = -1
            for each in rounds[: len(rounds) - sum(frame.rounds for frame in figures.frames)]:
                each["pass_index"] = started = started + (each["stage"] == "start")
        return {
            "rounds": [
                {f"{key}_objective": each.get(key) for key in ("promised", "delivered")} | each for each in rounds
            ]
        }
    except (TypeError, KeyError, AttributeError):
        return data  # for the validation to name


def current_timeline(arrays: Data, first_nu: float, platform: Any) -> Data:
    """Migrate a timeline of release 0.4.0 or earlier, in which every reachable device had a beam, ν stayed, and no
    queue was recorded. Until release 0.6.0 no lateness was, and such a run's summary claims none. Until release
    0.7.0 no signal and no interference were, and until release 0.9.0 each device kept its `platform`.
    """
    try:
        served, frames = (arrays["rate_bps"] > 0) | arrays["failed"], len(arrays["rate_bps"])
    except (KeyError, TypeError, ValueError):
        return arrays
    once = served.astype(np.int8)
    blocks = {"bands": once, "attempt": once, "mcs": np.full_like(once, -1)}
    unrecorded = {"queue_bits": np.zeros(served.shape), "late": np.zeros_like(served)}
    unrecorded |= dict.fromkeys(("signal_w", "interference_w", "interferer_w"), np.zeros(served.shape))
    unrecorded["interferer"] = np.full(served.shape, -1)
    return {"served": served, "nu": np.full(frames, first_nu), "platform": platform} | unrecorded | blocks | arrays


def current_misses(columns: Data) -> Data:
    """Until release 0.7.0, a miss's cause was its slowest stage. What held it up on the air was not recorded."""
    if "stage" in columns:
        return columns
    stage = columns["cause"]
    unknown = dict.fromkeys(LATER_MISS_COLUMNS, np.zeros(len(stage))) | {"interferer": np.full(len(stage), "")}
    return columns | unknown | {"stage": stage, "cause": np.where(stage == "radio", "unknown", "queue")}


def current_point(record: Data, version: int, achieved: Collection[str]) -> Data:
    """A line of a sweep's points.jsonl. `achieved` are the metrics that both frame 0 and live frames have.

    In version 1, sums of logarithms left out the starved, and a live point had frame 0's under the plain names.
    """
    record.setdefault("release", "0.1.0")  # which did not note it
    if version > 1 or record["status"] != "ok":
        return record
    metrics = record["metrics"]
    if live := metrics.get("live_log_rate") is not None:
        metrics |= {f"frame0_{name}": metrics.get(name) for name in achieved}
        metrics |= {name: metrics.get(f"live_{name}") for name in achieved}
    if metrics.get("starved_devices"):
        sums = ["log_rate", *(["objective"] if metrics.get("objective_mbps") == 0 and metrics["objective"] else [])]
        sums += [f"live_{name}" for name in sums] if live else ["strong_log_rate", "weak_log_rate"]
        metrics |= dict.fromkeys(sums, -math.inf)
    return record
