"""A sentence or two on who won a run: by rate, by time and by bytes."""

import math
from collections.abc import Mapping
from typing import Any

Figures = Mapping[str, Any]
EVEN_PERCENT = 0.05


def mean_rate_mbps(figures: Figures, devices: int) -> float:
    """The geometric mean over the served devices, which is what the log-rate measures. Over the frames, if live."""
    log_rate = figures["log_rate"] if figures.get("live_log_rate") is None else figures["live_log_rate"]
    return math.exp(log_rate / max(devices - len(figures["unserved_devices"]), 1))


def seconds(time_s: float) -> str:
    return f"{time_s * 1e3:.3g} ms" if time_s < 0.9995 else f"{time_s:.1f} s"


def size(size_bytes: int) -> str:
    return f"{size_bytes / 1e3:.3g} kB" if size_bytes < 999_500 else f"{size_bytes / 1e6:,.1f} MB"


def verdict(results: Mapping[str, Figures], devices: int) -> str:
    if not results:
        return "No protocol has finished."
    rates = {name: mean_rate_mbps(figures, devices) for name, figures in results.items()}
    best, *others = sorted(rates, key=lambda name: -rates[name])
    live = " while the channel moved" * (results[best].get("live_log_rate") is not None)
    # Release 0.1.0 measured neither the time to an answer nor the needed bytes.
    time_s = {name: each.get("answer_s") or each["critical_path_s"] for name, each in results.items()}
    sent = {name: each.get("needed_bytes") or each["message_bytes"] for name, each in results.items() if name != "crm"}
    mean = f"a geometric mean of {rates[best]:.3g} Mbit/s per device"
    if not others:
        cost = f"with {size(sent[best])} of messages" if sent else "and was given the channels"
        return f"{best} delivered {mean}{live}. It answered in {seconds(time_s[best])}, {cost}."

    def lead(name: str) -> str:
        percent = 100 * (rates[best] / rates[name] - 1)
        return f"the same as {name}" if percent < EVEN_PERCENT else f"{percent:.1f}% more than {name}"

    first = f"{best} delivered the most{live}, {mean}: {_listed(list(map(lead, others)))}"
    missed = {name: len(each["late_devices"]) + len(each["unserved_devices"]) for name, each in results.items()}
    if missed[kindest := min(missed, key=missed.__getitem__)] < missed[best]:
        first += f", but {kindest} left fewer devices late or unserved"
    soonest, second = sorted(time_s, key=time_s.__getitem__)[:2]
    cost = f"{soonest} answered soonest ({seconds(time_s[soonest])}, against {seconds(time_s[second])} for {second})"
    leanest, *heavier = sorted(sent, key=sent.__getitem__)
    if heavier:
        against = f"{size(sent[leanest])}, against {size(sent[heavier[0]])} for {heavier[0]}"
        cost += f", and {leanest} needed the fewest bytes ({against})"
    else:
        cost += f", and {leanest} needed {size(sent[leanest])}"
    return f"{first}. {cost}{'; crm was given the channels for free' * ('crm' in results)}."


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
