"""What decided a result, and whatever else its table would hide: the most important first."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum, auto

from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.network.plausibility import some
from drm_emulator.protocol.timeline import SATISFYING_SHARE
from drm_emulator.report.means import Figures, is_live, late_frames
from drm_emulator.report.timing import seconds

LIMITED = "limited by"
KEEP_HINT = 'algorithm.keep = "last" makes the last round the answer'


class Effect(IntEnum):
    """A remark's effect on the verdict, from the largest to the least."""

    VOIDS = auto()  # the verdict is not about the whole network, or rests on too little
    DECIDES = auto()  # something that the user did not choose sets its figures
    QUALIFIES = auto()  # a figure holds with an exception
    EXPLAINS = auto()
    NONE = auto()  # such as frame 0 of a live run, which is judged by its later frames


Remark = tuple[Effect, str]


def run_remarks(summary: Figures, *, merged: bool = True) -> list[str]:
    lost = [
        f"{name} {what}, and the run went on without it" for name, what in summary.get("lost_platforms", {}).items()
    ]
    return lost + remarks(summary["results"], summary["default_limits"], merged=merged)


def remarks(results: Mapping[str, Figures], default_limits: Mapping[str, float], *, merged: bool = True) -> list[str]:
    """Protocols share a remark that holds for several, unless programs are to read each one's own line."""
    protocols: dict[tuple[Effect, str, str], list[str]] = defaultdict(list)
    for name, figures in results.items():
        for effect, text in _of_one(figures):
            protocols[effect, text, "" if merged or LIMITED in text else name].append(name)
    binding = {key for each in results.values() for key in each["binding"]}
    found = [(Effect.DECIDES, each) for each in (*default_warnings(binding, default_limits), *_slow_roles(results))]
    found += _of_all(results)
    found += [(effect, f"{', '.join(names)}: {text}") for (effect, text, _), names in protocols.items()]
    return [text for _, text in sorted(found, key=lambda remark: remark[0])]


def _slow_roles(results: Mapping[str, Figures]) -> list[str]:
    engines = {role: engine for each in results.values() for role, engine in each.get("engines", {}).items()}
    slow = [role for role, engine in engines.items() if engine == NUMPY]
    return [f"warning: {'every role' if len(slow) == len(engines) else some(slow)} {SLOW}"] if slow else []


def _of_all(results: Mapping[str, Figures]) -> Iterator[Remark]:
    slow = {name: each["decision_s"] for name, each in results.items() if each.get("compute_decides")}
    if times := ", ".join(f"{seconds(max(each.values()))} under {name}" for name, each in slow.items()):
        said = f"compute time decides this result: a decision takes {times}"
        yield Effect.DECIDES, f"{said}. A lower motion.compute_factor stands for faster processors"
    if failed := [
        f"{each['failed_share']:.1%} under {name}" for name, each in results.items() if each.get("failed_share")
    ]:
        yield Effect.EXPLAINS, f"transmissions that failed, and so count as rate 0: {', '.join(failed)}"
    for figures in list(results.values())[:1]:
        if (kept := len(figures["frames"])) < (frames := figures.get("live_frames", 0)):
            yield Effect.NONE, f"this long run kept {kept} of its {frames} frames whole; means and video cover all"
        if 0 < (each := figures.get("packets", 0) / max(figures.get("streams", 0), 1)) < 1 / (1 - SATISFYING_SHARE):
            said = f"a device had about {each:.0f} video frames, so one miss leaves it unsatisfied; give more --frames"
            yield Effect.VOIDS, said


def default_warnings(binding: Collection[str], default_limits: Mapping[str, float]) -> list[str]:
    values = ", ".join(f"{key} = {value:g}" for key, value in default_limits.items() if key in binding)
    if not values:
        return []
    return [f"warning: defaults that you never set limit this result: {values}. Set your own; inf lifts a limit"]


def _kept_earlier(figures: Figures) -> int:
    return sum(frame["kept_earlier_round"] for frame in figures["frames"])


def _of_one(figures: Figures) -> Iterator[Remark]:
    first = "in frame 0, " if figures["frames"] else ""
    for effect, text in _of_the_first_answer(figures):
        yield Effect.NONE if is_live(figures) else effect, first + text
    yield from _of_the_frames(figures)
    if notices := figures["notices"]:
        more = f" (and {len(notices) - 1} more in summary.json)" if len(notices) > 1 else ""
        yield Effect.QUALIFIES, notices[0] + more


def _of_the_first_answer(figures: Figures) -> Iterator[Remark]:
    if starved := figures["starved_devices"]:
        why = "they could be reached, so they count as rate 0 in every mean"
        yield Effect.VOIDS, f"devices {some(starved)} are starved: {why}"
    if unserved := figures["unserved_devices"]:
        effect = Effect.NONE if unserved == starved else Effect.VOIDS
        yield effect, f"devices {some(unserved)} are unserved, and left out of the log-rate"
    if figures["late_devices"]:
        yield Effect.QUALIFIES, f"devices {some(figures['late_devices'])} are late"
    if not figures["converged"]:
        yield Effect.QUALIFIES, "stopped at the round limit, not on the tolerance"
    if figures["binding"]:
        yield Effect.EXPLAINS, f"{LIMITED} {', '.join(figures['binding'])}"
    if (kept := figures["kept_round"]) < (last := figures["last_round"]):
        yield Effect.EXPLAINS, f"kept round {kept}, which beat the solver's last, round {last}; {KEEP_HINT}"


def _of_the_frames(figures: Figures) -> Iterator[Remark]:
    frames = figures["frames"]
    if figures.get("scheduled") and (starved := figures["live_starved_devices"]):
        yield Effect.QUALIFIES, f"devices {some(starved)} got nothing in the whole run"
    if any((missed := figures.get("missed_in") or {}).values()):
        stage = max(missed, key=missed.__getitem__)
        which = "every missed video frame" if missed[stage] == sum(missed.values()) else "most missed video frames"
        yield Effect.QUALIFIES, f"for {which}, the {stage} took the most time"
    if late_frames(figures) and not figures.get("packets"):
        late = [frame["frame"] for frame in frames if frame["late_devices"]]
        which = f"frames {some(late)}" if len(late) < 4 else f"{len(late)} of {len(frames)} frames"
        yield Effect.QUALIFIES, f"some devices are late in {which}; summary.json names them"
    unreachable = set(figures["unserved_devices"]) - set(figures["starved_devices"])
    without = (set(frame["unserved_devices"]) - unreachable - set(frame["failed_devices"]) for frame in frames)
    if not figures.get("scheduled") and (hungry := list(filter(None, without))):
        whose = "Their means count those as 0" if is_live(figures) else "Those frames' log-rates leave them out"
        named = some(sorted(set.union(*hungry)))
        yield Effect.QUALIFIES, f"devices {named} are starved in {len(hungry)} of {len(frames)} frames. {whose}"
    if count := _kept_earlier(figures):
        earlier = f"in {count} of {len(frames)} frames, the answer is an earlier round than the solver's last"
        yield Effect.EXPLAINS, f"{earlier}; {KEEP_HINT}"
