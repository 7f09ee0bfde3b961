"""The pages' conclusions, worded from the data. Each function fills the placeholder of its name."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from tools.markdown import table
from tools.results.claims import CLAIMS, PAPER_JAIN, leads
from tools.results.data import Data, lead_with_interval, seconds
from tools.results.readings import of_cause, of_scenario, of_scs
from tools.results.tables import SCENARIOS, calibration_errors
from tools.results.verdicts import FAILS, HOLDS, Check, verdict_of

CRM, DRM, PRICED = "crm-remote", "drm", "drm-priced"
WALK_M_PER_S = 1.4


def listed(words: Iterable[object], otherwise: str = "none") -> str:
    *most, last = list(map(str, words)) or [otherwise]
    return f"{', '.join(most)} and {last}" if most else last


def lead(data: Data, sweep: str, protocol: str, **place: object) -> Check:
    """In per cent of the geometric-mean rate, over `crm-remote`."""
    ours, theirs = (data.values(sweep, "mean_rate_mbps", protocol=each, **place) for each in (protocol, CRM))
    logs = Check.of("", np.log(ours / theirs))
    return Check("", 100 * np.expm1(logs.mean), 100 * np.exp(logs.mean) * np.sinh(logs.half), 0, np.inf)


def percent(check: Check, digits: int = 0) -> str:
    return f"{check.mean:+z.{digits}f}% ± {check.half:.{digits}f}".replace("-", "−")


def span(checks: list[Check]) -> str:
    low, high = (f"{extreme(each.mean for each in checks):+z.0f}%".replace("-", "−") for extreme in (min, max))
    return low if low == high else f"{low} to {high}"


def claims_summary(data: Data) -> str:
    groups: dict[str, list[int]] = {"published": [], "calibrated": [], "undecided": [], "failed": []}
    for number, checks_of in enumerate(CLAIMS.values(), 1):
        first, second = (verdict_of(list(checks_of(of_scenario(data, each)))) for each in SCENARIOS)
        rest = "failed" if first == second == FAILS else "undecided"
        groups["published" if first == HOLDS else "calibrated" if second == HOLDS else rest].append(number)
    published, calibrated, undecided, failed = (f"{len(each)} (no. {listed(each)})" for each in groups.values())
    return (
        f"Of the paper's {len(CLAIMS)} claims, {published} hold on its network as we read it. Another {calibrated} "
        "hold once one unpublished parameter, how weak the weak devices are, is fitted to its table of Jain's index. "
        f"That leaves {undecided} undecided, and {failed} that hold on neither network."
    )


def scs_summary(data: Data) -> str:
    clear = [
        f"`{name}` {check.label}"
        for name in SCENARIOS
        for check in leads(of_scs(data, name), "fading", (3, 9, 15))
        if check.verdict == HOLDS
    ]
    return f"With its own algorithm, Co-NOMA's lead is clear on {listed(clear, 'neither network')}."


def best_candidate(data: Data) -> str:
    errors = calibration_errors(data)
    return str(min(errors, key=lambda name: errors[name].mean))


def poorest_fit(data: Data) -> str:
    jain = partial(data.values, "fairness", "jain", scenario="paper-calibrated")
    return max(
        PAPER_JAIN, key=lambda s: sum((jain(db=db, scheme=s).mean() - x) ** 2 for db, x in PAPER_JAIN[s].items())
    )


def causes_summary(data: Data) -> str:
    saved: dict[str, list[str]] = {}
    for number, checks_of in enumerate(CLAIMS.values(), 1):
        if verdict_of(list(checks_of(of_scenario(data, "paper")))) != HOLDS:
            readings = {name: list(checks_of(of_cause(data, str(name)))) for name in data.axis("causes", "reading")}
            saving = [f"*{name}*" for name, checks in readings.items() if checks and verdict_of(checks) == HOLDS]
            if saving:
                saved.setdefault(listed(saving), []).append(str(number))
    lines = [f"- Under {readings}, all points hold for no. {listed(numbers)}." for readings, numbers in saved.items()]
    return "\n".join([*lines, "- No single reading makes any other of them hold."])


def own_summary(data: Data) -> str:
    def ahead(variant: str) -> str:
        rate = partial(data.values, "own-schemes", "log_rate")
        places = list(product(SCENARIOS, (3, 9, 15)))
        gaps = (
            rate(scenario=s, db=db, variant=variant) - rate(scenario=s, db=db, variant="co-noma") for s, db in places
        )
        return f"{sum(Check.of('', gap, low=0).verdict == HOLDS for gap in gaps)} of the {len(places)}"

    return (
        f"NOMA that chooses for each pair whether to cancel clearly beats Co-NOMA at {ahead('noma, per pair')} points "
        f"below. `hybrid` may use all three links, and does so at {ahead('hybrid')}."
    )


def race_summary(data: Data) -> str:
    delays, lines = data.axis("race", "delay_ms"), []
    for speed in data.axis("race", "speed"):
        plain, priced = ([lead(data, "race", p, delay_ms=d, speed=speed) for d in delays] for p in (DRM, PRICED))
        lines.append(f"| {speed:g} m/s | {span(plain)} | {span(priced)} |")
    return "\n".join(["| device speed | plain DRM's lead | priced DRM's lead |", "| --- | --- | --- |", *lines])


def knowledge_summary(data: Data) -> str:
    first, *_, last = data.axis("race-knowledge", "step")
    before, after = (
        [percent(lead(data, "race-knowledge", name, step=step, speed=WALK_M_PER_S)) for name in (DRM, PRICED)]
        for step in (first, last)
    )
    return (
        f"At {WALK_M_PER_S} m/s, with exact channels and no prediction, plain and priced DRM lead by "
        f"{listed(before)}. With all the steps they are {listed(after)}."
    )


def tuning_summary(data: Data) -> str:
    def best(protocol: str) -> str:
        def rate(sweep: str, **place: object) -> pd.Series:
            return data.values(sweep, "mean_rate_mbps", protocol=protocol, **place)

        usual = rate("race-tuning", change="none")
        gains = {name: rate("race-tuning", change=name) / usual for name in data.axis("race-tuning", "change")[1:]}
        for steps in data.axis("race-steps", "steps")[1:]:
            gains[f"{steps} steps"] = rate("race-steps", steps=steps, speed=WALK_M_PER_S) / usual
        name = max(gains, key=lambda name: gains[name].mean())
        return f"*{name}* for `{protocol}` ({lead_with_interval(100 * (gains[name] - 1))}%)"

    return f"At {WALK_M_PER_S} m/s, the best single change is {listed(map(best, (CRM, DRM, PRICED)))}."


def replies_table(data: Data) -> str:
    rows = [
        [reply, *(percent(lead(data, "race-replies", name, reply=reply)) for name in ("local", DRM, PRICED))]
        for reply in data.axis("race-replies", "reply")
    ]
    return table(["lead over `crm-remote`, at 5 m/s", "`local`", "plain DRM", "priced DRM"], rows)


def city_summary(data: Data) -> str:
    def at(sweep: str, clouds: int) -> str:
        of = partial(data.values, sweep, clouds=clouds)
        gap = percent(lead(data, sweep, PRICED, clouds=clouds), digits=1)
        crm_s, priced_s = (of("answer_s", protocol=name).mean() for name in (CRM, PRICED))
        cpu = of("cpu_s", protocol=CRM).mean() / of("cpu_s", protocol=PRICED).mean()
        return (
            f"At {clouds} clouds, priced DRM's lead in rate is {gap}. It answers in {seconds(priced_s)} s, and "
            f"CRM on one core in {seconds(crm_s)} s, with {cpu:.1f} times the CPU time of all of DRM's roles."
        )

    return f"{at('city', 8)} {at('city-large', 80)}"


def cores_summary(data: Data) -> str:
    crm_s, priced_s = (
        data.values("city-large", "critical_path_s", clouds=80, protocol=name).mean() for name in (CRM, PRICED)
    )
    return (
        "So DRM's lead in time is that of many machines over one core. Our CRM does not use more. With a core for "
        f"each of 80 districts it would need at least {crm_s / 80:.2f} s, where priced DRM's critical path is "
        f"{priced_s:.2f} s."
    )


def coordinator_summary(data: Data) -> str:
    means: pd.DataFrame = (
        data.table("city-large").query(f"protocol == {PRICED!r}").groupby("clouds").mean(numeric_only=True)
    )
    each = (f"{row.answer_s / row.critical_path_s:.1f} times at {clouds} clouds" for clouds, row in means.iterrows())
    return f"Priced DRM's answer takes longer than the critical path: {listed(each)}."
