"""Which rounds of a stored run belong to which pass, and which pass won."""

from collections.abc import Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]


def chosen_pass(figures: Row) -> int:
    def distance(index: int) -> tuple[bool, bool, float]:
        each = figures["passes"][index]
        never_run = not each["choose_rounds"] + each["refine_rounds"]
        return each["nu"] != figures["nu"], never_run, abs(each["log_rate"] - figures["log_rate"])

    return min(range(len(figures["passes"])), key=distance)


def rounds_by_pass(rounds: Sequence[Row], figures: Row) -> list[list[Row]]:
    return [[each for each in rounds if each["pass_index"] == index] for index in range(len(figures["passes"]))]
