"""Release 0.1.0 beside this one, on the same libraries."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT, FIRST_RELEASE = Path(__file__).resolve().parents[2], "46a907a"


@contextmanager
def both_releases() -> Iterator[dict[str, dict[str, str]]]:
    """For each, the environment in which `python -P` imports it."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True, timeout=60)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        for path in (folder, ROOT):
            compileall.compile_dir(Path(path, "drm_emulator"), quiet=1)
        yield {name: os.environ | {"PYTHONPATH": str(path)} for name, path in (("0.1.0", folder), ("this", ROOT))}
