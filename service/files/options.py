"""What a user can say about a file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from ...state.coverage import Span
from ..contract.events import FIRST_YEAR, LAST_YEAR
from ..contract.layout import DateOrder as DateOrder
from ..contract.layout import Rows
from ..errors import UserError
from .delay import Delay


@dataclass(frozen=True)
class ReadOptions:
    """`columns` maps event fields to columns. A row must match one value of each column in `where`.

    Of several spellings of a name, one among `known_names` is preferred.
    """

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
    rows: Rows | None = None
    crs: str | None = None
    boundaries: Path | None = None
    keep_positions: bool = False
    known_names: Collection[str] = ()


def day(text: str | None, flag: str) -> date | None:
    try:
        found = None if text is None else date.fromisoformat(text)
    except ValueError:
        raise UserError(f"{flag} takes a day as YYYY-MM-DD, not {text!r}") from None
    if found and not FIRST_YEAR <= found.year <= LAST_YEAR:
        raise UserError(f"{flag} must be in the years {FIRST_YEAR} to {LAST_YEAR}")
    return found


def span(text: str) -> Span:
    start, _, end = text.partition("..")
    first, last = day(start, "--gap"), day(end or start, "--gap")
    assert first is not None and last is not None
    if first > last:
        raise UserError(f"--gap {text} ends before it begins")
    return first.toordinal(), last.toordinal() + 1
