"""What a role is given, and what a distributed algorithm needs to be given."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.experiments.conformance import CHECKS, Candidate
from drm_emulator.protocols.loading import named_code
from drm_emulator.solvers.baselines import rzf
from tests.networks import TINY

CITY = {"cloud.count": 3, "cloud.bs_count": 6, "uav.count": 3, "devices.count": 24, "exchange.neighbours": 2}
LIVE = {"motion.live": True, "motion.frames": 30, "motion.frame_s": 0.0005, "links.default.delay_s": 0.003}


def seen(protocol, source="tiny", overrides=None, decide=rzf.solve):
    views = []
    drm.run(source, protocol, nu=0.7, solver=lambda view: views.append(view) or decide(view), overrides=overrides)
    return views


@pytest.mark.parametrize(("role", "platform"), [("cc2", 1), ("ec1", 3)])
def test_a_bundle_does_not_depend_on_the_other_platforms_fading(cli, tmp_path, role, platform):
    net, rng = drm.load("city", overrides=CITY), np.random.default_rng(1)
    own_antennas, own_pairs = (
        net.node_platform[net.antenna_node] == platform,
        net.device_platform[net.strong] == platform,
    )
    h = np.where(own_antennas, net.h, net.h_rms * rng.normal(size=net.h.shape))
    g = np.where(own_pairs[:, None], net.g, net.g_rms * rng.normal(size=net.g.shape))
    for name, each in (("a", net), ("b", replace(net, h=h, g=g))):
        (tmp_path / name).mkdir()
        drm.save(each, tmp_path / name / "n.npz")
        flags = ["--set=exchange.neighbours=2", "--frames=3", "--no-keys", "--out", tmp_path / name / "bundles"]
        assert cli("split", tmp_path / name / "n.npz", *flags)[0] == 0

    def files(name, role):
        return {path.name: path.read_bytes() for path in (tmp_path / name / "bundles" / role).iterdir()}

    assert files("a", role) == files("b", role) and len(files("a", role)) == 3
    assert files("a", "cc1") != files("b", "cc1")


def test_a_view_names_its_rows():
    net = drm.load("city", overrides=CITY)
    names = np.array(["cc1", "cc2", "cc3", "ec1", "ec2", "ec3"])
    for view in seen("drm", "city", CITY)[:6]:
        antennas = names[net.node_platform[net.antenna_node]] == view.name
        np.testing.assert_array_equal(view.network.h, net.h[view.devices][:, antennas])
        np.testing.assert_array_equal(view.network.h_rms, net.h_rms[view.devices][:, antennas])
        np.testing.assert_array_equal(view.h_out, net.h[view.other_devices][:, antennas])
        np.testing.assert_array_equal(view.other_platforms, names[net.device_platform[view.other_devices]])
    assert replace(TINY, extras={}).h_rms is None


def test_a_message_may_be_addressed_to_one_neighbour():
    def decide(view):
        return replace(rzf.solve(view), message="all", message_to={"ec2": "you"} if view.name == "cc" else None)

    last = {view.name: view.messages for view in seen("drm", decide=decide)}
    assert (last["ec1"], last["ec2"]) == ({"cc": "all", "ec2": "all"}, {"cc": "you", "ec1": "all"})
    with pytest.raises(drm.RunError, match="'ec9', which is no neighbour"):
        seen("drm", decide=lambda view: replace(rzf.solve(view), message_to={"ec9": 1}))


def test_each_step_of_a_live_run_has_its_time_and_its_own_draws():
    steps = [view for view in seen("drm", overrides=LIVE | {"motion.drm_steps": 2}) if view.name == "ec1"]
    times_s = [view.time_s for view in steps]
    assert len({view.rng.random() for view in steps}) == len(steps) > 20
    assert times_s == sorted(times_s) and 0.013 < times_s[-1] < 0.015
    assert all(-1e-9 < view.csi_age_s[0] < 0.0005 for view in steps)


def test_crm_remote_is_told_how_old_each_nodes_channels_are():
    ages_s = seen("crm-remote", overrides=LIVE | {"links.cc.delay_s": 0})[-1].csi_age_s
    assert (ages_s[:2] < 0.001).all() and (ages_s[2:] > 0.003).all() and (ages_s < 0.004).all()


def test_conform_catches_a_solver_that_mixes_up_whose_row_is_whose():
    def protecting(weights_of):
        def solve(view):
            decision = rzf.solve(replace(view, h_out=view.h_out * weights_of(view)[:, None]))
            return replace(decision, message=dict(enumerate(abs(view.network.h).sum(axis=1).tolist())))

        return Candidate(*named_code(solve))

    def in_the_order_of_the_messages(view):
        sizes = [size for message in view.messages.values() for size in message.values()]
        return np.array(sizes) / np.mean(sizes) if sizes else np.ones(len(view.h_out))

    def by_owner(view):
        weights = np.ones(len(view.h_out))
        for name, message in view.messages.items():
            weights[view.other_platforms == name] = np.array([*message.values()]) * 1e5
        return weights

    CHECKS["other numbering, same result"](protecting(by_owner))
    with pytest.raises(drm.RunError, match=r"view\.other_devices"):
        CHECKS["other numbering, same result"](protecting(in_the_order_of_the_messages))
