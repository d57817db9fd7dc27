"""From bytes on disk to numbered rows: compression, encodings and delimiters."""

import codecs
import csv
import gzip
import io
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ..errors import UserError
from .workbooks import workbook_text

DELIMITERS = ",;\t|"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, encoding: str | None, sheet: str | None = None) -> str:
    """`-` is standard input. Line ends come back as newlines."""
    try:
        data = _standard_input() if str(path) == "-" else path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return workbook_text(path, data, sheet)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(encoding)
    except LookupError:
        raise UserError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(
            f"{path}, line {line}: not {encoding} text. Name its encoding, as in --encoding cp1252"
        ) from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")).rstrip("\x1a\0")


@cache
def _standard_input() -> bytes:
    return sys.stdin.buffer.read()


def _unmarked(data: bytes) -> str:
    """UTF-16 without a byte-order mark shows in the zero bytes of a header's first letters."""
    if len(data) >= 4 and data[0] and data[2] and data[1] == data[3] == 0:
        return "utf-16-le"
    if len(data) >= 4 and data[1] and data[3] and data[0] == data[2] == 0:
        return "utf-16-be"
    return "utf-8"


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line that it starts on."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        cells = [cell.replace("\u00a0", " ").strip() for cell in cells]
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def require_closed_quotes(lines: list[str], delimiter: str, line: int, path: Path) -> None:
    """Check the row that starts on `line`. A stray quote would swallow the rows after it without a word."""
    rest = (lines[index] + "\n" for index in range(line - 1, len(lines)))
    try:
        next(csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise UserError(f"{path}, line {line}: a quotation mark opens a cell and does not close it") from None


def plain(name: str) -> str:
    """A column's name, without the case, spaces and punctuation that differ between copies of a file."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
