"""What a controller decides in a frame, and the messages that it gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.live.letters import Letter
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.interface import Decision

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


class Delivered(Message):
    """A message, as the station knows it."""

    number: int  # counts what this role has received
    for_fallback: bool  # the controller of a user's base has sent it, to its like


class Transmission(NamedTuple):
    """Beams as the parts give them, once their compute time is over. A device whose beam is zero is not served."""

    plan: Plan  # by band, as physics/bands.py describes
    nodes: BoolArray | None = None  # (K, nodes): where each device's data is sent; by default, to its latest beam's
    announced_w: FloatArray | None = None  # interference that the rates should allow for, if the reports show less
    priorities: FloatArray | None = None  # a scheduler's, for the record
    trusted: bool = False  # `announced_w` holds even where the reports show more


@dataclass(eq=False, slots=True)
class Action:
    """What a controller decides in one frame, for K devices and N antennas. Whatever is None is left to its `base`.

    Attributes:
        priorities: (K,) how much each device counts, about 1. One with 0 is not served.
        beams: (K, N) in √W, which go on the air as they are; or a `Decision`, with links and relay powers. With several
            bands, they are shared out equally, unless they are a list with each band's.
        prices: (K,) to announce: nats lost per watt of interference at each device.
        outside_prices: (K',) for our beams to pay at `view.other_devices`, in place of those that were announced.
        outbox: messages by receiver: a neighbour, "central", or "all" for every neighbour. Each holds numbers, text,
            lists, dicts and arrays. Unless the controller `keeps_our_messages`, they replace all of its base's.
        velocity_m_per_s: (nodes, 3), which its UAV keeps until it is given another.
        nu: its vote for a time split of `algorithm.nu_grid`.
        nodes: (K, nodes) where each device's video is sent; by default, to its latest beam's.
        interference_w: (K,) that the rates should allow for, if the reports show less.
        takes_s: how long the decision takes on the run's clock, if that is more than it is charged anyway.
        power: (K,) from 0 to 1, the share of its power that each device's beam keeps.
        letters: messages that the parts have made, to send beside the outbox.
        rested_on: the messages that enter its decisions from this frame on, for the record; by default, its inbox.
        handovers: by a device's number, the name of the platform to hand it to with its partner; {} for none.

    >>> Action(outbox={"all": {"load": 0.5}}).beams is None
    True
    """

    priorities: NDArray[Any] | None = None
    beams: ComplexArray | Decision | Sequence[ComplexArray | Decision] | Transmission | None = None
    prices: FloatArray | None = None
    outside_prices: FloatArray | None = None
    outbox: Mapping[str, Any] | None = None
    velocity_m_per_s: FloatArray | None = None
    nu: float | None = None
    nodes: BoolArray | None = None
    interference_w: FloatArray | None = None
    takes_s: float = 0.0
    power: FloatArray | None = None
    letters: Sequence[Letter] | None = None
    rested_on: Sequence[Message] | None = None
    handovers: Mapping[int, str] | None = None
