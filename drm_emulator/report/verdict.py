"""Two sentences on a run: who delivered the most, and at what cost."""

from collections.abc import Mapping

from drm_emulator.network.plausibility import some
from drm_emulator.report.means import Score, scores, starved_devices
from drm_emulator.report.text import percent, size
from drm_emulator.report.timing import on_time_to_answer
from drm_emulator.rounds.figures import Figures

EVEN_PERCENT = 0.05


def verdict(results: Mapping[str, Figures], devices: int) -> str:
    if not results:
        return "No protocol has finished."
    scored = scores(results, devices)
    # To deliver nothing is quick and cheap, so time and bytes are compared among those that deliver.
    fed = {name: each for name, each in scored.items() if each.get("typical_mbps")} or scored
    if all(each.has_video for each in results.values()):
        first, costs = _on_video(scored), [_on_satisfaction(scored, results), _on_bytes(scored)]
    elif any(each.frames for each in results.values()):
        first, costs = _on_rates(scored, results), [_on_lateness(scored), _on_bytes(fed)]
    else:
        timed = on_time_to_answer({name: results[name] for name in fed})
        first, costs = _on_rates(scored, results), [timed, _on_bytes(fed)]
    second = ", and ".join(filter(None, costs))
    return " ".join(f"{sentence}." for sentence in (first, second) if sentence)


def _values(scored: Mapping[str, Score], key: str, *, highest_first: bool = True) -> dict[str, float]:
    known = {name: value for name, score in scored.items() if (value := score.get(key)) is not None}
    return dict(sorted(known.items(), key=lambda each: each[1], reverse=highest_first))


def _on_video(scored: Mapping[str, Score]) -> str:
    (best, share), *others = _values(scored, "on_time_share").items()
    said = f"{best} put {percent(share)} of the video frames on time"
    return f"{said}, against {_listed([f'{percent(each)} for {name}' for name, each in others])}" if others else said


def _on_satisfaction(scored: Mapping[str, Score], results: Mapping[str, Figures]) -> str:
    shares = _values(scored, "satisfied_share")
    counts = [f"{percent(share)} under {name}" for name, share in shares.items()]
    return f"The share of satisfied devices was {_listed(counts)}" if len(shares) == len(results) else ""


def _on_rates(scored: Mapping[str, Score], results: Mapping[str, Figures]) -> str:
    rates, first = _values(scored, "typical_mbps"), next(iter(results.values()))
    objective, starved = first.goal, starved_devices(results)
    hungry = [
        f"{_listed([name for name in starved if some(starved[name]) == devices])} starved devices {devices}"
        for devices in dict.fromkeys(some(each) for each in starved.values() if each)
    ]
    zeros = f"{_listed(hungry)}, {objective.starving}" if hungry else ""
    if not (fed := [name for name, mbps in rates.items() if mbps > 0]):
        return zeros or "Nothing was delivered"
    best, *others = fed
    when = " while the channel moved" if first.frames else ""
    mean = objective.figure.format("weighted " if first.weighted else "", rates[best])

    def lead(name: str) -> str:
        lead_percent = 100 * (rates[best] / rates[name] - 1)
        return f"the same as {name}" if lead_percent < EVEN_PERCENT else f"{lead_percent:,.1f}% more than {name}"

    said = f"{best} delivered {mean}{when}"
    if others:
        said = f"{best} delivered the most{when}, {mean}: {_listed(list(map(lead, others)))}"
    late = _values({name: scored[name] for name in fed}, "late_devices", highest_first=False)
    if late and late[kindest := next(iter(late))] < late[best]:
        said += f", but {kindest} left fewer devices late"
    return "; ".join(filter(None, [said, zeros]))


def _on_lateness(scored: Mapping[str, Score]) -> str:
    """Moving channels get no single answer, so lateness stands in for the time to one."""
    shares = _values(scored, "late_share", highest_first=False)
    if len(shares) < len(scored):
        return ""
    if not any(shares.values()):
        return "No device was late in any frame"
    return (
        f"The share of late devices was {_listed([f'{percent(each)} under {name}' for name, each in shares.items()])}"
    )


def _on_bytes(scored: Mapping[str, Score]) -> str:
    """Of the protocols that send any."""
    sent = {name: each for name, each in _values(scored, "needed_bytes", highest_first=False).items() if each}
    if not sent:
        return ""
    (leanest, size_bytes), *heavier = sent.items()
    against = f", against {size(heavier[0][1])} for {heavier[0][0]}" if heavier else ""
    return f"{leanest} needed {size(size_bytes)} of messages{against}"


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
