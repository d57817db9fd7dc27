"""Which layout a header has: one of the user's, one from layouts.toml, or none."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import msgspec

from ..contract.layout import Layout
from .text import plain

FIELDS = {
    "id": "id eventid incidentid incidentkey",
    "date": "date eventdate incidentdate occurdate",
    "time": "time datetime eventtime occurtime occurredat timestamp",
    "year": "year",
    "month": "month",
    "day": "day",
    "region": "region",
    "lat": "latitude lat",
    "lon": "longitude lon long lng",
    "deaths": "deaths fatalities killed",
    "magnitude": "magnitude mag",
    "category": "category",
    "count": "count",
    "sides": "sides",
    "side_a": "sidea side1",
    "side_b": "sideb side2",
    "revision": "revision",
    "retracted": "retracted",
    "origin": "origin",
    "reported": "reported reportedat",
}
"""The names that any table may have for each field, as `text.plain` spells them.

Invented ids are made from the columns that these name. So a new name goes in guesses.py, or stored ids would change.
"""

GENERIC = Layout("table", columns={name: tuple(columns.split()) for name, columns in FIELDS.items()})

LAYOUTS = msgspec.convert(
    tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")), dict[str, Layout]
)

NO_GROUP = re.compile(r"(unknown|unidentified\b.*|XXX\d+)", re.I)

_IN_ANY_EXPORT = ("lat", "lon", "revision", "retracted", "origin", "reported")


def choices_of(layout: Layout) -> dict[str, list[str]]:
    """For each field, the columns that may hold it. A user may have added some to an export."""
    own = {
        name: [plain(one) for one in ((columns,) if isinstance(columns, str) else columns)]
        for name, columns in layout.columns.items()
    }
    return {name: FIELDS[name].split() for name in _IN_ANY_EXPORT} | own


def has_time(fields: Collection[str], layout: Layout = GENERIC) -> bool:
    return "date" in fields or "time" in fields or {"year", *("month", "day") * (layout.times != "year")} <= set(fields)


def layouts_of(header: Collection[str], own: Mapping[str, Layout] | None = None) -> Iterator[tuple[Layout, bool]]:
    """Each that fits, and whether by its first and surest marks. A layout without marks needs all its columns."""
    for name, layout in (*(own or {}).items(), *LAYOUTS.items()):
        choices = choices_of(layout)
        present = {field for field, columns in choices.items() if any(column in header for column in columns)}
        if has_time(present - {"time"} if "date" in choices else present, layout):
            fits = [all(plain(column) in header for column in marks) for marks in layout.marks]
            if any(fits := fits or [present >= layout.columns.keys()]):
                yield msgspec.structs.replace(layout, name=name), fits[0]


def layout_of(header: Collection[str], own: Mapping[str, Layout] | None = None) -> Layout:
    return next((layout for layout, _ in layouts_of(header, own)), GENERIC)
