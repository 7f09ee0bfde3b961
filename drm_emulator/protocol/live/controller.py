"""All that a role decides in a live run: from an observation and an inbox to a transmission and an outbox."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec import Struct

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.network.moving import Places
from drm_emulator.network.view import Channels, Part, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.physics.queues import Demand, Tally
from drm_emulator.protocol.live.compute_time import ComputeTime
from drm_emulator.protocol.live.mail import Letter, Received
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.solvers.user_code import UserFile


@dataclass(frozen=True, eq=False)
class Seat:
    """What a controller starts with. `local` has its budgets; its channels are not those of any later frame."""

    role: str
    spec: RunSpec
    part: Part
    local: Instance
    time: ComputeTime
    link: LinkModel
    code: UserFile | type | None = None  # of a user's protocol


class Feedback(Struct, frozen=True, eq=False):
    """What a platform's devices report of one frame. Each array has an entry for each of them."""

    frame: int
    rate_bps: FloatArray  # as sent
    failed: BoolArray
    capacity_bps: FloatArray  # what their SINR could have carried, by Shannon's formula
    interference_w: FloatArray  # by band, from the other platforms; idle devices measure it too


class Advice(Struct, frozen=True, eq=False):
    """What a user's controller has decided in place of ours. Prices are per W."""

    priorities: FloatArray | None = None  # (own devices,)
    prices: FloatArray | None = None  # (own devices,), to announce
    outside_prices: FloatArray | None = None  # (other devices,), for its beams to pay


class Observation(Struct, frozen=True, eq=False):
    """What a role knows as a frame starts. Only the first four mean anything to a role without antennas."""

    frame: int
    time_s: float
    nu: float
    downlink: bool  # otherwise the TDD pattern lets nothing be sent in this frame
    demand: Demand
    feedback: Sequence[Feedback]  # all that has come since the last frame
    interference_w: FloatArray  # running means of the reports, by band, in each slot
    relay_interference_w: FloatArray
    expected: Callable[[], Channels]  # this frame's channels, from the pilots of earlier ones
    expected_views: Callable[[], list[View]]  # the same, by band
    # The newest pilots, predicted so many frames ahead, by band. Whatever rests on them must wait for its compute time.
    measured: Callable[[float], list[View]]
    resting: frozenset[int] = frozenset()  # its platforms, from 0, that have nothing to render
    places: Callable[[], Places] | None = None  # if anything moves
    tally: Tally | None = None  # with video
    advice: Advice = Advice()


class Transmission(Struct, frozen=True, eq=False):
    """What goes on the air in this frame. A device whose beam is zero is not served."""

    plan: Plan  # by band, as physics/bands.py describes
    nodes: BoolArray | None = None  # (K, nodes): where each device's data is sent; by default, to its latest beam's
    announced_w: FloatArray | None = None  # interference that the rates should allow for, if the reports show less
    priorities: FloatArray | None = None  # a scheduler's, for the record


class Action(Struct, frozen=True, eq=False):
    transmission: Transmission | None = None
    outbox: Sequence[Letter] = ()
    rested_on: Sequence[Received] = ()  # the messages that enter its decisions from this frame on
    velocity_m_per_s: FloatArray | None = None  # (own nodes, 3), which its UAVs keep until it gives another


class Controller:
    """All that a role decides in a live run. It is called once in each frame.

    A transmitter's inbox has what arrives until the frame's middle, where the frame is scored. That of a role without
    antennas has all that arrives during the frame, so that it can start its work at any time within it.
    """

    def __init__(self, seat: Seat) -> None:
        self.seat = seat
        self.round = 0  # of the protocol, for a solver's random draws and its errors

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        raise NotImplementedError

    def heard_prices(self) -> FloatArray | None:
        """Per W at the other platforms' devices, if they announce any."""
        return None

    def take_notices(self) -> tuple[list[str], int]:
        """What its solver has to say, and how often that fell back, since it was last asked."""
        return [], 0
