"""How large a figure is printed, so that its text needs no scaling."""

import re
from dataclasses import dataclass

from drm_emulator.errors import InputError

WIDTHS_IN = {"ieee": 3.5, "ieee-wide": 7.16, "acm": 3.33, "acm-wide": 7.0, "elsevier": 3.54, "elsevier-wide": 7.48}
PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}  # TeX's point, as \the\columnwidth prints it


@dataclass(frozen=True)
class FigureSize:
    width_in: float | None = None  # None: by the number of panels
    font_pt: float = 8.5

    @classmethod
    def parse(cls, width: str | None, font_pt: float) -> "FigureSize":
        if not 5 <= font_pt <= 24:
            raise InputError(f"--font-size {font_pt:g}: give a size from 5 to 24 points.")
        if width is None:
            return cls(None, font_pt)
        width_in = _inches(width.strip().lower())
        if not font_pt / 4 <= width_in <= 20:
            raise InputError(f"--width {width}: with this font size, give {font_pt / 4:.3g} to 20 inches.")
        return cls(width_in, font_pt)


def _inches(width: str) -> float:
    if width in WIDTHS_IN:
        return WIDTHS_IN[width]
    if length := re.fullmatch(rf"(\d+(?:[.,]\d*)?) *({'|'.join(PER_INCH)})", width):
        return float(length[1].replace(",", ".")) / PER_INCH[length[2]]
    raise InputError(f"--width {width}: give a length such as 3.5in, 88mm or 252pt, or one of {', '.join(WIDTHS_IN)}.")


DEFAULT_SIZE = FigureSize()
