"""python -m tools.benchmarks NAME"""

import importlib
import inspect
import sys
from argparse import ArgumentParser
from pathlib import Path

from drm_emulator.cli.main import pin_threads

NAMES = (
    "whole_run",
    "long_run",
    "real_delays",
    "objectives",
    "solvers",
    "kernel",
    "step",
    "sizes",
    "limits",
    "search",
    "optimum",
    "hybrid",
    "coverage",
    "frames",
    "live_frame",
    "link",
    "placement",
    "environment",
    "learned",
    "compute_model",
    "city",
    "soak",
)

pin_threads()
parser = ArgumentParser(
    prog="python -m tools.benchmarks", description="docs/results/benchmarks.md says what each measures."
)
parser.add_argument("name", choices=NAMES)
parser.add_argument("--out", type=Path, default="runs/soak", help="where soak keeps its runs' results, to resume from")
parser.add_argument("--python", default=sys.executable, help="an interpreter that has the packages to compare with")
arguments = parser.parse_args()
benchmark = importlib.import_module(f"tools.benchmarks.{arguments.name}")
print(benchmark.main(**{name: getattr(arguments, name) for name in inspect.signature(benchmark.main).parameters}))
