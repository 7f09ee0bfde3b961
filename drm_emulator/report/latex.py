"""A table for a paper. It needs no package, and whatever users named stays text."""

from collections.abc import Sequence

from drm_emulator.report.text import printable

SPELT = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line's end, these two would be its option
    "*": "{*}",
    "\n": " ",
    "±": r"$\pm$",
    "ν": r"$\nu$",
    "Σ": r"$\Sigma$",
    "∞": r"$\infty$",
    "°": r"$^\circ$",
}


def _escaped(text: str) -> str:
    return printable(text).translate(str.maketrans(SPELT))


def latex_table(caption: str, label: str, rows: Sequence[Sequence[str]]) -> str:
    head, *body = (" & ".join(map(_escaped, row)).strip() + r" \\" for row in rows if any(row))
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{_escaped(caption)}}}", rf"\label{{{label}}}"]
    opening.append(rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}")
    return "\n".join([*opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{table}", ""])
