"""A run in one process on clean links: the same orders and answers between the same machines, without the wire."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from drm_emulator import system
from drm_emulator.config.settings import Settings
from drm_emulator.delivery.rounds import Rounds
from drm_emulator.delivery.shelf import GONE
from drm_emulator.errors import broken
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import COORDINATOR
from drm_emulator.rounds.executor import Executor
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.result import Result
from drm_emulator.rounds.stages import Stage
from drm_emulator.runtime.compute import computing, timed
from drm_emulator.runtime.memory import Cast, Observer, Simulation, unobserved
from drm_emulator.solvers.user_code import NO_CODE, Code
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Body

NAME = "0" * 8  # as long as a run's name and a process's token, which count in a message's size
Sent = TypeVar("Sent", bound=Body)


def in_memory(
    net: Instance, settings: Settings, code: Code = NO_CODE, observe: Observer = unobserved
) -> "Direct | Simulation":
    """The quickest runner that will do: lost messages, crashes and overlapping rounds need the whole delivery."""
    faulty = (
        link.loss or link.duplication or link.outages_s or link.crash_at_round for link in settings.links.values()
    )
    needs_delivery = settings.control.round_deadline_s or any(faulty)
    return Simulation(net, settings, observe, code=code) if needs_delivery else Direct(net, settings, code, observe)


class Direct:
    """A message is encoded only if its size counts, and decoded only if the wire rounds its values."""

    def __init__(self, net: Instance, settings: Settings, code: Code = NO_CODE, observe: Observer = unobserved) -> None:
        self.observe = observe
        self.cast = cast = Cast(net, settings, code)
        self.spec = cast.spec
        self.executors = {
            role: Executor(role, cast.known[role], cast.spec, cast.solvers[role]) for role in cast.spec.roles
        }
        self.coordinator_s = self.wall_s = 0.0  # the former is its CPU time since the last answer
        self.rounds_values = bool(cast.spec.exchange.bits or cast.spec.exchange.csi_bits)

    def run(self) -> dict[str, Result]:
        with computing(self.spec.settings.algorithm.solver):
            self.spec.routing.prepare()
            return {name: self._run(protocol) for name, protocol in self.spec.protocols.items()}

    def _run(self, protocol: Protocol) -> Result:
        rounds = self.begin(protocol)
        while not (result := self.result(rounds)):
            number = rounds.round
            self.round(rounds, self.open_orders(rounds))
            self.observe(rounds.progress(number))
        return result

    def begin(self, protocol: Protocol) -> Rounds:
        self.coordinator_s = self.wall_s = 0.0
        self.links = self.spec.new_links(self.spec.roles)
        return Rounds(protocol, {role: [] for role in self.spec.roles})

    def result(self, rounds: Rounds) -> Result | None:
        if not (result := rounds.result):
            return None
        solvers = {name: self.cast.solvers[name] for name in rounds.protocol.solvers}
        engines = {name: engine for name, each in solvers.items() if (engine := each.engine_name())}
        return replace(result, wall_s=self.wall_s, message_bytes=result.needed_bytes, engines=engines)

    @staticmethod
    def open_orders(rounds: Rounds) -> dict[str, Stage]:
        return {role: each[-1] for role, each in rounds.orders.items() if role in rounds.busy}

    def round(self, rounds: Rounds, orders: Mapping[str, Stage]) -> None:
        """Carries out the open orders, each on a machine of its own."""
        slowest_s = 0.0
        for role, order in orders.items():
            place = len(rounds.orders[role]) - 1
            slowest_s = max(slowest_s, self._carry_out(rounds, role, order))
            rounds.orders[role][place] = GONE  # nobody will be restarted
        self.wall_s += slowest_s

    def _carry_out(self, rounds: Rounds, role: str, order: Stage) -> float:
        """Returns the time until the answer is back."""
        executor, link = self.executors[role], self.links.links[role]
        if order.free:
            rounds.accept(role, answer := timed(executor, order, link.slowdown), 0, 0.0)
            return answer.cpu_s
        started_s = system.cpu_s()
        order, rounds.order_bytes[role] = self._passed(order, role, COORDINATOR)
        coding_s = max(system.cpu_s() - started_s, 1e-9)  # a time of 0 would be left out of the answer
        answer = timed(executor, order, link.slowdown)
        answer.coding_s = coding_s
        answer, answer_bytes = self._passed(answer, role, role)
        sizes, patience_s = (rounds.order_bytes[role], answer_bytes), self.spec.settings.control.resend_s
        crossing_s = self.links.round_trip_s(role, *sizes, self.wall_s, answer.cpu_s, patience_s)
        if not rounds.fits(role, answer):
            raise broken(f"{role}'s answer fits its order")
        started_s = system.cpu_s()
        rounds.accept(role, answer, answer_bytes, self.coordinator_s)
        self.coordinator_s = system.cpu_s() - started_s
        return crossing_s + answer.cpu_s + self.coordinator_s

    def _passed(self, body: Sent, role: str, sender: str) -> tuple[Sent, int]:
        """A message as it arrives, and its size in bytes."""
        datagram = codec.encode(role, body, run=NAME, sender=sender, token=NAME)
        return codec.decode(datagram).body if self.rounds_values else body, len(datagram)
