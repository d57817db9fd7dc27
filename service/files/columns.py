"""Which column holds each field: by `--map`, then by the layout, then by a guess."""

from collections.abc import Sequence

from ..contract.layout import Layout
from . import cells
from .account import Account, listed
from .guesses import Guesses, says
from .layouts import GENERIC, choices_of, has_time
from .options import ReadOptions
from .text import plain

_CLOCKS = ("time", "hour", "hhmm")


def named_columns(layout: Layout, names: Sequence[str], options: ReadOptions) -> dict[str, int]:
    mapped = {name: plain(column) for name, column in options.columns.items()}
    choices = choices_of(layout)
    # A mapped field sets aside the other ways to give the same thing.
    for given, others in (
        ("sides", "side_a side_b"),
        ("side_a side_b", "sides"),
        ("date time", "year month day hour hhmm" if "time" in mapped else "year month day"),
        ("hour hhmm", "time hour hhmm" if "date" in mapped or set(choices.get("date", ())) & {*names} else "hour hhmm"),
        ("fatal", "deaths"),
        ("deaths", "fatal"),
        ("x y point", "lat lon"),
    ):
        if mapped.keys() & given.split():
            choices = {name: columns for name, columns in choices.items() if name not in others.split()}
    taken = {column for name, column in mapped.items() if name in ("date", *_CLOCKS)}
    choices = {name: [one for one in columns if one not in taken] for name, columns in choices.items()}
    choices |= {name: [column] for name, column in mapped.items()}
    return {
        name: names.index(column)
        for name, columns in choices.items()
        if (column := next((column for column in columns if column in names), None))
    }


class Columns:
    """`at` gives each field's index. Those in `guessed` have none of the usual names, and no part in invented ids.

    A table is `familiar` if its time has a usual name. Earlier releases read such tables, so a guess may add to their
    events, but changes neither their regions nor their ids.
    """

    def __init__(
        self, header: Sequence[str], layout: Layout, guesses: Guesses, options: ReadOptions, account: Account
    ) -> None:
        self._header, self._guesses, self._account = header, guesses, account
        self.at = named_columns(layout, [plain(name) for name in header], options)
        self.guessed: set[str] = set()
        only_clock = "time" in self.at and not has_time(self.at.keys() - {"time"}) and self._holds_clocks()
        self.familiar = has_time(self.at, layout) and not only_clock
        if layout is GENERIC:
            self._guess_time(options)
            self._guess_the_rest(options)
        self._guess_place(options)

    def _holds_clocks(self) -> bool:
        at = self.at["time"]
        clocks = self._guesses.holds(at, lambda text: cells.is_clock(text) and "-" not in text[:5])
        return clocks and not self._guesses.holds_dates(at) and not self._guesses.holds(at, cells.period)

    def _take(self, field: str, found: Sequence[int]) -> None:
        free = [at for at in found if at not in self.at.values()]
        if field not in self.at and len(free) == 1:
            self.at[field] = free[0]
            self.guessed.add(field)

    def name(self, field: str) -> str:
        return self._header[self.at[field]]

    def _guess_time(self, options: ReadOptions) -> None:
        guesses = self._guesses
        if not self.familiar:
            found = guesses.dates(of_report=False) or guesses.dates(of_report=True)
            if len(found) != 1:
                names = listed([repr(self._header[at]) for at in found or guesses.other_dates()])
                doubt = f"{names} could hold" if names else "no column is known to hold"
                raise self._account.refusal(f"{doubt} the day on which it happened; name it with --map date=COLUMN")
            self._take("date", found)
            if not guesses.dates(of_report=False):
                self._account.warn(
                    f"{self.name('date')} is taken for when it happened, though it says when it was reported. If "
                    "another column says, give --map date=COLUMN"
                )
        elif {"date", "time"} <= self.at.keys() and "time" not in options.columns and self._is_upload_time():
            del self.at["time"]
        clock_less = "date" in self.at and not guesses.has_times(self.at["date"])
        if (clock_less or not self.at.keys() & {"date", "time"}) and not self.at.keys() & _CLOCKS:
            for at in guesses.clocks(self.name("date") if "date" in self.at else ""):
                self._take("time" if not says(self._header[at], "hour|hr") else "hour", [at])
        if "hour" in self.at:
            self._take("minute", guesses.minutes())
        self._take("reported", guesses.dates(of_report=True))

    def _is_upload_time(self) -> bool:
        """An epoch `timestamp` beside a date is when the row was written."""
        return plain(self.name("time")) == "timestamp" and self._guesses.holds(self.at["time"], str.isdigit)

    def _guess_the_rest(self, options: ReadOptions) -> None:
        if not self.at.keys() & {"deaths", "fatal"}:
            self._take("fatal", self._guesses.fatal_flags())
        if not self.at.keys() & {"deaths", "fatal"}:
            self._take("deaths", self._guesses.deaths())
        if options.rows != "incidents" and "count" not in self.at:
            self._take("case", self._guesses.cases())
        if not self.familiar and not options.boundaries:
            self._take("region", self._guesses.regions())

    def _guess_place(self, options: ReadOptions) -> None:
        def pair(first: str, second: str) -> bool:
            if all(one in self.at or self._guesses.coordinate(one) for one in (first, second)):
                for field in (first, second):
                    self._take(field, self._guesses.coordinate(field))
            return {first, second} <= self.at.keys()

        if options.crs and not options.columns.keys() & {"lat", "lon"} and pair("x", "y"):
            self.at = {field: at for field, at in self.at.items() if field not in ("lat", "lon")}
        elif "point" not in self.at and not {"x", "y"} <= self.at.keys() and not pair("lat", "lon"):
            if "geometry.x" not in self._header:
                self._take("point", self._guesses.points())
            if "point" not in self.at:
                pair("x", "y")

    def describe(self) -> str:
        return "Columns: " + ", ".join(
            f"{field}={self.name(field)}" for field in sorted(self.at, key=self.at.__getitem__)
        )

    def unused(self, also_used: Sequence[int], *, has_deaths: bool) -> str | None:
        """Those that look as if they could serve."""
        found: dict[int, str] = {}
        for field in ("region", "category", *["deaths"] * (not has_deaths), "side_a", "count"):
            if not self.at.keys() & {field, *{"deaths": ["fatal"], "side_a": ["sides"]}.get(field, ())}:
                found |= {at: field for at in self._guesses.likely(field)[:2] if at not in found}
        found |= dict.fromkeys(self._guesses.other_dates()[:4], "date")
        spare = [
            f"{self._header[at]} ({field}?)" for at, field in found.items() if at not in (*self.at.values(), *also_used)
        ]
        return f"Not used: {listed(spare, 6)}. To use one, give --map FIELD=COLUMN" if spare else None
