"""The column layouts that need no options, and the names by which any other table's columns are recognised.

Columns are named as `text.plain` spells them. Where a field lists several, the first one present is used.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from .options import DateOrder

_PLACE = {"lat": "latitude lat", "lon": "longitude lon long lng"}
_CALENDAR = {"year": "year", "month": "month", "day": "day"}

FIELDS = {
    "id": "id eventid incidentid incidentkey",
    "date": "date eventdate incidentdate occurdate",
    "time": "time datetime eventtime occurtime occurredat timestamp",
    **_CALENDAR,
    "region": "region",
    **_PLACE,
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
"""Everything that `--map` can name, with the columns that a generic table may have for it."""


@dataclass(frozen=True)
class Layout:
    """`marks` are the columns that identify the layout.

    Where `victims` is set, rows that share an id are one incident, and it names the column and the values that
    mark a death. `area` is south, west, north and east: a point outside it is a failed geocode. `times` says
    what the file knows of time: the `calendar`, the `year` alone, or the days `elapsed` since its first event.
    """

    name: str
    marks: str
    columns: Mapping[str, str]
    timezone: str | None = None
    date_order: DateOrder | None = None
    victims: tuple[str, tuple[str, ...]] | None = None
    area: tuple[float, float, float, float] | None = None
    categories: Mapping[str, str] = field(default_factory=dict)
    times: Literal["calendar", "year", "elapsed"] = "calendar"
    coded: bool = False


_UCDP = {"id": "id", "region": "country", "side_a": "sidea", "side_b": "sideb", "category": "typeofviolence"}
_VIOLENCE = {"1": "State-based violence", "2": "Non-state violence", "3": "One-sided violence"}
_WEAPONS = ("chemical or biological", "explosives", "fire", "firearms", "knives", "other")

LAYOUTS = (
    Layout(
        "NYPD shootings",
        "incidentkey occurdate occurtime boro",
        {"id": "incidentkey", "date": "occurdate", "time": "occurtime", "region": "boro", **_PLACE},
        timezone="America/New_York",
        date_order="mdy",
        victims=("statisticalmurderflag", ("true", "y", "yes", "1")),
        area=(40.4, -74.4, 41.0, -73.6),
        coded=True,
    ),
    Layout(
        "Chicago crimes",
        "casenumber date primarytype district",
        {"id": "casenumber", "date": "date", "region": "district", "category": "primarytype", **_PLACE},
        timezone="America/Chicago",
        date_order="mdy",
        victims=("primarytype", ("homicide",)),
        area=(41.5, -88.1, 42.2, -87.4),
        coded=True,
    ),
    Layout(
        "UCDP GED",
        "datestart typeofviolence sidea sideb country",
        {**_UCDP, "date": "datestart", "deaths": "best bestest", **_PLACE},
        categories=_VIOLENCE,
        coded=True,
    ),
    Layout(
        "UCDP extract",
        "year month day typeofviolence sidea sideb country",
        {**_UCDP, **_CALENDAR, "deaths": "bestdeath best", **_PLACE},
        categories=_VIOLENCE,
        coded=True,
    ),
    Layout(
        "Global Terrorism Database",
        "iyear imonth iday countrytxt",
        {"id": "eventid", "year": "iyear", "month": "imonth", "day": "iday", "region": "countrytxt", **_PLACE}
        | {"deaths": "nkill", "side_a": "gname", "category": "weaptype1txt"},
        coded=True,
    ),
    Layout(
        "ACLED",
        "eventdate eventtype actor1 admin1",
        {"id": "eventidcnty dataid", "date": "eventdate", "region": "admin1", **_PLACE}
        | {"deaths": "fatalities", "side_a": "actor1", "side_b": "actor2", "category": "eventtype"},
        date_order="dmy",
    ),
    Layout(
        "RAND-MIPT",
        "record yyyy deaths weapon",
        {"id": "record", "year": "yyyy", "deaths": "deaths", "category": "weapon"},
        categories={str(code): name for code, name in enumerate(_WEAPONS, 1)},
        times="year",
        coded=True,
    ),
    Layout(
        "SAPP earthquakes",
        "no magnitude time depth year month day",
        {"id": "no", "time": "time", "magnitude": "magnitude", **_CALENDAR, **_PLACE},
        times="elapsed",
        coded=True,
    ),
)

GENERIC = Layout("table", "", FIELDS)

NO_GROUP = re.compile(r"(unknown|unidentified\b.*)", re.I)


def layout_of(header: Collection[str]) -> Layout:
    return next((layout for layout in LAYOUTS if set(layout.marks.split()) <= set(header)), GENERIC)
