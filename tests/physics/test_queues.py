"""Packets through rendering, fronthaul and radio."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drm_emulator.live.messages import PACKET_COLUMNS
from drm_emulator.network.video import Packets
from drm_emulator.physics.queues import queues_for

FRAME_S, FRAMES = 0.01, 40


def queues_of(arrival_s, bits, cycles, deadline_s, *, wired=True):
    stream = Packets(np.array(arrival_s, float), np.array(bits, float))
    queues = queues_for([stream], np.array([cycles]), np.array([deadline_s]), np.zeros(1, int), 1, 1)
    queues.crosses[:] = wired
    return queues


def advance(queues, span_s, cpu_hz, link_bps):
    queues.cpu_hz[:], queues.link_bps[:] = cpu_hz, link_bps
    queues.advance(*span_s)


def closed(queues):
    return dict(zip(PACKET_COLUMNS, np.frombuffer(queues.closed(np.inf)).reshape(-1, 5).T, strict=True))


def streamed(queues, cpu_hz, link_bps, air_bps):
    for frame, (hz, wired_bps, rate_bps) in enumerate(zip(cpu_hz, link_bps, air_bps, strict=True)):
        advance(queues, span_s := (frame * FRAME_S, (frame + 1) * FRAME_S), hz, wired_bps)
        queues.settle(queues.stream(0, rate_bps, *span_s), True, False)
    return closed(queues)["delivered_s"]


def work_done(speed_per_s, start_s, end_s):
    edges_s = np.arange(FRAMES + 1) * FRAME_S
    return speed_per_s @ np.diff(np.clip(edges_s, start_s, end_s))


def test_three_packets_by_hand():
    # The second waits for the first. The third would end after its deadline, and holds up the fourth until then.
    queues = queues_of([0, 0.005, 0.1, 0.12], [20, 20, 90, 10.0], 0, 0.05, wired=False)
    assert streamed(queues, *np.full((3, FRAMES), 1000.0)) == pytest.approx([0.02, 0.04, np.inf, 0.16])


@given(st.integers(0, 2**32), st.floats(0.01, 0.2), st.floats(0, 0.8))
def test_no_packet_arrives_before_its_stages_could_have_carried_it_and_all_before_it(seed, deadline_s, idle_share):
    rng = np.random.default_rng(seed)
    arrival_s, bits, cycles = np.sort(rng.uniform(0, 0.2, 12)), rng.uniform(1, 20, 12), rng.uniform(1, 20)
    speeds = rng.exponential(3e3, (3, FRAMES)) * (rng.random((3, FRAMES)) > idle_share)
    done_s = streamed(queues_of(arrival_s, bits, cycles, deadline_s), *speeds)
    came = np.isfinite(done_s)
    assert (done_s[came] <= arrival_s[came] + deadline_s + 1e-9).all() and (np.diff(done_s[came]) > 0).all()
    for first, last in zip(*np.nonzero(np.triu(np.outer(came, came))), strict=True):
        for work, speed_per_s in zip((cycles, bits, bits), speeds, strict=True):
            assert (
                work_done(speed_per_s, arrival_s[first], done_s[last]) >= (work * came)[first : last + 1].sum() - 1e-6
            )


@given(st.integers(0, 2**32), st.integers(1, 5), st.floats(0, 0.7))
def test_each_bit_waits_is_in_flight_or_was_decoded(seed, lag, failing_share):
    rng = np.random.default_rng(seed)
    bits = rng.uniform(1, 60, 10)
    queues, flying, decoded_bits = queues_of(np.sort(rng.uniform(0, 0.2, 10)), bits, 1, 0.1), [], np.zeros(10)

    def bits_in(load):
        return np.array([queues.piece_bits(load, packet) for packet in range(10)])

    for frame in range(FRAMES):
        if len(flying) == lag:
            decoded_bits += bits_in(load := flying.pop(0)) * (decoded := rng.random() > failing_share)
            queues.settle(load, decoded, False)
        span_s, rate_bps = (frame * FRAME_S, (frame + 1) * FRAME_S), rng.exponential(3e3)
        flying.append(queues.block(0, rate_bps, *span_s))
        assert bits_in(flying[-1]).sum() <= rate_bps * FRAME_S + 1e-5
        advance(queues, span_s, 1e4, 1e5)
        assert queues.waiting_bits + sum(map(bits_in, flying)) + decoded_bits == pytest.approx(bits)
        assert (queues.delivered_s < np.inf).tolist() == np.isclose(decoded_bits, bits, 1e-6).tolist()
    assert closed(queues)["number"].tolist() == list(range(10)) and not queues.closed(np.inf)


def test_the_demand_is_what_is_ready_and_can_still_be_on_time():
    queues = queues_of([0, 0.004, 0.02], [30.0, 50, 70], 0, 0.025, wired=False)
    advance(queues, (0, 0.01), 1, 0)
    for times_s, expected in (((0.01, 0.02), [80, 0.015, 80 / 0.019]), ((0.02, 0.028), [50, 0.009, 50 / 0.009])):
        queues.measure(*times_s)
        assert np.ravel([queues.backlog_bits, queues.time_left_s, queues.needed_bps]) == pytest.approx(expected)
