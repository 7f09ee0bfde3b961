"""The sheets of an .xlsx workbook, as cells of text."""

import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from drm_emulator.errors import InputError, needs
from drm_emulator.inputs.numbers import EITHER, unit_in

SUFFIXES = (".xlsx", ".xlsm")
BROKEN = "\0"  # begins the text of a cell that has no usable value; the rest says where it is, and why
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000  # of the rectangle that a sheet spans, which the reader holds whole


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    try:
        from python_calamine import CalamineWorkbook  # few scenarios need it

        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            values = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
        sheets = {name: [list(map(_text, row)) for row in rows] for name, rows in values.items()}
        _fill_blanks(path, sheets)
    except (InputError, KeyboardInterrupt):
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: reading it {needs(error)} A .csv file needs none.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror or error}). Check the path.") from None
    except BaseException:  # the reader's panics are no Exception
        raise InputError(f"{path}: damaged, locked by a password, or not an .xlsx file. Save it again.") from None
    return sheets


def _fill_blanks(path: Path, sheets: dict[str, list[list[str]]]) -> None:
    """The reader gives errors, formulas without a value and merged cells as empty, which would mean the default."""
    with zipfile.ZipFile(path) as archive:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{part}")) for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        targets = {link.get("Id"): link.attrib["Target"] for link in links}
        # Libraries that cannot compute a formula store 0 for it, and ask Excel to compute everything on opening.
        uncomputed = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.findall("{*}calcPr"))
        for sheet in book.findall("{*}sheets/{*}sheet"):
            name, target = sheet.attrib["name"], targets[next(v for key, v in sheet.items() if key.endswith("}id"))]
            tree = ElementTree.fromstring(archive.read(target[1:] if target.startswith("/") else f"xl/{target}"))
            for cell in tree.findall("{*}sheetData/{*}row/{*}c[@r]"):
                if fault := _fault(cell, uncomputed=uncomputed):
                    where = f"{BROKEN}cell {cell.get('r')} of the sheet {name!r}"
                    _put(sheets[name], *_place(cell.attrib["r"]), f"{where}, {fault}")
            for merged in tree.findall("{*}mergeCells/{*}mergeCell"):
                _spread(sheets[name], *map(_place, merged.attrib["ref"].split(":")))


def _fault(cell: Any, *, uncomputed: bool) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return f"is the error {value}. Mend its formula, or type the value."
    missing = (uncomputed and value == "0") or (not value and cell.get("t") not in ("str", "inlineStr"))
    if missing and cell.find("{*}f") is not None:
        return "is a formula that was never computed. Open and save the file in a spreadsheet, or type the value."
    return None


def _place(reference: str) -> tuple[int, int]:
    """B3 is row 2, column 1."""
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1


def _put(rows: list[list[str]], row: int, column: int, text: str) -> None:
    rows += [[] for _ in range(len(rows), row + 1)]
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = text


def _spread(rows: list[list[str]], first: tuple[int, int], last: tuple[int, int] | None = None) -> None:
    """Words go down only: across columns they are a title. No range adds a row to the table."""
    (top, left), (bottom, right) = first, last or first
    if top < len(rows) and left < len(rows[top]) and (text := rows[top][left]):
        right = left if unit_in(text) is None else min(right, max(map(len, rows)) - 1)
        for row in range(top, min(bottom + 1, len(rows))):
            for column in range(left, right + 1):
                _put(rows, row, column, text)


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: over {MAX_UNPACKED_BYTES >> 20} MB when unpacked. Save the table on its own.")
        for member in archive.namelist():
            cells = re.findall(rb"""<(?:\w+:)?c\s[^>]*?r=["']([A-Z]+\d+)["'][^>]*(?<!/)>""", archive.read(member))
            places = [_place(reference.decode()) for reference in cells]
            if places and (max(row for row, _ in places) + 1) * (max(column for _, column in places) + 1) > MAX_CELLS:
                raise InputError(
                    f"{path}: a sheet spans over {MAX_CELLS:,} cells. Delete what lies far from the table."
                )


def _text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return text + ("0" if EITHER.fullmatch(text) else "")  # a stored number cannot be read two ways
