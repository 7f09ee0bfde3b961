"""The orders of a handover. If the frames wait, each step is a round. In a live run, letters do the first four."""

import math
from typing import Any, ClassVar

from msgspec import structs

from drm_emulator.errors import assumed_kind
from drm_emulator.handover.contexts import context_of
from drm_emulator.handover.messages import Context, Sounding, Step
from drm_emulator.live.messages import Advanced
from drm_emulator.live.signalling import letter_of
from drm_emulator.live.transmitter import Transmitter
from drm_emulator.rounds.live_stages import Advance
from drm_emulator.rounds.reassigning import afresh, reassign
from drm_emulator.rounds.stages import Stage, ToPoint
from drm_emulator.rounds.worker import Fields, Worker
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Answer, Count


def _takes_part(worker: Worker) -> bool:
    return worker.spec.hands_over and worker.role in worker.protocol.transmitters


def _are_possible(steps: tuple[Step, ...], spec: RunSpec, role: str, side: str) -> bool:
    """Whether each is of a device at its source, and this role is on that side of it."""
    platform, own = spec.layout.device_platform, spec.layout.parts[role].platforms
    return all(
        each.device < len(platform)
        and platform[each.device] == each.source != each.target < spec.layout.platform_count
        and getattr(each, side) in own
        for each in steps
    )


def _devices(steps: tuple[Step, ...], spec: RunSpec) -> list[int]:
    return [device for each in steps for device in spec.layout.with_partner(each.device)]


class Sounded(Answer, kw_only=True):
    sounding: Sounding


class Sound(Stage, kw_only=True):
    """A transmitter says how well each device hears it."""

    name = "sound"
    answer, free = Sounded, True
    frame: Count

    def fits(self, worker: Worker) -> bool:
        return _takes_part(worker) and self.frame <= worker.spec.settings.motion.frames

    def carry_out(self, worker: Worker) -> Fields:
        return {"sounding": worker.mobility.sounding(self.frame)}

    def answered_by(self, answer: Sounded, spec: RunSpec, role: str) -> bool:
        return answer.sounding.snr.shape == (len(spec.layout.parts[role].platforms), len(spec.layout.device_platform))


class Stepped(Answer, kw_only=True):
    steps: tuple[Step, ...] = ()


class Trigger(Stage, kw_only=True):
    """It is given its devices' reports, and answers with its requests."""

    name = "trigger"
    answer, free = Stepped, True
    report: Sounding

    def fits(self, worker: Worker) -> bool:
        shape = worker.spec.layout.platform_count, len(worker.known.part.devices)
        return _takes_part(worker) and self.report.snr.shape == shape

    def carry_out(self, worker: Worker) -> Fields:
        (mobility := worker.mobility).hear(self.report, worker.known.part.devices.tolist())
        return {"steps": tuple(mobility.requests(mobility.triggered(), mobility.report_s))}

    def answered_by(self, answer: Stepped, spec: RunSpec, role: str) -> bool:
        return _are_possible(answer.steps, spec, role, "source")


class Admit(Stage, kw_only=True):
    """A target answers requests with its verdicts."""

    name = "admit"
    answer = Stepped
    steps: tuple[Step, ...]

    def fits(self, worker: Worker) -> bool:
        return _takes_part(worker) and _are_possible(self.steps, worker.spec, worker.role, "target")

    def carry_out(self, worker: Worker) -> Fields:
        return {"steps": tuple(worker.mobility.verdict(each, each.asked_s) for each in self.steps)}

    def answered_by(self, answer: Stepped, spec: RunSpec, role: str) -> bool:
        return _are_possible(answer.steps, spec, role, "target")


class Released(Answer, kw_only=True):
    contexts: tuple[Context, ...] = ()


class Release(Stage, kw_only=True):
    """A source gives out the contexts of the devices that leave it."""

    name = "release"
    answer = Released
    steps: tuple[Step, ...]

    def fits(self, worker: Worker) -> bool:
        return _takes_part(worker) and _are_possible(self.steps, worker.spec, worker.role, "source")

    def carry_out(self, worker: Worker) -> Fields:
        return {"contexts": tuple(context_of(worker.known, each) for each in _devices(self.steps, worker.spec))}

    def answered_by(self, answer: Released, spec: RunSpec, role: str) -> bool:
        return [each.device for each in answer.contexts] == _devices(self.steps, spec)


class Detached(Advanced, kw_only=True):
    contexts: tuple[Context, ...] = ()


class Detach(Advance, kw_only=True):
    """In a live run, each transmitter that a handover changes ends its frames so far. A source also releases.

    The contexts go ahead for free. What they cost is paid by a letter, for which their devices wait.
    """

    name = "detach"
    answer = Detached
    steps: tuple[Step, ...] = ()

    def fits(self, worker: Worker) -> bool:
        fits = _takes_part(worker) and _are_possible(self.steps, worker.spec, worker.role, "source")
        return fits and super().fits(worker) and self.until == worker.station.frame

    def carry_out(self, worker: Worker) -> Fields:
        self.hand_to(station := assumed_kind(worker.station, Transmitter, "only a transmitter has devices"))
        remains, layout, contexts = station.end(), worker.spec.layout, list[Context]()
        for step in self.steps:
            devices = layout.with_partner(step.device)
            sent = [
                structs.replace(context_of(worker.known, each), progress=remains.progress(each)) for each in devices
            ]
            contexts += sent
            if step.target not in worker.known.part.platforms:
                size_bytes = len(codec.packed(sent)) + math.ceil(sum(map(remains.rendered_bits, devices)) / 8)
                named, sent_s = structs.replace(step, kind="context"), remains.now_s + station.time.message_s
                station.letters += (letter_of(named, layout.platform_names[step.target], sent_s, size_bytes),)
        return self.report(station) | {"contexts": tuple(contexts)}

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        named = [each.device for each in answer.contexts]
        return super().answered_by(answer, spec, role) and named == _devices(self.steps, spec)


class Reassign(Stage, kw_only=True):
    """Every role takes up the new layout, and a target the contexts of its new devices."""

    name = "reassign"
    answer: ClassVar[type[Answer]] = Answer
    moves: tuple[tuple[Count, Count], ...]
    contexts: tuple[Context, ...] = ()

    def are_within(self, spec: RunSpec) -> bool:
        layout = spec.layout
        return all(device < len(layout.device_platform) and to < layout.platform_count for device, to in self.moves)

    def fits(self, worker: Worker) -> bool:
        layout, own = worker.spec.layout, worker.known.part
        if not self.are_within(worker.spec):
            return False
        gained = [each for device, to in self.moves if to in own.platforms for each in layout.with_partner(device)]
        return worker.spec.hands_over and [each.device for each in self.contexts] == gained * _takes_part(worker)

    def carry_out(self, worker: Worker) -> Fields:
        reassign(worker, self.moves, self.contexts, self.nu)
        return {}


class Attach(Reassign):
    """The same in a live run."""

    name = "attach"
    free = True


class Regroup(ToPoint, kw_only=True):
    """After a handover in a frame that waits, a solver with other devices starts afresh. All publish their terms."""

    name = "regroup"
    frame: Count

    def fits(self, worker: Worker) -> bool:
        return (super().fits(worker) or not worker.held) and self.frame <= worker.spec.settings.motion.frames

    def carry_out(self, worker: Worker) -> Fields:
        if worker.held:
            return worker.published(worker.current, self.round, self.keep, worker.spec.exchange)
        worker.take_up(self.frame)
        request = structs.replace(self.request(worker), external=worker.last_terms)
        point = afresh(worker.driver, Pass(self.nu, worker.spec.links_at(self.nu)), request)
        return worker.reached(point, worker.protocol.first_prices(worker.view), request, self.keep)
