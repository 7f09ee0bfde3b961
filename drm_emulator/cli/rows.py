"""What the commands that list a run's rows have in common."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence

from drm_emulator.errors import InputError
from drm_emulator.report.log_rows import Row
from drm_emulator.report.rows_out import write_csv, write_json_lines, write_text
from drm_emulator.spec.run_spec import RunSpec


def check_device(device: int | None, spec: RunSpec) -> None:
    if device is not None and not 0 <= device < (devices := len(spec.layout.device_platform)):
        raise InputError(f"--device {device}: this run's devices are 0 to {devices - 1}.")


def write_rows(arguments: Namespace, rows: Iterable[Row], columns: Sequence[str]) -> None:
    if arguments.json:
        write_json_lines(rows, sys.stdout)
    else:
        (write_csv if arguments.csv else write_text)(rows, columns, sys.stdout)
