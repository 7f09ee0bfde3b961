"""`drm` as a child process. A caller's script then needs no `__main__` guard, and keeps its signals and threads."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drm_emulator.errors import InputError, RunError
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.inputs.toml_file import dotted
from drm_emulator.network.instance import Instance

BACKSTOP_S = 14 * 24 * 3600  # the command's own deadlines end it long before
GRACE_S = 10.0
POINTS_FAILED = "points failed. The same command tries them again."


def drm(arguments: Sequence[str], harmless: str | None = None) -> None:
    """Raises what the command reported, unless its message ends with `harmless`."""
    line = [sys.executable, "-P", "-X", "utf8", "-m", "drm_emulator", *arguments]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        try:
            said = child.communicate(timeout=BACKSTOP_S)[1].decode(errors="replace")
        finally:
            child.terminate()
            try:
                child.wait(GRACE_S)
            except subprocess.TimeoutExpired:
                child.kill()
    message = f"\n{said}".rpartition("\ndrm: ")[2].strip()
    if child.returncode and not (harmless and message.endswith(harmless)):
        raise (InputError if child.returncode == 2 else RunError)(message)


def run_network(source: str | Path | Instance, overrides: Mapping[str, Any], out: Path, flags: Sequence[str]) -> None:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else str(value)

    values = {key: value for key, value in dotted(overrides).items() if value is not None}
    sets = [f"--set={key}={json.dumps(value, default=plain, ensure_ascii=False)}" for key, value in values.items()]
    with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
        if isinstance(source, Instance):
            save_instance(source, path := Path(scratch, "instance.npz"))
            source = path
        drm(["run", "--quiet", f"--out={out}", *sets, *flags, "--", str(source)])
