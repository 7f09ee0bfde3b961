"""What crm-remote sends: a platform's channels on their way up, and its beams on their way down."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drm_emulator.arrays import ComplexArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout, Part, View
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.protocol.wire.messages import Beams, Csi, Matrix
from drm_emulator.protocol.wire.packing import top_db

# Rounded channels and beams give slightly other rates than CRM expects, so it leaves its deadlines some room.
QUANTISED_DATA_FACTOR = 1.1


def _matrix(values: ComplexArray, bits: int | None) -> Matrix:
    return Matrix(values=values, bits=bits, top_db=top_db(values) if bits else 0)


def csi_of(view: View, bits: int | None) -> Csi:
    h, g = np.vstack([view.local.h, view.h_out]), np.hstack([view.local.g, view.g_out])
    return Csi(h=_matrix(h, bits), g=_matrix(g, bits))


def csi_fits(csi: Csi, part: Part) -> bool:
    h_shape = len(part.devices) + len(part.other_devices), len(part.antennas)
    g_shape = len(part.pairs), len(part.pairs) + len(part.other_pairs)
    return (csi.h.values.shape, csi.g.values.shape) == (h_shape, g_shape)


def with_uploads(view: View, layout: Layout, uploads: Mapping[str, Csi]) -> View:
    """CRM's view, with these platforms' channels in their places."""
    h, g = view.local.h.copy(), view.local.g.copy()
    for name, csi in uploads.items():
        part = layout.parts[name]
        h[np.ix_(np.append(part.devices, part.other_devices), part.antennas)] = csi.h.values
        g[np.ix_(part.pairs, np.append(part.pairs, part.other_pairs))] = csi.g.values
    return view.with_channels(h=h, g=g)


def beams_of(plan: Plan, bits: int | None = None, part: Part | None = None) -> Beams:
    """All of a plan, or one platform's part. An allocation's rates come along unless the beams are quantised."""
    sent, amounts = plan.of_part(part) if part else plan, dict[str, Any]()
    if bits:
        amounts = {"power_w": float(power_of(sent.q).sum())}
    elif part and isinstance(plan, Allocation):
        amounts = {"rate_bps": plan.rate_bps[part.devices], "cpu_hz": plan.cpu_hz[part.devices]}
    return Beams(q=_matrix(sent.q, bits), link=tuple(sent.link.tolist()), relay_w=sent.relay_w, **amounts)


def beams_fit(beams: Beams, part: Part) -> bool:
    shapes = beams.q.values.shape, beams.relay_w.shape, (len(beams.link),)
    return shapes == ((len(part.devices), len(part.antennas)), part.pairs.shape, part.pairs.shape)


def plan_of(beams: Beams, nu: float, local: Instance | None = None) -> Plan:
    q = beams.q.values.astype(complex)
    if local and beams.power_w:
        # Rounding changes the beams' power. A UAV needs the rest of its budget for cycles, and no node may pass it.
        q *= np.sqrt(beams.power_w / power_of(q).sum())
        used = power_of(q).sum(axis=0) @ local.antenna_in_node / local.node_power_w
        q /= np.sqrt(np.maximum(used, 1))[local.antenna_node]
    return Plan(q, np.array(beams.link, int), beams.relay_w, nu)
