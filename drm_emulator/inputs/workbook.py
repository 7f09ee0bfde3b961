"""The sheets of an .xlsx workbook, as cells of text."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from drm_emulator.errors import InputError, needs
from drm_emulator.inputs.numbers import EITHER, unit_in

SUFFIXES = (".xlsx", ".xlsm")
BROKEN = "\0"  # begins the text of a cell that has no usable value; the rest says where it is, and why
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000  # of the rectangle that a sheet spans, which the reader holds whole
MAX_MERGED_CELLS = 200_000  # the reader makes an object of each


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    try:
        from openpyxl import load_workbook  # few scenarios need it

        # Libraries that cannot compute a formula store 0 for it, and ask Excel to compute everything on opening.
        uncomputed = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', _checked_xml(path)) else (None,)
        with warnings.catch_warnings(action="ignore"):
            book, typed = load_workbook(path, data_only=True), load_workbook(path)
        return {sheet.title: _rows(path, sheet, typed[sheet.title], uncomputed) for sheet in book.worksheets}
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: reading it {needs(error)} A .csv file needs none.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror or error}). Check the path.") from None
    except Exception:  # the library reports damage under a dozen types
        raise InputError(f"{path}: damaged, locked by a password, or not an .xlsx file. Save it again.") from None


def _checked_xml(path: Path) -> bytes:
    from openpyxl.worksheet.cell_range import CellRange

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: over {MAX_UNPACKED_BYTES >> 20} MB when unpacked. Save the table on its own.")
        xml = b"".join(map(archive.read, archive.namelist()))
    merged = [CellRange(each.decode()).size for each in re.findall(rb'mergeCell ref="([\w:]+)"', xml)]
    if sum(size["rows"] * size["columns"] for size in merged) > MAX_MERGED_CELLS:
        raise InputError(f"{path}: over {MAX_MERGED_CELLS:,} cells are merged. Unmerge whole rows and columns.")
    return xml


def _rows(path: Path, sheet: Any, typed: Any, uncomputed: tuple[int | None, ...]) -> list[list[str]]:
    if sheet.max_row * sheet.max_column > MAX_CELLS:
        raise InputError(f"{path}: a sheet spans over {MAX_CELLS:,} cells. Delete what lies far from the table.")
    rows = [[_text(cell, typed.cell(cell.row, cell.column), uncomputed) for cell in row] for row in sheet.iter_rows()]
    filled = max((number for number, row in enumerate(rows, 1) if any(row)), default=0)
    for merged in sheet.merged_cells.ranges:  # words go down only: across columns they are a title
        text = rows[merged.min_row - 1][merged.min_col - 1]
        width = 1 if unit_in(text) is None else merged.size["columns"]
        for row in rows[merged.min_row - 1 : min(merged.max_row, filled)]:
            row[merged.min_col - 1 : merged.min_col - 1 + width] = [text] * width
    return rows


def _text(cell: Any, typed: Any, uncomputed: tuple[int | None, ...]) -> str:
    """An error, or a formula without a value, must not pass for an empty cell, which would mean the default."""
    value, where = cell.value, f"{BROKEN}cell {cell.coordinate} of the sheet {cell.parent.title!r}"
    if cell.data_type == "e":
        return f"{where}, is the error {value}. Mend its formula, or type the value."
    if typed.data_type == "f" and cell.data_type == "n" and value in uncomputed:
        return f"{where}, is a formula that was never computed. Open and save it in a spreadsheet, or type the value."
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return text + ("0" if EITHER.fullmatch(text) else "")  # a stored number cannot be read two ways
