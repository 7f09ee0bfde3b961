"""python -m tools.benchmarks NAME"""

import importlib
from argparse import ArgumentParser
from pathlib import Path

from drm_emulator.cli.main import pin_threads

NAMES = (
    "whole_run",
    "long_run",
    "objectives",
    "solvers",
    "kernel",
    "step",
    "search",
    "optimum",
    "hybrid",
    "coverage",
    "frames",
    "compute_model",
    "city",
    "soak",
)

pin_threads()
parser = ArgumentParser(prog="python -m tools.benchmarks", description="docs/benchmarks.md says what each measures.")
parser.add_argument("name", choices=NAMES)
parser.add_argument("--out", type=Path, default="runs/soak", help="where soak keeps its runs' results, to resume from")
arguments = parser.parse_args()
benchmark = importlib.import_module(f"tools.benchmarks.{arguments.name}")
print(benchmark.main(arguments.out) if arguments.name == "soak" else benchmark.main())
