import pytest

from drm_emulator.config.settings import Settings
from drm_emulator.network.links import Links


def arrivals(link, seed=0, frames=2000, to="ec1"):
    settings = Settings(seed=seed, links={"default": link, "cc": {"loss": 0}})
    links = Links(settings, {}, ("cc", "ec1", "central"), lambda link: link.outages_s)
    for number in range(frames):
        links.send(to, number.to_bytes(125), number / 1000, upward=False)
    return [(transit.arrival_s, int.from_bytes(transit.datagram)) for transit in links.in_transit.due(1e9)]


def test_loss_and_duplication_happen_at_their_rates_and_by_the_seed():
    assert len(arrivals({"loss": 0.3})) == pytest.approx(1400, abs=70)
    assert len(arrivals({"duplication": 0.2})) == pytest.approx(2400, abs=70)
    assert arrivals({"loss": 0.3}) == arrivals({"loss": 0.3}) != arrivals({"loss": 0.3}, seed=1)


def test_a_platform_overrides_the_default_key_by_key_and_crm_has_no_link():
    assert arrivals({"loss": 0.9, "delay_s": 2}, frames=1, to="cc") == [(2, 0)]
    assert arrivals({"loss": 0.9, "delay_s": 2}, frames=1, to="central") == [(0, 0)]


def test_jitter_reorders_within_its_bounds():
    got = arrivals({"delay_s": 0.1, "jitter_s": 0.05})
    assert [number for _, number in got] != list(range(2000))
    assert all(0.05 <= time_s - number / 1000 <= 0.15 for time_s, number in got)


def test_frames_queue_behind_the_bit_rate():
    assert [time_s for time_s, _ in arrivals({"rate_bps": 1000}, frames=3)] == pytest.approx([1, 2, 3])


def test_an_outage_takes_what_is_in_flight():
    got = [number for _, number in arrivals({"delay_s": 0.1005, "outages_s": [[0.5, 1.5]]})]
    assert got == [*range(400), *range(1500, 2000)]
