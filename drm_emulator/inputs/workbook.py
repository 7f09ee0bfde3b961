"""The sheets of an .xlsx workbook, as cells of text."""

import re
import zipfile
from pathlib import Path

from drm_emulator.errors import InputError
from drm_emulator.inputs.numbers import EITHER

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000  # of the rectangle that a sheet spans, which the reader holds whole


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook  # few scenarios need it

    try:
        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (InputError, KeyboardInterrupt):
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror or error}). Check the path.") from None
    except BaseException:  # the reader's panics are no Exception
        raise InputError(f"{path}: damaged, locked by a password, or not an .xlsx file. Save it again.") from None
    return {name: [list(map(_text, row)) for row in rows] for name, rows in sheets.items()}


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: over {MAX_UNPACKED_BYTES >> 20} MB when unpacked. Save the table on its own.")
        for member in archive.namelist():
            cells = re.findall(rb"""<(?:\w+:)?c\s[^>]*?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""", archive.read(member))
            letters = max((letters for letters, _ in cells), key=lambda each: (len(each), each), default=b"")
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            if columns * max((int(row) for _, row in cells), default=0) > MAX_CELLS:
                raise InputError(
                    f"{path}: a sheet spans over {MAX_CELLS:,} cells. Delete what lies far from the table."
                )


def _text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return text + "0" * bool(EITHER.fullmatch(text))  # a stored number cannot be read two ways
