"""From bytes to numbered rows: encodings and delimiters."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import UserError

DELIMITERS = ",;\t|"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


_ALPHABETS = ("àâæçéèêëîïôœùûü", "áéíñóúü", "áàâãçéêíóôõúü", "äöüßé", "àèéìòóù", "åæøäöé", "áàâäçéèêëíîïñóôöúüãõß")
"""Of one Western language each, and of names from several."""

_SIGNS = "\u00a0‘’“”„–—…«»°ºª´¿¡€£§·×½"
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|õ[^e]|ñ[^aeiouáéíóú]|ã[^oes\W]|[ìòù]\w|[^\W\d_][£¿¡§½×][^\W\d_]|[ºª]\w\w")
"""How Polish, Czech, Hungarian, Romanian and the non-Latin scripts come out when they are read as Western."""


def decoded(data: bytes, encoding: str | None, path: Path, note: Callable[[str], None]) -> str:
    """Line ends come back as newlines."""
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(chosen)
    except (LookupError, UnicodeError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise UserError(f"unknown encoding {chosen!r}") from None
        if encoding or chosen != "utf-8" or data.startswith(codecs.BOM_UTF8) or (western := _western(data)) is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise UserError(
                f"{path}, line {line}: not {chosen} text. Name its encoding, as in --encoding cp1252"
            ) from None
        text, word = western, re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", western)
        note(f"read as Windows-1252, which gives {word[0] if word else ''!r}. If that is wrong, give --encoding")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _western(data: bytes) -> str | None:
    """As Excel's Western code page, if every letter and its place in its word speak for that."""
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80", data):  # Part of it is UTF-8.
        return None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    lower = text.lower()
    letters = set(re.findall(r"[^\x00-\x7f]", lower)) - set(_SIGNS)
    inner_capital = re.search(r"[a-z][À-ÞŒŸ]|[A-Za-z][‘“„…–—][a-z]", text)  # As DOS's and the Mac's letters come out.
    fits = any(letters <= set(alphabet) for alphabet in _ALPHABETS)
    return text if fits and not inner_capital and not _NOT_WESTERN.search(lower) else None


def _unmarked(data: bytes) -> str:
    """UTF-16 without a byte-order mark shows in the zero bytes of a header's first letters."""
    if len(data) >= 4 and data[0] and data[2] and data[1] == data[3] == 0:
        return "utf-16-le"
    if len(data) >= 4 and data[1] and data[3] and data[0] == data[2] == 0:
        return "utf-16-be"
    return "utf-8"


def _lines(text: str) -> Iterator[str]:
    """Without a copy of the whole."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line that it starts on."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line, odd_spaces = 1, "\u00a0" in text
    for cells in reader:
        cells = [cell.replace("\u00a0", " ").strip() for cell in cells] if odd_spaces else list(map(str.strip, cells))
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
