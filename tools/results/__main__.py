"""python -m tools.results DIR, where DIR is the --out of a full `drm reproduce`."""

import re
from argparse import ArgumentParser
from pathlib import Path
from string import Template

from drm_emulator.experiments.output import draw
from tools.results import sentences, tables
from tools.results.data import Data

DOCS = Path(__file__).resolve().parents[2] / "docs"


def figures(data: Data, name: str) -> str:
    """Draws a sweep's plots, and returns the Markdown that shows them with their sweep."""
    sweep, lines = data.sweeps[name], []
    for plot in sweep.plots:
        _, (path,) = draw(sweep, plot, data.records, DOCS / "figures", ["png"])
        lines.append(f"![{plot.title or sweep.title}](figures/{path.name})")
    source = f"[{name}](../scenarios/sweeps/{name}.toml)"
    return "\n".join([*lines, "", f"Sweep {source}, {len(data.axis(name, 'seed'))} seeds a point."])


parser = ArgumentParser(prog="python -m tools.results", description="Write the pages of results and their figures.")
parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of a full drm reproduce")
stored = Data(parser.parse_args().folder)
(DOCS / "figures").mkdir(exist_ok=True)


def filled(key: str) -> str:
    if (name := key.replace("_", "-")) in stored.sweeps:
        return figures(stored, name)
    return str((getattr(sentences, key, None) or getattr(tables, key))(stored))


for page in sorted(Path(__file__).parent.glob("*.md")):
    template = Template(page.read_text("utf-8"))
    note = f"<!-- Written by tools/results from its {page.name}. Edit that file, not this one. -->\n\n"
    text = template.substitute({key: filled(key) for key in template.get_identifiers()})
    (DOCS / page.name).write_text(note + text, "utf-8")
readme = DOCS.parent / "README.md"
marked = re.compile(r"(<!-- (\w+) -->\n\n).*?(\n\n<!-- end -->)", re.S)
readme.write_text(marked.sub(lambda found: found[1] + filled(found[2]) + found[3], readme.read_text("utf-8")), "utf-8")
