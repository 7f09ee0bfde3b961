"""The frames so far of a live protocol that has not finished. One file holds them, so a reader never gets a mix."""

from pathlib import Path
from typing import Any

from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import check_version, checked_shapes, read_npz, write_npz
from drm_emulator.live.timeline import FramesSoFar, Grounds, Misses, Timeline
from drm_emulator.network.view import Layout

FORMAT_VERSION = 1


def write_under_way(path: Path, protocol: str, record: FramesSoFar) -> None:
    arrays = {"format_version": FORMAT_VERSION, "protocol": protocol, **vars(record.timeline)}
    for prefix, table in (("miss", record.misses), ("ground", record.grounds)):
        arrays |= {f"{prefix}_{key}": each for key, each in table._asdict().items()} if table else {}
    write_npz(path, arrays, sparse=True)


def read_under_way(path: Path, layout: Layout) -> dict[str, FramesSoFar]:
    try:
        arrays = read_npz(path)
    except InputError:
        if path.exists():
            raise
        return {}
    check_version(arrays.get("format_version"), FORMAT_VERSION, path)

    def table(kind: Any, prefix: str) -> Any:
        columns = [arrays.get(f"{prefix}_{key}") for key in kind._fields]
        return None if any(each is None for each in columns) else kind(*columns)

    blank = Timeline.blank(arrays["nu"].size if "nu" in arrays else 0, layout)
    timeline = Timeline(
        **checked_shapes(
            {"platform": blank.platform} | arrays, path, {key: each.shape for key, each in vars(blank).items()}
        )
    )
    return {str(arrays.get("protocol")): FramesSoFar(timeline, None, table(Misses, "miss"), table(Grounds, "ground"))}
