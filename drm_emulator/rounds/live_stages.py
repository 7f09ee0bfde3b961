"""The orders of a live run."""

from typing import Any

from drm_emulator.errors import encodable
from drm_emulator.handover.messages import Sounding
from drm_emulator.live.letters import Received
from drm_emulator.live.messages import DEVICE_COLUMNS, PACKET_COLUMNS, Advanced
from drm_emulator.live.station import Station
from drm_emulator.network.real_links import Adopted
from drm_emulator.network.view import COORDINATOR
from drm_emulator.rounds.stages import FromPoint, Stage
from drm_emulator.rounds.worker import MAX_NOTICES, Fields, Worker
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import MAX_TEXT, Answer, Count, Name, Seconds, Terms


class Launch(FromPoint, kw_only=True):
    """A solver goes back to frame 0's answer on one band, and is told the others' terms and prices there."""

    name = "launch"
    answer, priced = Answer, True

    def carry_out(self, worker: Worker) -> Fields:
        worker.finish_band(worker.external(self.terms))
        return {}


class Relink(Stage, kw_only=True):
    """Tells a role of the real links that the live frames use, since its controller plans by their delays."""

    name = "relink"
    answer, free = Answer, True
    links: dict[Name, Adopted]

    def fits(self, worker: Worker) -> bool:
        return self.links.keys() <= worker.spec.layout.parts.keys()

    def carry_out(self, worker: Worker) -> Fields:
        worker.spec = worker.spec.adopting(self.links)
        return {}


class Advance(Stage, kw_only=True):
    """A role's controller acts in each frame up to `until`. Only the letters cost anything, on the run's own clock."""

    name = "advance"
    answer, free = Advanced, True
    until: Count
    inbox: tuple[Received, ...] = ()
    heard: Terms | None = None  # in W: what the others caused at its receivers, by frame that it last aired and band
    work_s: Seconds | None = None  # the measured CPU time of its last decisions
    # For the log: when its letters to the clock were sent, and when they arrived.
    votes_s: tuple[tuple[Seconds, Seconds], ...] = ()
    reports: tuple[Sounding, ...] = ()  # of all platforms at its devices, in the frames of `heard`

    def fits(self, worker: Worker) -> bool:
        in_frame_0 = worker.role in (*worker.protocol.solvers, *worker.protocol.transmitters)
        started = bool(worker.aired or worker.warm_starts or not in_frame_0) and worker.spec.settings.motion.live
        shape = worker.spec.layout.platform_count, len(worker.known.part.devices)
        return (
            started
            and all(each.snr.shape == shape for each in self.reports)
            and worker.station.fits(self.until, self.heard)
        )

    def hand_to(self, station: Station) -> None:
        if self.work_s is not None:
            station.time.measured_s = self.work_s
        station.round = self.round
        station.take_up(self.heard, self.inbox, self.reports)

    def carry_out(self, worker: Worker) -> Fields:
        station = worker.station
        self.hand_to(station)
        station.act(self.until, self.nu)
        return self.report(station)

    def report(self, station: Station) -> Fields:
        fields, context = station.report(), station.context
        notices, fallbacks = context.take_notices()
        if notices or fallbacks:
            fields["notices"] = tuple(encodable(notice)[:MAX_TEXT] for notice in notices[:MAX_NOTICES])
            fields["fallbacks"] = fallbacks or None
        fields["fixed_nu"], context.fixed_nu = context.fixed_nu, None
        fields["own_messages_only"] = context.own_messages_only and self.until == station.motion.frames
        return fields

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        part, caused, record = spec.layout.parts[role], answer.caused, answer.record
        width = len(DEVICE_COLUMNS) * len(part.devices) + len(part.pairs)
        return (
            all(
                name in (COORDINATOR, *spec.protocols[self.protocol].participants)
                for each in answer.letters
                for name in each.to
            )
            and (
                not caused or caused.shapes == tuple((*caused.shapes[0][:1], count) for count in spec.routing.receivers)
            )
            and all(each.snr.shape == (len(part.platforms), spec.routing.receivers[0]) for each in answer.soundings)
            and (record is None or (record.ndim == 2 and record.shape[1] == width))
            and (answer.q is None or answer.q.shape[1:] == part.antennas.shape)
            and (answer.pairs is None or answer.pairs.shape[1:] == (2 * spec.bands * len(part.pairs),))
            and (answer.packets is None or answer.packets.shape[1:] == (len(PACKET_COLUMNS),))
        )
