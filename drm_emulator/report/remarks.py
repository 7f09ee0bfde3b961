"""What decided a result, and whatever else its table would hide: the most important first."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from enum import IntEnum, auto

from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.config.settings import Settings
from drm_emulator.live.timeline import TELLING_PACKETS
from drm_emulator.network.plausibility import some
from drm_emulator.network.real_links import RealLink, adopted_links, is_set
from drm_emulator.network.view import CENTRAL
from drm_emulator.records.summary import Summary
from drm_emulator.report.timing import seconds
from drm_emulator.rounds.figures import Figures

OUTSTANDING_SHARE = 0.75  # of the time that the rounds waited
OF_OUR_MESSAGES = ("summed", "bits", "silence_below_noise_db", "csi_bits", "every_s")
KEEP_HINT = 'algorithm.keep = "last" makes the last round the answer'
FLIGHT_ASSUMPTIONS = "what flight gains is flattered: it costs no energy, and a UAV's line of sight fades as Rayleigh"


class Effect(IntEnum):
    """A remark's effect on the verdict, from the largest to the least."""

    VOIDS = auto()  # the verdict is not about the whole network, or rests on too little
    DECIDES = auto()  # something that the user did not choose sets its figures
    QUALIFIES = auto()  # a figure holds with an exception
    EXPLAINS = auto()  # from here on, a remark is shown only on request
    NONE = auto()  # such as frame 0 of a live run, which is judged by its later frames


Remark = tuple[Effect, str]


def shown(found: Sequence[Remark], *, every: bool) -> list[str]:
    return [text for effect, text in found if every or effect < Effect.EXPLAINS]


def run_remarks(summary: Summary) -> list[Remark]:
    settings, results = summary.settings, summary.results
    lost = summary.lost_platforms
    found = [(Effect.VOIDS, f"{name} {what}, and the run went on without it") for name, what in lost.items()]
    if lost and (unfinished := [name for name in settings.algorithm.protocols if name not in results]):
        found.append((Effect.VOIDS, f"{some(unfinished)} could not finish"))
    found += remarks(results, summary.default_limits)
    found += _of_the_links(summary)
    found += _of_own_messages(summary)
    if settings.motion.frames and settings.steers:
        found.append((Effect.DECIDES, FLIGHT_ASSUMPTIONS))
    return sorted(found, key=lambda remark: remark[0])


def remarks(results: Mapping[str, Figures], default_limits: Mapping[str, float]) -> list[Remark]:
    """Protocols share a remark that holds for several."""
    protocols: dict[Remark, list[str]] = defaultdict(list)
    for name, figures in results.items():
        for remark in _of_one(figures):
            protocols[remark].append(name)
    binding = {key for each in results.values() for key in each.binding}
    found = [(Effect.DECIDES, each) for each in (*default_warnings(binding, default_limits), *_slow_roles(results))]
    found += _of_all(results)
    found += [(effect, f"{', '.join(names)}: {text}") for (effect, text), names in protocols.items()]
    return sorted(found, key=lambda remark: remark[0])


def _of_own_messages(summary: Summary) -> Iterator[Remark]:
    settings = summary.settings
    for name in (name for name, each in summary.results.items() if each.own_messages_only):
        base = settings.algorithm.base_of(name)
        said = f"{name}: only its own messages are counted, and none that {base} needed for frame 0"
        if unreached := [
            f"exchange.{key}" for key in settings.exchange.model_dump(exclude_defaults=True) if key in OF_OUR_MESSAGES
        ]:
            said += f"; {', '.join(unreached)} do{'es' * (len(unreached) == 1)} not reach them"
        yield Effect.DECIDES, said


def _of_the_links(summary: Summary) -> Iterator[Remark]:
    real, settings = summary.real_links, summary.settings
    if not settings.motion.frames:
        yield from _of_the_slowest(summary.results, real, settings)
    if settings.motion.live:
        adopted = adopted_links(settings, real)
        delays = {role: f"{role} {seconds(link.round_trip_s / 2)}" for role, link in real.items() if link.far}
        if used := [delays[role] for role in adopted]:
            yield Effect.DECIDES, f"the frames used these real links, as measured each way: {some(used)}"
        if unused := [text for role, text in delays.items() if role not in adopted]:
            yield Effect.DECIDES, f"the frames used the scenario's links in place of these real ones: {some(unused)}"


def _of_the_slowest(
    results: Mapping[str, Figures], real: Mapping[str, RealLink], settings: Settings
) -> Iterator[Remark]:
    """On one machine, some role has to be the last, so that is news only if its link stands out."""
    apart = len({link.machine for link in real.values()}) > 1
    rounds: dict[tuple[Effect, str, str], list[str]] = defaultdict(list)
    for name, figures in results.items():
        if (slowest := figures.slowest) and (role := slowest.role) in real and role != CENTRAL:
            slow_link = slowest.cause == "link" and (is_set(settings, role) or settings.link(role).rate_bps)
            telling = apart or real[role].far or (slow_link and slowest.share > OUTSTANDING_SHARE)
            counts = rounds[Effect.QUALIFIES if telling else Effect.EXPLAINS, role, slowest.cause]
            counts.append(f"{slowest.last_in_rounds} of {name}'s {slowest.rounds} rounds")
    for (effect, role, cause), counts in rounds.items():
        trip = f" (round trip {seconds(real[role].round_trip_s)})" if real[role].far else ""
        why = {"link": f"its link{trip}", "compute": "its computing", "host": "its host, which was busy or away"}[cause]
        yield (
            effect,
            f"the slowest was {role} on {real[role].host}, for {why}: it answered last in {' and '.join(counts)}",
        )


def _slow_roles(results: Mapping[str, Figures]) -> list[str]:
    engines = {role: engine for each in results.values() for role, engine in each.engines.items()}
    slow = [role for role, engine in engines.items() if engine == NUMPY]
    return [f"warning: {'every role' if len(slow) == len(engines) else some(slow)} {SLOW}"] if slow else []


def _of_all(results: Mapping[str, Figures]) -> Iterator[Remark]:
    slow = {name: each.decision_s for name, each in results.items() if each.compute_decides}
    if times := ", ".join(f"{seconds(max(each.values()))} under {name}" for name, each in slow.items()):
        said = f"compute time decides this result: a decision takes {times}"
        yield Effect.DECIDES, f"{said}. A lower motion.compute_factor stands for faster processors"
    for figures in list(results.values())[:1]:
        if (kept := len(figures.frames)) < (frames := figures.live_frames):
            yield Effect.NONE, f"this long run kept {kept} of its {frames} frames whole; means and video cover all"
        if figures.has_video and not figures.tells_satisfaction:
            each = figures.packets / figures.streams
            said = f"a device had about {each:.0f} video frames, too few to tell whether it gets 99% on time"
            yield Effect.VOIDS, f"{said}; that takes {TELLING_PACKETS}, so give more --frames"


def default_warnings(binding: Collection[str], default_limits: Mapping[str, float]) -> list[str]:
    values = ", ".join(f"{key} = {value:g}" for key, value in default_limits.items() if key in binding)
    if not values:
        return []
    return [f"warning: defaults that you never set limit this result: {values}. Set your own; inf lifts a limit"]


def _kept_earlier(figures: Figures) -> int:
    return sum(frame.kept_earlier_round for frame in figures.frames)


def _of_one(figures: Figures) -> Iterator[Remark]:
    first = "in frame 0, " if figures.frames else ""
    for effect, text in _of_the_first_answer(figures):
        yield Effect.NONE if first else effect, first + text
    yield from _of_the_frames(figures)
    if figures.given_channels:
        yield Effect.DECIDES, "was given the channels for free; crm-remote has to fetch them"
    if alone := figures.on_their_own:
        why = 'central schedules only for two or more with fast, clean links, unless mac.crm_schedules = "central"'
        yield Effect.DECIDES, f"{some(alone)} scheduled for themselves, as under local; {why}"
    if notices := figures.notices:
        more = f" (and {len(notices) - 1} more in summary.json)" if len(notices) > 1 else ""
        yield Effect.QUALIFIES, notices[0] + more


def _of_the_first_answer(figures: Figures) -> Iterator[Remark]:
    if starved := figures.starved_devices:
        why = "they could be reached, so they count as rate 0 in every mean"
        yield Effect.VOIDS, f"devices {some(starved)} are starved: {why}"
    if unreachable := sorted(set(figures.unserved_devices) - set(starved)):
        yield Effect.VOIDS, f"devices {some(unreachable)} are unserved, and left out of the log-rate"
    if figures.late_devices:
        yield Effect.QUALIFIES, f"devices {some(figures.late_devices)} are late"
    if not figures.converged:
        yield Effect.QUALIFIES, "stopped at the round limit, not on the tolerance"
    if figures.binding:
        yield Effect.EXPLAINS, f"limited by {', '.join(figures.binding)}"
    if (kept := figures.kept_round) < (last := figures.last_round):
        yield Effect.EXPLAINS, f"kept round {kept}, which beat the solver's last, round {last}; {KEEP_HINT}"


def _of_the_frames(figures: Figures) -> Iterator[Remark]:
    frames = figures.frames
    if figures.handovers or figures.refused_handovers:
        said = f"handovers of a device: {figures.handovers}"
        if figures.ping_pongs:
            said += f", {figures.ping_pongs} of them straight back"
        if figures.worst_interruption_s:
            said += f", with interruptions of up to {seconds(figures.worst_interruption_s)}"
        if figures.refused_handovers:
            said += f"; requests refused for lack of cycles: {figures.refused_handovers}"
        yield Effect.QUALIFIES, said
    if starved := figures.live_starved_devices:
        yield Effect.VOIDS, f"devices {some(starved)} got nothing in the whole run"
    if unreachable := sorted(set(figures.live_unserved_devices) - set(starved or ())):
        why = "were sent nothing" if figures.scheduled else "are unserved, and left out of the log-rate"
        yield Effect.VOIDS, f"devices {some(unreachable)} {why}"
    if any((missed := figures.missed_for or {}).values()):
        counts = [f"{cause} {count:,}" for cause, count in Counter(missed).most_common() if count]
        yield Effect.EXPLAINS, f"missed video frames by cause: {', '.join(counts)}"
    if late := figures.live_late_devices:
        yield Effect.EXPLAINS, f"devices {some(late)} are late in some frames; timeline.npz says which"
    if figures.is_live:
        return
    if late := [frame.frame for frame in frames if frame.late_devices]:
        which = f"frames {some(late)}" if len(late) < 4 else f"{len(late)} of {len(frames)} frames"
        yield Effect.EXPLAINS, f"some devices are late in {which}; summary.json names them"
    if hungry := [frame.unserved_devices for frame in frames if frame.log_rate == -math.inf]:
        named = some(sorted(set().union(*hungry)))
        yield Effect.VOIDS, f"devices {named} are starved in {len(hungry)} of {len(frames)} frames"
    if count := _kept_earlier(figures):
        earlier = f"in {count} of {len(frames)} frames, the answer is an earlier round than the solver's last"
        yield Effect.EXPLAINS, f"{earlier}; {KEEP_HINT}"
