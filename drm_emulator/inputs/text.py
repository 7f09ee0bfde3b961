"""Reading text files as editors and spreadsheets save them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from drm_emulator.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950")
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text with \\n line ends, in the encoding that its byte-order mark names, or else UTF-8 or a code page."""
    return next(readings(path))


def readings(path: Path) -> Iterator[str]:
    """The likeliest reading, and then those in other code pages.

    In East Asian ones, a character's second byte may be | or \\, so only the file's structure can show the right one.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: over {MAX_TEXT_BYTES >> 20} MB, too large for a text input. Check the path.")
    if data.startswith(b"PK\x03\x04"):
        raise InputError(
            f"{path}: a workbook or an archive, not text. If it is an Excel table, end its name with .xlsx."
        )
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None) or _unmarked_encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding in CODE_PAGES else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path}: cut short or damaged, as it is not whole {encoding} text. Save it again.") from None
    if "\0" in text:
        raise InputError(f"{path}: binary, not text. Save the file as UTF-8.")
    yield _tidied(text)
    for other in CODE_PAGES if encoding not in (*dict(MARKS).values(), "utf-8") else ():
        with suppress(UnicodeDecodeError):
            yield _tidied(data.decode(other))


def _tidied(text: str) -> str:
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(data: bytes) -> str:
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > data.count(0) / 2:
            return encoding
    with suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{2}", data):  # lone accents
        return CODE_PAGES[0]
    from charset_normalizer import from_bytes  # few files need it

    best = from_bytes(data, cp_isolation=list(CODE_PAGES), threshold=1).best()
    return best.encoding if best else CODE_PAGES[0]
