"""The page's tables. Each function fills the placeholder of its name."""

import math
from functools import partial

import pandas as pd

from tools.markdown import table
from tools.results.claims import CLAIMS, PAPER_JAIN, jain, leads, time_ratio
from tools.results.data import Data, seconds, with_interval
from tools.results.readings import of_cause, of_scenario, of_scs
from tools.results.verdicts import FAILS, HOLDS, UNDECIDED, Check, verdict_of, weakest

SCENARIOS = ("paper", "paper-calibrated")
MARKS = {HOLDS: "✓", FAILS: "✗", UNDECIDED: "?"}


def _cell(checks: list[Check]) -> str:
    return f"{MARKS[verdict_of(checks)]} {'; '.join(map(str, checks))}"


def _overall(published: str, calibrated: str) -> str:
    if HOLDS in (published, calibrated):
        return "**holds as published**" if published == HOLDS else "**holds once calibrated**"
    return FAILS if published == calibrated == FAILS else UNDECIDED


def claims_table(data: Data) -> str:
    rows = []
    for number, (claim, checks_of) in enumerate(CLAIMS.items(), 1):
        both = [list(checks_of(of_scenario(data, scenario))) for scenario in SCENARIOS]
        rows.append([number, claim, *map(_cell, both), _overall(*map(verdict_of, both))])
    return table(["", "the paper says", *(f"on `{name}`" for name in SCENARIOS), "verdict"], rows)


def scs_table(data: Data) -> str:
    rows = []
    for name in SCENARIOS:
        by_seed = data.table("scs-fading").query(f"scenario == '{name}'").groupby(["scheme", "seed"])["log_rate"].mean()
        overall = (_cell([Check.of("", by_seed["co-noma"] - by_seed[scheme], low=0)]) for scheme in ("noma", "sdma"))
        rows.append([f"`{name}`", _cell(list(leads(of_scs(data, name), "fading", (3, 9, 15)))), *overall])
    return table(["network", "Co-NOMA's lead under CRM, with `scs`", "mean of the three: over NOMA", "over SDMA"], rows)


def causes_table(data: Data) -> str:
    readings = {str(name): of_cause(data, str(name)) for name in data.axis("causes", "reading")} | {
        "`scs`": of_scs(data)
    }
    rows = []
    for number, checks_of in enumerate(CLAIMS.values(), 1):
        if verdict_of(list(checks_of(of_scenario(data, "paper")))) != HOLDS:
            shown = weakest(list(checks_of(readings["ours"]))).label
            picked = [[check for check in checks_of(reading) if check.label == shown] for reading in readings.values()]
            cells = (_cell(checks).removesuffix(shown).strip() if checks else "not run" for checks in picked)
            rows.append([f"{number} {shown}".strip(), *cells])
    return table(["claim", *readings], rows)


def times_table(data: Data) -> str:
    kinds = {"critical path": "critical_path_s", "mean platform": "mean_platform_s", "sum over all roles": "cpu_s"}
    readings = of_scenario(data, "paper"), of_scs(data)
    rows = [
        [name, *(_cell(list(time_ratio(reading, metric))) for reading in readings)] for name, metric in kinds.items()
    ]
    return table(["DRM's time is the", "CRM's time over DRM's: `fast`", "`scs`"], rows)


def calibration_errors(data: Data) -> dict[object, Check]:
    def error(candidate: object) -> Check:
        return next(
            jain(
                lambda _, db, metric, scheme, __: data.values(
                    "calibration", metric, candidate=candidate, db=db, scheme=scheme
                )
            )
        )

    return {name: error(name) for name in data.axis("calibration", "candidate")}


def calibration_table(data: Data) -> str:
    rows = [[name, f"{each.mean:.3f} ± {each.half:.3f}"] for name, each in calibration_errors(data).items()]
    return table(["candidate", "RMS error"], rows)


def jain_table(data: Data) -> str:
    rows = []
    for scheme, paper in PAPER_JAIN.items():
        rows.append([scheme, "published", *(f"{value:.3f}" for value in paper.values())])
        for name in SCENARIOS:
            means = (data.values("fairness", "jain", scenario=name, db=db, scheme=scheme).mean() for db in paper)
            rows.append(["", f"`{name}`", *(f"{value:.3f}" for value in means)])
    return table(["scheme", "", *(f"{db} dB" for db in PAPER_JAIN["sdma"])], rows)


def own_table(data: Data) -> str:
    rows = []
    for name in SCENARIOS:
        for variant in ("noma", "noma, per pair", "hybrid"):
            rate = partial(data.values, "own-schemes", "log_rate", scenario=name)
            ahead = (
                with_interval(rate(db=db, variant=variant) - rate(db=db, variant="co-noma"), "+z.1f")
                for db in (3, 9, 15)
            )
            rows.append([f"`{name}`", variant, *ahead])
    return table(["network", "lead over Co-NOMA", "3 dB", "9 dB", "15 dB"], rows)


def city_table(data: Data) -> str:
    points = pd.concat([data.table("city").query("clouds == 8"), data.table("city-large").query("clouds > 8")])
    rows = []
    for (clouds, protocol), each in points.groupby(["clouds", "protocol"]).mean(numeric_only=True).iterrows():
        times = (seconds(each_s) for each_s in (each.answer_s, each.critical_path_s, each.cpu_s))
        rows.append(
            [
                clouds,
                protocol,
                f"{each.log_rate / clouds:.1f}" if math.isfinite(each.log_rate) else "starved",
                f"{each.rounds:.0f}",
                *times,
                f"{each.needed_bytes / 1e6:.1f}",
            ]
        )
    head = ["clouds", "protocol", "log-rate per cloud", "rounds", "time to an answer (s)", "critical path (s)"]
    return table([*head, "CPU time of all (s)", "needed MB"], rows)


def thousand_table(data: Data) -> str:
    def mean(metric: str, protocol: str, clouds: int) -> float:
        return float(data.values("city-large", metric, clouds=clouds, protocol=protocol).mean())

    growth, devices, antennas, platforms = 1000 / 80, 30_000, 36_000, 7_000
    few, many = (mean("log_rate", "drm-priced", clouds) / clouds for clouds in (16, 80))
    rows = [
        [
            "one coordinator, or CRM's one core",
            f"Their time grows at least with the platforms: {growth * mean('answer_s', 'drm-priced', 80):.0f} s for an "
            f"answer of priced DRM, and {growth * mean('answer_s', 'crm-remote', 80) / 60:.0f} min for one of CRM.",
            "Terms and prices go from neighbour to neighbour, or through a broker per district. CRM solves districts "
            "that are far apart side by side.",
        ],
        [
            "the worst case for far platforms",
            f"It counts ever more of them. From 16 to 80 clouds the log-rate per cloud falls from {few:.1f} to "
            f"{many:.1f}; [the benchmark](benchmarks.md#the-city) shows the bound's part in that.",
            "Devices measure their far interference, and plan for that.",
        ],
        [
            "the exact last round",
            f"Every platform writes to every device: {8 * platforms * devices / 1e9:.1f} GB.",
            "Sums go up a tree, or rates rest on the measured interference.",
        ],
        [
            "one dense channel matrix",
            f"{devices:,} devices on {antennas:,} antennas take {16 * devices * antennas / 1e9:.0f} GB.",
            "Each platform's channels are drawn where they are needed.",
        ],
    ]
    return table(["what stops it", "why", "what would replace it"], rows)


def prices_table(data: Data) -> str:
    rows = []
    for network in data.axis("prices", "network"):
        of = partial(data.values, "prices", network=network)
        crm, drm, priced = (of("log_rate", protocol=name) for name in ("crm", "drm", "drm-priced"))
        closed = (priced - drm).mean() / (crm - drm).mean()
        costs = [
            " / ".join(f"{of(metric, protocol=name).mean() / unit:.0f}" for name in ("drm", "drm-priced"))
            for metric, unit in (("rounds", 1), ("needed_bytes", 1e3))
        ]
        gaps = (with_interval(crm - each, ".2f") for each in (drm, priced))
        rows.append(
            [network, *(with_interval(each, ".2f") for each in (crm, drm, priced)), *gaps, f"{closed:.1%}", *costs]
        )
    head = ["network", "CRM", "DRM", "priced", "CRM − DRM", "CRM − priced", "gap closed", "rounds, DRM / priced", "kB"]
    return table(head, rows)


def lateness(data: Data) -> str:
    late = (
        data.table("fading")
        .query("scenario == 'paper'")
        .assign(late=lambda points: points["late_devices"] > 0)
        .groupby("protocol")["late"]
        .mean()
    )
    return f"{late['drm']:.0%} of DRM's runs and {late['crm']:.0%} of CRM's"
