"""What is legal in a network and yet worth a word, and whether it is small enough to run."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.scenario import MAX_DBM
from drm_emulator.config.settings import Settings
from drm_emulator.config.size_limits import Size, platform_too_large, too_large
from drm_emulator.errors import InputError
from drm_emulator.network.checks import UNLIMITED_W
from drm_emulator.network.instance import Instance
from drm_emulator.network.placement import EDITED, edited_positions
from drm_emulator.network.propagation import PROPAGATION
from drm_emulator.network.view import platform_names

PLAUSIBLE_SNR_DB = (-20, 80)
MOST_LISTED = 20
FEWER_DEVICES = 'devices.sample = 30, devices.only = "0-29" or devices.only = [0, 4, 7] chooses devices out of a file'


def some(items: Sequence[object]) -> str:
    listed = ", ".join(map(str, items[:MOST_LISTED]))
    return f"{listed} and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else listed


def check_size(net: Instance, settings: Settings) -> None:
    antenna_platform = net.node_platform[net.antenna_node]
    for index, name in enumerate(platform_names(len(net.cpu_max_hz), net.cloud_count)):
        size = Size(int((net.device_platform == index).sum()), int((antenna_platform == index).sum()))
        if why := platform_too_large(name, size, net.cloud_count):
            raise InputError(f"{why}, or use fewer: {FEWER_DEVICES}.")
    if why := too_large(Size(*net.h.shape), settings.algorithm.protocols, settings.exchange.neighbours):
        raise InputError(f"{why}.")


def best_node_snr_db(net: Instance) -> FloatArray:
    return 10 * np.log10(np.maximum((net.node_snr * net.may_serve).max(axis=1), 1e-30))


def needed_cpu_share(net: Instance) -> FloatArray:
    """Per platform: the least that its reachable devices' deadlines take."""
    need_hz = net.task_cycles / net.deadline_s * net.reachable
    return np.bincount(net.device_platform, need_hz, len(net.cpu_max_hz)) / net.cpu_max_hz


def network_warnings(net: Instance, settings: Settings) -> Iterator[str]:
    names = platform_names(len(net.cpu_max_hz), net.cloud_count)
    if short := [names[index] for index in np.flatnonzero(needed_cpu_share(net) >= 1)]:
        whose = (
            "has too few cycles for its deadlines, so some of its"
            if len(short) == 1
            else "have too few cycles, so some"
        )
        yield f"{some(short)} {whose} devices will be late"
    if len(cut_off := np.flatnonzero(~net.reachable)):
        helped = " unless a partner relays to them" if net.relayable[~net.reachable[net.weak]].any() else ""
        yield (
            f"no channel from their platform reaches these devices, so they stay unserved{helped}: "
            f"{some(cut_off.tolist())}"
        )
    median_db = np.median(best_node_snr_db(net)[net.reachable]) if net.reachable.any() else 0
    if median_db < PLAUSIBLE_SNR_DB[0] and {PROPAGATION, "device_xy_m", "node_xy_m"} <= net.extras.keys():
        apart_m = np.linalg.norm(net.extras["device_xy_m"][:, None] - net.extras["node_xy_m"], axis=2).min(axis=1)
        yield (
            f"the median SNR is {median_db:.0f} dB, and the devices are {np.median(apart_m) / 1e3:.3g} km from the "
            "nearest nodes. Check that both positions have the same origin and unit, and check the powers"
        )
    elif not PLAUSIBLE_SNR_DB[0] <= median_db <= PLAUSIBLE_SNR_DB[1]:
        fix = (
            "If a file's are already divided by the noise amplitude, set channels.noise_normalised = true; "
            "if they lack the path loss, set channels.gain_db"
            if median_db > 0
            else "If a file holds power gains, save their square roots, with the phases"
        )
        yield f"the median SNR is {median_db:.0f} dB; channels must be amplitudes, path loss included. {fix}"
    if settings.exchange.neighbours and net.h_rms is None:
        yield "the network has no large-scale gains (h_rms), so each node's mean gain in frame 0 picks the neighbours"
    if "h_estimate" in net.extras and settings.csi.robust and not settings.csi.noisy:
        yield "beams take your estimates as exact. State their error with csi.error_db, and they allow for it"
    yield from _unused_link_keys(net, settings)
    if settings.traffic.on and not settings.motion.live:
        yield "no video is streamed, as that takes a live run. Set motion.live = true, and give --frames N"
    elif settings.traffic.on and np.isinf(net.deadline_s).any():
        yield (
            "without a deadline, every video frame that is delivered is on time, however late. "
            "Set devices.deadline_s, such as 0.03"
        )
    elif settings.traffic.on and (net.deadline_s >= settings.motion.duration_s).any():
        yield "some deadlines are longer than the run, so those devices' video is not counted. Give more --frames"
    yield from (f"{key} {EDITED[key]}" for key in edited_positions(net))
    if UNLIMITED_W in (*net.node_power_w, *net.relay_power_w):
        yield f"no beam has infinite power, so an unlimited budget counts as {MAX_DBM} dBm"
    if not net.g.diagonal().any() and settings.algorithm.scheme in ("co-noma", "hybrid"):
        yield "no pair has a device-to-device channel, so nothing can be relayed"


def _unused_link_keys(net: Instance, settings: Settings) -> Iterator[str]:
    fix, usual = "set motion.live = true, and give --frames N", Settings()
    keys = ("phy.model", "mac.harq_attempts", "mac.tdd_pattern")
    changed = [key for key in keys if attrgetter(key)(settings) != attrgetter(key)(usual)]
    if settings.motion.live:
        if "mac.harq_attempts" in changed and settings.motion.rates == "ideal":
            yield 'ideal rates never fail, so mac.harq_attempts changes nothing. Set motion.rates = "adaptive"'
        return
    if net.bands > 1:
        yield (
            f"the first of {net.bands} bands stands for all {net.bandwidth_hz / 1e6:g} MHz, as in the paper, and its "
            f"beams would deliver less on the others. For a wideband answer, {fix}"
        )
    if changed:
        yield f"this run has the paper's Shannon rates. For {' and '.join(changed)} to count, {fix}"


def timing_warnings(settings: Settings) -> Iterator[str]:
    """The default model of computing time was fitted to the default solver."""
    motion, solver, usual = settings.motion, settings.algorithm.solver, Settings()
    fitted = all(
        getattr(motion, key) == getattr(usual.motion, key) for key in ("compute", "step_s", "step_s_per_entry")
    )
    if motion.live and fitted and solver != usual.algorithm.solver:
        yield (
            f"in this live run, a step of {solver} is charged the time of the built-in kernel, not its own. "
            'Set motion.compute = "measured", or give your own motion.step_s'
        )
