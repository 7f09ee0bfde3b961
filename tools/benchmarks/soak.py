"""A thousand runs as real processes, a fifth of them with lossy links or a killed agent. It resumes if it is stopped."""

import json
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from drm_emulator.errors import RunError
from tools.benchmarks.whole_run import timed_run

RUNS, SEEDS, AT_ONCE = 1000, 49, 2  # 49 and 10 share no factor, so each seed meets each fault


def faults(number: int) -> list[str]:
    if number % 10 == 4:
        return [
            "links.default.loss=0.2",
            "links.default.duplication=0.1",
            "links.default.jitter_s=0.003",
            "control.resend_s=0.01",
        ]
    if number % 10 == 9:
        victim = ("cc", "ec1", "ec2", "central")[number // 10 % 4]
        return [
            f"links.{victim}.crash_at_round={2 + number // 40 % 5}",
            f"links.{victim}.restart_after_s=0",
            "control.heartbeat_s=0.05",
        ]
    return []


def one(number: int) -> dict[str, Any]:
    try:
        seconds, summary = timed_run("tiny", f"--seed={number % SEEDS}", *(f"--set={each}" for each in faults(number)))
    except (RunError, subprocess.TimeoutExpired) as error:
        return {"number": number, "error": str(error)}
    return {"number": number, "seconds": seconds, "result": [each["log_rate"] for each in summary["results"].values()]}


def main(out: Path) -> str:
    out.mkdir(parents=True, exist_ok=True)
    (path := out / "soak.jsonl").touch()
    runs = list(map(json.loads, path.read_text().splitlines()))
    with ThreadPoolExecutor(AT_ONCE) as pool, path.open("a") as file:
        for each in pool.map(one, range(len(runs), RUNS)):
            runs.append(each)
            print(json.dumps(each), file=file, flush=True)
    results = defaultdict(set)
    for each in (finished := [each for each in runs if "result" in each]):
        results[each["number"] % SEEDS].add(tuple(each["result"]))
    return (
        f"{len(finished):,} of {RUNS:,} runs finished; {sum(bool(faults(each['number'])) for each in finished)} "
        "of them had "
        f"faults. {sum(len(each) == 1 for each in results.values())} of {SEEDS} seeds gave one result each."
    )
