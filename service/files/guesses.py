"""Columns that have none of the usual names, known by the words in their names and by what they hold."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import get_args

from . import cells
from .json_tables import GEOMETRY_X, GEOMETRY_Y
from .options import DateOrder
from .text import plain

_OCCURRED = (
    r"occ(ur\w*)?",
    r"incident|event|crime|offen[cs]e|shooting|attack|homicide|inc",
    r"start|from|fr|begin|began|first",
)
"""Words that speak for the time at which it happened, the strongest first."""

_DATE = r"\w*date\w*|dt|dat|datetime|timestamp|time|on|at"
_CLOCK = r"\w*time|tm|hour|hr|hhmm"
_REPORTED = r"report\w*|rpt\w*|rptd|rep"
_OTHER_TIMES = r"update\w*|modif\w*|creat\w*|edit\w*|load\w*|end\w*|to|last|clear\w*|clos\w*|birth|dob|arrest\w*|range"
_CASE = re.compile(
    r"(case|incident|report|event|offen[cs]e|occurrence|complaint|cmplnt|crime|dr|cc|dc|go|rd)"
    r"(no|nr|num|nbr|number|key|id|uniqueid|ref|reference)|case|ccn|incident|complaint|occurrence"
)
_FATAL = re.compile(r"(is|was|victim)?(fatal|fatality|murder|homicide|died|deceased|dead)(flag|ind|indicator|yn|i)?")
_DEATHS = re.compile(r"(n|no|num|number|total)(of)?(kill|killed|dead|deaths|fatalities)|death|(victims|people)killed")
_REGIONS = [
    "policedistrict",
    "district",
    "precinct",
    "pct",
    "division",
    "borough",
    "boro",
    "areaname",
    "dist",
    "sector",
    "beat",
    "neighborhood",
]
_LIKELY = {
    "region": r"district|precinct|pct|division|boro\w*|dist|sector|beat|neighbou?rhood|ward|province|state|county|"
    r"country|admin1|area",
    "category": r"category|type|offen[cs]e|crime|weapon\w*",
    "deaths": r"deaths?|fatal\w*|\w*kill\w*|dead|murder|outcome",
    "side_a": r"gang|group|actor\w*|perpetrator",
    "count": r"incidents|events|total",
}

SAMPLE_ROWS = 2000


def words(name: str) -> list[str]:
    return [word.casefold() for word in re.findall(r"[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\d_A-Z]*", name)]


def says(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def may_be_time(name: str) -> bool:
    """By its name alone."""
    strong = any(re.search(f"^({one})_?(date|time)", plain(name)) for one in (*_OCCURRED, _REPORTED))
    topical = any(says(name, one) for one in (*_OCCURRED, _REPORTED))
    return (strong or (topical and says(name, _DATE)) or says(name, r"occurred")) and not says(name, _OTHER_TIMES)


def _rank(name: str) -> int:
    return next((at for at, one in enumerate(_OCCURRED) if says(name, one) or re.match(one, plain(name))), 9)


def _is_report(name: str) -> bool:
    return says(name, _REPORTED) or plain(name).startswith("report")


class Guesses:
    """`rows` is a sample of the table. Each method gives the indices of the columns that fit."""

    def __init__(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self._header = header
        self._values = [
            [row[at] for row in rows if at < len(row) and not cells.is_missing(row[at])] for at in range(len(header))
        ]

    def holds(self, at: int, test: Callable[[str], object]) -> bool:
        """Most of its values pass."""
        passed, values = 0, self._values[at][:200]
        for value in values:
            with suppress(cells.BadCell):
                passed += bool(test(value))
        return passed >= 0.8 * len(values) > 0

    def holds_dates(self, at: int) -> bool:
        """With the day first, or the month."""
        return any(self.holds(at, partial(cells.moment, order=order)) for order in get_args(DateOrder))

    def has_times(self, at: int) -> bool:
        """Its dates have times of day, and not only one or two that stand for midnight."""
        clocks = set()
        for value in self._values[at]:
            with suppress(cells.BadCell):
                clocks.add(cells.moment(value, "mdy" if re.match(r"\d\d?\D(1[3-9]|[23]\d)", value) else "dmy")[11:19])
        clocks -= {"", "00:00:00"}
        return len(clocks) > 2 or any(not one.endswith(":00:00") for one in clocks)

    def _named(self, test: Callable[[str], object]) -> list[int]:
        return [at for at, name in enumerate(self._header) if test(name)]

    def dates(self, *, of_report: bool) -> list[int]:
        """The likeliest, if several are as likely."""
        named = self._named(lambda name: may_be_time(name) and _is_report(name) == of_report)
        found = [at for at in named if self.holds_dates(at)]
        keys = {at: (_rank(self._header[at]), not self.has_times(at)) for at in found}
        return [at for at in found if keys[at] == min(keys.values())]

    def other_dates(self) -> list[int]:
        return [at for at in self._named(lambda name: says(name, _DATE)) if self.holds_dates(at)]

    def clocks(self, date: str) -> list[int]:
        """That go with the column `date`."""

        def fits(name: str) -> bool:
            rest = [word for word in words(name) if not re.fullmatch(f"{_CLOCK}|of|day|local", word)]
            belongs = not rest or (_is_report(name) if _is_report(date) else _rank(name) < 9 and not _is_report(name))
            return says(name, _CLOCK) and belongs and not says(name, _OTHER_TIMES)

        found = [at for at in self._named(fits) if self.holds(at, lambda text: cells.is_clock(cells.code(text)))]
        return sorted(found, key=lambda at: (says(self._header[at], "hour|hr"), _rank(self._header[at])))[:1]

    def minutes(self) -> list[int]:
        return self._named(lambda name: re.fullmatch(r"(occ\w*|incident|event)?min(ute)?", plain(name)))

    def cases(self) -> list[int]:
        found = self._named(lambda name: _CASE.fullmatch(plain(name)))
        found = [at for at in found if self.holds(at, lambda text: re.search(r"\d", text)) and not self._is_text(at)]
        return sorted(found, key=lambda at: not re.match("case|incident", plain(self._header[at])))[:1]

    def _is_text(self, at: int) -> bool:
        """Of a kind of incident, or of its day: a case number has no more than two spaces, and is no date."""
        return self.holds(at, lambda text: text.count(" ") > 2 or re.match(r"\d{4}-\d\d-\d\d($|[T ])", text))

    def fatal_flags(self) -> list[int]:
        named = self._named(lambda name: _FATAL.fullmatch(plain(name)))
        found = [at for at in named if self.holds(at, lambda text: cells.toll(text) is not None)]
        saying = (at for at, values in enumerate(self._values) if any("fatal" in one.lower() for one in values))
        return found or [at for at in saying if self.holds(at, lambda text: cells.outcome(text) is not None)]

    def deaths(self) -> list[int]:
        named = self._named(lambda name: _DEATHS.fullmatch(plain(name)))
        return [at for at in named if self.holds(at, lambda text: cells.toll(text) is not None)]

    def regions(self) -> list[int]:
        names = list(map(plain, self._header))
        return [names.index(name) for name in _REGIONS if name in names][:1]

    def coordinate(self, field: str) -> list[int]:
        """`field` is lat, lon, x or y."""
        if (own := {"x": GEOMETRY_X, "y": GEOMETRY_Y}.get(field)) in self._header:
            return [self._header.index(str(own))]
        pattern = {"lat": "lat|latitude", "lon": "lon|long|lng|longitude", "x": "x|easting|xcoord\\w*"}
        named = self._named(lambda name: says(name, pattern.get(field, "y|northing|ycoord\\w*")))
        return [at for at in named if self.holds(at, lambda text: cells.number(text, "", whole=True) is not None)][:1]

    def points(self) -> list[int]:
        return [at for at in range(len(self._header)) if self.holds(at, cells.point)][:1]

    def likely(self, field: str) -> list[int]:
        """Columns that a user may have wanted for this field."""
        found = self._named(lambda name: says(name, _LIKELY[field]) and not _CASE.fullmatch(plain(name)))
        return [
            at
            for at in found
            if self._values[at] and not says(self._header[at], f"{_DATE}|{_CLOCK}|id|count|street|location")
        ]
