"""The same state machines in one process, on a simulated clock: every role has a machine of its own."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

from drm_emulator import system
from drm_emulator.config.settings import Settings
from drm_emulator.delivery.agent import Agent
from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.events import Event, Send
from drm_emulator.delivery.peer import NEVER
from drm_emulator.delivery.states import AgentState
from drm_emulator.errors import RunError
from drm_emulator.inputs.source import Setup
from drm_emulator.network.instance import Instance
from drm_emulator.network.links import Transit
from drm_emulator.network.motion import later_networks
from drm_emulator.protocols.loading import check_controllers
from drm_emulator.records.versions import of_role
from drm_emulator.rounds.executor import Executor
from drm_emulator.rounds.result import Result
from drm_emulator.runtime.compute import computing, timed
from drm_emulator.solvers.registry import find_solver
from drm_emulator.solvers.user_code import NO_CODE, Code
from drm_emulator.spec.needs import check_needs
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer


@dataclass
class Host:
    agent: Agent
    executor: Executor
    answer: Answer | None = None
    answer_s: float = NEVER
    wake_s: float = NEVER


class Cast:
    """Each role's solver and knowledge."""

    def __init__(self, net: Instance, settings: Settings, code: Code) -> None:
        solver = find_solver(settings.algorithm, code)
        check_controllers(code, settings)
        self.spec = RunSpec.of(Setup(net, settings), solver.plan)
        check_needs(net, self.spec)
        first, *others = self.spec.roles  # each runs a user's file for itself
        self.solvers = {first: solver} | {role: find_solver(settings.algorithm, code) for role in others}
        later = [] if self.spec.draws_channels else later_networks(net, settings)
        self.known = self.spec.knowledge([net, *later], self.spec.roles)


Observer = Callable[[Event], None]


def unobserved(event: Event) -> None:
    pass


class Simulation:
    def __init__(
        self,
        net: Instance,
        settings: Settings,
        observe: Observer = unobserved,
        solve_s: float | None = None,
        code: Code = NO_CODE,
    ) -> None:
        """A solve takes its measured CPU time, or `solve_s`, which makes asynchronous runs repeatable too."""
        cast, self.observe, self.solve_s = Cast(net, settings, code), observe, solve_s
        self.spec, self.solvers, self.known = cast.spec, cast.solvers, cast.known
        self.now_s = 0.0
        self.coordinator = Coordinator(self.spec, "memory00", self.now_s)
        self.links = self.spec.new_links(self.spec.roles)
        self.results: dict[str, Result] = {}
        self.hosts: dict[str, Host] = {}
        self.alarms: list[tuple[float, str]] = []
        self.starts_s = dict.fromkeys(self.spec.roles, 0.0)
        self.tokens = (f"{number:08x}" for number in itertools.count())

    def kill(self, role: str, restart_after_s: float | None) -> None:
        self.hosts.pop(role, None)
        if restart_after_s is not None:
            self.starts_s[role] = self.now_s + restart_after_s

    def run(self) -> dict[str, Result]:
        with computing(self.spec.settings.algorithm.solver):
            while not self.coordinator.done:
                self.step()
        if self.coordinator.error:
            raise RunError(self.coordinator.error)
        return self.results

    def step(self) -> None:
        """Do everything that is due, then move the clock to whatever is next."""
        now_s, coordinator = self.now_s, self.coordinator
        pending = dict.fromkeys(role for role, start_s in self.starts_s.items() if start_s <= now_s)
        for role in pending:
            executor = Executor(role, self.known[role], self.spec, self.solvers[role])
            agent = Agent(role, executor, self.spec.digest, next(self.tokens), now_s, of_role(self.solvers[role]))
            self.hosts[role] = Host(agent, executor)
            del self.starts_s[role]
        arrived = list(self.links.in_transit.due(now_s))
        for transit in arrived:
            if not transit.upward and (host := self.hosts.get(transit.agent)):
                started_s = system.cpu_s()
                host.agent.receive(transit.datagram, now_s)
                host.agent.coding_s += system.cpu_s() - started_s
                pending[transit.agent] = None
        while self.alarms and self.alarms[0][0] <= now_s:
            pending[heapq.heappop(self.alarms)[1]] = None
        for role in pending:
            if host := self.hosts.get(role):
                self._drive(role, host)
        if (inbox := [transit for transit in arrived if transit.upward]) or coordinator.wake_s <= now_s:
            self._coordinate(inbox)
        while self.alarms and getattr(self.hosts.get(self.alarms[0][1]), "wake_s", NEVER) != self.alarms[0][0]:
            heapq.heappop(self.alarms)
        hosts_s = self.alarms[0][0] if self.alarms else NEVER
        self.now_s = max(now_s, min(coordinator.wake_s, self.links.in_transit.next_s, hosts_s, *self.starts_s.values()))

    def _coordinate(self, inbox: list[Transit]) -> None:
        coordinator, started_s = self.coordinator, system.cpu_s()
        for transit in inbox:
            coordinator.receive(transit.datagram, self.now_s, transit.agent)
        coordinator.tick(self.now_s)
        coordinator.charge(system.cpu_s() - started_s)
        self.links.traces_began_s = coordinator.state.protocol_began_s
        for event in coordinator.take_events():
            self.observe(event)
            if isinstance(event, Result):
                self.results[event.protocol] = event
            elif isinstance(event, Send):
                self.links.send(event.agent, event.datagram, self.now_s, upward=False, free=coordinator.state.live)

    def _drive(self, role: str, host: Host) -> None:
        agent = host.agent
        if host.answer and host.answer_s <= self.now_s:
            started_s = system.cpu_s()
            agent.finish(host.answer, self.now_s)
            agent.coding_s += system.cpu_s() - started_s
            host.answer, host.answer_s = None, NEVER
        if order := agent.take_order():
            host.answer = timed(host.executor, order, agent.link.slowdown)
            took_s = host.answer.cpu_s if self.solve_s is None else self.solve_s * agent.link.slowdown
            host.answer_s = self.now_s + took_s
        agent.tick(self.now_s)
        for datagram in agent.take_datagrams():
            self.links.send(role, datagram, self.now_s, upward=True, free=self.coordinator.state.live)
        host.wake_s = min(agent.wake_s, host.answer_s)
        heapq.heappush(self.alarms, (host.wake_s, role))
        if agent.over:
            self.kill(role, agent.link.restart_after_s if agent.state is AgentState.CRASHED else None)
