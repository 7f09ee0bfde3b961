"""This release against 0.1.0, in memory, taking turns on each network so that both meet the same machine."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np

from tools.benchmarks.checkout import both_releases
from tools.markdown import table

SEEDS = range(3000, 3030)  # none was looked at while the solver was tuned
NETWORKS = {
    "paper, 9 dB": ("paper", {"radio.extra_fading_db": 9}),
    "blockage": ("blockage", {}),
    "dense": ("dense", {}),
}
SERVER = """
import json, sys, time, drm_emulator
drm_emulator.run("tiny")
for line in sys.stdin:
    source, overrides, protocol, seed = json.loads(line)
    started_s = time.process_time()
    result = drm_emulator.run(source, protocol, seed=seed, overrides=overrides)
    print([result.log_rate, result.rounds, result.critical_path_s, time.process_time() - started_s], flush=True)
"""


def main() -> str:
    rows = []
    with both_releases() as releases, ExitStack() as stack:
        command, pipe = [sys.executable, "-P", "-c", SERVER], subprocess.PIPE
        servers = [
            stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=each))
            for each in releases.values()
        ]
        for name, network in NETWORKS.items():
            for protocol in ("crm", "drm-priced"):
                runs = [[_ask(server, [*network, protocol, seed]) for server in servers] for seed in SEEDS]
                then, now = np.mean(runs, axis=0)
                changes = f"{then[0]:.2f} → {now[0]:.2f}", f"{then[1]:.1f} → {now[1]:.1f}"
                rows.append([name, protocol, *changes, *(f"{ratio:.2f}" for ratio in now[2:] / then[2:])])
    return table(
        ["network", "protocol", "log-rate", "rounds", "critical path, of 0.1.0's", "CPU time, of 0.1.0's"], rows
    )


def _ask(server: "subprocess.Popen[str]", case: list[object]) -> list[float]:
    assert server.stdin and server.stdout
    print(json.dumps(case), file=server.stdin, flush=True)
    return list(json.loads(server.stdout.readline()))
