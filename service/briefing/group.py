"""Regions that are read together: a territory's, or all those that are in none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...state.coverage import Coverage
from ...state.incident import Incident
from ...state.region import Region, is_territory, territory_key
from ..contract.messages import Forecast, TerritoryForecast
from ..live.forecast.model import LATEST
from ..live.forecast.track_record import KNOWN
from ..live.territory.model import LATEST as TERRITORY

Floats = NDArray[np.float64]

DAY, COUNT, LAT, LON = range(4)
"""The columns of `Past.rows`. A position that is not known is NaN."""


def daily_of(region: Region) -> Forecast | TerritoryForecast | None:
    return (TERRITORY if is_territory(region.name) else LATEST["daily"]).get(region.model_state)


class Past:
    """A region's incidents, and how much of each day is known."""

    def __init__(self, region: Region) -> None:
        self.region, header = region, region.header
        held = (one for _, one in region.incidents.items(Incident))
        standing = (one for one in held if not one.retracted and one.day >= header.counted_from)
        rows = sorted((one.day, one.count, *(one.place() or (math.inf, math.inf))) for one in standing)
        self.rows: Floats = np.nan_to_num(np.reshape(rows, (-1, 4)).astype(float), posinf=math.nan)
        daily, self._known = daily_of(region), KNOWN.get(region.model_state) or Coverage()
        self.first = max(header.coverage.since or (rows[0][DAY] if rows else header.day), header.kept_from)
        silent = isinstance(daily, Forecast) and daily.status == "stale_feed" and daily.last_event_day
        self.stop = silent.toordinal() + 1 if silent else header.day

    def counts(self, first: int, stop: int, chosen: NDArray[np.bool_] | None = None) -> Floats:
        rows = self.rows if chosen is None else self.rows[chosen]
        rows = rows[slice(*rows[:, DAY].searchsorted([first, stop]))]
        return np.bincount(rows[:, DAY].astype(int) - first, rows[:, COUNT], stop - first).astype(float)

    def shares(self, first: int, stop: int) -> Floats:
        """Of each day's incidents that should be in. A silence that the forecast doubts is unknown, and not calm."""
        days, coverages = np.arange(first, stop), (self._known, self.region.header.coverage)
        inside = (days >= self.first) & (days < self.stop)
        return np.asarray(inside * np.minimum(*(one.shares(first, stop) for one in coverages)))


@dataclass
class Group:
    """`lead` is the territory, if it is one. `now` is by the engine's clock."""

    lead: Region | None
    members: list[Region]
    now: float

    @property
    def name(self) -> str | None:
        return self.lead.title if self.lead else None

    @property
    def whole(self) -> Region | None:
        """What has a forecast for all of it."""
        return self.lead or (self.members[0] if len(self.members) == 1 else None)

    @property
    def day(self) -> date:
        return date.fromordinal(max(one.header.day for one in ([self.lead] if self.lead else self.members)))

    @cached_property
    def pasts(self) -> dict[str, Past]:
        """A territory's silence is doubted long before a thin region's is."""
        pasts = {one.name: Past(one) for one in self.members}
        if self.lead and (daily := daily_of(self.lead)) and daily.status == "stale_feed":
            today = daily.day.toordinal()
            last = max(one.rows[:, DAY].max(initial=0, where=one.rows[:, DAY] < today) for one in pasts.values())
            for one in pasts.values():
                one.stop = min(one.stop, int(last) + 1)
        return pasts

    def shares(self, first: int, stop: int, names: Iterable[str] | None = None) -> Floats:
        """The regions', weighed by their rates."""
        pasts = [self.pasts[name] for name in names or self.pasts]
        each = np.array([one.shares(first, stop) for one in pasts])
        rates = [
            one.counts(first, stop).sum() / max(row.sum(), 365) + 1e-9 for one, row in zip(pasts, each, strict=True)
        ]
        return np.asarray(np.average(each, axis=0, weights=rates))


def groups_of(regions: Iterable[Region], now: float) -> list[Group]:
    """The territories by name, and then the regions that are in none."""
    by_name, members = {one.name: one for one in regions}, dict[str | None, list[Region]]()
    for name in sorted(name for name in by_name if not is_territory(name)):
        members.setdefault(by_name[name].header.territory, []).append(by_name[name])
    order = sorted(members, key=lambda name: (name is None, name))
    return [Group(by_name[territory_key(name)] if name else None, members[name], now) for name in order]
