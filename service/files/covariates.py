"""A table of outside covariates: a `date` column, a column of numbers for each, and perhaps `known`."""

from datetime import UTC, date, datetime, tzinfo
from pathlib import Path

import msgspec

from ..contract.controls import Covariate
from ..errors import UserError
from . import cells
from .content import read_text
from .options import DateOrder, ReadOptions
from .text import DELIMITERS, plain, split_rows

Rows = list[tuple[int, list[str]]]


def _table(
    path: Path, encoding: str | None, given: DateOrder | None
) -> tuple[list[str], list[str], Rows, DateOrder | None]:
    """The header, as it is and plain; the rows; and the order of their dates."""
    text = read_text(path, encoding)
    delimiter = max(DELIMITERS, key=text.strip().partition("\n")[0].count)
    (_, header), *rows = list(split_rows(text, delimiter)) or [(0, [])]
    names = [plain(name) for name in header]
    if "date" not in names or len(names) < 2:
        raise UserError(f"{path} needs a `date` column and at least one column of numbers")
    at = names.index("date")
    order = given or cells.settle_order(((line, row[at]) for line, row in rows if len(row) > at), None)
    return header, names, rows, order


def read_covariates(path: Path, first: int, last: int, options: ReadOptions) -> dict[str, list[float]]:
    """Each covariate's value on every day from `first` to `last`. A value holds until the next row's."""
    header, names, rows, order = _table(path, options.encoding, options.date_order)
    at = names.index("date")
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


def covariate_records(path: Path, territory: str, zone: tzinfo, order: DateOrder | None) -> list[Covariate]:
    """One for each row, without its empty cells. Without a time in `known`, a value is known as its day ends."""
    header, names, rows, order = _table(path, None, order)
    columns = [at for at, name in enumerate(names) if name not in ("date", "known")]
    found = []
    for line, row in rows:
        cell = dict(zip(names, row, strict=False))
        try:
            numbers = {header[at]: cells.number(cell.get(names[at], ""), header[at]) for at in columns}
            known = cell.get("known") and datetime.fromisoformat(cells.moment(cell["known"], order))
            fields = {
                "territory": territory,
                "day": cells.moment(cell.get("date", ""), order)[:10],
                "values": {name: value for name, value in numbers.items() if value is not None},
                "known": known.replace(tzinfo=known.tzinfo or zone).astimezone(UTC) if known else None,
            }
            if fields["values"]:
                found.append(msgspec.convert(fields | {"control": "covariate"}, Covariate))
        except (ValueError, OverflowError) as error:
            raise UserError(f"{path}, line {line}: {error}") from None
    return found
