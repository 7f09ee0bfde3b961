"""The CPU time of one step with 30 devices: our environment, mobile-env's, and a slot of Sionna SYS."""

import subprocess

from tools.markdown import table

STEPS = 300
TIMING = f"""
import time
step()
started_s = time.process_time()
for _ in range({STEPS}):
    step()
print((time.process_time() - started_s) / {STEPS})
"""
GYMNASIUM = """
env.reset(seed=3000)
def step():
    if any(env.step(env.action_space.sample())[2:4]):
        env.reset()
"""
OURS = "import drm_emulator; env = drm_emulator.gym_env('xr')" + GYMNASIUM
MOBILE_ENV = "import gymnasium, mobile_env; env = gymnasium.make('mobile-large-central-v0')" + GYMNASIUM
SIONNA = """
import torch
from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
torch.set_num_threads(1)
devices, subcarriers, symbols = 30, 288, 14
phy, scheduler = PHYAbstraction(), PFSchedulerSUMIMO(devices, subcarriers, symbols)
olla, table = OuterLoopLinkAdaptation(phy, devices, bler_target=0.1), dict(mcs_table_index=2, mcs_category=1)
bits, ack, report = torch.zeros(devices), torch.full((devices,), -1), None
def step():
    global bits, ack, report
    snr = 100 * torch.empty(1, subcarriers, devices).exponential_().expand(symbols, -1, -1)
    served = scheduler(bits.float(), torch.log2(1 + snr))
    mcs = olla(served.sum((0, 1, 3)), ack, report, **table)
    bits, ack, report, *_ = phy(mcs, sinr=snr[..., None] * served, **table)
"""
ENTRANTS = {
    "`drm.gym_env('xr')`": (OURS, "fading, estimation, queues, beams, prices, link adaptation and block errors"),
    "mobile-env, large": (MOBILE_ENV, "movement, path loss and association"),
    "Sionna SYS": (SIONNA, "scheduling, link adaptation and block errors, on given SINRs"),
}


def main(python: str) -> str:
    """`python` is an interpreter that has all three."""
    rows = []
    for name, (program, work) in ENTRANTS.items():
        done = subprocess.run([python, "-c", program + TIMING], stdout=subprocess.PIPE, check=True, timeout=900)
        rows.append([name, f"{float(done.stdout.split()[-1]) * 1e3:.1f}", work])
    return table(["environment", "a step (ms)", "it computes"], rows)
