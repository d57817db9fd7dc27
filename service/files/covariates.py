"""A table of outside covariates: a `date` column, and a column of numbers for each."""

from datetime import date
from pathlib import Path

from ..errors import UserError
from . import cells
from .content import read_text
from .options import ReadOptions
from .text import DELIMITERS, plain, split_rows


def read_covariates(path: Path, first: int, last: int, options: ReadOptions) -> dict[str, list[float]]:
    """Each covariate's value on every day from `first` to `last`. A value holds until the next row's."""
    text = read_text(path, options.encoding)
    delimiter = max(DELIMITERS, key=text.strip().partition("\n")[0].count)
    (_, header), *rows = list(split_rows(text, delimiter)) or [(0, [])]
    names = [plain(name) for name in header]
    if "date" not in names or len(names) < 2:
        raise UserError(f"{path} needs a `date` column and at least one column of numbers")
    at = names.index("date")
    order = options.date_order or cells.settle_order(((line, row[at]) for line, row in rows if len(row) > at), None)
    by_day: dict[int, list[float]] = {}
    for line, row in rows:
        try:
            values = [cells.number(cell, "the value") for index, cell in enumerate(row) if index != at]
            if len(row) != len(header) or None in values:
                raise cells.BadCell("a value is missing")
            day = date.fromisoformat(cells.moment(row[at], order)[:10]).toordinal()
            if day in by_day:
                raise cells.BadCell("its date is on an earlier line too")
        except cells.BadCell as error:
            raise UserError(f"{path}, line {line}: {error}") from None
        by_day[day] = [float(value or 0) for value in values]
    if not by_day or min(by_day) > first:
        raise UserError(f"{path} has no values for {date.fromordinal(first)}, the first day of the window")
    current = by_day[max(day for day in by_day if day <= first)]
    daily = [current := by_day.get(day, current) for day in range(first, last + 1)]
    return {
        name: list(column)
        for name, column in zip(header[:at] + header[at + 1 :], zip(*daily, strict=True), strict=True)
    }
