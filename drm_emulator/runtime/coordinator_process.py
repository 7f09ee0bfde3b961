"""The coordinator's state machine, driven by a ZeroMQ socket and a real clock."""

import re
import secrets
from contextlib import closing
from pathlib import Path

from drm_emulator import system
from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.events import Entry, Event, Notice, Progress, Send
from drm_emulator.delivery.shelf import Shelf
from drm_emulator.errors import InputError, RunError
from drm_emulator.records.bundle import Bundle
from drm_emulator.records.message_log import CUT, LogReader, LogWriter
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.under_way import write_under_way
from drm_emulator.report.progress import progress_display
from drm_emulator.report.text import say
from drm_emulator.rounds.result import Result
from drm_emulator.runtime.compute import rare_collections
from drm_emulator.runtime.link_survey import LinkSurvey
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.runtime.signals import Interruption
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.version import __version__
from drm_emulator.wire import codec
from drm_emulator.wire.address import Address
from drm_emulator.wire.probes import probe_in
from drm_emulator.wire.sockets import Hub

LEAST_STORE_EVERY_S = 0.5
STORING_SHARE = 0.02  # of the time, at most


def listen(bundle: Bundle, address: Address, *, insecure: bool = False) -> Hub:
    if not (bundle.keys or insecure or address.is_loopback):
        raise InputError(
            f"{bundle.path} has no keys, so anyone who reaches {address} could read and forge messages. "
            "Use bundles with keys from `drm split`, bind to 127.0.0.1, or pass --insecure."
        )
    return Hub(address, bundle.spec.max_datagram_bytes, bundle.keys)


def new_or_unfinished(path: Path, spec: RunSpec) -> RunFolder:
    """An unfinished run of the same bundles is resumed. Any other run is left alone."""
    folder = RunFolder(path)
    if folder.summary_path.is_file():
        summary = folder.summary()
        if summary.digest == spec.digest and summary.status != "finished":
            if summary.release != __version__:
                _set_aside(folder, spec)
            return folder
    return RunFolder.create(path)


def _set_aside(folder: RunFolder, spec: RunSpec) -> None:
    """Another release's solver would not give the logged answers again, so its rounds cannot be continued."""
    release = re.sub(r"[^\w.]", "-", folder.summary().release)
    with closing(LogWriter(folder.log_path, spec)):
        kept = RunFolder.create_under(folder.path, f"release-{release}")
    for path in [folder.log_path, *(folder.path / protocol for protocol in spec.protocols), folder.summary_path]:
        if path.exists():
            path.rename(kept.path / path.name)
    say(f"resuming the run in {folder.path} from round 1, as release {release} began it. {kept.path} keeps its rounds")


class CoordinatorProcess:
    def __init__(
        self, spec: RunSpec, hub: Hub, folder: RunFolder, *, quiet: bool = False, launched: bool = False
    ) -> None:
        """`launched` means that a launcher started the agents, and so nobody needs telling to start them."""
        self.spec, self.hub, self.folder, self.quiet, self.launched = spec, hub, folder, quiet, launched
        self.links = spec.new_links(spec.roles)
        self.turned_away, self.store_s = 0, 0.0

    def run(self) -> None:
        """Raises RunError if the run fails. Either way the folder says how it ended."""
        if not self.folder.summary_path.exists():
            self.folder.start(self.spec)
        with (
            Interruption() as interruption,
            rare_collections(),
            closing(LogWriter(self.folder.log_path, self.spec)) as self.log,
            progress_display(quiet=self.quiet) as self.display,
            self.folder.failing_on_error(),
        ):
            rehearse(self.spec.settings, solves=False)
            machine = self._restored() if self.folder.log_path.stat().st_size else self._fresh()
            self.zero_s = system.now_s() - machine.now_s
            self.survey = LinkSurvey(machine, self.hub)
            while not machine.done:
                if interruption.cause:
                    machine.fail(f"the coordinator was {interruption.cause}")
                self._turn(machine)
                self.display.watch(machine)
                self._store_frames(machine)
            state = machine.state
            self.folder.update(
                status="failed" if machine.error else "finished",
                error=machine.error,
                log_bytes=self.log.finish(),
                search=state.spec.plan.model_dump(),
                lost_platforms=state.lost,
                dropped_messages=state.dropped,
                lost_on_links=self.links.lost,
                refused_connections=self.hub.turned_away,
            )
        if machine.error:
            raise RunError(machine.error)

    def _fresh(self) -> Coordinator:
        run = secrets.token_hex(4)
        self.log.start(run, self.spec)
        return Coordinator(self.spec, run, 0.0, measuring=True, shelf=Shelf(self.folder.path))

    def _restored(self) -> Coordinator:
        with LogReader(self.folder.log_path) as reader:
            machine = Coordinator(
                self.spec, reader.run, 0.0, map(self._whole, reader), measuring=True, shelf=Shelf(self.folder.path)
            )
            self.log.continue_at(reader.size_bytes)
        self.folder.update(status="running", error=None)
        self.folder.add_roles(machine.state.waits.measured)
        say(f"resuming the run in {self.folder.path}")
        return machine

    def _whole(self, entry: Entry) -> Entry:
        self.log.used_bytes[entry.protocol] += entry.bytes
        if entry.kind == CUT:
            raise InputError(
                f"{self.folder.log_path}: a long run's log ends early, so the run cannot be resumed. "
                "Start it anew with another --out; motion.whole_log = true keeps all of it."
            )
        return entry

    def _now_s(self) -> float:
        return system.now_s() - self.zero_s

    def _turn(self, machine: Coordinator) -> None:
        wake_s = min(machine.wake_s, self.links.in_transit.next_s)
        datagrams = self.hub.receive(min(wake_s - self._now_s(), self.survey.patience_s))
        started_s = system.cpu_s()
        for datagram, identity in datagrams:
            if identity not in (None, name := codec.agent_of(datagram)):
                machine.receive(datagram, self._now_s(), identity)
            elif pong := probe_in(name, datagram):
                self.survey.take(name, pong, self._now_s())
            elif machine.state.live:  # such a datagram crosses no emulated link
                machine.receive(datagram, self._now_s())
            else:
                self.links.send(name, datagram, self._now_s(), upward=True)
        if self.hub.turned_away and not self.turned_away:
            self.display.say(
                "refused a connection that failed the handshake. "
                "An agent dials again; if it never joins, its bundle is of another split"
            )
        self.turned_away = self.hub.turned_away
        self._deliver(machine)
        self.survey.before_the_run(self._now_s())
        machine.tick(self._now_s())
        entries: list[Entry] = []
        sends: list[Send] = []
        news: list[Event] = []
        for event in machine.take_events():
            if isinstance(event, Entry):
                entries.append(event)
                self.log.append(event)
            if isinstance(event, Send):
                sends.append(event)
            elif not isinstance(event, Entry) or event.kind == "begin":
                news.append(event)
        if sends or news or not datagrams:
            self.log.flush()  # before anything is sent: what an agent has seen must survive a kill
        if sends:
            self._send(machine, entries, sends)
        machine.charge(system.cpu_s() - started_s)
        for event in news:
            self._publish(event, machine)

    def _send(self, machine: Coordinator, entries: list[Entry], sends: list[Send]) -> None:
        self.survey.ahead_of_orders(entries, now_s := self._now_s())
        self.links.traces_began_s = machine.state.protocol_began_s
        for send in sends:
            if machine.state.live:
                self.hub.send(send.datagram)
            else:
                self.links.send(send.agent, send.datagram, now_s, upward=False)

    def _store_frames(self, machine: Coordinator) -> None:
        """So that `drm log --frame` can read a run that is under way."""
        rounds, started_s = machine.state.rounds, system.now_s()
        if not (rounds and (clock := rounds.schedule.clock)):
            self.store_s = started_s + LEAST_STORE_EVERY_S
        elif started_s >= self.store_s and clock.recorded_frames:
            write_under_way(self.folder.under_way_path, rounds.protocol.name, clock.so_far([]))
            self.store_s = system.now_s() + max((system.now_s() - started_s) / STORING_SHARE, LEAST_STORE_EVERY_S)

    def _deliver(self, machine: Coordinator) -> None:
        for transit in self.links.in_transit.due(self._now_s()):
            if transit.upward:
                machine.receive(transit.datagram, self._now_s())
            else:
                self.hub.send(transit.datagram)

    def _publish(self, event: Event, machine: Coordinator) -> None:
        match event:
            case Entry(kind="begin"):
                self.folder.add_roles(machine.state.waits.measured)
            case Result():
                self.folder.add_result(event)
            case Progress():
                self.display.show(event)
            case Notice() if not (self.launched and event.routine):
                self.display.say(event.text)
