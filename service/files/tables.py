"""From a delimited table to the fields of events."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from ..contract.events import FIRST_YEAR, LAST_YEAR
from ..errors import UserError
from . import cells
from .cells import BadCell
from .layouts import FIELDS, GENERIC, NO_GROUP, Layout, layout_of
from .options import DateOrder, ReadOptions
from .text import DELIMITERS, plain, require_closed_quotes, split_rows

Fields = dict[str, Any]
Skip = Callable[[int, str], None]

_HEADER_SEARCH_ROWS, _HEADER_SEARCH_CHARACTERS = 30, 100_000


class NoTimeColumn(UserError):
    """The table holds no events, though it may hold sizes."""


def matches(value: str, wanted: Sequence[str]) -> bool:
    """`--where` ignores case and the spelling of numeric codes."""
    return cells.code(value).casefold() in {cells.code(one).casefold() for one in wanted}


class EventTable:
    """A table whose header has been found and understood."""

    def __init__(self, path: Path, text: str, options: ReadOptions, skip: Skip) -> None:
        self._path, self._options, self._skip = path, options, skip
        delimiter, header_line, self._header = self._find_header(text)
        self._names = [plain(name) for name in self._header]
        self.layout = layout_of(self._names)
        self._columns = _columns_of(self.layout, self._names, options)
        self._require_one_each(options)
        self._rows = list(self._data_rows(text, delimiter, header_line))
        self._order = options.date_order or self._date_order()
        self._points = cells.points_group_thousands((row for _, row in self._rows), delimiter)
        self.totals = self.has("count") and set(self._columns) <= _TOTALS
        self.lost_places: list[int] = []
        self.lost_reports: list[int] = []
        self.missing: list[tuple[int, Fields]] = []
        """The rows of a table of totals that have a day and no usable count."""

    def has(self, name: str) -> bool:
        return name in self._columns

    def _find_header(self, text: str) -> tuple[str, int, list[str]]:
        """The first row, under any delimiter, that has a column for the time. Titles above it are passed over."""
        start = text[:_HEADER_SEARCH_CHARACTERS]
        found, widest = [], list[str]()
        for delimiter in DELIMITERS:
            for index, (line, row) in enumerate(islice(split_rows(start, delimiter), _HEADER_SEARCH_ROWS)):
                names = [plain(name) for name in row]
                layout = layout_of(names)
                columns = _columns_of(layout, names, self._options)
                if (
                    layout.times == "year"
                    or {"date", "time"} & set(columns)
                    or {"year", "month", "day"} <= set(columns)
                ):
                    found.append((-len(columns), line, -len(row), delimiter, row))
                if index == 0 and len(row) > len(widest):
                    widest = row
        if not found:
            self._header, self._names = widest, [plain(name) for name in widest]
            for column in self._options.columns.values():
                self._index(column)
            raise NoTimeColumn(
                f"{self._path} has no column that is known to hold the time; name it with --map time=COLUMN. "
                f"Its first row: {', '.join(widest)[:300]!r}"
            )
        _, line, _, delimiter, row = min(found)
        return delimiter, line, row

    def _index(self, column: str) -> int:
        if plain(column) not in self._names:
            raise UserError(f"{self._path} has no column {column!r}; it has {', '.join(self._header)[:300]!r}")
        return self._names.index(plain(column))

    def _require_one_each(self, options: ReadOptions) -> None:
        for column in options.columns.values():
            self._index(column)
        for index in self._columns.values():
            if self._names.count(self._names[index]) > 1:
                raise UserError(f"{self._path} has two columns named {self._header[index]!r}; rename one")

    def _data_rows(self, text: str, delimiter: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
        width = len(self._header)
        where = [(self._index(column), wanted) for column, wanted in self._options.where.items()]
        lines = text.split("\n")
        for line, row in split_rows(text, delimiter):
            if line <= header_line or row == self._header or all(cell[:1] in ("", "#") for cell in row):
                continue  # The last are HXL tag rows.
            if any("\n" in cell for cell in row):
                require_closed_quotes(lines, delimiter, line, self._path)
            if any(row[width:]):
                self._skip(line, f"it has {len(row)} cells under a header of {width}")
                continue
            row += [""] * (width - len(row))
            if all(matches(row[index], wanted) for index, wanted in where):
                yield line, row

    def _date_order(self) -> DateOrder | None:
        index = self._columns.get("date", self._columns.get("time"))
        if index is None:
            return None
        try:
            return cells.settle_order(((line, row[index]) for line, row in self._rows), self.layout.date_order)
        except UserError as error:
            raise UserError(f"{self._path}: {error}") from None

    def events(self) -> list[tuple[int, Fields]]:
        """Each usable row's line and fields. A row may have a `count` of 0, and then stands for a quiet day."""
        found: list[tuple[int, Fields]] = []
        for line, row in self._rows:
            try:
                fields = self._fields(line, row)
                (self.missing if self.totals and "count" not in fields else found).append((line, fields))
            except BadCell as error:
                self._skip(line, str(error))
                if self.totals:
                    with suppress(BadCell):
                        self.missing.append((line, self._identity(self._cells(row))))
        if self.layout.times == "elapsed" and found:
            _date_elapsed([fields for _, fields in found])
        if not self.has("id"):
            _invent_ids([fields for _, fields in found], totals=set(self._columns) <= _TOTALS)
        return _merge_victims(found) if self.layout.victims else found

    def ids_on(self, lines: Collection[int]) -> dict[int, str]:
        """Of those rows that have one."""
        rows = ((line, self._cells(row).get("id")) for line, row in self._rows if line in lines)
        return {line: self._code(text) for line, text in rows if text}

    def _cells(self, row: list[str]) -> dict[str, str]:
        return {name: row[index] for name, index in self._columns.items()}

    def _code(self, text: str) -> str:
        return cells.code(text) if self.layout.coded else re.sub(r"^(\d+)\.0+$", r"\1", text)

    def _identity(self, cell: dict[str, str]) -> Fields:
        return {"time": self._time(cell)} | {name: self._code(cell[name]) for name in ("id", "region") if name in cell}

    def _fields(self, line: int, row: list[str]) -> Fields:
        cell, layout = self._cells(row), self.layout
        fields = self._identity(cell)
        for name in ("magnitude", "deaths", "count", "revision"):
            value = cells.number(cell.get(name, ""), name, whole=name != "magnitude", points=self._points)
            if value is not None:
                fields[name] = value
        if not cells.is_missing(cell.get("reported", "")):
            try:
                fields["reported"] = cells.moment(cell["reported"], self._order)
            except BadCell:
                self.lost_reports.append(line)
        if layout.times == "elapsed":
            fields["elapsed"] = cells.number(cell["time"], "time") or 0
            if not (0 <= fields["elapsed"] < 100_000 and FIRST_YEAR <= int(fields["time"][:4]) <= LAST_YEAR):
                raise BadCell("the date or the elapsed time is out of range")
        if not cells.is_missing(category := cell.get("category", "")):
            fields["category"] = layout.categories.get(cells.code(category), category)
        if origin := cell.get("origin"):
            fields["origin"] = origin.lower()
        if layout.victims and layout.victims[0] in self._names and not self.has("deaths"):
            fields["deaths"] = int(plain(cells.code(row[self._names.index(layout.victims[0])])) in layout.victims[1])
        fields["retracted"] = cells.flag(cell.get("retracted", ""), "retracted")
        fields["sides"] = _sides(cell)
        return fields | self._place(line, cell)

    def _time(self, cell: dict[str, str]) -> str:
        if self.layout.times == "year":
            return cells.calendar_day(cells.integer(cell["year"], "year"), 1, 1)
        clock = "" if self.layout.times == "elapsed" else cell.get("time", "")
        if "date" in cell:
            day = cells.moment(cell["date"], self._order)
        elif {"year", "month", "day"} <= set(cell):
            day = cells.calendar_day(*(cells.integer(cell[part], part) for part in ("year", "month", "day")))
        else:
            return cells.moment(clock, self._order)
        if cells.is_missing(clock):
            return day.removesuffix("T00:00:00")
        if re.match(r"\d{4}-\d\d-\d\d", clock):
            return cells.moment(clock, self._order)
        return cells.moment(f"{day[:10]} {clock}", self._order)

    def _place(self, line: int, cell: dict[str, str]) -> Fields:
        """An event with half a position, or a failed geocode, still happened: it loses only its place."""
        south, west, north, east = self.layout.area or (-90, -180, 90, 180)
        with suppress(BadCell):
            lat, lon = (cells.number(cell.get(name, ""), name) for name in ("lat", "lon"))
            if lat is None and lon is None:
                return {}
            if lat is not None and lon is not None and (lat or lon) and south <= lat <= north and west <= lon <= east:
                return {"lat": lat, "lon": lon}
        self.lost_places.append(line)
        return {}


_TOTALS = {"date", "time", "year", "month", "day", "region", "count", "reported"}


def _columns_of(layout: Layout, names: list[str], options: ReadOptions) -> dict[str, int]:
    mapped = {name: plain(column) for name, column in options.columns.items()}
    choices = dict(layout.columns)
    if layout is not GENERIC:  # Columns that a user has added to an export.
        choices = {name: FIELDS[name] for name in ("revision", "retracted", "origin", "reported")} | choices
    # A mapped column serves that field alone, and `sides` and `time` set aside the other ways to give them.
    if "sides" in mapped:
        choices = {name: columns for name, columns in choices.items() if name not in ("side_a", "side_b")}
    if {"side_a", "side_b"} & set(mapped):
        choices.pop("sides", None)
    if {"date", "time"} & set(mapped):
        choices = {name: columns for name, columns in choices.items() if name not in ("year", "month", "day")}
    taken = {column for name, column in mapped.items() if name in ("date", "time")}
    options_by_field = {name: [c for c in columns.split() if c not in taken] for name, columns in choices.items()}
    options_by_field |= {name: [column] for name, column in mapped.items()}
    return {
        name: names.index(column)
        for name, columns in options_by_field.items()
        if (column := next((column for column in columns if column in names), None))
    }


def _sides(cell: dict[str, str]) -> list[str]:
    listed = cell.get("sides", "")
    if listed.startswith("["):
        names = ["".join(quoted) for quoted in re.findall(r"\"([^\"]*)\"|'([^']*)'", listed)]
    else:
        names = re.split(r"\s*[;|]\s*", listed) if listed else [cell.get("side_a", ""), cell.get("side_b", "")]
    return [name for name in names if not cells.is_missing(name) and not NO_GROUP.fullmatch(name)]


def _date_elapsed(rows: list[Fields]) -> None:
    """Turn days since the first event into times, from the earliest origin that puts no row before its date."""
    origin = max(datetime.fromisoformat(row["time"]) - timedelta(row["elapsed"]) for row in rows)
    for row in rows:
        row["time"] = (origin + timedelta(row.pop("elapsed"))).isoformat()


def _invent_ids(rows: list[Fields], *, totals: bool) -> None:
    """Ids that survive sorting, cutting and sending again. Identical rows are separate events."""
    seen = Counter[tuple[str, str]]()
    for row in rows:
        content = msgspec.json.encode({key: row[key] for key in row if key != "reported"}, order="sorted")
        name = row["time"] if totals else f"{row['time'][:10]}-{hashlib.blake2b(content, digest_size=6).hexdigest()}"
        seen[key := (row.get("region", ""), name)] += 1
        row["id"] = name if seen[key] == 1 else f"{name}-{seen[key]}"


def _merge_victims(rows: list[tuple[int, Fields]]) -> list[tuple[int, Fields]]:
    """One event per id: its earliest row, with all the deaths, and a place from the first row that has one."""
    incidents: dict[object, tuple[int, Fields]] = {}
    for line, row in sorted(rows, key=lambda item: (item[1]["time"], item[1].get("region", ""))):
        _, first = incidents.setdefault((row["id"] or line, row.get("revision", 0)), (line, row))
        if first is not row:
            if "deaths" in row:
                first["deaths"] = first.get("deaths", 0) + row["deaths"]
            if first.get("lat") is None:
                first["lat"], first["lon"] = row.get("lat"), row.get("lon")
    return list(incidents.values())
