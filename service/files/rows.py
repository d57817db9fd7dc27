"""From one row's cells to the fields of its event."""

import re
from contextlib import suppress
from datetime import date

from ..contract.events import FIRST_YEAR, LAST_YEAR
from ..contract.layout import Layout
from . import cells
from .account import Account
from .cells import BadCell
from .columns import Columns
from .joining import Row
from .json_lines import Fields
from .layouts import GENERIC, NO_GROUP
from .positions import IMPOSSIBLE, WORLD
from .times import Cell, Times, middle_of

UNASSIGNED = "unassigned"
"""The region of an event whose own is not known."""

CONTENT = "content"
"""Among a row's cells: a hash of all of them. Each of the layout's rules that it meets is there as `is RULE`."""


class RowReader:
    """With `points`, a point groups thousands. With `marks_fatal`, the layout's rule `fatal` has a column."""

    def __init__(
        self,
        columns: Columns,
        layout: Layout,
        times: Times,
        account: Account,
        crs: str | None,
        *,
        points: bool,
        marks_fatal: bool,
    ) -> None:
        self.columns, self.layout, self._times, self._account = columns, layout, times, account
        self._crs, self._points, self._marks_fatal = crs, points, marks_fatal

    def code(self, text: str) -> str:
        return cells.code(text) if self.layout.coded else re.sub(r"^(\d+)\.0+$", r"\1", text) if "." in text else text

    def names_in(self, cell: Cell) -> Fields:
        found = {name: self.code(cell[name]) for name in ("id", "region") if name in cell}
        if "region" in found and (self.layout is not GENERIC or "region" in self.columns.guessed):
            region = cells.code(found["region"]) if "region" in self.columns.guessed else found["region"]
            found["region"] = UNASSIGNED if cells.is_missing(region) else region
        return found

    def read(self, line: int, cell: Cell) -> Row:
        layout, (time, plain_time, error) = self.layout, self._times.of(cell)
        if "is month_only" in cell or "is year_only" in cell:
            time, _, error = self._some_day(time, cell)
        fields: Fields = {"time": time} | self.names_in(cell)
        for name in ("magnitude", "count", "revision"):
            if name in cell:
                value = cells.number(cell[name], name, whole=name != "magnitude", points=self._points)
                fields |= {} if value is None else {name: value}
        if (deaths := self._deaths(line, cell)) is not None:
            fields["deaths"] = deaths
        if "reported" in self.columns.at and not cells.is_missing(cell["reported"]):
            try:
                fields["reported"] = self._times.report(cell["reported"])
            except BadCell:
                self._account.mended(line, "an unreadable time of report was dropped and its event kept")
        if layout.times == "elapsed":
            fields["elapsed"] = cells.number(cell["time"], "time") or 0
            if not (0 <= fields["elapsed"] < 100_000 and FIRST_YEAR <= int(time[:4]) <= LAST_YEAR):
                raise BadCell("the date or the elapsed time is out of range")
        if not cells.is_missing(category := cell.get("category", "")):
            fields["category"] = layout.categories.get(cells.code(category), category)
        if origin := cell.get("origin"):
            fields["origin"] = origin.lower()
        fields["retracted"] = cells.flag(cell["retracted"], "retracted") if "retracted" in cell else False
        fields["sides"] = _sides(cell) if cell.keys() & {"sides", "side_a", "side_b"} else []
        fields |= self._position(line, cell)
        basis = None if "id" in self.columns.at else self._basis(fields, plain_time)
        if error:
            fields["time_error_days"] = error
            self._account.mended(line, "its day is known only to the month or year, so only large-event risk uses it")
        if "is apart" in cell:
            fields |= {"category": layout.apart_as, "origin": "discovered"}
            self._account.mended(line, f"kept apart as {layout.apart_as!r}, with an origin that no forecast counts")
        case = self.code(cell.get("case", cell.get("id", "")))
        return Row(line, fields, "" if cells.is_missing(case) else case, int(cell[CONTENT]), basis)

    def _some_day(self, time: str, cell: Cell) -> tuple[str, str, int]:
        first = date.fromisoformat(time[:10])
        with suppress(BadCell):
            if (last := date.fromisoformat(cells.moment(cell.get("end", ""), self._times.order)[:10])) > first:
                return middle_of(first, last)
        year = date(first.year, 1, 1), date(first.year, 12, 31)
        return middle_of(*(year if "is year_only" in cell else cells.month_span(first.year, first.month)))

    def _deaths(self, line: int, cell: Cell) -> float | None:
        if "deaths" in cell:
            deaths = cells.toll(cell["deaths"], points=self._points)
            return 0 if deaths is None and self.layout.no_deaths_is_zero else deaths
        if "fatal" in cell:
            try:
                return cells.toll(cell["fatal"])
            except BadCell:
                self._account.mended(
                    line, f"{self.columns.name('fatal')} says neither fatal nor not, so no deaths are given"
                )
                return None
        return int("is fatal" in cell) if self._marks_fatal else None

    def _position(self, line: int, cell: Cell) -> Fields:
        """As it is written. `settle_positions` judges it."""
        if "point" in cell:
            y, x = cells.point(cell["point"]) or (cell["point"], "")
        else:
            y, x = cell.get("y", cell.get("lat", "")), cell.get("x", cell.get("lon", ""))
        with suppress(BadCell):
            lat, lon = (cells.number(text, "", whole="x" in cell and bool(self._crs)) for text in (y, x))
            if lat is None and lon is None:
                return {}
            if "is no_place" in cell:
                self._account.mended(line, "a position as vague as a country's centre was dropped and its event kept")
                return {}
            if lat is not None and lon is not None:
                return {"lat": lat, "lon": lon}
        self._account.mended(line, IMPOSSIBLE)
        return {}

    def _basis(self, fields: Fields, time: str) -> Fields | None:
        """What an id is made from: the columns with the usual names alone, so that a better guess changes no id."""
        guessed, (south, west, north, east) = self.columns.guessed, self.layout.area or WORLD
        lat, lon = fields.get("lat"), fields.get("lon", 0)
        placed = lat is None or ((lat or lon) and south <= lat <= north and west <= lon <= east)
        left_out = {"deaths"} if guessed & {"deaths", "fatal"} else set()
        if not placed or guessed & {"lat", "lon", "x", "y", "point"}:
            left_out |= {"lat", "lon"}
        if self.layout.times == "elapsed" or not self.columns.familiar or (not left_out and time == fields["time"]):
            return None
        return {name: value for name, value in fields.items() if name not in left_out} | {"time": time}


def _sides(cell: Cell) -> list[str]:
    listed = cell.get("sides", "")
    if listed.startswith("["):
        names = ["".join(quoted) for quoted in re.findall(r"\"([^\"]*)\"|'([^']*)'", listed)]
    else:
        names = re.split(r"\s*[;|]\s*", listed) if listed else [cell.get("side_a", ""), cell.get("side_b", "")]
    return [name for name in names if not cells.is_missing(name) and not NO_GROUP.fullmatch(name)]
