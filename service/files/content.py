"""From a file in any format to text: a delimited table, or events as JSON."""

import gzip
import io
import sys
import zipfile
import zlib
from functools import cache
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ..errors import UserError
from .account import Account
from .json_lines import is_json
from .json_tables import json_table
from .options import ReadOptions
from .parquet import parquet_table
from .text import decoded
from .workbooks import workbook_text

LARGEST_BYTES = 2**31
"""Of a file, and of what it expands to."""

_TABLES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".geojson", ".parquet", ".xlsx")


class Content(NamedTuple):
    """`converted` text is CSV that was made from another format: its header is line 0, and each record a line."""

    text: str
    is_events: bool = False
    converted: bool = False
    crs: str | None = None


def _unpacked(account: Account, sheet: str | None, data: bytes | None) -> tuple[bytes, str | None]:
    """With the sheet, unless that has served to choose from a zip."""
    path = account.path
    try:
        if data is None:
            data = _standard_input() if str(path) == "-" else _read(path)
        if data.startswith(b"\x1f\x8b"):
            data = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04") and (member := _unzipped(data, account, sheet)):
            data, sheet = member, None
            if data.startswith(b"PK\x03\x04") and _unzipped(data, account, None):
                raise OSError("it is a zip within a zip")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return data, sheet


def read_document(account: Account) -> str:
    """As it is, whatever it holds."""
    return decoded(_unpacked(account, None, None)[0], None, account.path, account.warn)


def read_content(options: ReadOptions, account: Account, data: bytes | None = None) -> Content:
    """Of `account.path`, or of `data`. `-` is standard input."""
    path, (data, sheet) = account.path, _unpacked(account, options.sheet, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return Content(workbook_text(path, data, sheet))
    if data.startswith(b"PAR1") and b"\0" in data:
        text, crs = parquet_table(data, account, LARGEST_BYTES)
        return Content(text, converted=True, crs=crs)
    text = decoded(data, options.encoding, path, account.warn)
    if not is_json(text):
        return Content(text)
    table = json_table(text, options, account)
    return Content(text, is_events=True) if table is None else Content(table[0], converted=True, crs=table[1])


def read_text(path: Path, encoding: str | None, sheet: str | None = None) -> str:
    return read_content(ReadOptions(encoding=encoding, sheet=sheet), Account(path, lambda _: None)).text


@cache
def _standard_input() -> bytes:
    return _limited(sys.stdin.buffer)


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        return _limited(file)


def _limited(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    found = io.BytesIO()
    while piece := stream.read(2**22):
        if found.write(piece) and found.tell() > LARGEST_BYTES:
            raise OSError(f"it holds more than {LARGEST_BYTES:,} bytes; split it")
    return found.getvalue()


def _unzipped(data: bytes, account: Account, wanted: str | None) -> bytes | None:
    """Its one table, or None if it is a workbook. A text file counts only where there is no other."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            if sum(one.file_size for one in archive.infolist()) > LARGEST_BYTES:
                raise OSError(f"it expands to more than {LARGEST_BYTES:,} bytes; save it as CSV")
            return None
        paths = [PurePosixPath(one.filename) for one in archive.infolist() if not one.filename.endswith("/")]
        paths = [one for one in paths if "__MACOSX" not in one.parts and not one.name.startswith(".")]
        tables = [one for one in paths if one.suffix.lower() in _TABLES]
        tables = tables or [one for one in paths if one.suffix.lower() in (".txt", ".dat", "")]
        chosen = [one for one in paths if wanted in (str(one), one.name, one.stem)] if wanted else tables
        if not paths or (not tables and not chosen):
            raise account.refusal("the zip holds no table. Export a shapefile as GeoJSON or CSV")
        if len(chosen) != 1:
            names = ", ".join(repr(str(one)) for one in tables[:20])
            raise account.refusal(f"the zip holds {names}; choose one with --sheet NAME")
        account.facts.append(f"From the zip: {chosen[0]}")
        try:
            with archive.open(str(chosen[0])) as member:
                return _limited(member) or b"\n"
        except KeyError:
            raise OSError("a name in the zip cannot be read") from None
