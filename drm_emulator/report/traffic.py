"""One pass over a message log for the page: each round's messages and interference, and who was solving when."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drm_emulator.delivery.events import ACCEPTED
from drm_emulator.network.view import CENTRAL, Layout
from drm_emulator.records.message_log import CUT, LogReader
from drm_emulator.report.log_rows import TermRows, logged_in
from drm_emulator.wire.messages import Answer, Order, Terms

STRONGEST = 10
MESSAGES_PER_ROUND = 200
MOST_PLATFORMS = 24  # the answers of the others are not even decoded
CELLS_PER_PROTOCOL = 400_000  # of numbers in the page, which keeps it to a few MB


@dataclass
class Traffic:
    platforms: list[str]  # those that are shown
    rounds: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    solving_s: dict[str, dict[str, list[tuple[float, float]]]] = field(default_factory=dict)  # by protocol and role
    cut_short: set[str] = field(default_factory=set)  # protocols with more rounds than the page holds
    ends: list[str] = field(default_factory=list)  # where the log ends before the run does


def _shown(layout: Layout) -> list[str]:
    """The platforms to show. In a city, they are the first cloud and those whose devices it reaches most."""
    reached = np.bincount(
        layout.device_platform[layout.parts[layout.platform_names[0]].other_devices], minlength=layout.platform_count
    )
    reached[0] = len(layout.device_platform)
    return [layout.platform_names[index] for index in sorted(np.argsort(-reached, kind="stable")[:MOST_PLATFORMS])]


def read_traffic(log: LogReader) -> Traffic:
    traffic, names = Traffic(_shown(log.spec.layout)), TermRows(log.spec)
    latest: dict[str, Terms] = {}
    row: dict[str, Any] = {}
    cells, began_s = 0, 0.0

    def close_round() -> None:
        if row and log.spec.protocols[row["protocol"]].exchanges_terms:
            row.update(_interference(latest, names, traffic.platforms))

    for logged in logged_in(log):
        entry = logged.entry
        if entry.protocol not in log.spec.protocols or entry.protocol in traffic.cut_short or entry.kind == CUT:
            continue
        new_protocol = entry.protocol not in traffic.rounds
        opens = entry.kind == "order" and (
            new_protocol or (entry.protocol == row["protocol"] and entry.round > row["round"])
        )
        if opens and isinstance(order := logged.body, Order):
            close_round()
            if new_protocol:
                latest, cells, began_s = {}, 0, entry.time_s
                traffic.rounds[entry.protocol], traffic.solving_s[entry.protocol] = [], defaultdict(list)
            elif (cells := cells + len(row.get("between", ())) ** 2 + 8 * len(row["messages"])) > CELLS_PER_PROTOCOL:
                traffic.cut_short.add(entry.protocol)
                continue
            row = {"protocol": entry.protocol, "round": entry.round, "stage": order.stage, "nu": order.nu}
            row |= {"messages": [], "more": 0}
            traffic.rounds[entry.protocol].append(row)
        if entry.protocol != row.get("protocol"):
            continue
        if len(row["messages"]) < MESSAGES_PER_ROUND:
            time_ms = round((entry.time_s - began_s) * 1e3, 1)
            row["messages"].append(
                [logged.id, time_ms, entry.sender, entry.receiver, entry.kind, entry.bytes, entry.status]
            )
        else:
            row["more"] += 1
        wanted = entry.status == ACCEPTED and entry.sender in (*traffic.platforms, CENTRAL)
        if wanted and isinstance(answer := logged.body, Answer):
            ended_s = entry.time_s - began_s
            traffic.solving_s[entry.protocol][entry.sender].append((max(ended_s - answer.cpu_s, 0), ended_s))
            if logged.spec is not names.spec:  # a handover has changed the columns
                latest, names = {}, TermRows(logged.spec)
            if placed := names.placed(logged):
                latest[entry.sender] = placed[0]
    close_round()
    return traffic


def _interference(latest: dict[str, Terms], names: TermRows, shown: list[str]) -> dict[str, Any]:
    """The first slot's sum from each platform at each other's devices, and the strongest single terms, in dBm."""
    layout, noise_dbm = names.spec.layout, names.spec.noise_dbm
    indices = [layout.platform_names.index(name) for name in shown]
    between = np.zeros((len(shown),) * 2)
    strongest: list[tuple[float, str, int, int, int]] = []
    for name, terms in latest.items():
        place = names.routing.sent[name]
        at_platforms = np.bincount(
            layout.device_platform[place.columns[0]], terms.first_slot.sum(axis=0), layout.platform_count
        )
        between[shown.index(name)] = at_platforms[indices]
        for slot, matrix in enumerate((terms.first_slot, terms.second_slot)):
            for flat in np.argsort(-matrix, axis=None)[:STRONGEST].tolist():
                row, column = divmod(flat, matrix.shape[1])
                strongest.append((matrix[row, column], name, slot, row, column))
    rows = []
    for power, name, slot, row, column in sorted(strongest, reverse=True)[:STRONGEST]:
        place = names.routing.sent[name]
        source, target = (
            names.row_device[slot][place.rows[slot][row]],
            names.column_device[slot][place.columns[slot][column]],
        )
        if power:
            victim = layout.platform_names[layout.device_platform[target]]
            rows.append([name, source, victim, target, slot + 1, round(10 * np.log10(power) + noise_dbm, 1)])
    between_dbm = np.round(10 * np.log10(np.where(between > 0, between, np.nan)) + noise_dbm).tolist()
    return {
        "between": [[None if value != value else int(value) for value in row] for row in between_dbm],
        "strongest": rows,
    }
