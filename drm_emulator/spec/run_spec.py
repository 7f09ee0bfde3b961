"""The run spec: what every role of a run knows in advance. It holds no channel."""

import hashlib
import importlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.plugins import protocol_class
from drm_emulator.config.settings import Algorithm, Exchange, Link, Outages, Settings
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import Setup
from drm_emulator.network.instance import BAND_AXES, BAND_CORRELATION, TRACE_AXES, Instance
from drm_emulator.network.knowledge import Knowledge, knowledge_of, statistics_of
from drm_emulator.network.link_trace import PREFIX, LinkTrace
from drm_emulator.network.links import Links
from drm_emulator.network.motion import draws_as_it_goes, is_long, kept_frames
from drm_emulator.network.movement import TRACKS, Movement
from drm_emulator.network.real_links import Adopted
from drm_emulator.network.slots import Slots
from drm_emulator.network.survey import at_its_loudest
from drm_emulator.network.video import TRACE, Video
from drm_emulator.network.view import CENTRAL, ExternalTerms, Layout, Part, Statistics
from drm_emulator.physics.objectives import OBJECTIVES, LogRate, Objective
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass, passes_of
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.solvers.recording import MOST_NAMES
from drm_emulator.spec.terms import Routing
from drm_emulator.wire.messages import MAX_NOTE_BYTES

MOVING_CHOOSE_EVERY_S = 0.25
Moves = tuple[tuple[int, int], ...]  # each a device, and the platform that it goes to with its partner


def network_bytes(net: Instance) -> Iterator[bytes]:
    """All of a network that decides a run."""
    traces = [
        net.extras[key] for key in (*TRACE_AXES, TRACE, *BAND_AXES, BAND_CORRELATION, TRACKS) if key in net.extras
    ]
    traces += link_steps_of(net).values()
    for array in (*net.arrays().values(), *([net.cloud_count] if net.cloud_count > 1 else []), *traces):
        yield np.asarray(array).tobytes()


def link_steps_of(net: Instance) -> dict[str, FloatArray]:
    return {key: net.extras[key] for key in sorted(net.extras) if key.startswith(PREFIX)}


def digest_of(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class RunSpec:
    digest: str  # of the network and the settings; roles with different digests refuse each other
    settings: Settings
    layout: Layout
    passes: tuple[Pass, ...]
    noise_w: float
    warnings: tuple[str, ...] = ()  # about the inputs, for the summary and the report
    default_limits: Mapping[str, float] = field(default_factory=dict)  # those that the user never set
    plan: SearchPlan = field(default_factory=SearchPlan)  # not stored: the agents announce it
    role_digests: Mapping[str, str] = field(default_factory=dict)  # of what each role's bundle holds
    weight: FloatArray | None = None  # of each device
    given_estimates: bool = False  # the network came with its own
    video: Video | None = None
    movement: Movement | None = None
    draws_channels: bool = False  # each role works out its own later ones, so no bundle holds them
    network_digest: str = ""  # to tell whether a network is this run's
    link_steps: Mapping[str, FloatArray] = field(default_factory=dict)  # of each file that a link follows
    local: bool = False  # one command starts all its roles on one machine, so no real link is a network's
    before_handovers: "RunSpec | None" = None  # once there has been one

    def __post_init__(self) -> None:
        """Stages register as they are imported. Whoever has a spec must be able to decode all of its run's."""
        importlib.import_module("drm_emulator.rounds.schedule")
        for name in self.settings.algorithm.protocols:
            protocol_class(self.settings.algorithm.base_of(name))

    @classmethod
    def of(cls, setup: Setup, plan: SearchPlan) -> "RunSpec":
        net, settings = setup.instance, setup.settings
        try:
            passes = tuple(passes_of(settings.algorithm, net))
        except InputError as error:
            raise InputError(f"{settings.name}: {error}") from None
        ignored = ", ".join(key for key in plan.ignores if settings.without([key]).as_data() != settings.as_data())
        warnings = setup.warnings + ((f"solver {settings.algorithm.solver} ignores {ignored}",) if ignored else ())
        if plan.relaxes and settings.motion.choose_every_s:
            warnings += (f"solver {settings.algorithm.solver} cannot choose links again, so frame 0's stay",)
        if settings.mac.schedules and settings.algorithm.objective != LogRate.name:
            warnings += (
                f"the {settings.mac.scheduler} scheduler decides who is served after frame 0, not the objective "
                f'{settings.algorithm.objective}. Set mac.scheduler = "none" to follow that throughout',
            )
        movement, neighbours = Movement.of(net, settings), settings.exchange.neighbours
        layout = Layout.of(at_its_loudest(net, movement, settings.motion) if neighbours else net, neighbours)
        network_digest = digest_of(network_bytes(net))
        spec = cls(
            digest_of([network_digest.encode(), json.dumps(settings.as_data(), sort_keys=True).encode()]),
            settings,
            layout,
            passes,
            net.noise_w,
            warnings,
            setup.default_limits,
            plan,
            weight=net.weight,
            given_estimates="h_estimate" in net.extras,
            video=Video.of(net, settings),
            movement=movement,
            draws_channels=draws_as_it_goes(net, settings.motion, movement),
            network_digest=network_digest,
            link_steps=link_steps_of(net),
        )
        for protocol in spec.protocols.values():
            protocol.check()
        return spec

    def following(self, plan: SearchPlan) -> "RunSpec":
        return self if plan == self.plan else _following(self, plan)

    @property
    def hands_over(self) -> bool:
        """Whether devices may change their platform."""
        return bool(self.movement) and self.settings.handover.margin_db < math.inf and self.layout.platform_count > 1

    def after(self, moves: Moves) -> "RunSpec":
        """The spec from a handover on."""
        return _after(self, moves)

    def adopting(self, real: Mapping[str, Adopted]) -> "RunSpec":
        """The spec of the live frames, in which these real links stand for the scenario's."""
        links = {role: self.settings.link(role).model_copy(update=each._asdict()) for role, each in real.items()}
        return replace(self, settings=self.settings.model_copy(update={"links": self.settings.links | links}))

    @cached_property
    def link_traces(self) -> dict[str, LinkTrace]:
        """By role. Roles whose links are alike share one."""
        made: dict[tuple[int, ...], LinkTrace | None] = {}
        traces = {}
        for role in self.layout.parts if self.link_steps else ():
            if (layers := tuple(map(id, self.settings.link_layers(role)))) not in made:
                made[layers] = LinkTrace.of(role, self.settings, self.link_steps)
            if trace := made[layers]:
                traces[role] = trace
        return traces

    def link(self, role: str) -> Link:
        """A role's link as one can plan for it: a trace stands as its usual delay, its spread and its mean rate."""
        link = self.settings.link(role)
        if not (trace := self.link_traces.get(role)):
            return link
        spread_s = max(trace.most_delay_s - trace.usual_delay_s, trace.usual_delay_s - trace.least_delay_s)
        rate_bps = trace.mean_rate_bps if trace.mean_rate_bps < math.inf else None
        usual = {"delay_s": trace.usual_delay_s, "jitter_s": link.jitter_s + spread_s, "rate_bps": rate_bps}
        return link.model_copy(update=usual)

    def new_links(
        self, roles: Iterable[str], outages: Callable[[Link], Outages] = lambda link: link.outages_s
    ) -> Links:
        """These roles' emulated links. `outages` picks those that are on the caller's clock."""
        return Links(self.settings, self.link_traces, roles, outages)

    @cached_property
    def algorithm(self) -> Algorithm:
        """The algorithm's settings, without those that the solver ignores."""
        return self.settings.without(self.plan.ignores).algorithm

    @cached_property
    def objective(self) -> Objective:
        return OBJECTIVES[self.algorithm.objective](self.weight, len(self.layout.device_platform))

    @cached_property
    def exchange(self) -> Exchange:
        return self.settings.without(self.plan.ignores).exchange

    @cached_property
    def protocols(self) -> dict[str, Any]:
        """The run's protocols by name. Each is a `Protocol`, which is made from a spec, and so cannot be named here."""
        return {name: protocol_class(self.algorithm.base_of(name))(name, self) for name in self.algorithm.protocols}

    @property
    def noise_dbm(self) -> float:
        return float(10 * np.log10(self.noise_w) + 30)

    @cached_property
    def routing(self) -> Routing:
        return Routing(self.layout, summed=self.settings.exchange.summed)

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """Everyone whom the coordinator waits for."""
        needed = {role for protocol in self.protocols.values() for role in protocol.participants}
        return tuple(role for role in self.layout.parts if role in needed)

    @property
    def estimated(self) -> bool:
        """Whether deciders see other channels than the true ones."""
        return self.given_estimates or self.settings.csi.noisy or self.settings.csi.predict

    @cached_property
    def bands(self) -> int:
        """The number of bands. Only a live run has several."""
        return self.layout.bands if self.settings.motion.live else 1

    @cached_property
    def slots(self) -> Slots:
        return Slots.of(self.settings)

    @cached_property
    def long(self) -> bool:
        return is_long(self.settings.motion, self.layout)

    @property
    def forgets(self) -> bool:
        """Whether only the first of its messages are logged, so that the coordinator cannot be restarted later on."""
        return self.long and not self.settings.motion.whole_log

    @cached_property
    def keep_every(self) -> int:
        return kept_frames(self.settings.motion, self.layout).step

    @property
    def scheduler_aims(self) -> bool:
        """Whether a scheduler aims the beams after frame 0."""
        return self.settings.mac.schedules and self.plan.hands_over

    def links_at(self, nu: float) -> tuple[int, ...]:
        return next(each.links for each in self.passes if each.nu == nu)

    @cached_property
    def widest_links(self) -> tuple[int, ...]:
        """The kinds of link that some ν allows."""
        return max((each.links for each in self.passes), key=len)

    @cached_property
    def packets_per_s(self) -> float:
        return self.video.per_s(self.settings) if self.video else 0.0

    @cached_property
    def stream_bps(self) -> float:
        return self.video.bitrate_bps(self.settings) if self.video else 0.0

    @cached_property
    def usual_request(self) -> Request:
        """A request with the scenario's tolerance and effort, and without terms."""
        nothing = ExternalTerms(np.zeros(0), np.zeros(0))
        return Request(nothing, tolerance_nats=self.algorithm.tolerance_nats, effort=self.algorithm.effort)

    def measures(self, role: str) -> bool:
        """`central` starts with no channel if its protocols have to collect them."""
        given = any(each.given_channels for each in self.protocols.values())
        return given or role != CENTRAL or CENTRAL not in self.roles

    def knowledge(self, networks: Sequence[Instance], roles: Sequence[str]) -> dict[str, Knowledge]:
        """`networks` has frame 0 and the later ones that are kept whole."""
        statistics = partial(statistics_of, networks[0], frames=self.settings.motion.frames, bands=self.bands)
        loudest = at_its_loudest(networks[0], self.movement, self.settings.motion) if self.layout.neighbours else None
        known = knowledge_of(networks[:1] if self.draws_channels else networks, self.layout, roles, self.bands, loudest)
        return {role: self.equipped(role, each, statistics) for role, each in known.items()}

    def equipped(self, role: str, known: Knowledge, statistics: Callable[[Part], Statistics]) -> Knowledge:
        """Complete a role's stored channels to all that it knows."""
        if not self.measures(role):
            return known.blank(self.settings.motion.frames)
        known = replace(known, slots=self.slots)
        if self.draws_channels or self.estimated:
            known = replace(known, statistics=statistics(known.part))
        return self.with_frames(known)

    def with_frames(self, known: Knowledge) -> Knowledge:
        """Its later channels and its estimates, made anew from frame 0's."""
        known = known.drawing(self.settings, self.movement) if self.draws_channels else known
        return known.estimating(self.settings) if self.estimated else known

    def for_one_protocol(self, known: Knowledge) -> Knowledge:
        """Each protocol flies its own way, and so meets other channels."""
        return self.with_frames(known) if known.moving and known.moving.steered.any() else known

    @property
    def needs_the_kernel(self) -> bool:
        """Only the solver can do without."""
        return bool(self.settings.motion.frames or self.exchange.bits or self.exchange.csi_bits)

    @property
    def steers(self) -> bool:
        return bool(self.movement and self.movement.steered.any())

    def steered_nodes(self, role: str) -> IntArray:
        """The places of this role's nodes among all the nodes that are steered."""
        platform = self.movement.node_platform[self.movement.steered] if self.movement else np.zeros(0, int)
        return np.flatnonzero(np.isin(platform, self.layout.parts[role].platforms))

    @property
    def choose_every_s(self) -> float | None:
        """How often a live optimiser chooses links and clusters again."""
        return self.settings.motion.choose_every_s or (MOVING_CHOOSE_EVERY_S if self.movement else None)

    @property
    def max_letters_bytes(self) -> int:
        """The most that a user's controller may send in one frame: room for every channel, and as much again."""
        return 2**16 + 2 * self.bands * self.layout.band_bytes

    @cached_property
    def max_datagram_bytes(self) -> int:
        """Above any honest message: all channels or all beams, all terms, all notes, and room for text."""
        devices, antennas = len(self.layout.device_platform), len(self.layout.antenna_platform)
        frames = self.bands * (1 + 2 * max(self.slots.feedback_lags)) if self.settings.motion.live else 1
        packets = 100 * devices * min(self.packets_per_s * self.settings.motion.duration_s, 2**16)
        per_platform = (MAX_NOTE_BYTES + 250) * self.layout.platform_count
        per_platform += 64 * MOST_NAMES * frames  # for what a user's code records
        if self.settings.algorithm.controllers:
            per_platform += 8 * self.max_letters_bytes * (self.layout.platform_count + 1)  # links may bunch them up
        return int(frames * (devices * (17 * antennas + 200) + 11 * devices**2 + per_platform) + packets + 2**15)


@lru_cache(maxsize=1)
def _following(spec: RunSpec, plan: SearchPlan) -> RunSpec:
    """The agents of one process share it. In a city, a copy for each would take gigabytes."""
    return replace(spec, plan=plan)


@lru_cache(maxsize=4)
def _after(spec: RunSpec, moves: Moves) -> RunSpec:
    """It is shared for the same reason."""
    return replace(spec, layout=spec.layout.after(moves), before_handovers=spec.before_handovers or spec)
