"""The agent's and the coordinator's state machines against each other, with no sockets."""

import itertools
from functools import cache, partial

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator import system
from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.events import ACCEPTED, Entry, Notice
from drm_emulator.errors import RunError
from drm_emulator.rounds.stages import Update
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Order
from drm_emulator.wire.packing import pack_array
from tests.networks import TINY, assert_same, simulation

QUICK = {"algorithm.nu": 0.6, "algorithm.max_rounds": 2}
ROLES = ("cc", "ec1", "ec2")


@cache
def clean(protocol="drm"):
    return simulation(QUICK, protocol=protocol).run()[protocol]


def watched(overrides=None, **options):
    events = []
    return simulation(QUICK | (overrides or {}), observe=events.append, solve_s=0.01, **options), events


def entries(events, **wanted):
    return [e for e in events if isinstance(e, Entry) and all(getattr(e, k) == v for k, v in wanted.items())]


def run_to_round(run, number):
    while not (run.coordinator.state.rounds and run.coordinator.state.rounds.round >= number):
        run.step()


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    loss=st.floats(0, 0.5),
    duplication=st.floats(0, 0.5),
    jitter_s=st.floats(0, 0.3),
    protocol=st.sampled_from(["drm", "drm-priced", "crm-remote"]),
    kills=st.lists(
        st.tuples(st.integers(1, 60), st.sampled_from([*ROLES, "central", "coordinator"]), st.floats(0, 3)), max_size=5
    ),
)
def test_no_schedule_of_faults_and_restarts_changes_the_allocation(seed, loss, duplication, jitter_s, protocol, kills):
    link = {"loss": loss, "duplication": duplication, "jitter_s": jitter_s, "delay_s": 0.01}
    run, events = watched({f"links.default.{key}": value for key, value in link.items()}, protocol=protocol)
    for generator in run.links.random.values():
        generator.seed(seed := seed + 1)
    for steps, victim, downtime_s in kills:
        for _ in range(steps):
            run.step()
        if run.coordinator.ending:
            break
        if victim == "coordinator":
            run.coordinator = Coordinator(run.spec, run.coordinator.run, run.now_s, entries(events))
        elif victim in run.spec.roles:
            run.kill(victim, downtime_s)
    assert_same(run.run()[protocol].allocation, clean(protocol).allocation)


def test_a_late_starter_loses_nothing_and_is_waited_for_by_name():
    run, events = watched()
    run.starts_s["ec2"] = 60
    assert_same(run.run()["drm"].allocation, clean().allocation)
    assert Notice("waiting for ec2") in events


def test_a_clean_run_sends_nothing_twice_and_counts_every_byte():
    run, events = watched()
    result = run.run()["drm"]
    assert {entry.status for entry in entries(events) if entry.datagram} == {"", ACCEPTED}
    assert len(entries(events, kind="order")) == 3 * result.rounds
    assert (
        result.needed_bytes
        <= result.message_bytes
        == sum(len(entry.datagram) for entry in entries(events, protocol="drm"))
    )


def test_terms_are_those_of_the_exchange_equations_and_beams_come_last():
    run, events = watched()
    allocation = run.run()["drm"].allocation
    bodies = [codec.decode(entry.datagram).body for entry in entries(events, sender="cc", status=ACCEPTED)]
    assert [hasattr(body, "q") for body in bodies] == [False] * (len(bodies) - 1) + [True]
    final = codec.decode(entries(events, kind="order", receiver="cc")[-1].datagram).body
    terms = next(body.terms for body in bodies if body.round == final.best)
    assert terms.prices is None
    heard = [[abs(np.vdot(TINY.h[k], allocation.q[i])) ** 2 for k in range(4, 8)] for i in range(4)]
    np.testing.assert_allclose(terms.first_slot * TINY.noise_w, heard)
    np.testing.assert_allclose(
        terms.second_slot * TINY.noise_w, abs(TINY.g[:2, 2:]) ** 2 * allocation.relay_w[:2, None]
    )


def test_it_settles_on_the_best_round_seen_and_says_why_it_stopped():
    result = drm.run("paper", "drm", nu=0.7, overrides={"algorithm.max_rounds": 3, "algorithm.tolerance_nats": 1e-6})
    seen = [record.delivered for record in result.history[1:] if record.stage != "settle" and record.delivered]
    assert result.log_rate == pytest.approx(max(seen))
    assert not result.converged
    assert drm.run("tiny", "drm").converged


def tampered(frame, change):
    name, _, packed = frame.partition(b"/")
    fields = msgpack.unpackb(packed)
    change(fields)
    return name + b"/" + msgpack.packb(fields)


def with_terms(array):
    return lambda fields: fields["body"]["terms"].update(first_slot=msgpack.ExtType(1, pack_array(array).data))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda frame: frame[:-9], "malformed"),
        (lambda frame: b"\xff" * 40, "malformed"),
        (lambda frame: frame + bytes(10**6), "oversized"),
        (lambda frame: tampered(frame, with_terms(np.full((2, 6), np.nan))), "non-finite"),
        (lambda frame: tampered(frame, with_terms(np.full((2, 6), -1.0))), "malformed"),
        (lambda frame: tampered(frame, with_terms(np.ones((2, 5)))), "malformed"),
        (lambda frame: tampered(frame, lambda f: f["body"]["promised"].update(log_rate=np.inf)), "non-finite"),
        (lambda frame: tampered(frame, lambda f: f["body"].update(seq=0)), "stale"),
        (lambda frame: tampered(frame, lambda f: f.update(run="other")), "other run"),
        (lambda frame: tampered(frame, lambda f: f.update(sender="ec2")), "malformed"),
        (lambda frame: tampered(frame, lambda f: f.update(token="other")), "other process"),
    ],
)
def test_a_bad_message_is_counted_and_dropped(spoil, reason):
    run, _ = watched()
    run_to_round(run, 3)
    while not (answers := [t.datagram for t in run.links.in_transit if t.upward and t.agent == "ec1"]):
        run.step()
    assert isinstance(codec.decode(answers[0]).body, Update)
    run.coordinator.receive(spoil(answers[0]), run.now_s)
    assert_same(run.run()["drm"].allocation, clean().allocation)
    assert run.coordinator.state.dropped == {reason: 1}


def test_an_agent_drops_an_order_that_does_not_fit():
    run, _ = watched()
    run_to_round(run, 3)
    frame = next(t.datagram for t in run.links.in_transit if not t.upward and t.agent == "ec1")
    agent = run.hosts["ec1"].agent
    agent.receive(tampered(frame, with_terms(np.ones((1, 1)))), run.now_s)
    assert (agent.dropped, agent.order) == ({"malformed": 1}, None)
    assert_same(run.run()["drm"].allocation, clean().allocation)


def test_another_protocol_version_is_refused_by_name_at_both_ends():
    run, events = watched()
    run.step()
    hello = next(t.datagram for t in run.links.in_transit if t.agent == "ec1")
    run.coordinator.receive(tampered(hello, lambda fields: fields.update(version=1, body="anything")), 0)
    agent = run.hosts["ec1"].agent
    run.step()
    assert any("refused ec1: it speaks protocol version 1" in e.text for e in events if isinstance(e, Notice))
    agent.receive(tampered(hello, lambda fields: fields.update(version=9)), 0)
    assert "version 8 and the coordinator 9" in agent.stop.error


@pytest.mark.parametrize("at_round", range(2, 8))
def test_the_run_can_finish_without_a_platform(at_round):
    run, _ = watched({"links.ec1.crash_at_round": at_round, "control.on_loss": "continue"})
    achieved = drm.evaluate(TINY, (result := run.run()["drm"]).allocation)
    assert result.summary()["unserved_devices"] == achieved.unserved_devices == [4, 5]
    assert achieved.violations == {}
    assert achieved.log_rate == pytest.approx(result.log_rate)


@pytest.mark.parametrize(
    ("overrides", "cause", "within_s"),
    [
        ({"links.ec1.crash_at_round": 3}, "ec1 has been silent for 30 s", 31),
        ({"links.ec2.outages_s": [[0, 999]]}, "ec2 did not join within 120 s", 121),
        ({"links.cc.slowdown": 1e6, "control.solve_timeout_s": 9}, "cc gave no answer in 9 s", 10),
    ],
)
def test_every_wait_has_a_deadline(overrides, cause, within_s):
    run, _ = watched(overrides)
    with pytest.raises(RunError, match=cause):
        run.run()
    assert run.now_s < within_s + 2


@pytest.mark.parametrize("staleness", [1, 3])
@pytest.mark.parametrize("protocol", ["drm", "drm-priced"])
def test_asynchronous_rounds_use_stale_terms_up_to_the_limit(staleness, protocol):
    control = {"control.round_deadline_s": 0.02, "control.max_staleness_rounds": staleness}
    run, events = watched({"links.ec1.slowdown": 20, "algorithm.max_rounds": 30, **control}, protocol=protocol)
    result = run.run()[protocol]
    orders = [codec.decode(entry.datagram).body for entry in entries(events, kind="order")]
    assert all(isinstance(order, Order) for order in orders)
    assert max(order.round - 1 - min(order.used) for order in orders if order.stage == "choose") == staleness
    reports = [order for order in orders if order.stage == "report"]
    assert {order.used for order in reports} == {tuple(order.best for order in reports)}  # the settlement is exact
    assert entries(events, kind="deadline")
    assert result.converged
    assert drm.evaluate(TINY, result.allocation).violations == {}


def test_a_slowdown_below_one_shortens_the_modelled_time_and_keeps_the_answer(monkeypatch):
    monkeypatch.setattr(system, "cpu_s", partial(next, itertools.count()))  # so every solve takes a second
    usual, fast = (drm.run("tiny", "drm", nu=0.8, overrides={"links.default.slowdown": each}) for each in (1, 0.1))
    assert fast.log_rate == usual.log_rate
    assert fast.figures.critical_path_s == pytest.approx(0.1 * usual.figures.critical_path_s)


def test_a_restarted_coordinator_restores_an_asynchronous_run():
    run, events = watched({"links.ec1.slowdown": 9, "control.round_deadline_s": 0.02, "links.default.loss": 0.2})
    run_to_round(run, 6)
    restored = Coordinator(run.spec, run.coordinator.run, 0, entries(events))
    assert entries(events, kind="deadline")
    for role in ROLES:
        before, after = (
            [state.order(role, index) for index in range(len(state.orders[role]))]
            for state in (run.coordinator.state, restored.state)
        )
        assert [(order.round, order.used) for order in before] == [(order.round, order.used) for order in after]
