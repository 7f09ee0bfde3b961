"""The entry point: parse, load the one command that is asked for, and turn errors into exit statuses."""

import importlib
import io
import os
import sys
from collections.abc import Sequence

from drm_emulator.cli.parser import build_parser
from drm_emulator.errors import InputError, RunError, needs
from drm_emulator.report.text import say

COUNTS = ("seeds", "workers", "processes", "hosts", "repeat")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def pin_threads() -> None:
    """Must precede numpy. Threads would compete across processes, and change the rounding with their number."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def main(argv: Sequence[str] | None = None) -> int:
    pin_threads()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    module, function = arguments.handler.split(":")
    try:
        for flag in COUNTS:
            if (count := getattr(arguments, flag, None)) is not None and count < 1:
                raise InputError(f"--{flag} {count}: give 1 or more.")
        getattr(importlib.import_module(f"drm_emulator.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        say(f"drm: {error}")
        return 2
    except (RunError, OSError) as error:
        say(f"drm: {error}")
        return 1
    except MemoryError as error:
        say(f"drm: {str(error) or 'out of memory'}. Use a smaller network, or fewer frames.")
        return 1
    except ModuleNotFoundError as error:
        say(f"drm: this {needs(error)}")
        return 1
    except KeyboardInterrupt:
        say("drm: interrupted by Ctrl-C")
        return 1
    return 0
