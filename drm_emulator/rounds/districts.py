"""CRM in a city: it solves one district after the other, each under the others' exact interference and prices.

A district is a cloud and the UAVs that it is coupled with most. This is block-coordinate ascent on the whole objective:
where no district can gain at the others' prices, the network's optimality conditions hold.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.network.view import ExternalTerms, Part, View
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.physics.objectives import Objective, Sums
from drm_emulator.physics.rates import received_w, relayed_w
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.prices import Prices


def districts_of(view: View) -> list[Part]:
    net, layout = view.local, view.part.layout
    platforms = np.arange(layout.platform_count)
    owns_device, owns_node = platforms[:, None] == net.device_platform, platforms[:, None] == net.node_platform
    coupling = owns_device @ np.log1p(net.node_snr) @ owns_node.T
    cloud = (coupling + coupling.T)[:, : layout.cloud_count].argmax(axis=1)
    cloud[: layout.cloud_count] = platforms[: layout.cloud_count]
    return [layout.part_of(platforms[cloud == each]) for each in range(layout.cloud_count)]


class District:
    def __init__(self, part: Part, whole: View, new_driver: Callable[[View], Driver]) -> None:
        self.part, devices = part, len(whole.local.h)
        self.receivers: IntArray = np.append(part.devices, devices + part.pairs)
        self.neighbours: IntArray = np.append(part.other_devices, devices + part.other_pairs)
        self.driver = new_driver(self.cut_from(whole))

    def cut_from(self, whole: View) -> View:
        part, net = self.part, whole.local
        self.h, self.g = net.h[:, part.antennas], net.g[part.pairs]
        self.error = None if net.h_error is None else net.h_error[:, part.antennas]
        self.far = whole.far and ExternalTerms(
            whole.far.interference_w[part.devices], whole.far.relay_interference_w[part.pairs]
        )
        error_out = None if self.error is None else self.error[part.other_devices]
        local = net.subnetwork(part.devices, part.platforms)
        return View(part, local, self.h[part.other_devices], self.g[:, part.other_pairs], self.far, error_out)

    def caused_w(self, point: Point) -> FloatArray:
        """The power that this district causes at every receiver of the other districts, neighbour or not."""
        plan = self.driver.plan(point)
        slots = received_w(self.h, plan.q, self.error), relayed_w(self.g, plan.relay_w)
        caused_w = np.concatenate([slot.sum(axis=0) for slot in slots])
        caused_w[self.receivers] = 0
        return caused_w

    def heard(self, caused_w: FloatArray, price_per_w: FloatArray | None = None) -> ExternalTerms:
        first, second = np.split(caused_w[:, self.receivers].sum(axis=0), [len(self.part.devices)])
        return ExternalTerms(first, second, None if price_per_w is None else price_per_w[self.neighbours])


class Points(Struct, frozen=True, eq=False):
    """Where all the districts stand."""

    points: Sequence[Point]
    prices: Sequence[Prices]
    caused_w: FloatArray  # (districts, receivers)
    relaxed_nats = None

    @property
    def searching(self) -> bool:
        return any(point.searching for point in self.points)

    @property
    def messages(self) -> dict[str, object]:
        return {}


class Delivered(NamedTuple):
    value: float
    log_rate: float
    late: int
    starved: int


class Districts:
    """A stand-in for the one `Driver` of the whole network, which solves one district after the other."""

    def __init__(
        self, view: View, new_driver: Callable[[View], Driver], objective: Objective, price_cap_nats: float
    ) -> None:
        self.net, self.objective, self.price_cap_nats = view.local, objective, price_cap_nats
        self.districts = [District(part, view, new_driver) for part in districts_of(view)]
        self.served = np.zeros(len(self.net.h), bool)
        for district in self.districts:
            self.served[district.part.devices] = district.driver.served

    def look_at(self, view: View, point: Points | None = None) -> None:
        for index, district in enumerate(self.districts):
            district.driver.look_at(district.cut_from(view), point.points[index] if point else None)

    def _each(self, at: Points) -> Iterator[tuple[Driver, Point, ExternalTerms]]:
        for district, point in zip(self.districts, at.points, strict=True):
            yield district.driver, point, district.heard(at.caused_w)

    def _placed(self, points: Sequence[Point], prices: Sequence[Prices]) -> Points:
        caused_w = np.array([each.caused_w(point) for each, point in zip(self.districts, points, strict=True)])
        return Points(points, [each.restarted() for each in prices], caused_w)

    def start(self, within: Pass, previous: Points | None, request: Request, attempt: int = 0) -> Points:
        points, prices, net = [], [], self.net
        caused_w = previous.caused_w if previous else np.zeros((0, len(net.h) + len(net.pairs)))
        for index, district in enumerate(self.districts):
            before, asked = (
                previous.points[index] if previous else None,
                replace(request, external=district.heard(caused_w)),
            )
            points.append(district.driver.start(within, before, asked, attempt))
            prices.append(Prices.zero(len(district.receivers), net.noise_w, self.price_cap_nats))
        return self._placed(points, previous.prices if previous else prices)

    def resume(self, at: Points) -> Points:
        return self._placed([driver.resume(point) for driver, point, _ in self._each(at)], at.prices)

    def planned_bps(self, at: Points, external: ExternalTerms) -> FloatArray:
        rate_bps = np.zeros(len(self.served))
        for district, (driver, point, heard) in zip(self.districts, self._each(at), strict=True):
            rate_bps[district.part.devices[driver.served]] = driver.planned_bps(point, heard)
        return rate_bps[self.served]

    def weighted(self, at: Points, weight: FloatArray) -> Points:
        place = np.cumsum(self.served) - 1  # of each device among those that are served
        points = [
            each.driver.weighted(point, weight[place[each.part.devices[each.driver.served]]])
            for each, point in zip(self.districts, at.points, strict=True)
        ]
        return replace(at, points=points)

    def following(self, at: Points, links: tuple[int, ...], *, forgiving: bool) -> Points:
        points = [driver.following(point, links, forgiving=forgiving) for driver, point, _ in self._each(at)]
        return self._placed(points, at.prices)

    def has_lost_a_device(self, at: Points) -> bool:
        return any(driver.has_lost_a_device(point) for driver, point, _ in self._each(at))

    def step(self, at: Points, request: Request, *, fixed: bool) -> Points:
        points, prices, caused_w = list(at.points), list(at.prices), at.caused_w.copy()
        price_per_w, sums = np.zeros(caused_w.shape[1]), self.sums(at, request.external)
        for district, each in zip(self.districts, prices, strict=True):
            price_per_w[district.receivers] = each.per_w
        for index, district in enumerate(self.districts):
            heard, driver = district.heard(caused_w, price_per_w), district.driver
            point = points[index] = driver.step(points[index], replace(request, external=heard, sums=sums), fixed=fixed)
            prices[index] = prices[index].following(driver.price_per_w(point), heard.plus(district.far))
            caused_w[index], price_per_w[district.receivers] = district.caused_w(point), prices[index].per_w
        return Points(points, prices, caused_w)

    def sums(self, at: Points, external: ExternalTerms) -> Sums:
        if not self.objective.steps_per_round:
            return ()
        parts = [sums for driver, point, heard in self._each(at) if (sums := driver.sums(point, heard))]
        return tuple(map(sum, zip(*parts, strict=True)))

    def delivery(self, at: Points, external: ExternalTerms) -> Delivered:
        each = [one for driver, point, heard in self._each(at) if (one := driver.delivery(point, heard))]
        value = self.objective.together(one.value for one in each)
        late, starved = sum(one.late for one in each), sum(one.starved for one in each)
        return Delivered(value, sum(one.log_rate for one in each), late, starved)

    def allocation(self, at: Points, external: ExternalTerms) -> Allocation:
        parts = [driver.allocation(point, heard) for driver, point, heard in self._each(at)]
        plan, rate_bps, cpu_hz = self._joined(parts), np.zeros(len(self.served)), np.zeros(len(self.served))
        for district, part in zip(self.districts, parts, strict=True):
            rate_bps[district.part.devices], cpu_hz[district.part.devices] = part.rate_bps, part.cpu_hz
        return Allocation(plan.q, plan.link, plan.relay_w, plan.nu, rate_bps, cpu_hz)

    def plan(self, at: Points, *, final: bool = False) -> Plan:
        return self._joined([driver.plan(point, final=final) for driver, point, _ in self._each(at)])

    def _joined(self, plans: Sequence[Plan]) -> Plan:
        pairs = len(self.net.pairs)
        whole = Plan(np.zeros(self.net.h.shape, complex), np.zeros(pairs, int), np.zeros(pairs), plans[0].nu)
        for district, plan in zip(self.districts, plans, strict=True):
            part = district.part
            whole.q[np.ix_(part.devices, part.antennas)] = plan.q
            whole.link[part.pairs], whole.relay_w[part.pairs] = plan.link, plan.relay_w
        return whole

    def price_per_w(self, at: Points) -> None:
        return None

    def second_beams(self, at: Points) -> None:
        return None

    def take_notices(self) -> tuple[list[str], int]:
        notices, fallbacks = zip(*(district.driver.take_notices() for district in self.districts), strict=True)
        return [notice for each in notices for notice in each], sum(fallbacks)
