"""The CPU time of a live frame and of an environment's step, beside mobile-env's step and a slot of Sionna SYS."""

import subprocess
import sys
from typing import NamedTuple

from tools.markdown import table

SIZES = 1, 10  # times 30 devices, in as many times the cells
TIMING = """
def timed(steps):
    started_s = time.process_time()
    for _ in range(steps):
        step()
    return (time.process_time() - started_s) / steps
timed(steps // 4)
print(timed(steps))
"""
GYMNASIUM = """
env.reset(seed=3000)
actions = itertools.cycle([env.action_space.sample() for _ in range(50)])
def step():
    if any(env.step(next(actions))[2:4]):
        env.reset()
"""
NETWORK = """
import drm_emulator as drm
counts = {"cloud.count": 1, "cloud.bs_count": 4, "uav.count": 6, "devices.count": 30}
keys = {key: size * count for key, count in counts.items()} | {"uav.placement": "cells", "exchange.neighbours": 6}
steps = 400 if size > 1 else 2000
"""
# A long run's time less a short one's leaves out frame 0.
FRAME = f"""{NETWORK}
def run_s(frames):
    started_s = time.process_time()
    drm.run("xr", "drm-priced", seed=3000, nu=0.8, overrides=keys | {{"motion.frames": frames}}, quiet=True)
    return time.process_time() - started_s
run_s(1)
print((run_s(steps + 100) - run_s(100)) / steps)
"""
ENVIRONMENT = NETWORK + "env = drm.gym_env('xr', keys | {'algorithm.nu': 0.8})" + GYMNASIUM + TIMING
MOBILE_ENV = f"""
from mobile_env.core.base import MComCore
from mobile_env.core.entities import BaseStation, UserEquipment
from mobile_env.scenarios.large import MComLarge
config, steps = MComLarge.default_config() | {{"width": 300 * size, "height": 300}}, 100 if size == 1 else 4
places = [(each.x + 300 * copy, each.y) for copy in range(size) for each in MComLarge().stations.values()]
stations = [BaseStation(number, place, **config["bs"]) for number, place in enumerate(places)]
env = MComCore(stations, [UserEquipment(number, **config["ue"]) for number in range(30 * size)], config)
{GYMNASIUM}{TIMING}"""
SIONNA = f"""
import torch
from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
torch.set_num_threads(1)
devices, subcarriers, symbols, steps = 30, 288, 14, 200 // size
phy, scheduler = PHYAbstraction(), PFSchedulerSUMIMO(devices, subcarriers, symbols, batch_size=[size])
olla = OuterLoopLinkAdaptation(phy, devices, bler_target=0.1, batch_size=[size])
table = dict(mcs_table_index=2, mcs_category=1)
bits, ack, report = torch.zeros(size, devices), torch.full((size, devices), -1), None
def step():
    global bits, ack, report
    snr = 100 * torch.empty(size, 1, subcarriers, devices).exponential_().expand(-1, symbols, -1, -1)
    served = scheduler(bits.float(), torch.log2(1 + snr))
    mcs = olla(served.sum((1, 2, 4)), ack, report, **table)
    bits, ack, report, *_ = phy(mcs, sinr=snr[..., None] * served, **table)
{TIMING}"""


class Entrant(NamedTuple):
    name: str
    program: str
    ours: bool
    step_s: float | None  # of simulated time


ENTRANTS = (
    Entrant("a frame of `xr`", FRAME, True, 1e-3),
    Entrant("a step of `gym_env`", ENVIRONMENT, True, 1e-3),
    Entrant("a slot of Sionna SYS", SIONNA, False, 1e-3),
    Entrant("a step of mobile-env", MOBILE_ENV, False, None),
)


def cpu_s(entrant: Entrant, size: int, python: str) -> float:
    program = f"import itertools, time\nsize = {size}{entrant.program}"
    command = [sys.executable if entrant.ours else python, "-c", program]
    return float(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=900).stdout.split()[-1])


def main(python: str) -> str:
    """`python` is an interpreter that has the other two."""
    rows = []
    for entrant in ENTRANTS:
        few_s, many_s = times_s = [cpu_s(entrant, size, python) for size in SIZES]
        speeds = [f"{entrant.step_s / each:.2g}" if entrant.step_s else "" for each in times_s]
        rows.append([entrant.name, f"{few_s * 1e3:.2f}", f"{many_s * 1e3:.1f}", f"{many_s / few_s:.0f}×", *speeds])
    return table(["", "30 devices (ms)", "300 (ms)", "ratio", "simulated s per CPU s: 30", "300"], rows)
