"""The exchange of (60) to (65): what a platform publishes, how it is routed, and what a receiver makes of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, sum_by
from drm_emulator.config.settings import Exchange
from drm_emulator.network.view import ExternalTerms, Layout, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.rates import received_w, relayed_w
from drm_emulator.wire.messages import Terms

Shapes = tuple[tuple[int, ...], tuple[int, ...]]


def _summed(rows: FloatArray) -> FloatArray:
    """Sum the rows as `Routing.external` sums one platform's, so that the result is the same to the last bit whoever
    takes it.
    """
    return np.add.reduceat(rows, [0]) if len(rows) else np.zeros((1, rows.shape[1]))


def publish(
    view: View,
    plan: Plan,
    exchange: Exchange,
    price_per_w: FloatArray | None = None,
    second_beams: ComplexArray | None = None,
) -> Terms:
    prices = None if price_per_w is None else price_per_w * view.local.noise_w
    return rounded(caused_terms(view, plan, exchange, second_beams), prices, exchange)


def caused_terms(
    view: View, plan: Plan, exchange: Exchange, second_beams: ComplexArray | None = None
) -> list[FloatArray]:
    """The interference that a plan causes in each slot, in units of the noise power."""
    first = received_w(view.h_out, plan.q, view.h_out_error)
    if second_beams is not None:
        first[view.local.weak] += received_w(view.h_out, second_beams, view.h_out_error)
    slots = [rows / view.local.noise_w for rows in (first, relayed_w(view.g_out, plan.relay_w))]
    if exchange.summed or view.part.layout.neighbours:
        slots = [_summed(rows) for rows in slots]
    return slots


def rounded(slots: list[FloatArray], prices: FloatArray | None, exchange: Exchange) -> Terms:
    """All in units of the noise power."""
    if exchange.silence_below_noise_db is not None:
        slots = [rows * (rows >= 10 ** (-exchange.silence_below_noise_db / 10)) for rows in slots]
    return Terms.to_send(slots[0], slots[1], prices, exchange.bits)


@dataclass(frozen=True, eq=False)
class Place:
    """Where the matrices of one message lie in the table of all terms. Each list has an entry per slot."""

    rows: list[IntArray]
    columns: list[IntArray]
    priced: IntArray  # the receivers whose prices it carries: devices, and then weak devices in the second slot
    table: Shapes

    @cached_property
    def shapes(self) -> Shapes:
        return (len(self.rows[0]), len(self.columns[0])), (len(self.rows[1]), len(self.columns[1]))

    @cached_property
    def cells(self) -> list[IntArray]:
        """The indices of both slots' terms and of the prices, which follow each other in one flat array."""
        starts = np.cumsum([0, *map(math.prod, self.table)])
        slots = zip(starts, self.rows, self.table, self.columns, strict=False)
        return [
            *(start + rows[:, None] * shape[1] + columns for start, rows, shape, columns in slots),
            starts[2] + self.priced,
        ]

    def fits(self, terms: Terms) -> bool:
        prices_fit = terms.prices is None or terms.prices.shape == self.priced.shape
        return prices_fit and self.shapes == terms.shapes


class Routing:
    """Rows are stacked by platform, and columns go by device or pair. Among neighbours, all rows are pooled in one."""

    def __init__(self, layout: Layout, *, summed: bool) -> None:
        self.layout, self.pooled = layout, layout.neighbours is not None
        self.receivers = len(layout.device_platform), len(layout.pairs)
        parts = [layout.parts[name] for name in layout.platform_names]
        sizes = np.array([(1, 1) if summed else (len(part.devices), len(part.pairs)) for part in parts])
        self.row_platform = [np.repeat(np.arange(len(parts)), sizes[:, slot]) for slot in (0, 1)]
        heights = (1, 1) if self.pooled else [len(rows) for rows in self.row_platform]
        table = (heights[0], self.receivers[0]), (heights[1], self.receivers[1])
        self.cell_count = sum(map(math.prod, table)) + sum(self.receivers)
        self.sent: dict[str, Place] = {}
        self.received: dict[str, Place] = {}
        self._block_starts: dict[str, list[IntArray]] = {}
        pool: list[IntArray] = [np.zeros(1, int)] * 2
        for platform, (name, part) in enumerate(zip(layout.platform_names, parts, strict=True)):
            mine, theirs = [part.devices, part.pairs], [part.other_devices, part.other_pairs]
            own_rows = other_rows = pool
            if not self.pooled:
                own_rows = [np.flatnonzero(owner == platform) for owner in self.row_platform]
                other_rows = [np.flatnonzero(owner != platform) for owner in self.row_platform]
            self.sent[name] = Place(own_rows, theirs, np.append(mine[0], self.receivers[0] + mine[1]), table)
            self.received[name] = Place(other_rows, mine, np.append(theirs[0], self.receivers[0] + theirs[1]), table)
            if not self.pooled:
                owners = (owner[owner != platform] for owner in self.row_platform)
                self._block_starts[name] = [np.flatnonzero(np.diff(owner, prepend=-1)) for owner in owners]

    def prepare(self) -> None:
        """Works out now what the first protocol of a run would otherwise pay for."""
        for place in (*self.sent.values(), *self.received.values()):
            _ = place.shapes, place.cells

    def external(self, name: str, terms: Terms, noise_w: float) -> ExternalTerms:
        """A receiver only ever uses the sum. Its order is fixed: within each platform, then across them."""
        totals = []
        for index, slot in enumerate((terms.first_slot, terms.second_slot)):
            if len(slot) > 1:
                slot = np.add.accumulate(np.add.reduceat(slot, self._block_starts[name][index]))
            totals.append(slot[-1] * noise_w if len(slot) else np.zeros(slot.shape[1]))
        return ExternalTerms(totals[0], totals[1], None if terms.prices is None else terms.prices / noise_w)


class TermTable:
    """The terms that the platforms have published, arranged for their receivers."""

    def __init__(self, routing: Routing, published: Mapping[str, Terms]) -> None:
        self.routing, self.priced = routing, any(terms.prices is not None for terms in published.values())
        cells: list[IntArray] = [np.zeros(0, int)]
        values: list[FloatArray] = [np.zeros(0)]
        for name, place in routing.sent.items():  # summed in this order, whichever they arrived in
            if terms := published.get(name):
                sent = [terms.first_slot, terms.second_slot, *([] if terms.prices is None else [terms.prices])]
                cells += place.cells[: len(sent)]
                values += sent
        flat = np.concatenate(cells, axis=None), np.concatenate(values, axis=None)
        self.values = sum_by(*flat, routing.cell_count).astype(float, copy=False)

    def terms_for(self, name: str, *, priced: bool, bits: int | None) -> Terms:
        (first, second, prices), values = self.routing.received[name].cells, self.values
        return Terms.to_send(values[first], values[second], values[prices] if priced and self.priced else None, bits)
