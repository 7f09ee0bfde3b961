"""`crm-remote`: CRM that must collect the channels over the control links, and send each platform its beams."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.errors import assumed_kind
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL, COORDINATOR, Part, Sent, View
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.protocol.calls import Call, Steps
from drm_emulator.protocol.live import Actor, LiveRun, Track
from drm_emulator.protocol.protocols.crm import Crm
from drm_emulator.protocol.reports import Reported
from drm_emulator.protocol.scoring import settled_on_the_truth
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.stages import Fields, Stage, Update
from drm_emulator.protocol.wire import codec
from drm_emulator.protocol.wire.messages import Amount, Amounts, Answer, Count, Links, Matrix, Message, Name, Seconds

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.worker import Worker

# Rounded channels and beams give slightly other rates than CRM expects, so it leaves its deadlines some room.
QUANTISED_DATA_MARGIN = 0.1
ERROR_BITS = 6  # steps of 1.6 dB
ANY_ID = "0" * 8  # as long as a run's or a token, to find a message's size


class Csi(Message, kw_only=True):
    """A platform's channels: to its own receivers first, and then to the others'."""

    frame: Count
    h: Matrix
    g: Matrix
    error: Matrix | None = None  # the standard deviation of h's error, at each of its nodes

    def fits(self, part: Part, nodes: int | None = None) -> bool:
        """The coordinator does not know how many nodes a platform has."""
        h_shape = len(part.devices) + len(part.other_devices), len(part.antennas)
        g_shape = len(part.pairs), len(part.pairs) + len(part.other_pairs)
        return (self.h.values.shape, self.g.values.shape) == (h_shape, g_shape) and (
            self.error is None or self.error.values.shape == (h_shape[0], nodes or self.error.values.shape[-1])
        )


class Beams(Message, kw_only=True):
    """What CRM sends a platform. Rates and cycles come along if they were found for exact channels."""

    q: Matrix
    link: Links
    relay_w: Amounts
    power_w: Amount | None = None  # of all its beams before they were quantised
    rate_bps: Amounts | None = None
    cpu_hz: Amounts | None = None

    @classmethod
    def of(cls, plan: Plan, bits: int | None = None, part: Part | None = None) -> "Beams":
        sent, amounts = plan.of_part(part) if part else plan, dict[str, Any]()
        if bits:
            amounts = {"power_w": float(power_of(sent.q).sum())}
        elif part and isinstance(plan, Allocation):
            amounts = {"rate_bps": plan.rate_bps[part.devices], "cpu_hz": plan.cpu_hz[part.devices]}
        return cls(q=Matrix.of(sent.q, bits), link=tuple(sent.link.tolist()), relay_w=sent.relay_w, **amounts)

    def fits(self, part: Part) -> bool:
        shapes = self.q.values.shape, self.relay_w.shape, (len(self.link),)
        return shapes == ((len(part.devices), len(part.antennas)), part.pairs.shape, part.pairs.shape)

    def plan(self, nu: float, local: Instance | None = None) -> Plan:
        q = self.q.values.astype(complex)
        if local and self.power_w:
            # Rounding changes the beams' power. A UAV needs the rest of its budget for cycles, and no node may pass it.
            q *= np.sqrt(self.power_w / power_of(q).sum())
            used = power_of(q).sum(axis=0) @ local.antenna_in_node / local.node_power_w
            q /= np.sqrt(np.maximum(used, 1))[local.antenna_node]
        return Plan(q, np.array(self.link, int), self.relay_w, nu)


@dataclass(frozen=True, eq=False)
class Uploads(Knowledge):
    """What CRM knows: the channels that it was last sent, and none that it may have been given."""

    measured: dict[str, int] = field(default_factory=dict)  # the frame that each platform's are of

    error: FloatArray = field(kw_only=True)

    def believed(self, frame: int, ahead_frames: float) -> tuple[Sent, FloatArray | None]:
        return self.frames[0], self.error if self.error.any() else None

    def _nodes(self, name: str) -> IntArray:
        """Of each of a platform's antennas, counted within it."""
        return np.unique(self.local.antenna_node[self.part.layout.parts[name].antennas], return_inverse=True)[1]

    def fit(self, uploads: Mapping[str, Csi]) -> bool:
        layout = self.part.layout
        return all(
            name in layout.platform_names and csi.fits(layout.parts[name], int(self._nodes(name).max(initial=-1)) + 1)
            for name, csi in uploads.items()
        )

    def add(self, uploads: Mapping[str, Csi]) -> None:
        h, g = self.frames[0]  # all its frames are one pair of arrays
        for name, csi in uploads.items():
            part, self.measured[name] = self.part.layout.parts[name], csi.frame
            block = np.ix_(np.append(part.devices, part.other_devices), part.antennas)
            h[block], self.error[block] = (
                csi.h.values,
                power_of(csi.error.values)[:, self._nodes(name)] if csi.error else 0,
            )
            g[np.ix_(part.pairs, np.append(part.pairs, part.other_pairs))] = csi.g.values


class Uploaded(Answer, kw_only=True):
    csi: Csi | None = None


class Upload(Stage, kw_only=True):
    """A platform sends a frame's channels. They leave it only under a protocol that its own settings ask for."""

    name = "upload"
    answer = Uploaded
    frame: Count | None = None
    used_s: Seconds | None = None  # when the beams that are made from them will be in use

    def fits(self, worker: "Worker") -> bool:
        return (
            isinstance(worker.protocol, CrmRemote)
            and worker.role != CENTRAL
            and (self.frame or 0) < len(worker.known.frames)
        )

    def carry_out(self, worker: "Worker") -> Fields:
        if self.frame is None:
            return {}
        view = worker.known.at(self.frame, worker.protocol.ahead_frames(self.frame, self.used_s))
        bits, worker.frame, error = worker.spec.exchange.csi_bits, self.frame, None
        if view.local.h_error is not None and view.h_out_error is not None:
            nodes = view.local.antenna_in_node
            variance = np.vstack([view.local.h_error, view.h_out_error]) @ (nodes / nodes.sum(axis=0))
            error = Matrix.of(np.sqrt(variance).astype(complex), bits and ERROR_BITS)
        h, g = np.vstack([view.local.h, view.h_out]), np.hstack([view.local.g, view.g_out])
        return {"csi": Csi(frame=self.frame, h=Matrix.of(h, bits), g=Matrix.of(g, bits), error=error)}

    def answered_by(self, answer: Uploaded, spec: RunSpec, role: str) -> bool:
        return answer.csi.fits(spec.layout.parts[role]) if answer.csi else self.frame is None


class Download(Upload, kw_only=True):
    """A platform puts new beams on the air. In a live run, the same order asks for its next upload."""

    name = "download"
    beams: Beams

    def fits(self, worker: "Worker") -> bool:
        return super().fits(worker) and self.beams.fits(worker.known.part)

    def carry_out(self, worker: "Worker") -> Fields:
        worker.aired.append(self.beams.plan(self.nu, worker.known.local))
        return super().carry_out(worker)


def _uploads_fit(worker: "Worker", csi: Mapping[str, Csi]) -> bool:
    return isinstance(worker.known, Uploads) and worker.known.fit(csi)


class Gather(Stage, kw_only=True):
    """CRM is handed the platforms' channels."""

    name = "gather"
    answer: ClassVar[type[Answer]] = Answer
    csi: dict[Name, Csi]

    def fits(self, worker: "Worker") -> bool:
        return _uploads_fit(worker, self.csi)

    def carry_out(self, worker: "Worker") -> Fields:
        cast(Uploads, worker.known).add(self.csi)
        return {}


class Steered(Update, kw_only=True):
    beams: Beams


class Steer(Track, kw_only=True):
    """A cycle of a live run: CRM takes new channels, makes its steps, and answers with the beams."""

    name = "steer"
    answer = Steered
    csi: dict[Name, Csi]

    def fits(self, worker: "Worker") -> bool:
        return _uploads_fit(worker, self.csi) and super().fits(worker)

    def carry_out(self, worker: "Worker") -> Fields:
        cast(Uploads, worker.known).add(self.csi)
        return super().carry_out(worker) | {"beams": Beams.of(worker.aired.pop())}

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        return answer.beams.fits(spec.layout.parts[role])


class CrmRemote(Crm):
    given_channels = False

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.transmitters, self.bits = spec.layout.platform_names, spec.exchange.csi_bits
        self.data_margin = max(self.data_margin, QUANTISED_DATA_MARGIN if self.bits else 0)

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return (
            Uploads(**vars(known.blank(self.spec.settings.motion.frames)), error=np.zeros(known.local.h.shape))
            if role == CENTRAL
            else known
        )

    def view_for(self, known: Knowledge, frame: int, time_s: float | None, used_s: float | None) -> View:
        """The platforms predict before they upload: they have every frame's estimates, and CRM only some."""
        known = assumed_kind(known, Uploads, "only central solves under crm-remote")
        frames = np.array([known.measured.get(name, 0) for name in self.transmitters])[known.local.node_platform]
        view = known.at(frame)
        return (
            view
            if time_s is None
            else replace(view, time_s=time_s, csi_age_s=self.spec.settings.motion.age_s(frames, time_s))
        )

    @property
    def knows_the_truth(self) -> bool:
        return not (self.bits or self.spec.layout.neighbours or self.spec.estimated)

    def gather(self, run: "Schedule", frame: int, nu: float) -> Steps[None]:
        outcome = yield Call(dict.fromkeys(run.transmitters, Upload(nu=nu, frame=frame)))
        run.costs = {name: outcome.costs[name] for name in run.transmitters}
        yield Call({CENTRAL: Gather(nu=nu, csi={name: outcome.answers[name].csi for name in run.transmitters})})

    def hand_out(self, run: "Schedule", reported: Reported) -> Steps[Reported]:
        allocation, layout, nu = reported.allocation, self.spec.layout, reported.allocation.nu
        yield Call(
            {
                name: Download(nu=nu, beams=Beams.of(allocation, self.bits, layout.parts[name]))
                for name in run.transmitters
            }
        )
        if not self.knows_the_truth:
            return (yield from settled_on_the_truth(run, nu))[0]
        for name in set(self.transmitters) - set(run.transmitters):  # its beams never arrived
            part = layout.parts[name]
            allocation.q[part.devices] = allocation.rate_bps[part.devices] = allocation.cpu_hz[part.devices] = 0
            allocation.link[part.pairs] = allocation.relay_w[part.pairs] = 0
        served = allocation.rate_bps > 0
        late = [device for device in reported.late_devices if served[device]]
        return reported._replace(delay_s=np.where(served, reported.delay_s, np.inf), late_devices=late)

    def actors(self, live: LiveRun) -> list[Actor]:
        return [Pipeline(live, self.bits).run()]


class Pipeline:
    """CRM at its best in a live run: uploads, steps and downloads overlap, and it waits for no platform.

    Nothing is sent twice or queued behind an older message, since the next cycle brings a newer one.
    """

    def __init__(self, live: LiveRun, bits: int | None) -> None:
        self.live, self.links, self.bits = live, live.links, bits
        self.upload_bytes = {name: live.costs[name].answer_bytes for name in live.run.transmitters}
        self.download_bytes: dict[str, int] = {}
        self.uploaded = dict.fromkeys(self.upload_bytes, 0)  # each one's last frame
        self.passing_s = sum(live.handling_s(name)[1] for name in self.upload_bytes) / 2  # through the coordinator

    def run(self) -> Actor:
        live, motion, beams = self.live, self.live.motion, dict[str, Beams]()
        while True:
            frames = self._uploads() if live.now_s + live.cycle_s(CENTRAL) <= live.end_s else {}
            choose_s = live.choose_s(CENTRAL, live.now_s, live.cycle_s(CENTRAL)) if frames else None
            asks = {name: self._ask(name, frame, choose_s or 0) for name, frame in frames.items()}
            orders: dict[str, Stage] = {
                name: Download(nu=live.nu, beams=beams[name], **asks.get(name, {})) for name in beams
            }
            orders |= {name: Upload(nu=live.nu, **ask) for name, ask in asks.items() if name not in beams}
            if orders := {name: order for name, order in orders.items() if name in live.run.present}:
                answers = (yield Call(orders)).answers
            next_s, beams = motion.frame_at(live.now_s) * motion.frame_s, {}
            if csi := {name: answers[name].csi for name in frames if name in live.run.present}:
                order = Steer(nu=live.nu, start_s=live.now_s, cycle_s=0, csi=csi, choose_s=choose_s)
                plan = (yield Call({CENTRAL: order})).answers[CENTRAL].beams.plan(live.nu)
                done_s = live.now_s + (choose_s or 0) + live.cycle_s(CENTRAL) + live.handling_s(CENTRAL)[0]
                beams, next_s = self._downloads(plan, done_s), max(next_s, done_s)
            elif live.now_s >= live.end_s:
                yield math.inf
            elif live.now_s < (first_s := min(map(self._way_s, self.uploaded))):
                next_s = first_s
            yield min(next_s, live.end_s)  # the last beams are handed out at the end

    def _ask(self, name: str, frame: int, choose_s: float) -> dict[str, Any]:
        """A far platform's beams are used later than a near one's, so it looks further ahead."""
        live, links = self.live, self.links
        if not live.run.spec.settings.csi.predict:
            return {"frame": frame}
        cycle_s = live.cycle_s(CENTRAL) + live.handling_s(CENTRAL)[0]
        back_s = links.longest_s(CENTRAL, live.costs[CENTRAL].answer_bytes) + self.passing_s
        back_s += links.longest_s(name, self.download_bytes.get(name, 0)) + live.handling_s(name)[0] / 2
        busy_s = links.longest_s(name, self.upload_bytes[name]) - links.longest_s(name, 0)
        in_use_s = max(cycle_s, busy_s, live.motion.frame_s)
        return {"frame": frame, "used_s": live.now_s + choose_s + cycle_s + back_s + in_use_s / 2}

    def _way_s(self, name: str) -> float:
        """From a platform's measuring until CRM has its channels."""
        onward_s = self.passing_s + self.links.longest_s(CENTRAL, sum(self.upload_bytes.values()))
        return self.live.handling_s(name)[0] / 2 + self.links.longest_s(name, self.upload_bytes[name]) + onward_s

    def _uploads(self) -> dict[str, int]:
        """The frames that reach CRM by now. Each upload has left as late as it could."""
        live, links, frames = self.live, self.links, dict[str, int]()
        total_bytes = sum(self.upload_bytes.values())
        onward_s = live.now_s - links.longest_s(CENTRAL, total_bytes)
        for name, size_bytes in self.upload_bytes.items():
            measured_s = live.now_s - self._way_s(name)
            leaves_s = measured_s + live.handling_s(name)[0] / 2
            frame = live.motion.frame_at(measured_s)
            if frame > self.uploaded[name] and leaves_s >= links.free_s[name, True]:
                self.uploaded[name] = frame
                frames |= {name: frame} if links.arrivals(name, size_bytes, leaves_s, upward=True) else {}
        idle = frames and onward_s >= links.free_s[CENTRAL, False]
        return frames if idle and links.arrivals(CENTRAL, total_bytes, onward_s, upward=False) else {}

    def _downloads(self, plan: Plan, done_s: float) -> dict[str, Beams]:
        """Those that get through. Their times on the air are noted."""
        live, links, through = self.live, self.links, {}
        idle = done_s >= links.free_s[CENTRAL, True]
        if not (idle and (passed := links.arrivals(CENTRAL, live.costs[CENTRAL].answer_bytes, done_s, upward=True))):
            return {}
        for name in live.run.transmitters:
            leaves_s, aired_s = min(passed) + self.passing_s, live.aired_s[name]
            beams = Beams.of(plan, self.bits, live.run.spec.layout.parts[name])
            size_bytes = len(codec.encode(name, Download(beams=beams), run=ANY_ID, sender=COORDINATOR, token=ANY_ID))
            self.download_bytes[name] = size_bytes
            if leaves_s >= links.free_s[name, False] and (
                arrivals := links.arrivals(name, size_bytes, leaves_s, upward=False)
            ):
                aired_s.append(max([min(arrivals) + live.handling_s(name)[0] / 2, *aired_s[-1:]]))
                through[name] = beams
        return through
