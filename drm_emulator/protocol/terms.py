"""The paper's exchange equations: what a platform publishes, how it is routed, and what a receiver makes of it."""

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.settings import Exchange
from drm_emulator.network.view import ExternalTerms, Layout, View
from drm_emulator.physics.rates import received_w, relayed_w
from drm_emulator.protocol.messages import Terms
from drm_emulator.solvers.common.optimiser import Iterate


def _summed(rows: FloatArray) -> FloatArray:
    """Strictly in row order, so that the sum is the same to the last bit whoever takes it."""
    return np.add.accumulate(rows, axis=0)[-1] if len(rows) else np.zeros(rows.shape[1])


def publish(view: View, point: Iterate, exchange: Exchange, prices_per_w: FloatArray | None) -> Terms:
    first = received_w(view.h_out, point.plan.q)
    if point.rivals is not None:
        first[view.local.weak] += received_w(view.h_out, point.rivals)
    slots = [rows / view.local.noise_w for rows in (first, relayed_w(view.g_out, point.plan.relay_w))]
    if exchange.summed:
        slots = [_summed(rows)[None] for rows in slots]
    if exchange.silence_below_noise_db is not None:
        slots = [rows * (rows >= 10 ** (-exchange.silence_below_noise_db / 10)) for rows in slots]
    prices = None if prices_per_w is None else prices_per_w * view.local.noise_w
    return Terms(first_slot=slots[0], second_slot=slots[1], prices=prices, bits=exchange.bits)


class Routing:
    """Where each platform's rows and columns lie. Rows are stacked by platform; columns go by device or pair."""

    def __init__(self, layout: Layout, *, summed: bool) -> None:
        self.layout = layout
        parts = [layout.parts[name] for name in layout.platform_names]
        sizes = np.array([(1, 1) if summed else (len(part.devices), len(part.pairs)) for part in parts])
        self.row_platform = [np.repeat(np.arange(len(parts)), sizes[:, slot]) for slot in (0, 1)]
        self.devices = len(layout.device_platform)

    def rows(self, name: str, *, local: bool) -> list[IntArray]:
        platform = self.layout.parts[name].platforms[0]
        return [np.flatnonzero((owner == platform) == local) for owner in self.row_platform]

    def columns(self, name: str, *, local: bool) -> list[IntArray]:
        part = self.layout.parts[name]
        return [part.devices, part.pairs] if local else [part.other_devices, part.other_pairs]

    def priced(self, name: str, *, local: bool) -> IntArray:
        devices, pairs = self.columns(name, local=local)
        return np.concatenate([devices, self.devices + pairs])

    def fits(self, name: str, terms: Terms, *, sent: bool) -> bool:
        """Whether terms that this platform sent, or was sent, have the right shapes."""
        shapes = [
            (len(rows), len(columns))
            for rows, columns in zip(self.rows(name, local=sent), self.columns(name, local=not sent), strict=True)
        ]
        prices_fit = terms.prices is None or terms.prices.shape == self.priced(name, local=sent).shape
        return prices_fit and shapes == [terms.first_slot.shape, terms.second_slot.shape]

    def external(self, name: str, terms: Terms, noise_w: float) -> ExternalTerms:
        """A receiver only ever uses the sum. Its order is fixed: within each platform, then across them."""
        totals = []
        for slot, owner, rows in zip(
            (terms.first_slot, terms.second_slot), self.row_platform, self.rows(name, local=False), strict=True
        ):
            blocks = np.split(slot, np.flatnonzero(np.diff(owner[rows])) + 1)
            totals.append(_summed(np.array([_summed(block) for block in blocks])) * noise_w)
        return ExternalTerms(totals[0], totals[1], None if terms.prices is None else terms.prices / noise_w)


class TermTable:
    """The coordinator's copy of each platform's latest terms."""

    def __init__(self, routing: Routing) -> None:
        self.routing = routing
        receivers = (routing.devices, routing.devices // 2)
        self.slots = [np.zeros((len(owner), size)) for owner, size in zip(routing.row_platform, receivers, strict=True)]
        self.prices = np.zeros(sum(receivers))

    def post(self, name: str, terms: Terms | None) -> None:
        """None stands for a platform that has fallen silent."""
        sent = (terms.first_slot, terms.second_slot) if terms else (0, 0)
        places = zip(self.routing.rows(name, local=True), self.routing.columns(name, local=False), strict=True)
        for slot, (rows, columns), values in zip(self.slots, places, sent, strict=True):
            slot[rows[:, None], columns] = values
        if terms is None or terms.prices is not None:
            self.prices[self.routing.priced(name, local=True)] = terms.prices if terms else 0

    def terms_for(self, name: str, *, priced: bool, bits: int | None) -> Terms:
        places = zip(
            self.slots, self.routing.rows(name, local=False), self.routing.columns(name, local=True), strict=True
        )
        first, second = (slot[rows[:, None], columns] for slot, rows, columns in places)
        prices = self.prices[self.routing.priced(name, local=False)] if priced else None
        return Terms(first_slot=first, second_slot=second, prices=prices, bits=bits)
