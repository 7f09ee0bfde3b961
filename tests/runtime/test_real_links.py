"""One agent behind a link that is really slow."""

import re

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.network.real_links import RealLink, adopted_links
from drm_emulator.wire.address import Address
from drm_emulator.wire.probes import PADDING_BYTES, Samples
from tests.processes import sets
from tools.relay import slow_link

DELAY_S = 0.05


def behind_a_delay(crew, roles):
    with slow_link(Address.parse(crew.address, "the test's address"), DELAY_S) as (host, port):
        members = [crew.coordinator("-q"), *crew.agents(roles).values()]
        members.append(crew.start("agent", crew.bundles / "ec2", "--coordinator", f"{host}:{port}"))
        assert [member.status() for member in members] == [0] * len(members)
    return drm.open_run(crew.run), members[0].output


def test_a_real_delay_gives_the_emulated_verdict_and_can_be_repeated(cli, crew):
    crew.split("--protocol=crm-remote", "--nu=0.8")
    stored, said = behind_a_delay(crew, ("cc", "ec1", "central"))
    roles = stored.summary["roles"]
    assert roles["ec2"]["far"] and roles["ec2"]["round_trip_s"] >= 2 * DELAY_S and roles["cc"]["host"]
    assert "crm-remote answered soonest" in said and re.search(r"the slowest was ec2 on \S+, for its link", said)
    rounds = [row.split() for row in cli("log", crew.run, "--protocol=drm")[1].splitlines() if " drm " in row]
    assert {(row[-5], row[-3]) for row in rounds} == {("ec2", "link")}
    for figures in stored.results.values():
        assert (
            min(figures["answer_s"], figures["measured_answer_s"]) >= 2 * DELAY_S * figures["slowest"]["last_in_rounds"]
        )

    assert cli("export", crew.run)[0] == 0
    assert '[links.ec2]\ntrace = "links/ec2.csv"' in (crew.run / "links.toml").read_text()
    again = drm.run("tiny", nu=0.8, overrides={"links.ec2.trace": str(crew.run / "links/ec2.csv")})
    assert again.answer_s - again.answer_cpu_s >= 2 * DELAY_S * again.rounds


def test_live_frames_run_on_the_measured_link_and_replay(cli, crew):
    sections = {"motion": {"live": "true", "frames": 60, "frame_s": 0.005}, "traffic": {"bitrate_bps": 2e6}}
    crew.split("--nu=1", *sets(**sections))
    stored, said = behind_a_delay(crew, ("cc", "ec1"))
    assert "the frames used these real links" in said
    keys = {"motion.live": True, "motion.frames": 60, "motion.frame_s": 0.005, "traffic.bitrate_bps": 2e6}
    unaware = drm.run("tiny", nu=1, overrides=keys)
    for role, link in stored.summary["roles"].items():
        if link["far"]:
            keys |= {f"links.{role}.delay_s": link["round_trip_s"] / 2, f"links.{role}.rate_bps": link["rate_bps"]}
    rate_bps = np.load(crew.run / "drm/timeline.npz")["rate_bps"]
    np.testing.assert_array_equal(rate_bps, drm.run("tiny", nu=1, overrides=keys).timeline.rate_bps)
    assert (rate_bps != unaware.timeline.rate_bps).any()
    drm.save(drm.load("tiny"), crew.run / "instance.npz")
    assert "reproduced" in cli("replay", crew.run)[1]


@pytest.mark.parametrize(
    ("local", "least_s", "far"), [(False, 0.002, True), (False, 0.0009, False), (True, 0.002, False)]
)
def test_only_a_networks_delay_counts_in_the_frames(local, least_s, far):
    samples = Samples(local=local)
    samples.bare_s, samples.padded_s = [least_s, 0.003, 0.003], [least_s + 2 * 8 * PADDING_BYTES / 1e6]
    assert (samples.link().far, samples.link().rate_bps) == (far, pytest.approx(1e6))
    assert bool(adopted_links(Settings(), {"ec1": samples.link()})) == far


def test_a_link_that_the_scenario_sets_stays():
    real = dict.fromkeys(("cc", "ec1", "ec2"), RealLink("a", "1", 0.1, 0.1, 1e6, far=True))
    links = {"default": {"delay_s": 0}, "cc": {"delay_s": 0}, "ec1": {"rate_bps": 5e5}}
    assert adopted_links(Settings(links=links), real) == {"ec1": (0.05, 5e5), "ec2": (0.05, 1e6)}
    assert adopted_links(Settings(links={"default": {"delay_s": 0.001}}), real) == {}
