"""A sentence or two on who won a run: by rate, by time and by bytes."""

import math
from collections.abc import Mapping

from drm_emulator.network.plausibility import some
from drm_emulator.report.means import (
    Figures,
    follows_the_video,
    frames_rate_mbps,
    has_video,
    is_live,
    is_plain,
    late_frames,
    late_share,
    objective_of,
    starved_devices,
    typical_rates_mbps,
    was_given_channels,
)
from drm_emulator.report.timing import on_time_to_answer

EVEN_PERCENT = 0.05


def size(size_bytes: int) -> str:
    return f"{size_bytes / 1e3:.3g} kB" if size_bytes < 999_500 else f"{size_bytes / 1e6:,.1f} MB"


def verdict(results: Mapping[str, Figures], devices: int) -> str:
    if not results:
        return "No protocol has finished."
    if follows_the_video(results):
        return _on_video(results)
    if has_video(results):
        return f"{_on_video(results)} {_on_rates(results, devices)}"
    return " ".join(filter(None, (said(results, devices) for said in (_on_rates, _on_waiting_frames, _on_costs))))


def _on_waiting_frames(results: Mapping[str, Figures], devices: int) -> str:
    means = {name: frames_rate_mbps(each, devices) for name, each in results.items() if is_plain(each)}
    said = [f"{mbps:.3g} Mbit/s under {name}" for name, mbps in means.items() if mbps is not None]
    return f"Over the later frames, that mean was {_listed(said)}." if said else ""


def on_time(figures: Figures) -> str:
    """Rounded down, so that 100% means all."""
    return f"{math.floor(1000 * figures['on_time_share'] + 1e-9) / 10:.1f}%"


def satisfied(figures: Figures) -> str:
    return f"{round(figures['satisfied_share'] * figures['streams'])} of {figures['streams']}"


def _on_video(results: Mapping[str, Figures]) -> str:
    best, *others = sorted(
        results, key=lambda name: (-results[name]["on_time_share"], -results[name]["satisfied_share"])
    )
    said = f"{best} put {on_time(results[best])} of the video frames on time, and satisfied {satisfied(results[best])}"
    rest = [f"{name} {on_time(results[name])} and {satisfied(results[name])}" for name in others]
    return "; ".join([f"{said} devices", *rest]) + "."


def _on_rates(results: Mapping[str, Figures], devices: int) -> str:
    rates, starved = typical_rates_mbps(results, devices), starved_devices(results)
    hungry = [f"{name} starved devices {some(each)}" for name, each in starved.items() if each]
    objective = objective_of(first := next(iter(results.values())))
    zeros = f"{_listed(hungry)}, {objective.starving}." if hungry else ""
    ranked = (name for name in results if rates[name] > 0)
    if not (fed := sorted(ranked, key=lambda name: -rates[name])):
        return zeros
    best, *others = fed
    live = is_live(results[best])
    when = " while the channel moved" if live else (" in frame 0" if results[best].get("frames") else "")
    mean = objective.figure.format("weighted " if first.get("weighted") else "", rates[best])

    def lead(name: str) -> str:
        percent = 100 * (rates[best] / rates[name] - 1)
        return f"the same as {name}" if percent < EVEN_PERCENT else f"{percent:.1f}% more than {name}"

    said = f"{best} delivered {mean}{when}"
    if others:
        said = f"{best} delivered the most{when}, {mean}: {_listed(list(map(lead, others)))}"
    late = {name: len(results[name]["late_devices"]) for name in fed}
    if not live and late[kindest := min(late, key=late.__getitem__)] < late[best]:
        said += f", but {kindest} left fewer devices late"
    return f"{said}. {zeros}".strip()


def _on_costs(results: Mapping[str, Figures], devices: int) -> str:
    """A live run gives no single answer, so its lateness stands in for the time to one."""
    sent = {name: each["needed_bytes"] for name, each in results.items() if not was_given_channels(each)}
    if not any(map(is_live, results.values())):
        said = on_time_to_answer(results)
    elif any(map(late_frames, results.values())):
        shares = [f"{late_share(each, devices):.1%} under {name}" for name, each in results.items()]
        said = f"The share of late devices was {_listed(shares)}"
    else:
        said = "No device was late in any frame"
    if sent:
        leanest, *heavier = sorted(sent, key=sent.__getitem__)
        said += f", and {leanest} needed "
        said += (
            f"the fewest bytes ({size(sent[leanest])}, against {size(sent[heavier[0]])} for {heavier[0]})"
            if heavier
            else size(sent[leanest])
        )
    return said + "".join(f"; {name} was given the channels for free" for name in results if name not in sent) + "."


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
