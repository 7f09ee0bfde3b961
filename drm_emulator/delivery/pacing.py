"""How long both ends of a link wait before they speak again, and before they give up."""

from drm_emulator.config.settings import Control, Link

LONGEST_QUIET_S = 2.0


def repeat_after_s(control: Control, link: Link) -> float:
    """The time by which a message that got through has been answered or acknowledged."""
    return control.resend_s + 2 * (link.delay_s + link.jitter_s)


class Heartbeats:
    """A clean link needs few, and fewer over a long wait, so they stay a small part of the traffic."""

    def __init__(self, control: Control, link: Link) -> None:
        self.shortest_s = 4 * (control.heartbeat_s + link.delay_s + link.jitter_s)
        self.longest_s = control.heartbeat_s
        if not link.loss:
            self.longest_s = max(control.heartbeat_s, min(control.silence_timeout_s / 8, LONGEST_QUIET_S))

    def after_s(self, waited_s: float) -> float:
        return min(max(self.shortest_s, waited_s), self.longest_s)


def patience_s(control: Control, link: Link, max_datagram_bytes: int) -> float:
    """A peer is not silent while a large message holds up an emulated link."""
    return control.silence_timeout_s + (8 * max_datagram_bytes / link.rate_bps if link.rate_bps else 0)
