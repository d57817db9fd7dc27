"""How one source lays its table out. The built-in layouts and the setting `layouts` are both written so."""

from typing import Literal

import msgspec

from ...state.days import zone_named

DateOrder = Literal["dmy", "mdy"]
Rows = Literal["victims", "repeats", "incidents"]
Values = dict[str, tuple[str, ...]]
"""A row matches if any of these columns holds one of its values."""

FIELD_NAMES = [
    "id",
    "case",
    "date",
    "time",
    "hour",
    "hhmm",
    "minute",
    "year",
    "month",
    "day",
    "region",
    "lat",
    "lon",
    "x",
    "y",
    "point",
    "deaths",
    "fatal",
    "magnitude",
    "category",
    "count",
    "sides",
    "side_a",
    "side_b",
    "revision",
    "retracted",
    "origin",
    "reported",
]


class Layout(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """docs/files.md describes each field. Where a field lists several columns, the first one present is used."""

    name: str = ""
    marks: tuple[tuple[str, ...], ...] = ()
    columns: dict[str, str | tuple[str, ...]] = {}
    timezone: str | None = None
    date_order: DateOrder | None = None
    crs: str | None = None
    rows: Rows | None = None
    fatal: Values = {}
    no_deaths_is_zero: bool = False
    area: tuple[float, float, float, float] | None = None
    no_place: Values = {}
    month_only: Values = {}
    year_only: Values = {}
    apart: Values = {}
    apart_as: str = "Kept apart"
    within: str | None = None
    categories: dict[str, str] = {}
    times: Literal["calendar", "year", "elapsed"] = "calendar"
    coded: bool = False

    def __post_init__(self) -> None:
        for name in self.columns.keys() - FIELD_NAMES:
            raise ValueError(f"a layout has no field {name!r}; there are {', '.join(FIELD_NAMES)}")
        if self.timezone:
            zone_named(self.timezone)
