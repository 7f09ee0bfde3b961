"""Packets through rendering, fronthaul and radio."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drm_emulator.network.video import Packets
from drm_emulator.physics.queues import Queues

FRAME_S, FRAMES = 0.01, 40


def queues_of(arrival_s, bits, cycles, deadline_s, links=(0,)):
    queues = Queues([Packets(np.array(arrival_s), np.array(bits))], np.array([cycles]), np.array([deadline_s]), [0])
    queues.route(0, links, 0)
    return queues


def streamed(queues, cpu_hz, link_bps, air_bps):
    for frame, (hz, wired_bps, rate_bps) in enumerate(zip(cpu_hz, link_bps, air_bps, strict=True)):
        span_s = frame * FRAME_S, (frame + 1) * FRAME_S
        queues.advance(*span_s, [hz], [wired_bps])
        queues.settle(queues.stream(0, rate_bps, *span_s) if rate_bps else [], decoded=True)
    return np.array([packet.delivered_s for packet in queues.closed(np.inf)])


def work_done(speed_per_s, start_s, end_s):
    edges_s = np.arange(FRAMES + 1) * FRAME_S
    return speed_per_s @ np.diff(np.clip(edges_s, start_s, end_s))


def test_three_packets_by_hand():
    # The second waits for the first. The third would end after its deadline, and holds up the fourth until then.
    queues = queues_of([0, 0.005, 0.1, 0.12], [20, 20, 90, 10.0], 0, 0.05, links=())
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
    for frame in range(FRAMES):
        if len(flying) == lag:
            queues.settle(pieces := flying.pop(0), decoded=(decoded := rng.random() > failing_share))
            for piece in pieces if decoded else ():
                decoded_bits[piece.packet.number] += piece.bits
        span_s, rate_bps = (frame * FRAME_S, (frame + 1) * FRAME_S), rng.exponential(3e3)
        flying.append(queues.block(0, rate_bps, *span_s))
        assert sum(piece.bits for piece in flying[-1]) <= rate_bps * FRAME_S + 1e-5
        queues.advance(*span_s, [1e4], [1e5])
        for packet in queues.open:
            in_flight = sum(piece.bits for pieces in flying for piece in pieces if piece.packet is packet)
            assert packet.waiting_bits + in_flight + decoded_bits[packet.number] == pytest.approx(packet.bits)
            assert (packet.delivered_s < np.inf) == (decoded_bits[packet.number] == pytest.approx(packet.bits))
    assert [packet.number for packet in queues.closed(np.inf)] == list(range(10)) and not queues.closed(np.inf)


def test_the_demand_is_what_is_ready_and_can_still_be_on_time():
    queues = queues_of([0, 0.004, 0.02], [30.0, 50, 70], 0, 0.025, links=())
    queues.advance(0, 0.01, [1], [])
    assert np.ravel(queues.demand(0.01, 0.02)) == pytest.approx([80, 0.015, 80 / 0.019])
    assert np.ravel(queues.demand(0.02, 0.028)) == pytest.approx([50, 0.009, 50 / 0.009])
