"""NR's modulation and coding schemes (MCS). kernel/frame/codes.h says how likely a block is to fail under each."""

import math
from typing import NamedTuple

from drm_emulator.kernel.compiled import Compiled

# By bits per symbol. A full code block's length adds about 0.2 dB to these at 10% errors.
GAP_DB = {2: 1.8, 4: 1.9, 6: 2.5, 8: 2.7}
# TS 38.214, Table 5.1.3.1-2: each modulation's code rates, times 1024.
CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}


class Mcs(NamedTuple):
    modulation_bits: int
    efficiency: float  # bits of data in each symbol
    gap: float
    beta: float  # of EESM

    @classmethod
    def of(cls, modulation_bits: int, code_rate: float) -> "Mcs":
        """β is the uncoded constellation's, less for each bit of a symbol that the code spends on redundancy.

        The three numbers are a least-squares fit to 5G-LENA's calibrated values, and meet all 28 within 9%.
        """
        rate, uncoded_beta = code_rate / 1024, 2 * (2**modulation_bits - 1) / 3
        beta = 1.09 * uncoded_beta * math.exp(-0.523 * (modulation_bits - 1.26) * (1 - rate))
        return cls(modulation_bits, modulation_bits * rate, 10 ** (GAP_DB[modulation_bits] / 10), beta)


TABLE = tuple(Mcs.of(bits, rate) for bits, rates in CODE_RATES.items() for rate in rates)


def new_codes() -> Compiled:
    return Compiled("Codes", count=len(TABLE), **dict(zip(Mcs._fields, zip(*TABLE, strict=True), strict=True)))
