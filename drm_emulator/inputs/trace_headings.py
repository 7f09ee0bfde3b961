"""What a heading of a video trace says: a size, a time or a gap, in which unit, and of what."""

import re

BITS = {"bit": 1.0, "kbit": 1e3, "Mbit": 1e6, "byte": 8.0, "kbyte": 8e3, "Mbyte": 8e6, "KiB": 2.0**13, "MiB": 2.0**23}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "90kHz": 1 / 90_000}
# Each unit as a pattern over a heading's lower-case words.
SIZE_SPELLINGS = {
    "KiB": r"ki ?b|kibi ?bytes?",
    "MiB": r"mi ?b|mebi ?bytes?",
    "kbit": r"(k|kilo) ?bits?",
    "Mbit": r"(m|mega) ?bits?",
    "kbyte": r"(k|kilo) ?bytes?",
    "Mbyte": r"(m|mega) ?bytes?",
    "bit": r"n?bits?",
    "byte": r"n?bytes?|octets?",
}
TIME_SPELLINGS = {
    "ms": r"ms|msecs?|millis?|milli ?sec(ond)?s?",
    "us": r"[uµμ] ?s(ecs?)?|micros?|micro ?sec(ond)?s?",
    "ns": r"ns|nsecs?|nanos?|nano ?sec(ond)?s?",
    "s": r"s|secs?|seconds?|(pts|dts|timestamp|duration) time",  # as ffprobe names its times in seconds
}


def _words(text: str) -> set[str]:
    return set(text.split())


SIZE_WORDS = _words("size sizes framesize length len")
GAP_WORDS = _words("next gap gaps interval inter interarrival iat ifi delta dt")
TIME_WORDS = _words("time times timestamp timestamps ts arrival pts dts t clock epoch")
RATE_WORDS = _words("rate bitrate bps kbps mbps gbps throughput goodput bandwidth")
# These are sizes and times of something else than the video frame.
OTHER_SIZES = _words(
    "header headers hdr overhead padding audio buffer buffered queue queued window gop raw uncompressed lost dropped "
    "fec retransmitted offset pos position avg average mean max min target budget mtu depth"
)
OTHER_TIMES = _words("delay latency rtt jitter processing deadline base")
STAGE_WORDS = _words("encode encoding decode decoding render rendering network")
NUMBER_WORDS = _words("frame video burst id no nr num number index idx")


class Heading:
    def __init__(self, text: str) -> None:
        self.text = text = text.strip()[:100]
        spaced = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", re.sub(r"([KM])iB", r"\1ib", text))
        self.cased = re.findall(r"[^\W\d_]+", spaced)
        self.phrase = " ".join(self.cased).lower()
        self.words = _words(self.phrase)

    def _spelt(self, spellings: dict[str, str]) -> str | None:
        return next((unit for unit, form in spellings.items() if re.search(rf"\b({form})\b", self.phrase)), None)

    @property
    def _short_size(self) -> str | None:
        return next((word for word in reversed(self.cased) if word.lower() in ("b", "kb", "mb")), None)

    @property
    def size_unit(self) -> str | None:
        if (spelt := self._spelt(SIZE_SPELLINGS)) or not (short := self._short_size):
            return spelt
        prefix = {"b": "", "k": "k", "m": "M"}[short[0].lower()]
        return prefix + ("byte" if short[-1] == "B" or self.unit_is_doubtful else "bit")

    @property
    def unit_is_doubtful(self) -> bool:
        """size_kb is mostly meant as bytes, though a small b stands for bits. Nor do capitals throughout tell."""
        return (
            (self.text.islower() or self.text.isupper()) and bool(self._short_size) and not self._spelt(SIZE_SPELLINGS)
        )

    @property
    def time_unit(self) -> str | None:
        return self._spelt(TIME_SPELLINGS)

    @property
    def is_bare_unit(self) -> bool:
        return not self.words or (len(self.cased) == 1 and bool(self.size_unit or self.time_unit))

    @property
    def _is_rate(self) -> bool:
        return bool(self.words & RATE_WORDS or re.search(r"(/|(\b|_)per[ _]?)(s|sec|second)\b", self.text.lower()))

    @property
    def names_size(self) -> bool:
        named = self.size_unit or (self.words & SIZE_WORDS and not self.time_unit)
        return bool(named) and not (self._is_rate or self.words & OTHER_SIZES)

    @property
    def names_time(self) -> bool:
        """A time or a gap. Its values show whether it is a clock."""
        named = self.words & (TIME_WORDS | GAP_WORDS | {"duration"}) or self.time_unit
        return bool(named) and not (self._is_rate or self.size_unit or self.words & OTHER_TIMES)

    @property
    def names_gap(self) -> bool:
        return self.names_time and bool(self.words & GAP_WORDS)

    @property
    def names_duration(self) -> bool:
        """How long a frame is shown, which stands in for a gap."""
        shown = "duration" in self.words or self.phrase.startswith("frame time")
        return self.names_time and shown and not self.words & STAGE_WORDS

    @property
    def names_other(self) -> bool:
        return self._is_rate or bool(self.words & (OTHER_SIZES | OTHER_TIMES | STAGE_WORDS))

    @property
    def names_frame_number(self) -> bool:
        return bool(self.words & {"frame", "burst"}) and self.words <= NUMBER_WORDS
