"""From a delimited table to the fields of events."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice

import numpy as np

from ..contract.layout import Layout, Values
from ..contract.names import spelling_key
from ..errors import UserError
from ..wording import counted
from . import cells, joining
from .account import Account
from .cells import BadCell, matches
from .columns import Columns, named_columns
from .content import Content
from .guesses import SAMPLE_ROWS, Guesses, may_be_time, says
from .joining import Row
from .json_lines import Fields
from .json_tables import GEOMETRY_X
from .layouts import GENERIC, has_time, layout_of, layouts_of
from .options import ReadOptions
from .positions import WORLD, inside, settle_positions
from .rows import CONTENT, RowReader
from .text import DELIMITERS, plain, require_closed_quotes, split_rows
from .times import Cell, Times

_HEADER_SEARCH_ROWS, _HEADER_SEARCH_CHARACTERS = 30, 100_000
_TOTALS = {"date", "time", "year", "month", "day", "region", "count", "reported"}
_RULES = ("fatal", "no_place", "month_only", "year_only", "apart")


class NoTimeColumn(UserError):
    """The table holds no events, though it may hold sizes."""


class EventTable:
    """A table whose header has been found and understood."""

    def __init__(self, content: Content, options: ReadOptions, layouts: Mapping[str, Layout], account: Account) -> None:
        self._content, self._options, self._account, self._path = content, options, account, account.path
        self._delimiter, self._header_line, self._header = self._find_header(layouts)
        self._names = [plain(name) for name in self._header]
        for column in options.columns.values():
            self._index(column)
        after = (row for line, row in split_rows(content.text, self._delimiter) if line > self._header_line)
        sample = list(islice(after, SAMPLE_ROWS))
        self.layout = next(
            (one for one, sure in layouts_of(self._names, layouts) if sure or self._lies_in(one, sample)), GENERIC
        )
        self.columns = Columns(self._header, self.layout, Guesses(self._header, sample), options, account)
        for index in self.columns.at.values():
            if self._names.count(self._names[index]) > 1:
                raise UserError(f"{self._path} has two columns named {self._header[index]!r}; rename one")
        self._rules = {name: rule for name in _RULES if (rule := self._present(getattr(self.layout, name)))}
        if options.columns.keys() & {"deaths", "fatal"}:
            self._rules.pop("fatal", None)
        self._cells = list(self._data_rows())
        self._times = Times(self._cells, self.columns, self.layout, options.date_order, account)
        points = self.columns.at.keys() & {"deaths", "count", "revision"} and cells.points_group_thousands(
            (row for _, row in split_rows(content.text, self._delimiter)), self._delimiter
        )
        self._reader = RowReader(
            self.columns,
            self.layout,
            self._times,
            account,
            options.crs,
            points=bool(points),
            marks_fatal="fatal" in self._rules,
        )
        self._only_days = self.columns.at.keys() - self.columns.guessed <= _TOTALS
        self.totals = self.has("count") and self._only_days
        self._case_is_id = self.has("case") and (
            not self.columns.familiar or (not self.has("id") and ("case" in options.columns or self.has("fatal")))
        )
        self.own_ids = self.has("id") or self._case_is_id
        self.missing: list[tuple[int, Fields]] = []
        """The rows of a table of totals that have a day and no usable count."""

    def has(self, name: str) -> bool:
        return name in self.columns.at

    def _find_header(self, layouts: Mapping[str, Layout]) -> tuple[str, int, list[str]]:
        """The first row, under any delimiter, that has a column for the time. Titles above it are passed over."""
        start, converted = self._content.text[:_HEADER_SEARCH_CHARACTERS], self._content.converted
        found, widest = [], list[str]()
        for delimiter in "," if converted else DELIMITERS:
            for index, (line, row) in enumerate(
                islice(split_rows(start, delimiter), 1 if converted else _HEADER_SEARCH_ROWS)
            ):
                names = [plain(name) for name in row]
                layout = layout_of(names, layouts)
                columns = named_columns(layout, names, self._options)
                if has_time(columns, layout):
                    found.append((-len(columns), line, -len(row), delimiter, row))
                elif len(row) > 1 and any(map(may_be_time, row)) and not any(one[:1].isdigit() for one in row[:9]):
                    found.append((-len(columns) - (sum(map(bool, row)) > 2), line, -len(row), delimiter, row))
                if index == 0 and len(row) > len(widest):
                    widest = row
        if not found:
            self._header, self._names = widest, [plain(name) for name in widest]
            for column in self._options.columns.values():
                self._index(column)
            totals = any(says(name, "week|month") for name in widest) and "day" not in self._names
            raise NoTimeColumn(
                f"{self._path} has no column that is known to hold the time; name it with --map time=COLUMN. "
                f"{'Weekly or monthly totals cannot stand for days. ' * totals}"
                f"Its first row: {', '.join(widest)[:300]!r}"
            )
        _, line, _, delimiter, row = min(found)
        return delimiter, line, row

    def _lies_in(self, layout: Layout, sample: list[list[str]]) -> bool:
        """Another city can have a few columns of the same names. Its positions tell."""
        at, points = named_columns(layout, self._names, self._options), []
        for row in sample if layout.area else ():
            with suppress(BadCell, LookupError):
                points.append([cells.number(row[at[name]], name) or 0 for name in ("lat", "lon")])
        lat, lon = np.reshape([one for one in points if 1 < max(map(abs, one)) <= 180], (-1, 2)).T
        return not len(lat) or bool(
            (inside(layout.area or WORLD, lat, lon) | inside(layout.area or WORLD, lon, lat)).any()
        )

    def _index(self, column: str) -> int:
        if plain(column) not in self._names:
            raise UserError(f"{self._path} has no column {column!r}; it has {', '.join(self._header)[:300]!r}")
        return self._names.index(plain(column))

    def _present(self, rule: Values) -> list[tuple[int, set[str]]]:
        return [
            (self._names.index(plain(column)), {plain(cells.code(value)) for value in values})
            for column, values in rule.items()
            if plain(column) in self._names
        ]

    def _data_rows(self) -> Iterator[tuple[int, Cell]]:
        """Each row's cells by field, and the layout's rules that it meets. The other columns are not kept."""
        text, width, wanted = self._content.text, len(self._header), dict(self.columns.at)
        where = [(self._index(column), values) for column, values in self._options.where.items()]
        wanted |= {name: self._names.index(column) for name, column in self._aids() if column in self._names}
        lines: list[str] = []
        rows = self._account.track(split_rows(text, self._delimiter), text.count("\n"), "Reading")
        for line, row in rows:
            if line <= self._header_line or row == self._header or all(cell[:1] in ("", "#") for cell in row):
                continue  # The last are HXL tag rows.
            if "\n" in (whole := "\0".join(row)):
                require_closed_quotes(lines := lines or text.split("\n"), self._delimiter, line, self._path)
            line -= self._content.converted
            if any(row[width:]):
                self._account.skip(line, f"it has {len(row)} cells under a header of {width}")
                continue
            row += [""] * (width - len(row))
            if all(matches(row[index], values) for index, values in where):
                cell = {name: row[index] for name, index in wanted.items()} | {CONTENT: str(hash(whole))}
                for name, rule in self._rules.items():
                    if any(plain(cells.code(row[index])) in values for index, values in rule):
                        cell[f"is {name}"] = ""
                yield line, cell

    def _aids(self) -> list[tuple[str, str]]:
        """Columns that are no field, but help to read one."""
        return [
            ("within", plain(self.layout.within) if self.layout.within else "-"),
            ("end", "dateend" if self.layout.month_only else "-"),
        ]

    def events(self) -> list[tuple[int, Fields]]:
        """Each usable row's line and fields. A row may have a `count` of 0, and then stands for a quiet day."""
        rows, missing, account = list[Row](), list[Row](), self._account
        for line, cell in account.track(self._cells, len(self._cells), "Checking"):
            try:
                row = self._reader.read(line, cell)
                (missing if self.totals and "count" not in row.fields else rows).append(row)
            except (BadCell, OverflowError) as error:
                account.skip(line, str(error))
                if self.totals:
                    with suppress(BadCell, OverflowError):
                        missing.append(Row(line, {"time": self._times.of(cell)[0]} | self._reader.names_in(cell)))
        self.missing = [(row.line, row.fields) for row in missing]
        if self.layout.times == "elapsed" and rows:
            _date_elapsed([row.fields for row in rows])
        if not self.has("id"):
            joining.invent_ids(rows, totals=self._only_days and self.columns.familiar)
        self._tell_regions_apart(rows)
        self._cells = [one for one in self._cells if one[0] in account.skipped]
        self._settle_positions(rows)
        return [(row.line, row.fields) for row in self._joined(rows)]

    def ids_on(self, lines: Collection[int]) -> dict[int, str]:
        """Of those rows that were skipped here, and have one."""
        name = "case" if self._case_is_id else "id"
        return {line: self._reader.code(cell[name]) for line, cell in self._cells if line in lines and cell.get(name)}

    def _tell_regions_apart(self, rows: list[Row]) -> None:
        """Where two countries have a province of one name, each is followed by its country."""
        if self.layout.within and self.has("region") and self._cells and "within" in self._cells[0][1]:
            countries, of_line = defaultdict[str, set[str]](set), {line: one["within"] for line, one in self._cells}
            for row in rows:
                countries[spelling_key(row.fields["region"])].add(spelling_key(of_line[row.line]))
            for row in (row for row in rows if len(countries[spelling_key(row.fields["region"])]) > 1):
                row.fields["region"] += f", {of_line[row.line]}"
                self._account.mended(
                    row.line, f"its region's name is in more than one {self.layout.within}, which now follows it"
                )

    def _settle_positions(self, rows: list[Row]) -> None:
        used = [self.columns.name(name) for name in ("x", "y", "lat", "lon", "point") if self.has(name)]
        given = self._content.crs if GEOMETRY_X in used else self.layout.crs if self.has("x") else None
        if self._options.crs and not used:
            raise self._account.refusal("--crs needs coordinates; name them with --map x=COLUMN --map y=COLUMN")
        if crs := self._options.crs or given:
            self._account.facts.append(f"Positions: from {crs[:40]}")
        settle_positions(
            [(row.line, row.fields) for row in rows],
            self._account,
            names=" and ".join(used),
            crs=crs,
            area=self.layout.area,
            keep_defaults=self._options.keep_positions,
        )

    def _joined(self, rows: list[Row]) -> list[Row]:
        kind, key = self._options.rows or self.layout.rows, "case" if self.has("case") else "id"
        by_victim = self.has("fatal") or any(says(name, r"victim\w*|vic") for name in self._header)
        plain_id = key == "id" and self.has("id") and plain(self.columns.name("id")) in ("id", "eventid")
        if kind is None and (self.has("count") or self.has("revision") or plain_id) and not self.has("fatal"):
            kind = "incidents"  # Rows with one id are versions of one event.
        if kind != "incidents" and not self.has(key) and self._options.rows:
            raise self._account.refusal("--rows needs a case number; name it with --map case=COLUMN")
        groups = [] if kind == "incidents" else joining.groups_of(rows, surely=self.layout.rows is not None)
        if groups:
            kind = kind or joining.kind_of(groups, self.columns.name(key), self._account, by_victim=by_victim)
            self._account.joined = sum(map(len, groups)) - len(groups)
            deaths = "their deaths are added" if kind == "victims" else "its deaths are counted once"
            self._account.facts.append(
                f"Rows with one {self.columns.name(key)} are one incident, and {deaths} (--rows {kind})"
            )
            rows = joining.joined(rows, groups, kind)
        if not self.has(key) and not self._options.rows and (twins := joining.twins(rows)):
            self._account.warn(
                f"{counted(len(twins), 'row')}, from line {twins[0].line}, with the time and place of another. If a "
                "column says which rows are one incident, give --map case=COLUMN"
            )
        if self._case_is_id:
            joining.take_cases_as_ids(rows)
        return rows

    def describe(self) -> list[str]:
        ruled = [index for rule in self._rules.values() for index, _ in rule]
        ruled += [self._names.index(column) for _, column in self._aids() if column in self._names]
        deaths = [f"deaths={self._header[self._rules['fatal'][0][0]]}"] if "fatal" in self._rules else []
        unused = self.columns.unused(ruled, has_deaths=bool(deaths))
        return [", ".join([self.columns.describe(), *deaths]), *([unused] if unused else ())]


def _date_elapsed(rows: list[Fields]) -> None:
    """Turn days since the first event into times, from the earliest origin that puts no row before its date."""
    origin = max(datetime.fromisoformat(row["time"]) - timedelta(row["elapsed"]) for row in rows)
    for row in rows:
        row["time"] = (origin + timedelta(row.pop("elapsed"))).isoformat()
