"""`crm-remote`: CRM that must collect the channels over the control links, and send each platform its beams."""

from collections.abc import Collection, Mapping
from typing import ClassVar, cast

import numpy as np

from drm_emulator.live.clock import Lineup
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL
from drm_emulator.parts.remote import Roles
from drm_emulator.parts.uploads import Beams, Csi, Uploads
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import of_band
from drm_emulator.protocols.controllers import crm_remote
from drm_emulator.protocols.crm import Crm
from drm_emulator.rounds.calls import Call, Steps
from drm_emulator.rounds.reports import Reported, assembled
from drm_emulator.rounds.scoring import settled_on_the_truth
from drm_emulator.rounds.stages import Conclude, Stage, Update
from drm_emulator.rounds.worker import Fields, Worker
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer, Count, Name

# Rounded channels and beams give slightly other rates than CRM expects, so it leaves its deadlines some room.
QUANTISED_DATA_MARGIN = 0.1


class Uploaded(Answer, kw_only=True):
    csi: Csi


def _is_a_platform(worker: Worker) -> bool:
    return isinstance(worker.protocol, CrmRemote) and worker.role != CENTRAL


class Upload(Stage, kw_only=True):
    """A platform sends a frame's channels. They leave it only under a protocol that its own settings ask for."""

    name = "upload"
    answer = Uploaded
    frame: Count

    def fits(self, worker: Worker) -> bool:
        return _is_a_platform(worker) and self.frame < len(worker.known.frames)

    def carry_out(self, worker: Worker) -> Fields:
        worker.frame, known, bits = self.frame, worker.known, worker.spec.exchange.csi_bits
        return {"csi": Csi.of(known.believed(self.frame, 0), known.part, known.local, self.frame, bits)}

    def answered_by(self, answer: Uploaded, spec: RunSpec, role: str) -> bool:
        return answer.csi.fits(spec.layout.parts[role], bands=spec.bands)


class Download(Stage, kw_only=True):
    """A platform puts new beams on the air."""

    name = "download"
    answer: ClassVar[type[Answer]] = Answer
    beams: Beams
    band: Count = 0  # the further ones come in their order, before a live run

    def fits(self, worker: Worker) -> bool:
        return _is_a_platform(worker) and self.beams.fits(worker.known.part)

    def carry_out(self, worker: Worker) -> Fields:
        plan = of_band(self.beams.plan(self.nu, worker.known.local), 0)
        if self.band:
            worker.further_bands.append(plan)
        else:
            worker.aired = plan
        return {}


class Gather(Stage, kw_only=True):
    """CRM is handed the platforms' channels."""

    name = "gather"
    answer: ClassVar[type[Answer]] = Answer
    csi: dict[Name, Csi]

    def fits(self, worker: Worker) -> bool:
        return isinstance(worker.known, Uploads) and worker.known.fit(self.csi)

    def carry_out(self, worker: Worker) -> Fields:
        cast(Uploads, worker.known).add(self.csi)
        return {}


class CrmRemote(Crm):
    controllers, given_channels = crm_remote, False

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.transmitters, self.bits = spec.layout.platform_names, spec.exchange.csi_bits
        self.data_margin = max(self.data_margin, QUANTISED_DATA_MARGIN if self.bits else 0)

    def lineup(self, spec: RunSpec) -> Lineup:
        """Where platforms have schedulers of their own, those vote; and central rests if none follows it."""
        lineup, roles = super().lineup(spec), Roles.of(spec)
        if roles.ahead:
            alone = tuple(filter(roles.on_their_own, self.transmitters))
            lineup = lineup._replace(voters=self.transmitters, on_their_own=alone)
        rests = roles.ahead and not (roles.followed or self.own)
        return lineup._replace(participants=self.transmitters) if rests else lineup

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return Uploads(**vars(known.blank(self.spec.settings.motion.frames))) if role == CENTRAL else known

    @property
    def knows_the_truth(self) -> bool:
        return not (self.bits or self.spec.layout.neighbours or self.spec.estimated)

    def gather(self, present: Collection[str], frame: int, nu: float) -> Steps[None]:
        answers = (yield Call(dict.fromkeys(self.transmitting(present), Upload(nu=nu, frame=frame)))).answers
        yield Call({CENTRAL: Gather(nu=nu, csi={name: answers[name].csi for name in self.transmitting(present)})})

    def _download(self, present: Collection[str], allocation: Allocation, band: int) -> Call:
        parts = self.spec.layout.parts
        beams = {name: Beams.of(allocation, self.bits, parts[name]) for name in self.transmitting(present)}
        return Call({name: Download(nu=allocation.nu, beams=each, band=band) for name, each in beams.items()})

    def hand_out_band(self, present: Collection[str], nu: float, basis: Mapping[str, Update], band: int) -> Steps[None]:
        answers = (yield Call({CENTRAL: Conclude(nu=nu)}, basis=basis)).answers
        yield self._download(present, assembled(self.spec.layout, nu, {CENTRAL: answers[CENTRAL]}).allocation, band)

    def hand_out(self, present: Collection[str], reported: Reported) -> Steps[Reported]:
        allocation, layout, nu = reported.allocation, self.spec.layout, reported.allocation.nu
        yield self._download(present, allocation, 0)
        if not self.knows_the_truth:
            return (yield from settled_on_the_truth(self, present, nu))[0]
        for name in set(self.transmitters) - set(present):  # its beams never arrived
            part = layout.parts[name]
            allocation.q[part.devices] = allocation.rate_bps[part.devices] = allocation.cpu_hz[part.devices] = 0
            allocation.link[part.pairs] = allocation.relay_w[part.pairs] = 0
        served = allocation.rate_bps > 0
        late = [device for device in reported.late_devices if served[device]]
        return reported._replace(delay_s=np.where(served, reported.delay_s, np.inf), late_devices=late)
