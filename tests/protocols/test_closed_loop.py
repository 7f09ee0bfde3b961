"""What a controller may see, and that queues and the air keep honest books."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator.network.motion import later_networks
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.protocols.controllers import crm_remote, local
from drm_emulator.protocols.controllers.drm import Platform
from tests.networks import simulation

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "cloud.bs_antennas": 2}
FRAMES, FRAME_S = 40, 0.001
LIVE = {
    "mac.crm_schedules": "central",
    "motion.live": True,
    "motion.frames": FRAMES,
    "motion.frame_s": FRAME_S,
    "motion.rates": "adaptive",
    "traffic.bitrate_bps": 6e6,
    "traffic.frames_per_s": 200,
    "links.default.delay_s": 0.002,
    "algorithm.nu_grid": [0.8, 1],
    "algorithm.max_rounds": 3,
}
seeds = st.integers(0, 10**6)
protocols = st.sampled_from(["drm", "drm-priced", "crm-remote", "local"])
schedulers = st.sampled_from(["none", "deadline", "proportional-fair", "round-robin"])


def with_own_frames(seed):
    """A network that brings its later channels along, so that a test can change them."""
    run = simulation(SMALL | LIVE | {"seed": seed}, "xr", "drm")
    net = drm.load("xr", seed=seed, overrides=SMALL | {"devices.deadline_s": 0.012})
    later = later_networks(net, run.spec.settings)
    frames = {"h_later": np.array([each.h for each in later]), "g_later": np.array([each.g for each in later])}
    return replace(net, extras=net.extras | frames)


def seen(net, protocol, keys):
    """All that each controller is shown, as {role: {what: [one array per frame]}}."""
    shown = defaultdict(lambda: defaultdict(list))

    def spying(step):
        def spy(self, observation, inbox):
            feedback, mine = observation.feedback, shown[self.context.role]
            if self.context.transmits:  # central has channels only through its inbox
                (view,) = observation.solver_views(0)
                mine["pilots"].append(np.append(view.local.h, view.h_out))
                mine["expected"].append(observation.channels.h.copy())
            mine["queues"].append(np.array(observation.demand))
            mine["reports"].append(np.append(observation.interference_w, observation.relay_interference_w))
            mine["acks"].append(np.array([(each.failed, each.capacity_bps) for each in feedback]))
            mine["inbox"].append(np.frombuffer(b"".join(each.content.body for each in inbox), np.uint8))
            assert all(each.sent_s <= each.arrived_s <= observation.time_s + FRAME_S + 1e-9 for each in inbox)
            return step(self, observation, inbox)

        return spy

    with pytest.MonkeyPatch.context() as patch:
        for kind in (Platform, local.Platform, crm_remote.Platform, crm_remote.Central):
            patch.setattr(kind, "step", spying(kind.step))
        drm.run(net, protocol, overrides=LIVE | keys)
    return shown


def first_difference(ours, theirs):
    """The frame, from 1."""
    return next((n for n, pair in enumerate(zip(ours, theirs, strict=True), 1) if not np.array_equal(*pair)), np.inf)


@settings(max_examples=10)
@given(seeds, protocols, schedulers, st.integers(8, 25), st.integers(1, 4), st.booleans())
def test_nothing_that_a_controller_sees_depends_on_the_future(seed, protocol, scheduler, change, lag, predicts):
    net = with_own_frames(seed)
    h_later = net.extras["h_later"].copy()
    h_later[change - 1 :] *= np.random.default_rng(seed).uniform(0.5, 1.5, h_later[change - 1 :].shape)
    keys = {"mac.scheduler": scheduler, "mac.feedback_frames": lag}
    keys |= {"csi.predict": True, "csi.pilot_power_dbm": 20} if predicts else {}
    ours, theirs = (
        seen(each, protocol, keys) for each in (net, replace(net, extras=net.extras | {"h_later": h_later}))
    )
    for role, shown in ours.items():
        first = {what: first_difference(frames, theirs[role][what]) for what, frames in shown.items()}
        assert min(first.values()) >= change, (role, first)
        if role != "central":
            assert first["pilots"] == change < min(first["expected"], first["queues"])
            assert change + lag <= min(first["acks"], first["reports"]) < np.inf


@settings(max_examples=8)
@given(seeds, st.sampled_from(["drm", "drm-priced", "local"]), schedulers)
def test_another_platforms_channels_reach_a_controller_only_as_interference_and_messages(seed, protocol, scheduler):
    net, keys = with_own_frames(seed), {"mac.scheduler": scheduler, "csi.predict": True, "csi.error_db": -20}
    of_ec1 = net.node_platform[net.antenna_node] == 1

    def changed(factor):
        factor = np.where(of_ec1, factor, 1)
        return replace(net, h=net.h * factor, extras=net.extras | {"h_later": net.extras["h_later"] * factor})

    ours, theirs = (
        seen(each, protocol, keys) for each in (net, changed(np.random.default_rng(seed).normal(size=net.h.shape)))
    )
    for role in ("cc", "ec2"):
        assert {first_difference(ours[role][what], theirs[role][what]) for what in ("pilots", "expected")} == {np.inf}
    assert first_difference(ours["ec1"]["pilots"], theirs["ec1"]["pilots"]) == 1
    # A sign changes all of ec1's channels, and none of its interference.
    keys = {"mac.scheduler": scheduler}
    ours, theirs = (seen(each, protocol, keys) for each in (net, changed(-1)))
    for role in ("cc", "ec2"):
        assert {first_difference(frames, theirs[role][what]) for what, frames in ours[role].items()} == {np.inf}


@settings(max_examples=16)
@given(seeds, protocols, schedulers, st.sampled_from(["sdma", "co-noma"]), st.integers(1, 4), st.floats(2e6, 3e7))
def test_every_bit_is_counted_once_and_no_video_frame_beats_the_true_channel(
    seed, protocol, scheduler, scheme, lag, bitrate_bps
):
    keys = SMALL | {"seed": seed, "motion.frames": 80, "traffic.bitrate_bps": bitrate_bps, "algorithm.scheme": scheme}
    keys |= {"mac.scheduler": scheduler, "mac.feedback_frames": lag, "blockage.mean_clear_s": 0.05}
    run = simulation(keys, "xr", protocol)
    result, net, spec = run.run()[protocol], drm.load("xr", overrides=keys), run.spec
    frames = zip(later_networks(net, spec.settings), result.frames, strict=True)
    true_bps = np.array([capacities_bps(now, each.allocation, ExternalTerms.silent(net)) for now, each in frames])
    timeline, packets = result.timeline, result.packets
    assert (timeline.rate_bps <= true_bps * (1 + 1e-9)).all() and not timeline.rate_bps[~timeline.served].any()
    assert len(result.misses.device) == np.isinf(packets.delivered_s).sum()
    for device in range(len(net.h)):
        offered, own = spec.video.packets(device, spec.settings), packets.device == device
        assert packets.arrival_s[own].tolist() == offered.arrival_s[offered.arrival_s <= 0.08 - 0.03].tolist()
        arrival_s, bits, done_s = (each[own & (packets.delivered_s < np.inf)] for each in packets[1:])
        assert (done_s <= arrival_s + 0.03 + 1e-9).all()
        for start_s in arrival_s:
            for end_s in done_s[done_s > start_s]:
                seconds = np.diff(np.clip(np.arange(81) * FRAME_S, start_s, end_s))
                between = bits[(arrival_s >= start_s) & (done_s <= end_s)].sum()
                assert between <= timeline.rate_bps[:, device] @ seconds + 1e-3
        if scheduler != "none":  # it sends no padding, and nothing twice that was decoded
            arrived = [offered.bits[offered.arrival_s <= frame * FRAME_S].sum() for frame in range(80)]
            assert (timeline.rate_bps[:, device].cumsum() * FRAME_S <= np.array(arrived) + 1e-3).all()


def test_a_longer_run_begins_as_a_shorter_one():
    short, long = (drm.run("xr", "drm-priced", overrides=SMALL | {"motion.frames": n}).timeline for n in (50, 90))
    np.testing.assert_array_equal(short.rate_bps, long.rate_bps[:50])


@pytest.mark.parametrize("protocol", ["drm-priced", "crm", "crm-remote", "local"])
def test_failures_change_what_is_sent_next(protocol):
    keys = SMALL | {"motion.frames": 120, "csi.pilot_power_dbm": 0}
    bold, shy = (
        drm.run("xr", protocol, overrides=keys | {"motion.target_error_rate": x}).timeline for x in (0.6, 0.01)
    )
    assert bold.failed_share > shy.failed_share and (bold.served != shy.served).any()


def test_an_idle_device_gets_no_beam():
    result = drm.run("xr", "drm-priced", scheme="sdma", overrides=SMALL | {"motion.frames": 60})
    beams = np.array([each.allocation.q.any(axis=1) for each in result.frames])
    assert (beams == result.timeline.served).all() and 0 < beams.mean() < 0.9
    assert not beams[result.timeline.queue_bits == 0].any()


def test_local_exchanges_nothing_and_priced_drm_rests_on_its_neighbours():
    alone, priced = (drm.run("xr", name, overrides=SMALL | {"motion.frames": 60}) for name in ("local", "drm-priced"))
    assert (alone.needed_bytes, len(alone.grounds.frame), alone.summary()["given_channels"]) == (0, 0, False)
    grounds = priced.grounds.at(60)
    assert len({*zip(grounds.role, grounds.sender, strict=True)}) == 6
    assert (grounds.arrived_s - grounds.sent_s >= 0.005).all() and (grounds.arrived_s <= 0.06).all()


def test_crm_remote_pays_for_the_queue_reports_that_it_uses():
    keys = SMALL | {"motion.frames": 60, "algorithm.nu": 1}
    sizes = {}
    for where in ("central", "platforms"):
        grounds = drm.run("xr", "crm-remote", overrides=keys | {"mac.crm_schedules": where}).grounds
        sizes[where] = grounds.bytes[grounds.sender == "cc"].mean()
    assert sizes["central"] > sizes["platforms"] + 4


@pytest.mark.parametrize("protocol", ["drm-priced", "crm-remote"])
def test_a_relay_slot_is_paid_for_only_while_a_device_is_blocked(protocol):
    net = drm.load("xr", seed=3, overrides=SMALL | {"devices.pair_distance_max_m": 10, "devices.shadowing_db": 0})
    h_later = np.repeat(net.h[None], 300, axis=0)
    h_later[100:200, net.weak] *= 1e-3
    net = replace(net, extras=net.extras | {"h_later": h_later, "g_later": np.repeat(net.g[None], 300, axis=0)})
    keys = LIVE | {"motion.frames": 300, "traffic.bitrate_bps": 5e5, "mac.scheduler": "deadline"}
    timeline = drm.run(net, protocol, overrides=keys).timeline
    # A burst of interference may call for a relay too, for a moment.
    assert (np.append(timeline.nu[20:100], timeline.nu[230:]) == 1).mean() > 0.8 and (timeline.nu[130:200] == 0.8).all()
    assert timeline.rate_bps[150:200, net.weak].any(axis=0).all()


def test_a_users_solver_sees_the_queues_and_may_take_turns():
    views = []

    def longest_queue_first(view):
        views.append(view)
        h = view.network.h
        chosen = view.backlog_bits == view.backlog_bits.max()
        chosen &= view.backlog_bits > 0
        return drm.Decision(view.within_budgets(1e9 * h * chosen[:, None]))

    keys = {"uav.count": 0, "devices.count": 4, "cloud.bs_count": 1, "cloud.bs_antennas": 4, "mac.scheduler": "none"}
    keys |= {"motion.frames": 200, "motion.speed_m_per_s": 0, "blockage.loss_db": 0, "traffic.bitrate_bps": 1e6}
    result = drm.run("xr", "crm", scheme="sdma", solver=longest_queue_first, overrides=keys)
    waiting = [view for view in views if 0 < view.backlog_bits.max() < np.inf]
    assert result.on_time_share == 1 and len(waiting) > 20
    assert all(
        ((view.time_left_s > 0) & (view.time_left_s <= 0.03) == (view.backlog_bits > 0)).all() for view in waiting
    )


@pytest.mark.parametrize("stage", ["rendering", "fronthaul", "radio"])
def test_a_miss_is_put_down_to_the_stage_that_took_the_time(stage):
    narrow = {"rendering": {"devices.task_cycles": 2e9}, "fronthaul": {"cloud.fronthaul_bps": 1e6}}
    keys = SMALL | {"motion.frames": 80, "uav.count": 0} | narrow.get(stage, {"radio.bandwidth_hz": 2e5})
    result = drm.run("xr", "drm", nu=1, overrides=keys)
    missed = result.summary()["missed_in"]
    assert missed[stage] == sum(missed.values()) > 0
    assert sum(getattr(result.misses, f"{each}_s") for each in missed) == pytest.approx(0.03)


def test_a_scheduler_needs_a_live_run():
    with pytest.raises(drm.InputError, match=r'mac\.scheduler = "round-robin" needs a live run'):
        drm.run("tiny", overrides={"mac.scheduler": "round-robin", "motion.frames": 3})
