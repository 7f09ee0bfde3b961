"""Ten seconds of `xr` against thirty, as processes."""

from tools.benchmarks.whole_run import HEADINGS, cost_of
from tools.markdown import table

FRAMES = (10_000, 30_000)


def main() -> str:
    short, long = costs = [cost_of("xr", "--protocol=drm-priced", f"--frames={frames}") for frames in FRAMES]
    rows = [[f"{frames:,}", *cost.cells()] for frames, cost in zip(FRAMES, costs, strict=True)]
    return (
        f"{table(['frames of 1 ms', *HEADINGS], rows)}\n\nThe ratio of the times is {long.whole_s / short.whole_s:.1f}."
    )
