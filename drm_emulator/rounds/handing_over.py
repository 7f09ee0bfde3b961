"""The rounds of a handover, as the coordinator calls them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from drm_emulator.handover.book import Book, is_changed, moves_of
from drm_emulator.handover.messages import Step
from drm_emulator.live.clock import Clock
from drm_emulator.rounds.calls import Call, Steps
from drm_emulator.rounds.handover_stages import Admit, Attach, Detach, Reassign, Release, Sound, Trigger
from drm_emulator.rounds.stages import Stage


def before_a_waiting_frame(book: Book, roles: Collection[str], frame: int, nu: float) -> Steps[bool]:
    """Returns whether any device has changed its platform."""
    answers = yield from _round(book, dict.fromkeys(book.transmitters, Sound(nu=nu, frame=frame)))
    for name, answer in answers.items():
        book.take_soundings(name, [answer.sounding])
    answers = yield from _round(
        book, {name: Trigger(nu=nu, report=book.reports_for(name, frame)[-1]) for name in answers}
    )
    requests = _by_role(book, [step for answer in answers.values() for step in answer.steps], "target")
    answers = yield from _round(book, {name: Admit(nu=nu, steps=steps) for name, steps in requests.items()})
    for verdict in (step for answer in answers.values() for step in answer.steps):
        book.count(verdict, frame)
    if not (steps := book.possible(book.due.pop(frame, ()))):
        return False
    leaving = _by_role(book, steps, "source")
    answers = yield from _round(book, {name: Release(nu=nu, steps=each) for name, each in leaving.items()})
    yield from _commit(book, Reassign, roles, steps, answers, frame, nu)
    return True


def in_a_live_run(clock: Clock) -> Steps[None]:
    """Once the clock awaits it."""
    book, frame = clock.book, clock.book.next_frame
    if not (steps := book.possible(book.due.pop(frame))):
        return
    before, leaving = book.spec.layout, _by_role(book, steps, "source")
    after = book.spec.after(moves_of(steps)).layout
    changed = [name for name in book.transmitters if name in book.present and is_changed(name, before, after)]
    turns = {name: clock.last_turn(name) for name in changed}
    answers = yield from _round(
        book, {name: Detach(**turn, steps=leaving.get(name, ())) for name, turn in turns.items()}
    )
    clock.take(turns, answers)
    yield from _commit(book, Attach, clock.lineup.participants, steps, answers, frame, clock.split.nu[frame])
    clock.take_up_handover()


def _round(book: Book, orders: Mapping[str, Stage]) -> Steps[dict[str, Any]]:
    """Returns the answers of those who are still there."""
    if not any(name in book.present for name in orders):
        return {}
    answers = (yield Call(orders)).answers
    return {name: answers[name] for name in orders if name in book.present}


def _by_role(book: Book, steps: Iterable[Step], side: str) -> dict[str, tuple[Step, ...]]:
    by_role: dict[str, tuple[Step, ...]] = defaultdict(tuple)
    for step in steps:
        by_role[book.role_of(getattr(step, side))] += (step,)
    return dict(by_role)


def _commit(
    book: Book,
    stage: type[Reassign],
    roles: Iterable[str],
    steps: Sequence[Step],
    released: Mapping[str, Any],
    frame: int,
    nu: float,
) -> Steps[None]:
    steps, layout = book.possible(steps), book.spec.layout  # a side may have been lost meanwhile
    contexts = {each.device: each for answer in released.values() for each in answer.contexts}
    gained = {
        name: tuple(contexts[device] for step in coming for device in layout.with_partner(step.device))
        for name, coming in _by_role(book, steps, "target").items()
    }
    book.commit(steps, frame)
    yield from _round(
        book, {name: stage(nu=nu, moves=moves_of(steps), contexts=gained.get(name, ())) for name in roles}
    )
