"""An xlsx workbook as CSV text, so that one reader serves both."""

import csv
import io
import warnings
from datetime import date, time, timedelta
from pathlib import Path

from ..errors import UserError


def workbook_text(path: Path, data: bytes, sheet: str | None) -> str:
    """A row keeps its number as its line. Dates and times come out as ISO 8601, whatever their display format."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions that it does not read.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for one in book.worksheets:
                one.reset_dimensions()  # Some programs understate them.
                rows = [[_text(value) for value in row] for row in one.iter_rows(values_only=True)]
                if any(map(any, rows)) and (one.sheet_state == "visible" or one.title == sheet):
                    sheets[one.title] = rows
    except Exception as error:  # A damaged archive fails in many ways.
        raise UserError(
            f"{path} is not a workbook that can be read ({type(error).__name__}); extract it, or save it as CSV"
        ) from None
    tables = [name for name, rows in sheets.items() if any(sum(map(bool, row)) > 1 for row in rows)] or list(sheets)
    if sheet not in sheets and (sheet is not None or len(tables) > 1):
        raise UserError(f"{path} has the sheets {', '.join(map(repr, sheets))}; choose one with --sheet NAME")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(sheets[sheet or tables[0]] if tables else ())
    return text.getvalue()


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    return "" if value is None else " ".join(str(value).splitlines())
