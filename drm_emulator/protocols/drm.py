"""`drm`, the paper's Algorithm 2, and `drm-priced`."""

import numpy as np

from drm_emulator.network.view import View
from drm_emulator.protocols.base import Controlled
from drm_emulator.protocols.controllers import drm
from drm_emulator.solvers.prices import Prices
from drm_emulator.spec.run_spec import RunSpec


class Drm(Controlled):
    """Each platform solves its own part, under the others' last interference terms."""

    controllers = drm


class DrmPriced(Drm):
    """A platform also publishes what interference costs it, and the others pay for theirs."""

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.patience_rounds = spec.exchange.price_patience_rounds

    def first_prices(self, view: View) -> Prices:
        receivers = len(view.local.h) + len(view.local.pairs)
        return Prices.zero(receivers, self.spec.noise_w, self.spec.exchange.price_cap_nats or np.inf)
