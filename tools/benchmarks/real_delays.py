"""The time to an answer on `paper`, with every platform behind a link that is really slow, or an emulated one."""

import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

import drm_emulator as drm
from tools.markdown import table
from tools.relay import slow_link
from tools.results.data import lead_with_interval

DELAYS_MS, SEEDS, TIMEOUT_S = (0, 1, 3), range(3000, 3008), 120
PROTOCOLS = "crm-remote", "drm-priced"
DRM = sys.executable, "-m", "drm_emulator"


def behind_relays(seed: int, delay_s: float, folder: Path) -> drm.StoredRun:
    """CRM's process stands beside the coordinator."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        host, port = probe.getsockname()
    flags = [f"--seed={seed}", *(f"--protocol={name}" for name in PROTOCOLS), "--hosts=1"]
    subprocess.run(
        [*DRM, "split", "paper", *flags, "--out", folder], check=True, capture_output=True, timeout=TIMEOUT_S
    )
    with slow_link((host, port), delay_s) as (_, slow_port), ExitStack() as started:
        commands: list[list[str | Path]] = [
            ["coordinator", folder / "coordinator", f"--bind={host}:{port}", "--out", folder / "run", "--quiet"],
            ["central", folder / "central", f"--coordinator={host}:{port}"],
            ["host", folder / "host1", f"--coordinator={host}:{slow_port}"],
        ]
        processes = [
            subprocess.Popen([*DRM, *each], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for each in commands
        ]
        for process in processes:
            started.callback(process.kill)
        for process in processes:
            process.wait(TIMEOUT_S)
    return drm.open_run(folder / "run")


def leads_ms(seed: int, delay_s: float) -> list[float]:
    """Priced DRM's lead: modelled and then measured, each on emulated links and on real ones."""
    with tempfile.TemporaryDirectory() as folder:
        keys = {"links.default.delay_s": delay_s, "links.central.delay_s": 0}
        emulated = drm.run_processes("paper", PROTOCOLS, seed=seed, overrides=keys, out=Path(folder, "emulated"))
        runs = emulated.results, behind_relays(seed, delay_s, Path(folder, "real")).results
    crm, priced = PROTOCOLS
    return [1e3 * (run[crm][key] - run[priced][key]) for key in ("answer_s", "measured_answer_s") for run in runs]


def main() -> str:
    rows = []
    for delay_ms in DELAYS_MS:
        leads = pd.DataFrame([leads_ms(seed, delay_ms / 1e3) for seed in SEEDS])
        rows.append([delay_ms, *(lead_with_interval(leads[each], 0) for each in leads)])
    return table(
        ["delay (ms)", "modelled: emulated links", "real links", "measured: emulated links", "real links"], rows
    )
