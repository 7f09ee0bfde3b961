"""NR's modulation and coding schemes (MCS), and how likely a block is to fail under each.

Errors follow the normal approximation of Polyanskiy, Poor and Verdú (2010): n symbols at a SINR γ carry k bits except
with the probability Q((n C − k) / √(n V)), where C = log₂(1 + γ) and V = (1 − (1 + γ)⁻²) log₂²e. A real code is worse
than the best one, so γ is first divided by a gap, and C is at most the modulation's bits.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

CODE_BLOCK_BITS = 8448  # the longest of TS 38.212; a block fails if one of its code blocks does
# By bits per symbol. A full code block's length adds about 0.2 dB to these at 10% errors.
GAP_DB = {2: 1.8, 4: 1.9, 6: 2.5, 8: 2.7}
# TS 38.214, Table 5.1.3.1-2: each modulation's code rates, times 1024.
CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
BITS_PER_NAT = 1 / math.log(2)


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

    def effective_sinr(self, sinrs: Sequence[float]) -> float:
        """The exponential effective SINR mapping (EESM) of a block's bands, which are equally wide."""
        least = min(sinrs)
        if len(sinrs) == 1:
            return least
        return least - self.beta * math.log(sum(math.exp((least - each) / self.beta) for each in sinrs) / len(sinrs))

    def information(self, sinr: float) -> tuple[float, float]:
        """C in bits, and V in bits²."""
        level = 1 + sinr / self.gap
        return min(math.log2(level), self.modulation_bits), (1 - level**-2) * BITS_PER_NAT**2


TABLE = tuple(Mcs.of(bits, rate) for bits, rates in CODE_RATES.items() for rate in rates)
EFFICIENCIES = tuple(each.efficiency for each in TABLE)


def lowest_carrying(bits: float, symbols: float) -> int:
    """The number of the most robust MCS that has room for them."""
    return min(bisect_left(EFFICIENCIES, bits / symbols * (1 - 1e-9)), len(TABLE) - 1)


def error_probability(bits: float, information_bits: float, variance: float) -> float:
    """The probability that a block fails, from the sums of n C and n V over all its transmissions."""
    code_blocks = math.ceil(bits / CODE_BLOCK_BITS)
    margin = (information_bits - bits) / math.sqrt(variance * code_blocks + 1e-200)
    return float(1 - (1 - math.erfc(margin / math.sqrt(2)) / 2) ** code_blocks)


@lru_cache(maxsize=1024)
def least_sinrs(symbols: float, error_rate: float) -> tuple[float, ...]:
    """Each MCS's SINR at which the first transmission of a block of `symbols` fails with `error_rate`."""
    found = []
    for mcs in TABLE:
        code_blocks, sinr = math.ceil(mcs.efficiency * symbols / CODE_BLOCK_BITS), math.inf
        margin = NormalDist().inv_cdf((1 - max(error_rate, 1e-9)) ** (1 / code_blocks))
        for _ in range(4):  # V hardly changes with the SINR
            needed = mcs.efficiency + margin * math.sqrt(mcs.information(sinr)[1] * code_blocks / symbols)
            sinr = mcs.gap * max(2 ** min(needed, 100) - 1, 1e-9)
        found.append(sinr)
    return tuple(found)
