"""The public controller interface: in each frame of a live run, from an `Observation` and an inbox to an `Action`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from drm_emulator.network.moving import Places
from drm_emulator.protocol.live.controller import Feedback
from drm_emulator.solvers.interface import Decision, PlatformView

EVERYONE = "all"


class Message(NamedTuple):
    """What another role's controller has sent, as it arrives after its links' delays.

    >>> import drm_emulator as drm
    >>> heard = set()
    >>> class Greeting(drm.Controller):
    ...     def messages(self, seen, inbox):
    ...         heard.update((message.sender, message.content) for message in inbox)
    ...         return {"cc": "hello"} if self.name == "ec1" else {}
    >>> _ = drm.run("tiny", Greeting, overrides={"motion.frames": 5})
    >>> heard
    {('ec1', 'hello')}
    """

    sender: str
    content: Any
    sent_s: float
    arrived_s: float


@dataclass(frozen=True, eq=False)
class Observation:
    """All that a platform with K devices knows as a frame starts. At `central`, K is 0.

    Attributes:
        frame, time_s: from 1, and from 0.
        nu: the first slot's share of the time, which all platforms share.
        downlink: false if the TDD pattern lets nothing be sent in this frame.
        devices: (K,) their numbers in the whole network.
        backlog_bits, time_left_s, needed_bps: (K,) what waits for the air, the time until its nearest deadline, and the
            least steady rate that meets them all. Without video, the first two are infinite.
        interference_w: (K,) the running mean of what the devices have reported from the other platforms.
        feedback: the reports that have come since the last frame. Each has its `frame`, and by device the `rate_bps`
            that was sent, whether it `failed`, and Shannon's `capacity_bps`.
        on_time, missed: (K,) the video frames so far.

    >>> import drm_emulator as drm
    >>> class Strongest(drm.Controller):
    ...     def priorities(self, seen):
    ...         snr = seen.view.network.best_snr
    ...         return snr == snr.max()
    >>> int(drm.run("tiny", Strongest, overrides={"motion.frames": 3}).timeline.served[-1].sum())
    3
    """

    frame: int
    time_s: float
    nu: float
    downlink: bool
    devices: IntArray
    backlog_bits: FloatArray
    time_left_s: FloatArray
    needed_bps: FloatArray
    interference_w: FloatArray
    feedback: Sequence[Feedback]
    on_time: IntArray
    missed: IntArray
    _views: Callable[[float | None], list[PlatformView]] = field(repr=False)
    _features: Callable[[], FloatArray] = field(repr=False)
    _places: Callable[[], Places] | None = field(repr=False)

    @cached_property
    def views(self) -> list[PlatformView]:
        """A view for each band: the role's channels as expected in this frame, its budgets, and the prices that it has
        heard.
        """
        return self._views(None)

    @property
    def view(self) -> PlatformView:
        """The first band's."""
        return self.views[0]

    def predicted(self, ahead_frames: float) -> list[PlatformView]:
        """Like `views`, but predicted from the newest pilots for that many frames later, as a message to another role
        needs.
        """
        return self._views(ahead_frames)

    @cached_property
    def features(self) -> FloatArray:
        """(K, 9), each from 0 to 1, as the environments give them.

        They are: whether data waits; the backlog over two video frames; the used share of the deadline; the needed
        over the best rate; the SNR if data waits, and the interference, both over 60 dB; whether a block has just
        failed; the misses in a row over 4; and weight / (1 + weight).
        """
        return self._features()

    @property
    def places(self) -> Places | None:
        """All `device_xy_m`, the role's own `node_xyz_m`, and the mean `gain` between them. None if nothing moves."""
        return self._places() if self._places else None


@dataclass(frozen=True, eq=False)
class Action:
    """What a controller decides in one frame, for K devices and N antennas. Whatever is None is left to ours.

    Attributes:
        priorities: (K,) how much each device counts, about 1. One with 0 is not served.
        beams: (K, N) in √W, which go on the air as they are; or a `Decision`, with links and relay powers. With several
            bands, they are shared out equally, unless they are a list with each band's.
        prices: (K,) to announce: nats lost per watt of interference at each device.
        outside_prices: (K',) for our beams to pay at `view.other_devices`, in place of those that were announced.
        outbox: messages by receiver: a neighbour, "central", or "all" for every neighbour. Each holds numbers, text,
            lists, dicts and arrays. Unless the controller `keeps_our_messages`, they replace our terms and prices.
        velocity_m_per_s: (nodes, 3), which its UAV keeps until it is given another.
        nu: its vote for a time split of `algorithm.nu_grid`.
        nodes: (K, nodes) where each device's video is sent; by default, to its latest beam's.
        interference_w: (K,) that the rates should allow for, if the reports show less.
        takes_s: how long after the frame's start the outbox leaves, beyond the time to encode it.

    >>> Action(outbox={"all": {"load": 0.5}}).beams is None
    True
    """

    priorities: FloatArray | BoolArray | None = None
    beams: ComplexArray | Decision | Sequence[ComplexArray | Decision] | None = None
    prices: FloatArray | None = None
    outside_prices: FloatArray | None = None
    outbox: Mapping[str, Any] | None = None
    velocity_m_per_s: FloatArray | None = None
    nu: float | None = None
    nodes: BoolArray | None = None
    interference_w: FloatArray | None = None
    takes_s: float = 0.0


class Controller:
    """One platform's decisions in a live run. Override `step`, or only some of the parts that it calls.

    Each platform has an instance of its own, which is called once in each frame. A class called `Central`, beside
    yours or within it, gets the role `central`, which has no antennas and only exchanges messages.

    Attributes:
        settings: your defaults. On an instance, with what `[controller]` or `--set controller.KEY=…` has changed.
        keeps_our_messages: true to send priced DRM's terms and prices beside your outbox.
        name: `cc`, `ec1`, …, or `central`.
        neighbours: the platforms that it can write to.
        rng: seeded by the run and the role, so that a run can be repeated, recovered and replayed.
        seed, frame_s: the run's.

    >>> import drm_emulator as drm
    >>> class Silent(drm.Controller):
    ...     def messages(self, seen, inbox):
    ...         return {}
    >>> len(drm.run("tiny", Silent, overrides={"motion.frames": 3}).grounds.frame)
    0
    """

    settings: Mapping[str, Any] = {}
    keeps_our_messages: ClassVar[bool] = False
    name: str  # these are set before `__init__` is called, which takes no arguments
    neighbours: tuple[str, ...]
    rng: np.random.Generator
    seed: int
    frame_s: float

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        """`inbox` has what has arrived since the last frame, the oldest first."""
        outbox = self.messages(seen, inbox)
        return Action(self.priorities(seen), self.beams(seen), self.prices(seen), None, outbox, self.fly(seen))

    def messages(self, seen: Observation, inbox: Sequence[Message]) -> Mapping[str, Any] | None:
        """The outbox. It is called first."""
        return None

    def priorities(self, seen: Observation) -> FloatArray | BoolArray | None:
        return None

    def beams(self, seen: Observation) -> ComplexArray | Decision | Sequence[ComplexArray | Decision] | None:
        return None

    def prices(self, seen: Observation) -> FloatArray | None:
        return None

    def fly(self, seen: Observation) -> FloatArray | None:
        """The velocity. A protocol that has this method steers the UAVs."""
        return None


PARTS = ("step", "messages", "priorities", "beams", "prices", "fly")
