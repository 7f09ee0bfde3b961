"""Replay: each agent is given the orders that it really got, and must say the same again."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from drm_emulator.delivery.events import ACCEPTED, CONTROL, Entry
from drm_emulator.delivery.run_state import RunState
from drm_emulator.errors import RunError
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.records.message_log import LogReader, logged_body
from drm_emulator.records.versions import of_role
from drm_emulator.rounds.executor import Executor
from drm_emulator.runtime.compute import keep_heap
from drm_emulator.solvers.fast.binding import using
from drm_emulator.solvers.registry import Found, find_solver
from drm_emulator.solvers.user_code import NO_CODE, Code
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Answer, Body, Hello, Order, WireStruct
from drm_emulator.wire.packing import Packed


def replay(
    log: LogReader,
    known: Mapping[str, Knowledge],
    code: Code = NO_CODE,
    tolerance: float = 0.0,
    before: Callable[[Order], None] = lambda order: None,
) -> Counter[str]:
    """How many messages of each sender were reproduced. Raises RunError at the first that is not.

    When every agent is replayed, so is the coordinator: its orders must follow from the answers before them.
    """
    state = RunState(log.spec) if known.keys() >= set(log.spec.roles) else None
    new_solver = partial(find_solver, log.spec.settings.algorithm, code)
    return Counter(entry.sender for entry, _ in reproduced(log, known, new_solver, tolerance, before, state))


def reproduced(
    log: LogReader,
    known: Mapping[str, Knowledge],
    new_solver: Callable[[], Found],
    tolerance: float,
    before: Callable[[Order], None],
    state: RunState | None,
    only: str | None = None,
) -> Iterator[tuple[Entry, Executor | None]]:
    """Each message that has been made again, with the executor that made it. With `only`, those of that protocol.

    A lost role's executor is emptied.
    """
    keep_heap()
    solvers = {role: new_solver() for role in known}
    executors = {role: Executor(role, each, log.spec, solvers[role]) for role, each in known.items()}
    versions: dict[str, dict[str, str]] = {}
    orders: dict[str, Order] = {}
    for number, entry in enumerate(log):
        body = None
        if only and entry.protocol not in (only, CONTROL):
            continue
        if entry.protocol in log.cut_in_round and entry.kind != "lost":
            if state and state.rounds and state.rounds.protocol.name == entry.protocol:
                state.skip_protocol(entry.time_s)
            continue
        if entry.kind == "order" and entry.receiver in executors and not entry.status:
            order = orders[entry.receiver] = _logged(number, entry, Order)
            if state:
                index = state.index_of(entry.receiver, order)
                due = state.order(entry.receiver, index) if 0 <= index < len(state.orders[entry.receiver]) else None
                _compare(number, entry, order, due, tolerance)
                yield entry, None
        elif entry.status == ACCEPTED and (executor := executors.get(entry.sender)):
            body, asked = _logged(number, entry, Answer), orders.pop(entry.sender, None)
            if asked is None or not executor.fits(asked):
                raise _differs(number, entry, "the log holds no order that it could answer")
            before(asked)
            with using((then := versions.get(entry.sender, {})).get("engine")):
                try:
                    _compare(number, entry, body, executor.execute(asked), tolerance)
                except RunError as error:
                    raise RunError(f"{error}{_changes(entry.sender, then, of_role(solvers[entry.sender]))}") from None
            yield entry, executor
        elif entry.kind == "lost" and entry.receiver in executors:
            executors[entry.receiver].workers.clear()
        elif entry.kind == "hello" and not entry.status and (body := _logged(number, entry, Hello)).versions:
            versions[entry.sender] = body.versions
        if state:
            state.apply(entry, body)


def _changes(role: str, then: Mapping[str, str], now: Mapping[str, str]) -> str:
    if not (changed := [name for name in {**then, **now} if then.get(name) != now.get(name)]):
        return ""
    was, is_now = (
        ", ".join(f"{name} {each[name]}" if name in each else f"no {name}" for name in changed) for each in (then, now)
    )
    return f". {role} ran with {was}, and this replay has {is_now}. Match them, or allow for it with --tolerance"


def check_answers(log: LogReader) -> int:
    """What holds in any release's log: each accepted answer is whole, and answers an order. Returns their number."""
    asked, count = set(), 0
    for number, entry in enumerate(log):
        if entry.kind == "order":
            order = _logged(number, entry, Order)
            asked.add((entry.receiver, order.protocol, order.seq))
        elif entry.status == ACCEPTED:
            answer = _logged(number, entry, Answer)
            if (entry.sender, answer.protocol, answer.seq) not in asked:
                raise _differs(number, entry, "the log holds no order that it could answer")
            count += 1
    return count


def _logged(number: int, entry: Entry, kind: Any) -> Any:
    try:
        body = logged_body(entry)
    except codec.BadDatagramError as error:
        raise _differs(number, entry, f"the logged message is {error}") from None
    if not isinstance(body, kind):
        raise _differs(number, entry, f"the logged message is a {body.kind}")
    return body


def _compare(number: int, entry: Entry, logged: Body, again: Body | None, tolerance: float) -> None:
    # Through the wire format, which is where terms are quantised.
    sent = codec.decode(codec.encode("replay", again, run="", sender="", token="")).body if again else None
    if difference := next(_differences(entry.kind, logged, sent, tolerance), None):
        raise _differs(number, entry, difference)


def _differences(name: str, logged: Any, again: Any, tolerance: float) -> Iterator[str]:
    if isinstance(logged, Packed) and isinstance(again, Packed):
        yield from _differences(name, logged.array, again.array, tolerance)
    elif isinstance(logged, WireStruct) and type(logged) is type(again):
        for key, value in logged.fields().items():
            if key not in ("cpu_s", "coding_s") and not (key == "work_s" and isinstance(logged, Answer)):
                yield from _differences(f"{name}.{key}", value, getattr(again, key), tolerance)
    elif isinstance(logged, dict) and isinstance(again, dict) and logged.keys() == again.keys():
        for key, value in logged.items():
            yield from _differences(f"{name}.{key}", value, again[key], tolerance)
    elif isinstance(logged, tuple) and isinstance(again, tuple) and len(logged) == len(again):
        for position, pair in enumerate(zip(logged, again, strict=True)):
            yield from _differences(f"{name}[{position}]", *pair, tolerance)
    elif isinstance(logged, np.ndarray | float) and type(logged) is type(again) and np.shape(logged) == np.shape(again):
        for index in np.argwhere(~np.isclose(logged, again, rtol=tolerance, atol=0))[:1].tolist():
            was, now = (np.asarray(each)[tuple(index)].item() for each in (logged, again))
            yield f"{name}{index or ''} was {was!r} and is now {now!r}"
    elif isinstance(logged, np.ndarray) or type(logged) is not type(again) or logged != again:
        yield f"{name} was {logged!r:.80} and is now {again!r:.80}"


def _differs(number: int, entry: Entry, how: str) -> RunError:
    return RunError(f"{entry.protocol}, round {entry.round}, sender {entry.sender} differs (message {number}): {how}")
