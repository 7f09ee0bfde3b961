"""One pass over a message log for the page: each round's messages and interference, and who was solving when."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drm_emulator.protocol.events import ACCEPTED, CONTROL
from drm_emulator.protocol.messages import Answer, Order, Update
from drm_emulator.protocol.terms import TermTable
from drm_emulator.records.message_log import LogReader
from drm_emulator.report.log_rows import Logged, TermRows

STRONGEST = 10
MESSAGES_PER_ROUND = 200
CELLS_PER_PROTOCOL = 400_000  # of numbers in the page, which keeps it to a few MB


@dataclass
class Traffic:
    rounds: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    solving_s: dict[str, dict[str, list[tuple[float, float]]]] = field(default_factory=dict)  # by protocol and role
    cut_short: set[str] = field(default_factory=set)  # protocols with more rounds than the page holds


def read_traffic(log: LogReader) -> Traffic:
    traffic, names = Traffic(), TermRows(log.spec)
    latest, cells, began_s = TermTable(names.routing), 0, 0.0
    row: dict[str, Any] = {}

    def close_round() -> None:
        if row and row["protocol"] != "crm":
            row.update(_interference(latest, names))

    for logged in (Logged(number, entry) for number, entry in enumerate(log)):
        entry = logged.entry
        if entry.protocol == CONTROL or entry.protocol in traffic.cut_short:
            continue
        new_protocol = entry.protocol not in traffic.rounds
        opens = entry.kind == "order" and (
            new_protocol or (entry.protocol == row["protocol"] and entry.round > row["round"])
        )
        if opens and isinstance(order := logged.body(), Order):
            close_round()
            if new_protocol:
                latest, cells, began_s = TermTable(names.routing), 0, entry.time_s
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
        if entry.status == ACCEPTED and isinstance(answer := logged.body(), Answer):
            ended_s = entry.time_s - began_s
            traffic.solving_s[entry.protocol][entry.sender].append((max(ended_s - answer.cpu_s, 0), ended_s))
            if (
                isinstance(answer, Update)
                and answer.terms
                and names.routing.fits(entry.sender, answer.terms, sent=True)
            ):
                latest.post(entry.sender, answer.terms)
    close_round()
    return traffic


def _interference(latest: TermTable, names: TermRows) -> dict[str, Any]:
    """In dBm: the first slot's sum from each platform at each other's devices, and the strongest single terms."""
    layout, noise_dbm = names.spec.layout, names.spec.noise_dbm
    platforms, senders = np.arange(layout.platform_count), latest.routing.row_platform
    between = (senders[0] == platforms[:, None]) @ latest.slots[0] @ (layout.device_platform[:, None] == platforms)
    terms = []
    for slot, matrix in enumerate(latest.slots):
        for row, column in zip(
            *np.unravel_index(np.argsort(-matrix, axis=None)[:STRONGEST], matrix.shape), strict=True
        ):
            if matrix[row, column]:
                target = names.column_device[slot][column]
                source = [layout.platform_names[senders[slot][row]], names.row_device[slot][row]]
                victim = [layout.platform_names[layout.device_platform[target]], target]
                terms.append([*source, *victim, slot + 1, round(10 * np.log10(matrix[row, column]) + noise_dbm, 1)])
    between_dbm = np.round(10 * np.log10(np.where(between > 0, between, np.nan)) + noise_dbm).tolist()
    return {
        "between": [[None if value != value else int(value) for value in row] for row in between_dbm],
        "strongest": sorted(terms, key=lambda term: -term[-1])[:STRONGEST],
    }
