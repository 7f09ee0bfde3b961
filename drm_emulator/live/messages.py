"""What the clock and a role say to each other about some frames."""

from typing import Annotated

from msgspec import Meta

from drm_emulator.handover.messages import Sounding
from drm_emulator.live.flight_log import Flown
from drm_emulator.live.letters import Letter
from drm_emulator.wire.messages import NEVER_S, Amounts, Amplitudes, Answer, Count, Nu, Seconds, Terms, Text

DEVICE_COLUMNS = (
    *("rate_bps", "failed", "attempt", "mcs", "combined_bps"),
    *("cpu_hz", "fronthaul_bps", "bands", "queue_bits", "needed_bps"),
    *("signal_w", "inside_w", "outside_w", "receiver", "loudest", "loudest_w"),
)
PACKET_COLUMNS = ("device", "number", "rendered_s", "crossed_s", "delivered_s")
NO_RATE_WILL_DO_BPS = NEVER_S


class Advanced(Answer, kw_only=True):
    """The answer to an `advance` order.

    Only `letters` cost anything: the rest stands in for the radio, or is the run's record.
    """

    letters: tuple[Letter, ...] = ()
    caused: Terms | None = None  # by a transmitter, in W: a row for each frame and band, a column for each receiver
    # A row for each frame whose feedback has come: DEVICE_COLUMNS by device, and each pair's link.
    record: Amounts | None = None
    q: Amplitudes | None = None  # the beams of those of them that are kept whole, one band below the other
    pairs: Amounts | None = None  # a row for each of those frames: the links, and then the relay powers, by band
    packets: Amounts | None = None  # PACKET_COLUMNS of those that have been delivered or dropped
    flown: Flown | None = None
    soundings: tuple[Sounding, ...] = ()  # of its own platforms, at all devices
    rested_on: tuple[tuple[Count, Count], ...] = ()  # a frame, and a message that enters its decisions from then on
    decision_s: Seconds | None = None  # what its decisions have taken on the clock, on average
    too_slow: bool = False  # that is long enough to decide the result
    work_s: Seconds | None = None  # their measured CPU time, if that is what counts
    notices: Annotated[tuple[Text, ...], Meta(max_length=8)] = ()
    fallbacks: Count | None = None
    own_messages_only: bool = False  # in its last answer: a user's controller has sent none of the parts' messages
    fixed_nu: Nu | None = None  # a user's beams never relay, so its vote is for this from now on, without a message
