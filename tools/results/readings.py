"""A reading of the paper: where the points of each of its studies are, under one network and one solver."""

from collections.abc import Callable

import pandas as pd

from tools.results.data import Data

# (study, its x, metric, scheme, protocol) to values by seed, which are empty if that was not run
Reading = Callable[[str, int, str, str, str], pd.Series]
NOTHING = pd.Series(dtype=float)


def of_scenario(data: Data, scenario: str) -> Reading:
    def values(study: str, x: int, metric: str, scheme: str, protocol: str) -> pd.Series:
        variant = "co-noma, relays at 20 dBm" if scheme == "co-noma" else scheme
        places: dict[str, tuple[str, dict[str, object]]] = {
            "fading": ("fading", {"db": x, "scheme": scheme}),
            "devices": ("devices", {"k": x, "scheme": scheme}),
            "power": ("uav-power", {"dbm": x, "variant": variant}),
            "delay": ("delay", {"capacity_ghz": x, "scheme": scheme}),
            "convergence": ("convergence", {"db": x}),
        }
        sweep, place = places[study]
        return data.values(sweep, metric, scenario=scenario, protocol=protocol, **place)

    return values


def of_cause(data: Data, reading: str) -> Reading:
    return lambda study, x, metric, scheme, protocol: data.values(
        "causes", metric, reading=reading, study=f"{study} {x}", scheme=scheme, protocol=protocol
    )


def of_scs(data: Data, scenario: str = "paper") -> Reading:
    def values(study: str, x: int, metric: str, scheme: str, protocol: str) -> pd.Series:
        if (study, protocol) == ("fading", "crm"):
            return data.values("scs-fading", metric, scenario=scenario, db=x, scheme=scheme)
        if scenario != "paper":
            return NOTHING
        if study == "devices":
            return data.values("scs-devices", metric, k=x, run=f"{scheme} {protocol}")
        if study == "convergence":
            return data.values("scs-convergence", metric, db=x, protocol=protocol)
        return data.values("causes-solver", metric, study=f"{study} {x}", scheme=scheme)

    return values
