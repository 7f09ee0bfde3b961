"""One logged message in full, with everything that it carries decoded."""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from drm_emulator.live.letters import Letter, Received
from drm_emulator.report.letters import described
from drm_emulator.report.log_rows import HEAD, TERM_COLUMNS, Logged, Row, TermRows
from drm_emulator.report.rows_out import write_text
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Share
from drm_emulator.wire.notes import unpack_note

LETTER_FIELDS = ("letters", "inbox")


def message_text(logged: Logged, row: Row, terms: TermRows, device: int | None) -> str:
    carried = logged.body.fields() if logged.body else {}
    # `row` has what this round's point delivers, where the message has the point's before.
    fields = row | {"previous point delivers" if key == "delivered" else key: each for key, each in carried.items()}
    if (sent_terms := fields.pop("terms", None)) and sent_terms.prices is not None:
        fields["prices"] = sent_terms.prices
    if notes := fields.get("notes"):
        fields["notes"] = {name: unpack_note(note) for name, note in notes.items()}
    fields |= {key: _share_text(each) for key, each in fields.items() if isinstance(each, Share)}
    lines = []
    with np.printoptions(precision=4, linewidth=110, threshold=sys.maxsize):
        for key, value in fields.items():
            if key not in LETTER_FIELDS and (isinstance(value, np.ndarray) or value not in (None, "", ())):
                lines.append(f"{key + ':':<10} {value:{'.6g' if isinstance(value, float) else ''}}")
    for key in (key for key in LETTER_FIELDS if fields.get(key)):
        lines += ["", f"{key}:", *_letter_lines(fields[key], logged.entry.sender, logged.spec)]
    if sent_terms:
        write_text(terms(logged, device), TERM_COLUMNS[len(HEAD) :], table := io.StringIO())
        lines += ["", f"terms (noise is {terms.spec.noise_dbm:.1f} dBm; zeros are left out):", table.getvalue()]
    return "\n".join(lines).rstrip()


def _share_text(share: Share) -> str:
    more = {"objective": share.value, "late devices": share.late, "starved devices": share.starved}
    return ", ".join([f"{share.reported_log_rate:.6g}", *(f"{name} {x:.6g}" for name, x in more.items() if x)])


def _letter_lines(letters: Any, author: str, spec: RunSpec) -> Iterator[str]:
    letter: Letter | Received
    for letter in letters:
        if isinstance(letter, Letter):
            sender, route = author, f"to {' '.join(letter.to)}"
        else:
            sender, route = letter.sender, f"from {letter.sender}, arrived at {letter.arrived_s * 1e3:g} ms"
        content = described(letter, sender, spec, whole=True)["content"]
        yield f"  sent at {letter.sent_s * 1e3:g} ms, {route}: {content}"
