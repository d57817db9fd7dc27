"""What a user can say about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from ...state.coverage import Span
from .delay import Delay

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """`columns` maps event fields to columns. A row must match one value of each column in `where`."""

    first: date | None = None
    last: date | None = None
    region: str | None = None
    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    strict: bool = False
    encoding: str | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None
    delay: Delay | None = None
    gaps: Sequence[Span] = ()
