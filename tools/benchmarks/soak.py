"""Hundreds of runs as real processes, a fifth of them with lossy links or a killed agent. It can be resumed."""

import io
import json
import multiprocessing
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from drm_emulator import open_run
from drm_emulator.cli import main as command_line

HANG_S = 600
RUNS, SEEDS, AT_ONCE = 490, 49, 2  # 49 and 10 share no factor, so each seed meets each fault once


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
    """The command's own code, without loading its libraries for every run."""
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(said), redirect_stderr(said):
        flags = [f"--seed={number % SEEDS}", f"--out={folder}", *(f"--set={each}" for each in faults(number))]
        if command_line.main(["run", "tiny", "--quiet", *flags]):
            return {"number": number, "error": said.getvalue()}
        return {"number": number, "result": [each["log_rate"] for each in open_run(folder).results.values()]}


def main(out: Path) -> str:
    out.mkdir(parents=True, exist_ok=True)
    (path := out / "soak.jsonl").touch()
    runs = list(map(json.loads, path.read_text().splitlines()))
    with ProcessPoolExecutor(AT_ONCE, multiprocessing.get_context("spawn")) as pool, path.open("a") as file:
        for future in [pool.submit(one, number) for number in range(len(runs), RUNS)]:
            runs.append(future.result(HANG_S))
            print(json.dumps(runs[-1]), file=file, flush=True)
    results = defaultdict(set)
    for each in (finished := [each for each in runs if "result" in each]):
        results[each["number"] % SEEDS].add(tuple(each["result"]))
    return (
        f"{len(finished):,} of {RUNS:,} runs finished; {sum(bool(faults(each['number'])) for each in finished)} "
        "of them had "
        f"faults. {sum(len(each) == 1 for each in results.values())} of {SEEDS} seeds gave one result each."
    )
