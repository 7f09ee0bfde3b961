"""What changes slowly: each device's nodes, each pair's link, and the best ν. kernel/frame/topology.h has the rules."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.live.readings import readout_of
from drm_emulator.network.instance import LEAST_SNR
from drm_emulator.physics.allocation import LINK_NAMES
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.physics.queues import Demand
from drm_emulator.physics.site import site_of
from drm_emulator.spec.run_spec import RunSpec


class Topology:
    def __init__(self, model: LinkModel, spec: RunSpec, bands: int) -> None:
        self.part = model.part
        self.compiled = Compiled(
            "Topology",
            **site_of(model.planned, model.part, bands),
            top_nats=model.top_nats,
            allows=[kind in spec.widest_links for kind in range(len(LINK_NAMES))],
            stream_bps=spec.stream_bps,
            blocked_gain=10 ** (-spec.settings.blockage.loss_db / 10),
            least_snr=LEAST_SNR,
        )

    def observe(
        self, h: ComplexArray, g: ComplexArray, outside_w: FloatArray, relay_outside_w: FloatArray, weight: float
    ) -> None:
        """`h` and `g` are those among its own devices, and `weight` is theirs in the running means. All is by band."""
        compiled, part = self.compiled, self.part
        compiled.h[:, part.devices], compiled.g[:, :, part.pairs] = h, g
        compiled.read(readout_of(Demand.endless(len(part.devices)), outside_w, relay_outside_w, len(part.platforms)))
        compiled.observe(weight)

    def worth_of(self, splits: Sequence[float], blocked_share: float = 0.0) -> FloatArray:
        """Each ν's worth to these devices, if the weak ones are so often blocked. It adds up over platforms."""
        return np.array([self.compiled.worth(nu, blocked_share) for nu in splits])
