import math

import drm_emulator as drm
from drm_emulator.network.real_links import RealLink, on_own_machines
from drm_emulator.report.verdict import verdict
from drm_emulator.rounds.figures import Figures, FrameFigures


def figures(mean_mbps, answer_s, needed_bytes, late=(), unserved=(), frames=(), **more):
    log_rate = (10 - len(unserved)) * math.log(mean_mbps)
    return Figures.model_construct(
        log_rate=log_rate,
        answer_s=answer_s,
        needed_bytes=needed_bytes,
        message_bytes=0,
        late_devices=late,
        unserved_devices=unserved,
        frames=frames,
        given_channels=not needed_bytes,
        promised_log_rate=log_rate,
        rounds=1,
        nu=1,
        sum_rate_bps=0,
        jain=1,
        worst_delay_s=0,
        relayed_devices=0,
        wall_s=0,
        **more,
    )


def test_it_names_who_delivered_more_sooner_and_with_fewer_bytes():
    said = verdict({"crm-remote": figures(12, 0.25, 9e4, unserved=[4]), "drm": figures(10, 2, 3e4, unserved=[4])}, 10)
    assert said == (
        "crm-remote delivered the most, a geometric mean of 12 Mbit/s per device: 20.0% more than drm. "
        "In modelled time, with a machine for each role, crm-remote answered soonest (250 ms, against 2.0 s for drm), "
        "and drm needed 30 kB of messages, against 90 kB for crm-remote."
    )


def test_the_measured_time_decides_only_if_each_platform_had_a_machine():
    for own_machines, said in ((True, "In measured time, drm answered soonest (3.0 s"), (False, "role, crm answered")):
        more = {"own_machines": own_machines, "answer_cpu_s": 0.1}
        results = {
            "crm": figures(9, 1, 0, measured_answer_s=9, **more),
            "drm": figures(9, 2, 5, measured_answer_s=3, **more),
        }
        assert said in verdict(results, 10)
    real = {name: RealLink(name, machine, 0, 0) for name, machine in (("cc", "1"), ("ec1", "2"), ("ec2", "2"))}
    assert [on_own_machines(names, real) for names in (["cc", "ec1"], ["cc", "ec1", "ec2"], ["cc"])] == [
        True,
        False,
        False,
    ]


def test_a_live_run_is_judged_by_its_frames():
    results = {
        "crm-remote": figures(12, 1, 1, live_log_rate=0.0, frames=[FrameFigures.model_construct()]),
        "drm": figures(10, 2, 2, live_log_rate=10 * math.log(1.5), frames=[FrameFigures.model_construct()]),
    }
    assert verdict(results, 10).startswith(
        "drm delivered the most while the channel moved, a geometric mean of 1.5 Mbit/s per device: 50.0% more"
    )


def test_crm_wins_no_race_for_bytes_and_lateness_is_not_hidden():
    said = verdict({"crm": figures(9, 1, 0), "drm": figures(10, 2, 5e3, late=[3])}, 10)
    assert "but crm left fewer devices late" in said and said.endswith("drm needed 5 kB of messages.")


def test_means_over_different_sets_of_devices_are_never_ranked():
    said = verdict({"crm": figures(9, 1, 0), "drm": figures(50, 2, 5e3, unserved=[3, 4])}, 10)
    assert said.startswith("crm delivered a geometric mean of 9 Mbit/s per device; drm starved devices 3, 4, which")
    assert said.endswith(" 0. In modelled time, with a machine for each role, crm answered in 1.0 s.")


def test_results_show_as_short_tables_in_a_notebook(tiny_run):
    stored = drm.open_run(tiny_run[0])
    for shown in (drm.run("tiny", "drm"), stored):
        for text in (repr(shown), shown._repr_html_()):
            assert f"{stored.results['drm']['log_rate']:.3f}" in text and len(text) < 2000
