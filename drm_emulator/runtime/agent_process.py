"""An agent's state machine, driven by a ZeroMQ socket. CRM's process is an agent whose view is everything."""

import queue
import secrets
import signal
import socket
import threading
import time
from contextlib import suppress

import zmq

from drm_emulator import system
from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.delivery.agent import Agent
from drm_emulator.delivery.states import AgentState
from drm_emulator.errors import InputError, RunError, encodable
from drm_emulator.kernel.compiled import frame_library
from drm_emulator.records.bundle import Bundle
from drm_emulator.records.versions import of_role
from drm_emulator.report.text import say
from drm_emulator.rounds.executor import Executor
from drm_emulator.runtime.compute import keep_heap, timed
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.runtime.signals import Interruption
from drm_emulator.solvers.registry import find_solver
from drm_emulator.solvers.user_code import Code
from drm_emulator.wire.address import Address
from drm_emulator.wire.messages import Answer, Order
from drm_emulator.wire.probes import echo, probe_in
from drm_emulator.wire.sockets import Spoke

QUICK_S = 0.02


class SolverThread:
    """Solves off the socket's thread, and wakes its poll when an answer is ready."""

    def __init__(self, executor: Executor, slowdown: float, interruption: Interruption) -> None:
        self.executor, self.slowdown, self.interruption = executor, slowdown, interruption
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[Answer | Exception] = queue.SimpleQueue()
        self.bell, self._ringer = socket.socketpair()
        self.ready, self.quick_protocol = threading.Event(), ""
        threading.Thread(target=self._work, daemon=True).start()
        self.ready.wait(executor.spec.settings.control.join_timeout_s)

    def _work(self) -> None:
        keep_heap()
        with suppress(Exception):  # if it matters, an order meets the same fault, and the coordinator is told
            rehearse(self.executor.spec.settings)  # on this thread, which has a heap of its own
        self.ready.set()
        while True:
            if answer := self._carried_out(self.orders.get()):
                self.answers.put(answer)
                self._ringer.send(b"!")

    def start(self, order: Order) -> Answer | Exception | None:
        """A scheduler's frames take less time than a change of threads, so those are answered at once."""
        if order.free and order.protocol == self.quick_protocol:
            return self._carried_out(order)
        self.orders.put(order)
        return None

    def _carried_out(self, order: Order) -> Answer | Exception | None:
        try:
            answer = timed(self.executor, order, self.slowdown)
            if self.slowdown > 1:
                time.sleep(answer.cpu_s * (1 - 1 / self.slowdown))
        except KeyboardInterrupt:  # SCS took the signal from the main thread
            self.interruption.note(signal.SIGINT)
            return None
        except Exception as error:  # the coordinator is told, whatever it was
            return error
        # A user's code may take any time, and heartbeats must go on meanwhile.
        is_steady = self.executor.spec.scheduler_aims and not self.executor.spec.protocols[order.protocol].own
        self.quick_protocol = order.protocol if order.free and is_steady and answer.cpu_s < QUICK_S else ""
        return answer

    def take(self) -> Answer | Exception | None:
        if self.answers.empty():
            return None
        self.bell.recv(1)
        return self.answers.get()


def run_agent(
    bundle: Bundle, address: Address, code: Code, interruption: Interruption, *, host: str = "", quiet: bool = False
) -> None:
    """Returns once the run has finished, and raises if it failed or this agent was refused.

    `host` is this machine's name in a testbed.
    """
    role, spec = bundle.role, bundle.spec
    if spec.needs_the_kernel:
        frame_library()  # before anyone waits for this role
    place = encodable(host or socket.gethostname()), system.machine_id()
    executor = Executor(role, bundle.knowledge(), spec, found := find_solver(spec.settings.algorithm, code))
    solver = SolverThread(executor, spec.settings.link(role).slowdown, interruption)
    agent = Agent(role, executor, bundle.digest, secrets.token_hex(4), system.now_s(), of_role(found))
    joined = quiet
    if not quiet:
        say(f"{role}: dialling the coordinator at {address}")
        if found.engine_name() == NUMPY:
            say(f"warning: {role}'s steps will be {SLOW}")
    with Spoke(role, address, spec.max_datagram_bytes, bundle.keys) as spoke:
        spoke.poller.register(solver.bell, zmq.POLLIN)
        while not agent.over:
            datagrams, started_s = spoke.receive(agent.wake_s - system.now_s()), system.cpu_s()
            for datagram in datagrams:
                if not (ping := probe_in(role, datagram)):
                    agent.receive(datagram, system.now_s())
                elif ping.token == agent.token:
                    spoke.send(echo(role, ping, *place))
            if interruption.cause:
                raise RunError(f"{role} was {interruption.cause}")  # no goodbye: it may be restarted
            if spoke.rejected and not agent.run:
                raise InputError(
                    f"the coordinator at {address} refused {role}: the keys in {bundle.path} (scenario "
                    f"{spec.settings.name!r}) are missing, or from another scenario or split. "
                    "Take all bundles from one `drm split`."
                )
            if agent.run and not joined:
                joined = True
                say(f"{role}: joined run {agent.run}")
            answer = solver.start(order) if (order := agent.take_order()) else solver.take()
            if isinstance(answer, Exception):
                agent.leave(_explained(answer))
            elif answer:
                agent.finish(answer, system.now_s())
            agent.tick(system.now_s())
            for datagram in agent.take_datagrams():
                spoke.send(datagram)
            if not solver.quick_protocol:  # a live run's datagrams cost nothing
                agent.coding_s += system.cpu_s() - started_s
            if isinstance(answer, Exception):
                raise RunError(f"{role} failed: {_explained(answer)}") from answer
        if agent.state is AgentState.CRASHED:
            say(f"{role}: crashing at round {agent.link.crash_at_round}, as the scenario asks")
            system.crash()
    _conclude(agent, address, quiet=quiet)


def _explained(error: Exception) -> str:
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


def _conclude(agent: Agent, address: Address, *, quiet: bool) -> None:
    role = agent.role
    if agent.stop is None:
        what = "lost" if agent.run else "could not reach"
        raise RunError(
            f"{role} {what} the coordinator at {address}: nothing heard for {agent.patience_s:g} s. "
            "Check that it runs, and that this address and port are open."
        )
    if agent.stop.refused:
        raise InputError(f"the coordinator at {address} refused {role}: {agent.stop.error}")
    if agent.stop.error:
        raise RunError(f"{role}: the run failed: {agent.stop.error}")
    if not quiet:
        dropped = ", ".join(f"{count} {reason}" for reason, count in agent.dropped.items())
        say(f"{role}: finished after {agent.done} rounds" + (f"; dropped {dropped} messages" if dropped else ""))
