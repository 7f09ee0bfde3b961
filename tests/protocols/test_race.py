"""crm-remote, honest costs, and the channel that does not wait."""

from collections import Counter

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.delivery.events import Entry
from drm_emulator.network.motion import later_networks
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.wire import codec
from tests.networks import TINY, assert_same, simulation
from tests.processes import drm as drm_command

LIVE = {"motion.live": True, "motion.frames": 40, "motion.frame_s": 0.002, "motion.step_s": 0.002}


def logged(protocol, overrides=None, **options):
    events = []
    result = simulation(overrides, protocol=protocol, observe=events.append, **options).run()[protocol]
    return result, [event for event in events if isinstance(event, Entry)]


@pytest.mark.parametrize(
    ("solver", "scheme"), [("fast", "co-noma"), ("fast", "hybrid"), ("scs", "sdma"), ("rzf", "noma")]
)
def test_unquantised_it_gives_crms_allocation(solver, scheme):
    given, remote = (drm.run("tiny", protocol, solver=solver, scheme=scheme) for protocol in ("crm", "crm-remote"))
    assert_same(given.allocation, remote.allocation)
    assert given.needed_bytes == 0
    assert remote.needed_bytes > TINY.h.nbytes + TINY.g.nbytes


@pytest.mark.parametrize("protocol", ["crm", "drm", "drm-priced", "crm-remote"])
def test_channels_cross_a_link_only_for_crm_remote(protocol):
    sent = b"".join(entry.datagram for entry in logged(protocol)[1])
    assert {entry.tobytes() in sent for entry in TINY.h.ravel()} == {protocol == "crm-remote"}


def test_an_agent_uploads_nothing_unless_its_own_bundle_asks_for_that():
    upload = next(entry for entry in logged("crm-remote")[1] if (entry.kind, entry.receiver) == ("order", "ec1"))
    for protocol in ("drm", "crm-remote"):
        run = simulation(protocol=protocol)
        run.step()
        assert run.hosts["ec1"].executor.fits(codec.decode(upload.datagram).body) == (protocol == "crm-remote")


def test_quantised_uploads_are_smaller_and_their_rates_are_still_true():
    exact, *lean = (drm.run("tiny", "crm-remote", overrides={"exchange.csi_bits": bits}) for bits in (None, 12, 4))
    for result in lean:
        achieved = drm.evaluate(TINY, result.allocation)
        assert (achieved.violations, achieved.log_rate) == ({}, pytest.approx(result.log_rate))
    assert lean[1].log_rate < lean[0].log_rate == pytest.approx(exact.log_rate, abs=0.2)
    big = [drm.run("paper", "crm-remote", nu=1, overrides={"exchange.csi_bits": bits}) for bits in (None, 8)]
    assert big[1].needed_bytes < big[0].needed_bytes


def test_the_time_to_an_answer_counts_each_trip_over_the_links():
    slow = {
        "links.default.delay_s": 200,
        "control.silence_timeout_s": 2000,
        "control.join_timeout_s": 2000,
        "control.heartbeat_s": 60,
    }
    given, remote, shared = (drm.run("tiny", protocol, overrides=slow) for protocol in ("crm", "crm-remote", "drm"))
    assert [round(each.answer_s / 400) for each in (given, remote, shared)] == [0, 2, shared.rounds]
    assert shared.mean_platform_s < shared.critical_path_s


@pytest.mark.parametrize("protocol", ["drm", "drm-priced", "crm-remote"])
def test_needed_bytes_depend_on_the_seed_alone_and_a_busy_agent_is_not_ordered_again(protocol):
    quick, _ = logged(protocol, solve_s=0.001)
    busy, entries = logged(protocol, solve_s=0.5)
    lossy, repeats = logged(protocol, {"links.default.loss": 0.3})
    resent_bytes = sum(entry.bytes for entry in repeats if entry.status == "resent" and entry.protocol == protocol)
    assert quick.needed_bytes == busy.needed_bytes == lossy.needed_bytes
    assert 0 < resent_bytes <= lossy.message_bytes - lossy.needed_bytes
    assert busy.message_bytes < 1.1 * busy.needed_bytes
    assert not [entry for entry in entries if entry.status == "resent"]


@pytest.mark.parametrize("protocol", ["crm-remote", "crm", "drm-priced"])
def test_standing_still_a_live_run_keeps_frame_zeros_rate(protocol):
    result = drm.run("tiny", protocol, overrides=LIVE | {"motion.speed_m_per_s": 0})
    assert result.live_log_rate == pytest.approx(result.log_rate, abs=0.5)


def test_a_longer_delay_costs_crm_remote_more_than_drm():
    def rates(protocol):
        return [
            drm.run("tiny", protocol, overrides=LIVE | {"links.default.delay_s": each}).live_log_rate
            for each in (0, 0.003, 0.01)
        ]

    remote, shared = rates("crm-remote"), rates("drm")
    assert remote[0] > remote[1] > remote[2]
    assert abs(shared[0] - shared[2]) < remote[0] - remote[2]


@pytest.mark.parametrize("protocol", ["crm-remote", "drm", "drm-priced", "crm"])
def test_each_frame_delivers_what_the_true_channel_carries_under_the_beams_on_the_air(protocol):
    roomy = {"cloud.fronthaul_bps": 1e12, "links.default.delay_s": 0.005}
    run = simulation(LIVE | roomy, protocol=protocol)
    result, net = run.run()[protocol], drm.load("tiny", overrides=roomy)
    nets, aired = later_networks(net, run.spec.settings), [frame.allocation for frame in result.frames]
    carried_bps = [
        capacities_bps(moved, plan, ExternalTerms.silent(net)) for moved, plan in zip(nets, aired, strict=True)
    ]
    assert result.live_log_rate == pytest.approx(np.log(np.mean(carried_bps, axis=0) / 1e6).sum(), abs=1e-6)
    assert not any(drm.evaluate(moved, plan).violations for moved, plan in zip(nets, aired, strict=True))
    # A step takes 2 ms and more, and crm-remote's a round trip on top. A frame is scored at its middle.
    first_new = next(index for index, plan in enumerate(aired) if not np.array_equal(plan.q, result.allocation.q))
    assert first_new == (6 if protocol == "crm-remote" else 1)


def test_the_model_of_compute_time_makes_a_live_run_repeatable_and_faster_hardware_helps():
    lossy = LIVE | {"links.default.loss": 0.2, "links.default.jitter_s": 0.001}
    first, second = (logged("drm-priced", lossy, solve_s=solve_s)[0] for solve_s in (0.001, 0.3))
    assert first.live_log_rate == second.live_log_rate
    measured = LIVE | {"motion.compute": "measured"}
    never, instant = (
        drm.run("tiny", "drm", overrides=measured | {"motion.compute_factor": factor}) for factor in (1e4, 0)
    )
    assert never.live_log_rate < instant.live_log_rate - 1


def test_the_piped_table_of_a_live_run_gives_frames_no_path(tmp_path):
    done = drm_command("run", "race", "--frames=3", "--nu=0.8", "--protocol=drm", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "3 live frames" in done.stdout and "time per" not in done.stdout and "answer" not in done.stdout


RACE = {"motion.frames": 100, "algorithm.nu": 0.8}


@pytest.mark.parametrize("link", ["default", "central"])
def test_an_outage_stops_crm_remote_and_leaves_drm_its_own_channels(link):
    def lost_nats(protocol):
        outage = {f"links.{link}.live_outages_s": [[0.015, 0.035]]}
        whole, cut = (drm.run("race", protocol, overrides=RACE | keys).live_log_rate for keys in ({}, outage))
        return whole - cut

    assert lost_nats("crm-remote") > 3 + abs(lost_nats("drm"))


@pytest.mark.parametrize(("protocol", "listener"), [("drm-priced", "cc"), ("crm-remote", "central")])
def test_a_slow_uav_delays_only_its_own_messages(protocol, listener):
    def heard(keys):
        grounds = drm.run("race", protocol, overrides=RACE | keys).grounds
        return Counter(grounds.sender[grounds.role == listener].tolist())

    usual, slowed = heard({"exchange.every_s": 0.002}), heard({"exchange.every_s": 0.002, "links.ec3.delay_s": 0.03})
    assert all(slowed[name] >= usual[name] - 1 > 3 for name in usual if name != "ec3")
    assert 0 < slowed["ec3"] < usual["ec3"] / 2


def test_crm_remote_ends_a_run_that_is_shorter_than_some_of_its_cycles():
    keys = {"motion.live": True, "motion.frames": 30, "motion.frame_s": 5e-4, "exchange.csi_bits": 10}
    assert len(drm.run("paper", "crm-remote", nu=1, overrides=keys).frames) == 30


def test_a_live_runs_messages_are_delayed_on_its_own_clock_only():
    result, entries = logged("drm", LIVE | {"links.default.delay_s": 0.01}, solve_s=0)
    times_s = {stage: [] for stage in ("choose", "advance")}
    for entry in entries:
        if entry.kind == "update":
            times_s.get(result.history[entry.round - 1].stage, []).append(entry.time_s)
    assert np.ptp(times_s["choose"]) >= 0.02
    assert len(times_s["advance"]) > 3 and np.ptp(times_s["advance"]) < 0.01
