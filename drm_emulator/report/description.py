"""What a scenario describes, in a few lines: enough to spot a wrong unit or a swapped axis."""

import numpy as np

from drm_emulator.arrays import power_of
from drm_emulator.network.instance import Instance
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.report.table import title
from drm_emulator.report.text import aligned, printable

PLAUSIBLE_SNR_DB = (-20, 80)


def describe_network(net: Instance, spec: RunSpec) -> str:
    settings, is_bs = spec.settings, net.node_platform == 0
    gain = power_of(net.h) @ net.antenna_in_node * net.node_power_w * net.may_serve
    snr_db = 10 * np.log10(np.maximum(gain.max(axis=1) / net.noise_w, 1e-30))
    rows = [["platform", "nodes", "antennas", "devices", "SNR dB", "cycles needed"]]
    warnings = []
    for index, name in enumerate(spec.layout.platform_names):
        part = spec.layout.parts[name]
        need = (net.task_cycles / net.deadline_s)[part.devices].sum() / net.cpu_max_hz[index]
        span = f"{snr_db[part.devices].min():.0f} to {snr_db[part.devices].max():.0f}" if len(part.devices) else "-"
        counts = (net.node_platform == index).sum(), len(part.antennas), len(part.devices)
        rows.append([name, *map(str, counts), span, f"{need:.0%}"])
        if need >= 1:
            warnings.append(f"{name} has too few cycles for its deadlines, so some of its devices will be late")
    if not PLAUSIBLE_SNR_DB[0] <= np.median(snr_db) <= PLAUSIBLE_SNR_DB[1]:
        warnings.append(
            f"the median SNR is {np.median(snr_db):.0f} dB; channels must be amplitudes, path loss included"
        )
    if not net.g.diagonal().any() and settings.algorithm.scheme == "co-noma":
        warnings.append("no pair has a device-to-device channel, so nothing can be relayed")
    splits = ", ".join(f"{nu:g}" for nu in dict.fromkeys(each.nu for each in spec.passes))
    lines = [
        title({"name": settings.name, "settings": settings.as_data()}),
        f"{is_bs.sum()} BSs and {(~is_bs).sum()} UAVs with {net.h.shape[1]} antennas serve {len(net.h)} devices on "
        f"{net.bandwidth_hz / 1e6:g} MHz; the noise is {spec.noise_dbm:.1f} dBm",
        f"runs {', '.join(settings.algorithm.protocols)} at nu {splits}, as {len(spec.roles) + 1} processes",
        "",
        aligned(rows),
        "",
        "SNR: from a device's best node at full power. Cycles needed: the least share of the CPU for the deadlines.",
        "pairs (strong-weak): " + " ".join(f"{strong}-{weak}" for strong, weak in net.pairs.tolist()),
        *(f"warning: {warning}" for warning in warnings),
    ]
    return printable("\n".join(lines))
