"""Where the nodes and the devices of a user's tables stand, in metres."""

from collections.abc import Callable

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.tables import Table

EQUATOR_RADIUS_M, ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990e-3  # WGS 84
MAX_SPAN_DEG = 2.0  # up to here a flat map errs by a few per cent at the most


InMetres = Callable[[FloatArray], FloatArray]  # from rows of the tables' kind: x and y, or longitude and latitude


def positions_m(tables: dict[str, Table], found: Findings) -> tuple[dict[str, FloatArray], InMetres]:
    """The positions in metres of each table that has any, under the table's key. Metres come before degrees."""
    metres = {key: xy for key, table in tables.items() if (xy := table.two_columns("x_m", "y_m")) is not None}
    degrees = {key: at for key, table in tables.items() if (at := table.two_columns("lon", "lat")) is not None}
    names = " and ".join(tables[key].origin for key in metres | degrees)
    if degrees.keys() <= metres.keys():
        every = np.concatenate([np.zeros((0, 2)), *metres.values()])
        if len(every) > 1 and 0 < np.ptp(every, axis=0).max() < MAX_SPAN_DEG and abs(every).max() <= 360:
            found.warnings.append(
                f"{names}: everything stands within {np.ptp(every, axis=0).max():.2g} m, so x_m and y_m look like "
                "degrees. "
                "If they are, name the columns lon and lat; if they are kilometres, x_km and y_km"
            )
        return metres, np.asarray
    if not metres.keys() <= degrees.keys():
        raise InputError(f"{names}: one has x_m and y_m, and the other lat and lon. Give both the same kind.")
    origin = next(iter(degrees.values()))[0]
    offsets = {key: (at - origin + 180) % 360 - 180 for key, at in degrees.items()}
    if (span_deg := np.ptp(every := np.concatenate(list(offsets.values())), axis=0).max()) > MAX_SPAN_DEG:
        raise InputError(f"{names}: lat and lon span {span_deg:.3g} degrees, too much for one site. Check their order.")
    middle = np.radians(origin[1] + every[:, 1].mean())
    bulge = 1 - ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    radii_m = EQUATOR_RADIUS_M / np.sqrt(bulge) * np.array([np.cos(middle), (1 - ECCENTRICITY_SQUARED) / bulge])
    found.notes.append(f"{names}: x_m runs east and y_m north from latitude {origin[1]:g}, longitude {origin[0]:g}")

    def in_metres(at: FloatArray) -> FloatArray:
        return np.radians((at - origin + 180) % 360 - 180) * radii_m

    return {key: in_metres(at) for key, at in degrees.items()}, in_metres
