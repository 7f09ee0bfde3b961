"""The paper's first loop: links and clusters relaxed by reweighted ℓ1, and their products convexified by SCA."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import DIRECT, RELAYED, Plan
from drm_emulator.solvers.common.bounds import Decodings, SinrBound
from drm_emulator.solvers.common.conic import DEADLINE_MARGIN, ConicSolver, Program, hopeless, indicator
from drm_emulator.solvers.common.fronthaul import fair_rates
from drm_emulator.solvers.common.limits import Limits, Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import LEAST_MBPS
from drm_emulator.solvers.common.step import SolverError

# The δ of the weights (24) and (35), as a share of a node's budget. Power x counts as x / (δ + x) of a link.
# A link's power can grow by only δ a round, so its δ is the larger.
LINK_DELTA = 5e-2
CLUSTER_DELTA = 1e-3
SWITCHED_OFF = 0.02  # what counts for less is gone for good
KEPT = 0.5  # what counts for less when the loop ends is dropped


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A weak device may still have two beams: a direct one, and a rival on the scheme's other link."""

    streams: ComplexArray  # the model's K + P streams, then the P rival beams
    share: FloatArray  # (P, 2): the paper's z for the direct link and for the rival; 0 once switched off
    rival_link: int
    nu: float


def random_start(model: Model, allowed: BoolArray, rival_link: int, nu: float, seed: int) -> Relaxed:
    """Random beams from every node and full relay power. `allowed` is (P, 2): direct, rival."""
    local, devices, pairs = model.local, model.devices, model.pairs
    streams = np.zeros((devices + 2 * pairs, len(model.budget)), complex)
    for device, name in enumerate(model.view.part.devices):
        # Seeded per device, so that CRM and DRM start from the same beams.
        mine = np.flatnonzero(local.may_serve[device, local.antenna_node])
        streams[device, mine] = np.random.default_rng([seed, name]).standard_normal((len(mine), 2)) @ [1, 1j]
    even = np.maximum(power_of(streams) @ model.in_budget, 1e-300)
    even[:, : model.nodes] *= 2 * np.maximum(local.may_serve.sum(axis=0), 1)  # half is left for computing
    streams /= np.sqrt(even)[:, model.budget]
    # Two beams of at most δ each count for half a link each, so the start is really feasible.
    torn = local.weak[allowed.all(axis=1)]
    streams[torn] *= np.sqrt(np.minimum(1, LINK_DELTA / power_of(streams[torn]).sum(axis=1)))[:, None]
    streams[devices + pairs :] = streams[local.weak]
    np.fill_diagonal(streams[devices:, model.antennas :], 1)
    return _keeping(model, Relaxed(streams, allowed.astype(float), rival_link, nu), allowed)


def _keeping(model: Model, point: Relaxed, links: BoolArray) -> Relaxed:
    """Switch off every link but these."""
    on = np.ones(len(point.streams), bool)
    on[model.local.weak] = links[:, 0]
    on[model.devices :] = np.concatenate([links[:, 1] & (point.rival_link == RELAYED), links[:, 1]])
    share = point.share * links
    return replace(point, streams=point.streams * on[:, None], share=share / share.sum(axis=1, keepdims=True))


def _owner(model: Model) -> IntArray:
    """The device whose message each stream carries."""
    return np.concatenate([np.arange(model.devices), model.local.weak, model.local.weak])


def _node_power(model: Model, streams: ComplexArray) -> FloatArray:
    """(K, nodes), with a device's two beams summed."""
    return indicator(_owner(model), model.devices) @ power_of(streams) @ model.in_budget[:, : model.nodes]


def _pruned(model: Model, point: Relaxed, least_link: float, least_cluster: float) -> Relaxed:
    point = _keeping(model, point, point.share >= np.minimum(least_link, point.share.max(axis=1, keepdims=True)))
    power = _node_power(model, point.streams)
    keep = np.ones((model.devices, model.nodes + model.pairs), bool)
    # The second test spares a device that is so close to its BSs that all its beams are faint.
    keep[:, : model.nodes] = (power / (CLUSTER_DELTA + power) >= least_cluster) | (
        power >= 0.5 * power.max(axis=1, keepdims=True)
    )
    keep[:, : model.nodes] |= np.isinf(model.local.fronthaul_bps)
    return replace(point, streams=point.streams * keep[_owner(model)][:, model.budget])


def as_plan(model: Model, point: Relaxed) -> tuple[Plan, ComplexArray]:
    """What is on the air: a plan, and the rival beams beside it."""
    link = np.where(point.share[:, 1] > 0, point.rival_link, DIRECT)
    split = model.devices + model.pairs
    second_beams = (point.streams[split:] * model.full_amplitude)[:, : model.antennas]
    return model.plan(point.streams[:split], link, point.nu), second_beams


def rounded(model: Model, point: Relaxed) -> Plan:
    """The end of the loop: each pair keeps its larger link, each device the BSs that count."""
    point = _keeping(model, point, np.arange(2) == point.share.argmax(axis=1)[:, None])
    plan, second_beams = as_plan(model, _pruned(model, point, 1, KEPT))
    plan.q[model.local.weak] += second_beams
    return plan


class RelaxedStep:
    """The convex problem around one relaxed point. Its rates are recomputed from the point's beams."""

    def __init__(self, model: Model, point: Relaxed, external: ExternalTerms) -> None:
        self.model, self.point, self.external = model, point, external
        local, devices, pairs = model.local, model.devices, model.pairs
        direct, rival = (np.flatnonzero(point.share[:, link] > 0) for link in (0, 1))
        hop, rival_stream = devices + rival, devices + pairs + rival
        relayed, alone = point.rival_link == RELAYED, local.unpaired
        receiver = np.concatenate(
            [local.strong, local.weak[direct], local.strong[rival], hop if relayed else local.weak[rival], alone]
        )
        stream = np.concatenate(
            [local.strong, local.weak[direct], rival_stream, hop if relayed else rival_stream, alone]
        )
        owner = _owner(model)
        hurt = owner[stream][:, None] != owner
        hurt[np.arange(pairs), devices + pairs + np.arange(pairs)] = False  # the strong device cancels the rival
        decodings = Decodings(receiver, stream, hurt, np.where(receiver < devices, *model.slot_mbps(point.nu)))
        self.bound = SinrBound(model, decodings, point.streams, model.noise(external))

        # Link rates: each strong device's, each direct link's, then each rival's.
        self.link_of = np.concatenate([np.arange(pairs), pairs + direct, 2 * pairs + rival, 2 * pairs + rival])
        link_mbps = np.full(3 * pairs, np.inf)
        paired_mbps, alone_mbps = np.split(decodings.slot_mbps * np.log1p(self.bound.sinr), [len(self.link_of)])
        np.minimum.at(link_mbps, self.link_of, paired_mbps)
        self.link_mbps = np.where(np.isinf(link_mbps), 0, link_mbps).reshape(3, pairs)
        capacity = np.empty(devices)
        capacity[local.strong], capacity[alone] = self.link_mbps[0], alone_mbps
        capacity[local.weak] = (point.share.T * self.link_mbps[1:]).sum(axis=0)

        self.power = _node_power(model, point.streams)
        self.counted = self.power / (CLUSTER_DELTA + self.power)
        # Clusters only shrink, so the present ones bound the fronthaul delay.
        self.limits = Limits(local, self.power > 0, DEADLINE_MARGIN)
        self.rate_mbps = fair_rates(
            np.maximum(capacity, LEAST_MBPS), self.limits.fronthaul * self.counted.T, utility=model.utility
        )
        self.score = Score(model.utility(self.rate_mbps))

    def solve(self, solver: ConicSolver) -> tuple[Relaxed, FloatArray]:
        """The next point, and the multipliers of this one's decodings."""
        model, point = self.model, self.point
        if not self.bound.sinr.min() > 0:
            raise SolverError("a message reaches its receiver with no power at all")
        program = Program(model, self.bound, model.serves(point.streams), self.rate_mbps)
        share = self._link_constraints(program)
        self._fronthaul_constraints(program)
        late = hopeless(self.limits, self.rate_mbps)
        streams = program.solve(solver, self.limits, model.harm_rows(self.external), late=late)
        shares = point.share.copy()
        if share is not None:
            shares[point.share.all(axis=1)] = np.clip(share.value.reshape(2, -1).T, 1e-9, 1)
        following = _pruned(model, replace(point, streams=streams, share=shares), SWITCHED_OFF, SWITCHED_OFF)
        return following, np.maximum(program.sinr_constraint.dual_value, 0) * program.objective_scale

    def _link_constraints(self, program: Program) -> cp.Variable | None:
        """Rates under their decodings. An undecided pair gets r ≤ z_d r_d + z_r r_aux ((30) to (32), Lemma 1)."""
        model, point = self.model, self.point
        local, pairs = model.local, model.pairs
        undecided = point.share.min(axis=1) > 0
        pair = self.link_of % max(pairs, 1)
        device = np.append(np.where(self.link_of < pairs, local.strong[pair], local.weak[pair]), local.unpaired)
        torn = undecided[pair] & (self.link_of >= pairs)
        plain = np.flatnonzero(np.append(~torn, np.ones(len(local.unpaired), bool)))
        capacity = cp.multiply(1 / self.rate_mbps[device[plain]], program.capacity_mbps[plain])
        program.constraints.append(program.relative_rate[device[plain]] <= capacity)
        if not torn.any():
            return None

        # Rates are scaled to about 1 like z. Otherwise splitting their product leaves no room to move.
        open_pairs = np.flatnonzero(undecided)
        count = len(open_pairs)
        scale_mbps = np.tile(self.link_mbps[1:, open_pairs].max(axis=0), 2)
        share, rate = cp.Variable(2 * count), cp.Variable(2 * count)
        slot = np.searchsorted(open_pairs, pair[torn]) + count * (self.link_of[torn] >= 2 * pairs)
        previous = point.share[open_pairs].T.ravel() + self.link_mbps[1:, open_pairs].ravel() / scale_mbps
        product = product_below(share, rate, previous)

        beams = np.concatenate([local.weak[open_pairs], model.devices + pairs + open_pairs])
        group = np.full(len(point.streams), -1)
        group[beams] = np.arange(2 * count)
        weight = 1 / (LINK_DELTA + power_of(point.streams[beams]).sum(axis=1))
        program.constraints += [
            rate[slot] <= cp.multiply(1 / scale_mbps[slot], program.capacity_mbps[np.flatnonzero(torn)]),
            cp.multiply(1 / scale_mbps[:count], program.rate_mbps[local.weak[open_pairs]])
            <= product[:count] + product[count:],
            program.sent_power(group[program.stream], weight) <= share,
            share[:count] + share[count:] <= 1,
        ]
        return share

    def _fronthaul_constraints(self, program: Program) -> None:
        """Σ z r ≤ R at each BS, where z counts a device's power there: (33) and (34)."""
        model = self.model
        node, device = np.nonzero(self.limits.fronthaul)
        if not len(node):
            return
        group = np.full((model.devices, model.nodes + model.pairs), -1)
        group[device, node] = np.arange(len(node))
        entry_group = group[_owner(model)[program.stream], model.budget[program.antenna]]
        counted = cp.Variable(len(node))
        product = product_above(counted, program.relative_rate[device], self.counted[device, node] - 1)
        usage = self.limits.fronthaul[node, device] * self.rate_mbps[device]
        program.constraints += [
            program.sent_power(entry_group, 1 / (CLUSTER_DELTA + self.power[device, node])) <= counted,
            indicator(node, model.nodes) @ cp.multiply(usage, product) <= 1,
        ]


def product_below(a: cp.Expression, b: cp.Expression, previous_sum: FloatArray) -> cp.Expression:
    """A concave lower bound on a · b, tight where a + b equals `previous_sum`."""
    return (2 * cp.multiply(previous_sum, a + b) - previous_sum**2 - cp.square(a - b)) / 4


def product_above(a: cp.Expression, b: cp.Expression, previous_difference: FloatArray) -> cp.Expression:
    """A convex upper bound on a · b, tight where a − b equals `previous_difference`."""
    return (cp.square(a + b) - 2 * cp.multiply(previous_difference, a - b) + previous_difference**2) / 4
