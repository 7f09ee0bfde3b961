"""What decided a result, and whatever else its table would hide."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.network.plausibility import some
from drm_emulator.protocol.timeline import SATISFYING_SHARE
from drm_emulator.report.means import Figures, is_live, late_frames

KEEP_HINT = 'algorithm.keep = "last" makes the last round the answer'


def remarks(results: Mapping[str, Figures], default_limits: Mapping[str, float]) -> list[str]:
    lines, limited = [], defaultdict(list)
    for name, figures in results.items():
        lines += [f"{name}: {remark}" for remark in _remarks(figures)]
        if figures["binding"]:
            limited["in frame 0, " * bool(figures["frames"]) + f"limited by {', '.join(figures['binding'])}"].append(
                name
            )
    lines += [f"{', '.join(names)}: {remark}" for remark, names in limited.items()]
    if any(each["kept_round"] < each["last_round"] or _kept_earlier(each) for each in results.values()):
        lines.append(KEEP_HINT)
    return (
        lines
        + list(_of_all(results))
        + _slow_roles(results)
        + default_warnings({key for each in results.values() for key in each["binding"]}, default_limits)
    )


def _slow_roles(results: Mapping[str, Figures]) -> list[str]:
    engines = {role: engine for each in results.values() for role, engine in each.get("engines", {}).items()}
    slow = [role for role, engine in engines.items() if engine == NUMPY]
    return [f"warning: {'every role' if len(slow) == len(engines) else some(slow)} {SLOW}"] * bool(slow)


def _of_all(results: Mapping[str, Figures]) -> Iterator[str]:
    if failed := [
        f"{each['failed_share']:.1%} under {name}" for name, each in results.items() if each.get("failed_share")
    ]:
        yield f"transmissions that failed, and so count as rate 0: {', '.join(failed)}"
    for figures in list(results.values())[:1]:
        if figures.get("estimated"):
            yield "solvers saw estimates: promises, and figures at other nu, are their beliefs; the rest is the truth"
        if (kept := len(figures["frames"])) < figures.get("live_frames", 0):
            yield f"this long run kept {kept} of its {figures['live_frames']} frames whole; means and video cover all"
        if 0 < (each := figures.get("packets", 0) / max(figures.get("streams", 0), 1)) < 1 / (1 - SATISFYING_SHARE):
            yield f"a device had about {each:.0f} video frames, so one miss leaves it unsatisfied; give more --frames"


def default_warnings(binding: Collection[str], default_limits: Mapping[str, float]) -> list[str]:
    values = ", ".join(f"{key} = {value:g}" for key, value in default_limits.items() if key in binding)
    return [
        f"warning: defaults that you never set limit this result: {values}. Set your own; inf lifts a limit"
    ] * bool(values)


def _kept_earlier(figures: Figures) -> int:
    return sum(frame["kept_earlier_round"] for frame in figures["frames"])


def _remarks(figures: Figures) -> Iterator[str]:
    frames, starved = figures["frames"], figures["starved_devices"]
    first = "in frame 0, " * bool(frames)
    for devices, what in (
        (figures["late_devices"], "late"),
        (figures["unserved_devices"], "unserved, and left out of the log-rate"),
        (starved, "starved: they could be reached, so they count as rate 0 in every mean"),
    ):
        if devices:
            yield f"{first}devices {some(devices)} are {what}"
    if late_frames(figures) and not figures.get("packets"):
        late = [frame["frame"] for frame in frames if frame["late_devices"]]
        which = f"frames {some(late)}" if len(late) < 4 else f"{len(late)} of {len(frames)} frames"
        yield f"some devices are late in {which}; summary.json names them"
    unreachable = set(figures["unserved_devices"]) - set(starved)
    without = (set(frame["unserved_devices"]) - unreachable - set(frame["failed_devices"]) for frame in frames)
    if hungry := list(filter(None, without)):
        whose = "Their means count those as 0" if is_live(figures) else "Those frames' log-rates leave them out"
        named = some(sorted(set.union(*hungry)))
        yield f"devices {named} are starved in {len(hungry)} of {len(frames)} frames. {whose}"
    if not figures["converged"]:
        yield f"{first}stopped at the round limit, not on the tolerance"
    if (kept := figures["kept_round"]) < (last := figures["last_round"]):
        yield f"{first}kept round {kept}, which beat the solver's last, round {last}"
    if count := _kept_earlier(figures):
        yield f"in {count} of {len(frames)} frames, the answer is an earlier round than the solver's last"
    if notices := figures["notices"]:
        yield notices[0] + f" (and {len(notices) - 1} more in summary.json)" * (len(notices) > 1)
