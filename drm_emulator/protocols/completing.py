"""A user's controller, made whole: it pays for its time as ours do, and its base decides what it leaves."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from drm_emulator.live.action import EVERYONE, Action, Delivered, Message, Transmission
from drm_emulator.live.controller import Controller, new_controller
from drm_emulator.live.letters import Letter
from drm_emulator.live.observation import Observation
from drm_emulator.network.view import COORDINATOR
from drm_emulator.parts.voter import Voter
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.bands import joined
from drm_emulator.protocols.checking import Checked


class Completed(Controller):
    def __init__(self, protocol: str, kind: type[Controller] | None, base: type[Controller] | None) -> None:
        """At `central`, either class may be missing."""
        context = self.context
        self.checked = new_controller(Checked, context, protocol, kind) if kind else None
        self.keeps_base_messages = bool(kind and kind.keeps_our_messages)
        self.base_class = base
        self.fallback: Controller | None = None  # made when it is first needed
        self.unread: dict[str, Message] = {}  # the newest from each sender, while the fallback is not needed
        self.voter, self.pipeline, self.has_fixed_nu = Voter(context.spec, context.part), BeamPipeline(self), False
        context.own_messages_only = True

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        for_fallback: list[Message] = []
        own_inbox: list[Message] = []
        for message in inbox:
            (for_fallback if isinstance(message, Delivered) and message.for_fallback else own_inbox).append(message)
        decided = self.checked.step(seen, own_inbox) if self.checked else Action()
        letters = self._own_letters(decided, seen, own_inbox)
        rested_on = own_inbox if decided.rested_on is None else decided.rested_on
        if decided.beams is not None:
            decided.beams = self._transmission(decided, seen)
        rest = self._rest(decided, seen, for_fallback)
        beams = decided.beams or rest.beams
        return Action(
            beams=_adjusted(beams, decided) if isinstance(beams, Transmission) else None,
            letters=[*(rest.letters or ()), *letters],
            rested_on=[*(rest.rested_on or ()), *rested_on],
            velocity_m_per_s=decided.velocity_m_per_s,
            handovers=decided.handovers,
        )

    def _own_letters(self, decided: Action, seen: Observation, inbox: Sequence[Message]) -> list[Letter]:
        """Its notes leave when it has decided, and once the last of its inbox has come."""
        time, letters = self.context.time, list(decided.letters or ())
        if decided.letters is not None:
            self.context.own_messages_only = False
        if decided.nu is not None:
            letters += self.voter.vote_for(decided.nu, seen.time_s)
        if not decided.outbox:
            return letters
        takes_s = max(decided.takes_s, 0 if time.modelled else time.measured_s * time.factor)
        sent_s = float(max([seen.time_s + takes_s, *(each.arrived_s for each in inbox)]) + time.message_s)
        for name, note in decided.outbox.items():
            if to := self.neighbours if name == EVERYONE else (str(name),):
                letters.append(Letter(to=to, sent_s=sent_s, body=note, own=True))
        return letters

    def _transmission(self, decided: Action, seen: Observation) -> Transmission:
        if isinstance(decided.beams, Transmission):
            return decided.beams
        decisions: Any = decided.beams
        plan = joined([Plan(each.q, each.link, each.relay_w, seen.nu) for each in decisions])
        never_relays = self.checked and not self.checked.chooses_links and RELAYED not in plan.link
        if never_relays and decided.nu is None and not self.has_fixed_nu:  # an operator would see to that in advance
            self.context.fixed_nu, self.has_fixed_nu = max(self.voter.splits), True
        return Transmission(self.pipeline.ready(plan, seen, decided.takes_s), priorities=decided.priorities)

    def _rest(self, decided: Action, seen: Observation, inbox: Sequence[Message]) -> Action:
        """The base's action, if anything is left to it."""
        speaks = self.keeps_base_messages or (decided.outbox is None and decided.letters is None)
        needs_beams = self.context.transmits and decided.beams is None
        # Terms of the base's own beams would be of no use beside a user's, so it speaks only if there is a reason.
        has_news = not self.context.transmits or self.keeps_base_messages or decided.prices is not None
        if not (self.base_class and (needs_beams or (speaks and has_news))):
            self.unread |= {each.sender: each for each in inbox}
            return Action()
        self.fallback = self.fallback or new_controller(self.base_class, self.context)
        if self.unread:
            inbox, self.unread = [*self.unread.values(), *inbox], {}
        decided.outbox = None if speaks else {}
        action = self.fallback.step(seen.after(decided), inbox)
        if speaks:
            self.context.own_messages_only = False
        if action.letters:
            votes = decided.nu is None and not self.has_fixed_nu
            letters = [each for each in action.letters if speaks and (votes or each.to != (COORDINATOR,))]
            action.letters = [structs.replace(each, fallback=True) for each in letters]
        return action


class BeamPipeline:
    """When a user's own beams go on the air. They are charged as the base's would be, unless they take longer.

    Under a scheduler, the station already gives it pilots that are as old as a decision takes. Without one, a processor
    makes one decision after the other, and beams that are returned while it is busy are not used.
    """

    def __init__(self, controller: Controller) -> None:
        self.context, self.motion = controller.context, controller.context.spec.settings.motion
        self.free_s = -math.inf
        self.waiting: deque[tuple[float, Plan]] = deque()
        self.plan: Plan | None = None

    def ready(self, plan: Plan, seen: Observation, takes_s: float) -> Plan:
        """The newest beams that are ready by this frame's middle. Until the first are, frame 0's stay."""
        context, time, frame_s = self.context, self.context.time, self.motion.frame_s
        newest = seen.took_newest_pilots and "views" not in vars(seen)
        pilots_s = seen.time_s if newest else seen.time_s - frame_s
        least_s = (
            seen.time_s + frame_s
            if newest and (self.motion.rates == "adaptive" or context.spec.settings.mac.schedules)
            else 0
        )
        if context.spec.settings.mac.schedules:
            charged_s = time.decision_s(time.predict_s + time.schedule_s, takes_s)
            self.waiting.append((max(pilots_s + (charged_s if newest else takes_s), least_s), plan))
        elif (start_s := max(self.free_s, pilots_s)) < pilots_s + frame_s * (1 - 1e-9):
            self.free_s = start_s + time.decision_s(time.predict_s + context.steps_per_cycle * time.step_s, takes_s)
            self.waiting.append((max(self.free_s, least_s), plan))
        while self.waiting and self.waiting[0][0] <= seen.time_s + frame_s / 2:
            self.plan = self.waiting.popleft()[1]
        return self.plan or self._first_plan(plan)

    def _first_plan(self, like: Plan) -> Plan:
        first = self.context.first_plan
        if first is None or len(first.q) != len(like.q):
            return Plan(0 * like.q, like.link, 0 * like.relay_w, like.nu)
        return first


def _adjusted(beams: Transmission, decided: Action) -> Transmission:
    if decided.nodes is not None:
        beams = beams._replace(nodes=decided.nodes > 0)
    if decided.interference_w is not None:
        beams = beams._replace(announced_w=decided.interference_w, trusted=False)
    if decided.power is not None:
        beams = beams._replace(plan=replace(beams.plan, q=beams.plan.q * np.sqrt(decided.power)[:, None]))
    return beams
