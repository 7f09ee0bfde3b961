"""python -m tools.results DIR [PAGE...], where DIR is the --out of a `drm reproduce` of those pages' sweeps."""

import re
from argparse import ArgumentParser
from pathlib import Path
from string import Template

from drm_emulator.experiments.output import draw
from tools.results import cells, run_time, sentences, tables, video
from tools.results.data import Data

DOCS = Path(__file__).resolve().parents[2] / "docs/results"


def figures(data: Data, name: str) -> str:
    """Draws a sweep's plots, and returns the Markdown that shows them with their sweep."""
    sweep, lines = data.sweeps[name], []
    for plot in sweep.plots:
        _, (path,) = draw(sweep, plot, data.records, DOCS / "figures", ["png"])
        lines.append(f"![{plot.title or sweep.title}](figures/{path.name})")
    source = f"[{name}](../../scenarios/sweeps/{name}.toml)"
    return "\n".join([*lines, "", f"Sweep {source}, {len(data.axis(name, 'seed'))} seeds a point."])


parser = ArgumentParser(prog="python -m tools.results", description="Write the pages of results and their figures.")
parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of a full drm reproduce")
parser.add_argument("pages", nargs="*", metavar="PAGE", help="such as video or race (default: all)")
arguments = parser.parse_args()
stored = Data(arguments.folder)
(DOCS / "figures").mkdir(exist_ok=True)


def filled(key: str) -> str:
    if (name := key.replace("_", "-")) in stored.sweeps:
        return figures(stored, name)
    writer = next(
        getattr(module, key) for module in (sentences, run_time, video, cells, tables) if hasattr(module, key)
    )
    return str(writer(stored))


pages = [each for each in sorted(Path(__file__).parent.glob("*.md")) if each.stem in (arguments.pages or [each.stem])]
keys: dict[str, str] = {}
for page in pages:
    template = Template(page.read_text("utf-8"))
    stored.releases.clear()
    keys |= {key: filled(key) for key in template.get_identifiers()}
    note = f"<!-- Written by tools/results from its {page.name}. Edit that file, not this one. -->\n\n"
    measured = f"\nThis page was measured with release {sentences.listed(sorted(stored.releases))}.\n"
    (DOCS / page.name).write_text(note + template.substitute(keys) + measured, "utf-8")


def repeated(block: re.Match[str]) -> str:
    """The README repeats some of the pages' figures."""
    return block[0] if arguments.pages and block[2] not in keys else block[1] + filled(block[2]) + block[3]


readme = DOCS.parents[1] / "README.md"
marked = re.compile(r"(<!-- (\w+) -->\n\n).*?(\n\n<!-- end -->)", re.S)
readme.write_text(marked.sub(repeated, readme.read_text("utf-8")), "utf-8")
