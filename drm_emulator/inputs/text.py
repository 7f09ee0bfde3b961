"""Reading text files as editors and spreadsheets save them."""

import gzip
import zlib
from pathlib import Path

from drm_emulator.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
ENCODINGS += ["cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950"]  # Windows' code pages


def read_bytes(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """A file whose name ends with .gz is unpacked."""
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it ({why}). Check the path.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: over {most_bytes >> 20} MB, too large for such an input. Check the path.")
    return data


def read_text(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text, with \\n line ends."""
    from charset_normalizer import from_bytes  # the roles read no text

    matches = from_bytes(read_bytes(path, most_bytes), threshold=1, cp_isolation=ENCODINGS, preemptive_behaviour=False)
    # The library ranks by how much a text looks like prose, which says little of numbers with a lone − or µ.
    best = max(matches, key=lambda each: "utf_8" in each.could_be_from_charset, default=None)
    if best is None or "\0" in (text := str(best)):
        raise InputError(f"{path}: not text, or damaged. Save it as UTF-8; or if it is a workbook, name it .xlsx.")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
