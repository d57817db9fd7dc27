"""A region's interventions, each with the forecast that was published as it began. They change no forecast."""

import msgspec

from ...state.table import Slot, Table
from ..contract.controls import Intervention
from .forecast.track_record import PUBLISHED

MOST = 100


class Tried(msgspec.Struct, frozen=True):
    """On the days from `first` up to `stop`. `totals` are as in `Published`, and outlive the track record.

    They are empty unless that forecast's status was ok.
    """

    first: int
    stop: int
    outline: tuple[tuple[float, float], ...] = ()
    totals: tuple[tuple[float, float], ...] = ()


TRIED = Slot("interventions:all", dict[str, Tried])


def take(stored: Table, record: Intervention) -> bool:
    """A later record of the same name replaces the earlier. Returns False if there is no room for it."""
    held, first = dict(TRIED.get(stored) or {}), record.first.toordinal()
    old = held.pop(record.name, None)
    if not record.undo:
        totals = old.totals if old and old.first == first else ()
        held[record.name] = Tried(first, record.until.toordinal() + 1, record.outline, totals)
    if len(held) <= MOST:
        TRIED.set(stored, dict(sorted(held.items())))
        keep_forecasts(stored)
    return len(held) <= MOST


def keep_forecasts(stored: Table) -> None:
    for name, one in (TRIED.get(stored) or {}).items():
        if not one.totals and (published := PUBLISHED[one.first].get(stored)) and published.trusted:
            kept = msgspec.structs.replace(one, totals=published.totals)
            TRIED.set(stored, (TRIED.get(stored) or {}) | {name: kept})
