"""python -m tools.recipes PYTHON [HEADING…]: runs the manual's recipes in an interpreter that has Sionna and DeepMIMO.

Each gets two BSs and three devices with one path each, and must hand us the path gains that the generator was given.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import drm_emulator as drm

MANUAL = Path(__file__).resolve().parents[1] / "docs/reference/channel-recipes.md"
TIMEOUT_S = 900
WIDEBAND = "TR 38.901, wideband"  # its paths are Sionna's own draw, so its gains are summed from those
MOVING = ", moving"  # ends the heading of a recipe with a time axis

# What comes before each recipe. It leaves the true power gains in `gain`, shaped (devices, BSs).
STAGES = {
    "Sionna RT": """
from sionna.rt import PathSolver, PlanarArray, Receiver, Transmitter, load_scene, subcarrier_frequencies
scene = load_scene()
scene.tx_array = PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
scene.rx_array = PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
stations, devices = np.array([[0, 0, 9], [200, 0, 9]]), np.array([[50, 30, 9], [120, -70, 9], [260, 40, 9]])
for kind, places in ((Transmitter, stations), (Receiver, devices)):
    for number, place in enumerate(places.tolist()):
        scene.add(kind(f"{kind.__name__}{number}", place, velocity=[1.4 * (kind is Receiver), 0, 0]))
paths = PathSolver()(scene)
gain = (scene.wavelength[0] / (4 * np.pi * np.linalg.norm(devices[:, None] - stations, axis=2))) ** 2
""",
    "Sionna PHY": """
import torch
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.ofdm import ResourceGrid
gain = 10 ** -np.array([[8, 9], [10, 8.5], [9.5, 11]])
def channel_model(batch_size, steps, sampling_hz):
    a = torch.tensor(np.sqrt(gain), dtype=torch.complex64)[None, :, None, :, None, None, None]
    return a.expand(batch_size, 3, 1, 2, 4, 1, steps), torch.full((batch_size, 3, 2, 1), 1e-7)
resource_grid, batch_size = ResourceGrid(num_ofdm_symbols=2, fft_size=64, subcarrier_spacing=30e3), 2
""",
    WIDEBAND: """
import torch
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMi
bs_xyz = torch.tensor([[[0.0, 0, 10], [200, 0, 10]]])
device_xyz = torch.tensor([[[50, 30, 1.5], [120, -70, 1.5], [260, 40, 1.5]]])
velocity = torch.tensor([0.83, 0, 0]).expand(1, 3, 3)
""",
    "DeepMIMO": """
import deepmimo as dm
from deepmimo.core.scene import Face, PhysicalElement, Scene
from deepmimo.utils import DotDict
gain, users = 10 ** -np.array([[8, 9], [10, 8.5], [9.5, 11]]), [0, 1, 2]
velocity = np.array([1.4, 0, 0])
rays = dict(phase=30, delay=1e-7, aoa_az=10, aoa_el=90, aod_az=40, aod_el=90, inter=0)
fixed = dict(rx_pos=np.ones((3, 3)), tx_pos=np.zeros((1, 3)), scene=Scene(), rt_params=DotDict({"frequency": 5e9}))
fixed["inter_pos"] = np.full((3, 1, 1, 3), np.nan)
fixed["scene"].add_object(PhysicalElement([Face([[0, 0, 0], [1, 0, 0], [0, 1, 0]])], label="terrain", name="ground"))
fixed |= {key: np.full((3, 1), value, np.float32) for key, value in rays.items()}
datasets = [dm.Dataset(fixed | {"power": 10 * np.log10(gain[:, [bs]])}) for bs in range(2)]
""",
}


def recipes() -> dict[str, tuple[str, str]]:
    """Each one's Python and TOML, by its heading."""
    recipe = r"## ([^\n]+)\n(?:(?!\n#).)*?```python\n(.*?)```\s*```toml\n(.*?)```"
    found = re.findall(recipe, MANUAL.read_text("utf-8"), re.S)
    return {name: (code, keys) for name, code, keys in found}


def wideband_error_db(net: drm.Instance, folder: Path) -> float:
    """Each band must have the channel that its paths give at its frequency."""
    a, tau = (np.load(folder / f"{key}.npy")[0] for key in ("a", "tau"))
    frequencies_hz = (np.arange(32) - 16)[::2] * 100e6 / 32
    turns = np.exp(-2j * np.pi * frequencies_hz[:, None, None, None] * tau)
    h = np.einsum("knapt,bknp->tbkna", a[:, 0], turns).reshape(net.extras["h_bands"].shape)
    print(drm.run_processes(folder / "s.toml", ["crm-remote", "drm-priced"], out=folder / "run").verdict)
    return float(20 * np.log10(1 + np.linalg.norm(net.extras["h_bands"].conj() - h) / np.linalg.norm(h)))


def error_db(python: str, name: str) -> float:
    code, keys = recipes()[name]
    with tempfile.TemporaryDirectory() as scratch:
        kept = "".join(f"np.save('{key}.npy', {key})\n" for key in (("a", "tau") if name == WIDEBAND else ("gain",)))
        script = f"import numpy as np\n{STAGES[name.removesuffix(MOVING)]}{code}{kept}"
        subprocess.run([python, "-c", script], cwd=scratch, check=True, timeout=TIMEOUT_S)
        Path(scratch, "s.toml").write_text(f"cloud.bs_count = 2\nuav.count = 0\n{keys}", "utf-8")
        net = drm.load(Path(scratch, "s.toml"))
        if name == WIDEBAND:
            return wideband_error_db(net, Path(scratch))
        gain = np.load(Path(scratch, "gain.npy"))
        if name.endswith(MOVING):
            if np.allclose(net.extras["h_later"][-1] / net.h, 1):
                sys.exit(f"{name}: the channels do not move")
            race = {"csi.predict": True, "algorithm.protocols": ["crm-remote", "drm"]}
            print(drm.run_processes(Path(scratch, "s.toml"), out=Path(scratch, "run"), overrides=race).verdict)
    return float(abs(10 * np.log10(abs(net.h) ** 2 / gain[:, net.antenna_node])).max())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    errors_db = {name: error_db(sys.argv[1], name) for name in sys.argv[2:] or recipes()}
    print(*(f"{name}: off by {error:.3f} dB at the most" for name, error in errors_db.items()), sep="\n")
    sys.exit(max(errors_db.values()) > 0.01)
