"""What an operator should know of a region, from what Redis holds of it."""

from datetime import date

import msgspec

from ...state.coverage import FOREVER
from ...state.region import Header
from ...state.table import Table
from .models import FAULTS


class Unobserved(msgspec.Struct, frozen=True):
    """Days, both included. `until` is null while it goes on."""

    first: date = msgspec.field(name="from")
    until: date | None


class Condition(msgspec.Struct, frozen=True, kw_only=True):
    """`observed_from` is null where it is inferred. `faults` names the models that are out until the next day."""

    retired: bool
    observed_from: date | None
    gaps: list[Unobserved]
    strays: int
    faults: list[str]


def condition_of(header: Header, stored: Table) -> Condition:
    since, gaps = header.coverage.since, header.coverage.gaps
    return Condition(
        retired=header.retired,
        observed_from=date.fromordinal(since) if since else None,
        gaps=[Unobserved(date.fromordinal(a), date.fromordinal(b - 1) if b < FOREVER else None) for a, b in gaps],
        strays=header.strays,
        faults=sorted(FAULTS.get(stored) or ()),
    )
