"""When each row's event happened. What a cell means can depend on the rest of its column."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta

from ..contract.layout import DateOrder, Layout
from ..errors import UserError
from . import cells
from .account import Account
from .cells import BadCell
from .columns import Columns

Cell = Mapping[str, str]

_NO_DAY = ("1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01")
"""What spreadsheets and databases put before a bare time of day."""


class Times:
    def __init__(
        self,
        rows: Sequence[tuple[int, Cell]],
        columns: Columns,
        layout: Layout,
        order: DateOrder | None,
        account: Account,
    ) -> None:
        self._columns, self._layout, self._account = columns, layout, account
        main = "date" if "date" in columns.at else "time"
        self.order = order or self._settled(rows, main)
        self._clock = next((name for name in ("time", "hhmm", "hour") if name in columns.at), None)
        if layout.times != "calendar" or (main == "time" and not {"year", "month", "day"} <= columns.at.keys()):
            self._clock = None
        self._digits = self._digits_of([cell[self._clock] for _, cell in rows]) if self._clock else 0
        stamps = self._times_of_day({cell[main] for _, cell in rows}) if main in columns.at else set()
        self._utc_dates = stamps == {"00:00:00+00:00"}
        self._local_midnights = len(stamps) <= 2 and all(re.fullmatch(r"..:[03]0:00\+00:00", one) for one in stamps)
        if self._utc_dates:
            account.facts.append(f"{columns.name(main)} is always midnight UTC, so it is read as a local date")

    def _settled(self, rows: Sequence[tuple[int, Cell]], main: str) -> DateOrder | None:
        """The time of report can settle a doubt. If it alone has one and nobody asked for it, it is not used."""
        names = [name for name in (main, "reported") if name in self._columns.at]
        for some in (names, names[:1]):
            try:
                texts = {cell[name]: line for line, cell in reversed(rows) for name in some}
                order = cells.settle_order(
                    sorted((line, text) for text, line in texts.items()), self._layout.date_order
                )
            except UserError as error:
                failure = error
                continue
            if self._layout.date_order:
                try:
                    cells.settle_order(((line, text) for text, line in texts.items()), None)
                except UserError:
                    self._account.facts.append(f"No date shows its order, so it is the layout's: --date-order {order}")
            if some != names and order is None:
                self._columns.at.pop("reported")
                self._account.warn(f"the times of report are not used: {failure}")
            return order
        raise self._account.refusal(str(failure))

    def _digits_of(self, texts: Sequence[str]) -> int:
        """How many digits a time of day has, where they are bare numbers: 2 for hours, 4 for HHMM, 6 for HHMMSS."""
        codes = [code for text in set(texts) if (code := cells.code(text)).isascii() and code.isdigit()]
        numbers = [int(code) for code in codes if len(code) <= 6]
        if not numbers:
            return 0
        if 2 * sum(number > 2400 for number in numbers) > len(numbers):
            return 6
        if self._clock == "hhmm" or 2 * sum(number > 24 for number in numbers) >= len(numbers):
            return 4
        if self._clock == "hour":
            return 2
        if max(numbers) > 24 or any(re.fullmatch(r"0\d\d\d?", text) for text in texts):
            return 4
        name = self._columns.name("time")
        raise self._account.refusal(f"{name} could be hours or HHMM; give --map hour={name} or --map hhmm={name}")

    def _times_of_day(self, texts: set[str]) -> set[str]:
        """Up to three different ones."""
        found = set[str]()
        for text in texts:
            with suppress(BadCell):
                found.add(cells.moment(text, self.order)[11:])
            if len(found) > 2:
                break
        return found

    def report(self, text: str) -> str:
        moment = cells.moment(text, self.order)
        return moment.removesuffix("T00:00:00+00:00") if self._utc_dates else moment

    def of(self, cell: Cell) -> tuple[str, str, int]:
        """As ISO 8601; the same as ids are made from it; and the days by which it may be off."""
        if self._layout.times == "year":
            day = cells.calendar_day(cells.integer(cell["year"], "year"), 1, 1)
            return day, day, 0
        if "date" not in cell and {"year", "month", "day"} <= cell.keys():
            year, number = (cells.integer(cell[part], part) for part in ("year", "day"))
            day = cells.calendar_day(year, cells.month_number(cell["month"]), number)
        elif (text := cell.get("date", cell.get("time", ""))) and len(text) < 15 and (span := cells.period(text)):
            return middle_of(*span)
        else:
            day = cells.moment(text, self.order)
        plain = day.removesuffix("T00:00:00") if "date" in cell else day
        if self._clock is None or cells.is_missing(cell[self._clock]):
            is_date = self._utc_dates or (self._clock and self._local_midnights and day.endswith("+00:00"))
            return self._local_day(day) if is_date else plain, plain, 0
        time = self._with_clock(day, cell)
        return time, plain if self._clock in self._columns.guessed else time, 0

    def _local_day(self, day: str) -> str:
        """Of a local midnight that is written in UTC, which east of Greenwich is on the day before."""
        return (datetime.fromisoformat(day) + timedelta(hours=11, minutes=45)).date().isoformat()

    def _with_clock(self, day: str, cell: Cell) -> str:
        assert self._clock is not None
        clock = cell[self._clock]
        if self._digits and (digits := cells.code(clock)).isdigit() and len(digits) <= self._digits:
            digits = digits.zfill(self._digits) + (
                cells.code(cell.get("minute") or "0").zfill(2) if self._digits == 2 else ""
            )
            clock = "23:59" if digits.rstrip("0") == "24" else ":".join(re.findall("..", digits))
        elif re.fullmatch(r"0[.,]\d+", clock):  # A spreadsheet's fraction of a day.
            clock = str(timedelta(seconds=min(round(86_400 * float(clock.replace(",", "."))), 86_399)))
        elif not cells.is_clock(clock):
            with suppress(BadCell):
                whole = cells.moment(clock, self.order)
                if whole[:10] not in _NO_DAY:
                    return whole
                clock = whole[11:19] or "00:00"
        if not day.endswith("+00:00"):
            return cells.moment(f"{day[:10]} {clock}", self.order)
        if self._local_midnights:
            return cells.moment(f"{self._local_day(day)} {clock}", self.order)
        # A true UTC stamp beside a local time of day: the local day is the one that brings the two closest.
        local = datetime.fromisoformat(cells.moment(f"{day[:10]} {clock}", self.order))
        apart = datetime.fromisoformat(day[:19]) - local.replace(tzinfo=None)
        return (local + timedelta(round(apart / timedelta(1)))).isoformat()


def middle_of(first: date, last: date) -> tuple[str, str, int]:
    """For an event of some day in this span."""
    last = max(min(last, date.today()), first)
    middle = (first + (last - first) / 2).isoformat()
    return middle, middle, max(((last - first).days + 1) // 2, 4)
