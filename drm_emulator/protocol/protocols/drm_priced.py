"""`drm-priced`: DRM in which a platform also publishes what interference costs it, and the others pay for theirs."""

import numpy as np

from drm_emulator.network.view import View
from drm_emulator.protocol.prices import Prices
from drm_emulator.protocol.protocols.drm import Drm
from drm_emulator.protocol.spec import RunSpec


class DrmPriced(Drm):
    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.patience_rounds = spec.exchange.price_patience_rounds

    def first_prices(self, view: View) -> Prices:
        receivers = len(view.local.h) + len(view.local.pairs)
        return Prices.zero(receivers, self.spec.noise_w, self.spec.exchange.price_cap_nats or np.inf)
