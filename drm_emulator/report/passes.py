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
    passes: list[list[Row]] = [[] for _ in figures["passes"]]
    numbered, started = any(each["pass_index"] is not None for each in rounds), -1
    # Release 0.1.0 did not number them. It ran them one after the other, before the frames.
    for each in rounds if numbered else rounds[: len(rounds) - sum(frame["rounds"] for frame in figures["frames"])]:
        started += each["stage"] == "start"
        if (index := each["pass_index"] if numbered else started) in range(len(passes)):
            passes[index].append(each)
    return passes
