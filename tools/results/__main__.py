"""python -m tools.results DIR, where DIR is the --out of a full `drm reproduce`."""

from argparse import ArgumentParser
from pathlib import Path
from string import Template

from drm_emulator.experiments.output import draw
from tools.results import tables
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
for page in sorted(Path(__file__).parent.glob("*.md")):
    template = Template(page.read_text("utf-8"))
    parts = {
        key: figures(stored, name) if (name := key.replace("_", "-")) in stored.sweeps else getattr(tables, key)(stored)
        for key in template.get_identifiers()
    }
    note = f"<!-- Written by tools/results from its {page.name}. Edit that file, not this one. -->\n\n"
    (DOCS / page.name).write_text(note + template.substitute(parts), "utf-8")
