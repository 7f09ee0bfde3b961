"""Other programs' ways to store arrays."""

import shutil
import subprocess

import hdf5storage
import numpy as np


def save_v73(path, **arrays):
    hdf5storage.savemat(str(path), arrays, format="7.3", store_python_metadata=False)


def octave(require, folder, script):
    require(shutil.which("octave"), "GNU Octave")
    done = subprocess.run(
        ["octave", "--no-gui", "--norc", "--eval", script], cwd=folder, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells
