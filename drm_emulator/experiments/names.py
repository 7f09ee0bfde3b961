"""What a sweep's axes, labels and metrics are called: as typed in a terminal, and plainly in a paper."""

import math
from collections.abc import Collection, Mapping

from drm_emulator.experiments.definition import METRIC
from drm_emulator.experiments.metrics import DEVICE_METRICS, METRICS, RECORDED
from drm_emulator.experiments.points import Label

UNITS = {  # by a key's ending, the longer first
    "dbm_per_hz": "dBm/Hz",
    "m_per_s": "m/s",
    "per_s": "1/s",
    "mbps": "Mbit/s",
    "bps": "bit/s",
    "dbm": "dBm",
    "db": "dB",
    "ghz": "GHz",
    "hz": "Hz",
    "deg": "°",
    "nats": "nats",
    "ms": "ms",
    "s": "s",
    "m": "m",
    "w": "W",
}
SECTIONS = {"uav": "UAV", "devices": "device", "cloud": "cloud", "blockage": "blockage", "links": "link"}
WORDS = {word.lower(): word for word in ("BS", "CPU", "CRM", "CSI", "DRM", "HARQ", "TDD", "UAV")}
WORDS |= {"nu": "ν", "bitrate": "bit rate"}
COUNTS = {"devices.count": "devices", "uav.count": "UAVs", "cloud.count": "clouds", "cloud.bs_count": "BSs"}
LABELS = {
    "crm": "CRM",
    "crm-remote": "remote CRM",
    "drm": "DRM",
    "drm-priced": "priced DRM",
    "sdma": "SDMA",
    "noma": "NOMA",
    "co-noma": "Co-NOMA",
    "wmmse": "WMMSE",
    "rzf": "RZF",
    "joint-rzf": "joint RZF",
    "mrt": "MRT",
}


def plain(label: Label) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label)


class TypedNames:
    def __init__(self, axes: Collection[str] = (), meanings: Mapping[str, str] | None = None) -> None:
        """`meanings` renames the metrics whose usual names would mislead in this sweep."""
        self.axes, self.metrics = axes, METRICS | DEVICE_METRICS | dict(meanings or {})

    def axis(self, name: str) -> str:
        return name

    def metric(self, name: str) -> str:
        return self.metrics.get(name) or name.removeprefix(RECORDED)

    def label(self, label: Label) -> str:
        return plain(label)

    def place(self, axis: str, label: Label) -> str:
        """A label away from its axis, as in a legend, where a number must say what it counts."""
        if axis == METRIC:
            return self.metric(str(label))
        return self.label(label) if isinstance(label, str) else self._number(axis, label)

    def _number(self, axis: str, number: float) -> str:
        last = axis.rpartition(".")[2]
        shared = any(other != axis and other.rpartition(".")[2] == last for other in self.axes)
        return f"{axis if shared else last} {plain(number)}"


class PlainNames(TypedNames):
    def __init__(
        self, own: Mapping[str, str], axes: Collection[str] = (), meanings: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(axes, meanings)
        self.own = own

    def _words_and_unit(self, axis: str) -> tuple[str, str]:
        """Axes that would be called the same are told apart by their sections."""
        words, unit = named = _words_and_unit(axis)
        if any(other != axis and _words_and_unit(other) == named for other in self.axes):
            words = f"{axis.rpartition('.')[0].rpartition('.')[2]} {words}".strip()
        return words, unit

    def axis(self, name: str) -> str:
        words, unit = self._words_and_unit(name)
        return self.own.get(name, f"{words} ({unit})" if unit else words)

    def metric(self, name: str) -> str:
        return self.own.get(name, super().metric(name))

    def label(self, label: Label) -> str:
        if not isinstance(label, str):
            return "".join(_prefixed(label))
        return self.own.get(label, ", ".join(LABELS.get(part, part) for part in label.split(", ")))

    def _number(self, axis: str, number: float) -> str:
        if axis in self.own:
            return f"{self.own[axis]} {self.label(number)}"
        (words, unit), (digits, prefix) = self._words_and_unit(axis), _prefixed(number)
        return f"{words} {digits} {prefix}{unit}" if unit else f"{words} {digits}{prefix}"


def _words_and_unit(key: str) -> tuple[str, str]:
    """uav.residual_power_dbm is the UAV residual power, in dBm."""
    section, name = key.partition(".")[0], key.rpartition(".")[2]
    ending = next((ending for ending in UNITS if name.endswith(f"_{ending}")), "")
    words = [WORDS.get(word, word) for word in name.removesuffix(f"_{ending}").split("_")]
    if "." in key and section in SECTIONS and words[0] != "BS":
        words.insert(0, SECTIONS[section])
    return COUNTS.get(key, " ".join(words)), UNITS.get(ending, "")


def _prefixed(number: float) -> tuple[str, str]:
    if isinstance(number, bool):
        return "on" if number else "off", ""
    if number == math.inf:
        return "∞", ""
    for prefix, size in (("G", 1e9), ("M", 1e6)):
        if abs(number) >= size:
            return f"{number / size:g}", prefix
    return plain(number), ""
