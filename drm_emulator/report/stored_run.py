"""A run folder, as a Python program reads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.network.plausibility import some
from drm_emulator.physics.allocation import Allocation
from drm_emulator.records.run_reader import RunReader
from drm_emulator.records.summary import summary_data
from drm_emulator.report.log_rows import MESSAGE_COLUMNS, TERM_COLUMNS, Logged, TermRows, logged_in, message_rows
from drm_emulator.report.text import printable, say
from drm_emulator.report.verdict import verdict
from drm_emulator.rounds.figures import brief_html, brief_text

if TYPE_CHECKING:
    import pandas as pd


class StoredRun:
    """What `open_run` and `run_processes` return. `summary` is summary.json, and `results` its figures by protocol.

    >>> import drm_emulator as drm
    >>> stored = drm.run_processes("tiny", "drm")
    >>> drm.evaluate(stored.network, stored.allocation("drm")).violations
    {}
    >>> sorted(set(stored.messages().query("kind == 'update'")["sender"]))
    ['cc', 'ec1', 'ec2']
    """

    def __init__(self, path: Path) -> None:
        self._run, self.path = RunReader(path), path
        self.summary = summary_data(self._run.folder.summary_path)
        self.results: dict[str, dict[str, Any]] = self.summary["results"]

    def __repr__(self) -> str:
        return printable(f"{self.path}\n{brief_text(self._run.results)}")

    def _repr_html_(self) -> str:
        return f"<p>{escape(str(self.path))}</p>{brief_html(self._run.results)}"

    @property
    def network(self) -> Instance:
        """Frame 0's. A coordinator's folder has none."""
        return self._run.network

    @property
    def verdict(self) -> str:
        """Who delivered more, sooner and with fewer bytes."""
        return verdict(self._run.results, self._run.devices)

    def allocation(self, protocol: str, frame: int = 0) -> Allocation:
        """A protocol's allocation in a frame. In a live run, a later frame's is what was on the air then."""
        kept = [0, *(each.frame for each in self._run.figures(protocol).frames)]
        if frame not in kept:
            fix = f"from 0 to {kept[-1]}" if len(kept) > kept[-1] else f"one that was kept: {some(kept)}"
            raise InputError(f"{self.path}: there is no frame {frame}. Choose {fix}.")
        return self._run.frame_allocations(protocol)[kept.index(frame)]

    def rounds(self, protocol: str) -> "pd.DataFrame":
        """A row per round: its stage and ν, the promised and delivered log-rates, and the slowest CPU time in s."""
        return _table(list(map(asdict, self._run.rounds(protocol))), None)

    def messages(self) -> "pd.DataFrame":
        """A row per message, as `drm log --csv` gives them. Those of kind `cut` stand for what a long run left out."""
        with self._log() as log:
            return _table(list(message_rows(log, self._run.spec, lambda logged: True)), MESSAGE_COLUMNS)

    def terms(self, protocol: str, round: int) -> "pd.DataFrame":
        """A row per interference term that crossed a link in that round, in dBm."""
        self._run.figures(protocol)  # which refuses one that the run has not
        rows = TermRows(self._run.spec)
        with self._log() as log:
            picked = (each for each in log if (each.entry.protocol, each.entry.round) == (protocol, round))
            return _table([row for each in picked for row in rows(each)], TERM_COLUMNS)

    @contextmanager
    def _log(self) -> Iterator[Iterator[Logged]]:
        with self._run.log() as log:
            yield logged_in(log)
            for end in self._run.log_ends(log):
                say(end)


def _table(rows: list[dict[str, Any]], columns: tuple[str, ...] | None) -> "pd.DataFrame":
    import pandas as pd  # slow to load

    return pd.DataFrame(rows, columns=columns)
