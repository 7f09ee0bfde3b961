"""What a scenario describes, in a few lines: enough to spot a wrong unit or a swapped axis."""

from collections.abc import Sequence

from drm_emulator.network.instance import Instance
from drm_emulator.network.plausibility import best_node_snr_db, needed_cpu_share, some
from drm_emulator.report.table import heading
from drm_emulator.report.text import aligned, printable
from drm_emulator.spec.run_spec import RunSpec


def describe_network(net: Instance, spec: RunSpec, notes: Sequence[str]) -> str:
    settings, snr_db, need = spec.settings, best_node_snr_db(net), needed_cpu_share(net)
    rows = [["platform", "nodes", "antennas", "devices", "SNR dB", "cycles needed"]]
    for index, name in enumerate(spec.layout.platform_names):
        part = spec.layout.parts[name]
        heard_db = snr_db[part.devices][net.reachable[part.devices]]
        span = f"{heard_db.min():.0f} to {heard_db.max():.0f}" if len(heard_db) else "-"
        counts = (net.node_platform == index).sum(), len(part.antennas), len(part.devices)
        rows.append([name, *map(str, counts), span, f"{need[index]:.0%}"])
    splits = ", ".join(f"{nu:g}" for nu in sorted({each.nu for each in spec.passes}))
    bands = f" in {spec.bands} bands" if spec.bands > 1 else ""
    lines = [
        heading(settings.name, settings, searches=spec.plan.brackets),
        f"{net.is_bs.sum()} BSs and {(~net.is_bs).sum()} UAVs with {net.h.shape[1]} antennas serve {len(net.h)} "
        "devices on "
        f"{net.bandwidth_hz / 1e6:g} MHz{bands}; the noise is {spec.noise_dbm:.1f} dBm",
        f"runs {', '.join(settings.algorithm.protocols)} at nu {splits}, as {len(spec.roles) + 1} processes",
        "",
        aligned(rows),
        "",
        "SNR: from a device's best node at full power. Cycles needed: the least share of the CPU for the deadlines.",
        "pairs (strong-weak): " + " ".join(f"{strong}-{weak}" for strong, weak in net.pairs.tolist()),
        *([f"in no pair: {some(net.unpaired.tolist())}"] if len(net.unpaired) else []),
        *(f"note: {note}" for note in notes),
        *(f"warning: {warning}" for warning in spec.warnings),
    ]
    return printable("\n".join(lines))
