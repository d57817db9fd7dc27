"""A map's areas: which they are today, and what a patrol should know of each."""

from collections import Counter
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....models import etas
from ....models.density import _areas
from ....models.density._model import HORIZONS
from ....state.days import SECONDS_PER_DAY, fixed
from ....state.region import Region
from ...contract.messages import Area, AreaFacts, Hotspots, Polygon, RecentIncident
from ...settings import Settings
from .drawn import DECIMALS, Drawn, hazards
from .events import COUNT, DAY, HOUR, TIME, Floats, LocatedEvents
from .mapper import Mapper, Maps

_CANDIDATE_CELLS, _LATEST_EVENTS, _BEST_HOURS, _DAY_BEGINS = 200, 3000, 4, 6
_HOURS_PULL, _NAME_REACH_CELLS = 40, 3


def hottest(heat: Floats, most: int) -> NDArray[np.int64]:
    """Of equals, the first."""
    least = np.partition(heat, -most)[-most] if len(heat) > most else 0
    at = np.flatnonzero(heat >= least)
    return at[np.argsort(-heat[at], kind="stable")[:most]]


def _in_use(last: Drawn | None, grid: etas.Grid) -> dict[_areas.Cells, Area]:
    """A refit may have moved the grid's corner."""
    if not last or not (old := last.message.grid) or (old.height, old.width) != (grid.height, grid.width):
        return {}
    up, across = round((old.south - grid.south) / grid.height), round((old.west - grid.west) / grid.width)
    found = {}
    for area in last.message.areas.features:
        moved = [(cell // old.columns + up, cell % old.columns + across) for cell in area.properties.cells]
        if all(0 <= row < grid.rows and 0 <= column < grid.columns for row, column in moved):
            found[frozenset(row * grid.columns + column for row, column in moved)] = area
    return found


class AreaFinder:
    """`means` has each cell's expected count, by horizon and then by shift."""

    def __init__(
        self, region: Region, settings: Settings, events: LocatedEvents, mapper: Mapper, maps: Maps, means: Floats
    ) -> None:
        self._region, self._settings, self._mapper, self._maps, self._means = region, settings, mapper, maps, means
        stop = events.index_of(region.header.day)
        self._first = min(max(stop - _LATEST_EVENTS, 0), events.index_of(region.header.day - 365))
        self._events, self._rows = events, events.rows[self._first : stop]

    def find(self, message: Hotspots, hours: list[float], last: Drawn | None, most: int) -> tuple[list[Area], int]:
        """The areas, and the highest id so far. An area that changes its outline keeps its id."""
        grid, cells, heat = self._mapper.grid, self._maps.cells, self._means[1]
        in_use, number = _in_use(last, grid), last.last_area if last else 0
        held = cells.searchsorted([cell for area in in_use for cell in area]).clip(max=len(cells) - 1)
        at = np.append(hottest(heat, _CANDIDATE_CELLS), held)
        index = dict(zip(cells[at].tolist(), at.tolist(), strict=True))
        known = dict(zip(index, heat[list(index.values())].tolist(), strict=True))
        chosen = _areas.choose(known, grid.columns, most, list(in_use))
        spare, found = [one for one in in_use if one not in chosen], []
        member = np.zeros((len(chosen), len(index)))
        for n, area in enumerate(chosen):
            member[n] = [cell in area for cell in index]
        means = self._means[:, list(index.values())]
        totals, chances = member @ means.T, -np.expm1(-member @ hazards(self._mapper.mixture.bunching, means).T)
        owner = np.full(grid.size + 1, -1, dtype=np.int8)
        for n, area in enumerate(chosen):
            owner[list(area)] = n
        owners = owner[self._mapper.cells_of(self._rows)]
        for n, area in enumerate(chosen):
            same = in_use.get(area)
            if same is None and (before := next((one for one in spare if one & area), None)):
                spare.remove(before)
                identity = in_use[before].id
            else:
                identity = same.id if same else (number := number + 1)
            row, column = divmod(max(area, key=lambda cell: (known.get(cell, 0), cell)), grid.columns)
            lat, lon = (
                grid.south + (row + 0.5) * grid.height,
                (grid.west + (column + 0.5) * grid.width + 180) % 360 - 180,
            )
            if same:
                lat, lon = same.properties.lat, same.properties.lon
            lat, lon, own = round(lat, 5), round(lon, 5), np.flatnonzero(owners == n)
            spans, (expected, p) = list(map(str, HORIZONS)), np.round([totals[n], chances[n]], DECIMALS).tolist()
            facts = AreaFacts(
                name=self._settings.place_name(lat, lon, _NAME_REACH_CELLS * grid.cell_km),
                lat=lat,
                lon=lon,
                km2=round(len(area) * grid.cell_km**2, 3),
                cells=sorted(area),
                since=same.properties.since if same else message.day,
                expected=dict(zip(spans, expected, strict=False)),
                p=dict(zip(spans, p, strict=False)),
                shifts=dict(zip((one.name for one in message.shifts), p[len(spans) :], strict=True)),
                times_average=round(float(totals[n, 1] / len(area) / (heat.sum() * self._maps.uniform.max())), 1),
                **self._hours(own, hours),
                **self._incidents(own, message.day),
            )
            geometry = same.geometry if same else Polygon(coordinates=[_areas.outline(area, grid)])
            found.append(Area(id=identity, geometry=geometry, properties=facts))
        return found, number

    def _hours(self, own: NDArray[np.int64], hours: list[float]) -> dict[str, Any]:
        """The day's profile, moved by how far the area's own hours differ from everyone's."""
        if not hours:
            return {"best_hours": None, "best_hours_share": None}
        seen = self._rows[own, HOUR]
        local = np.bincount((seen[seen >= 0].astype(int) - _DAY_BEGINS) % 24, minlength=24)
        usual = np.array(hours[_DAY_BEGINS : _DAY_BEGINS + 24])
        running = np.append(0, (local + _HOURS_PULL * usual / usual.sum()).cumsum())
        start = int((windows := running[_BEST_HOURS:] - running[:-_BEST_HOURS]).argmax())
        best = (start + _DAY_BEGINS) % 24, (start + _DAY_BEGINS + _BEST_HOURS) % 24
        return {"best_hours": best, "best_hours_share": round(float(windows[start] / running[-1]), 3)}

    def _incidents(self, own: NDArray[np.int64], today: date) -> dict[str, Any]:
        ages, counts = today.toordinal() - self._rows[own, DAY], self._rows[own, COUNT]
        keys = [self._events.keys[self._first + at][1] for at in own[-30:].tolist()]
        named = [
            key.split("\0", 1) if self._region.name != self._region.title else (self._region.name, key) for key in keys
        ]
        times = (self._rows[own[-3:], TIME] * SECONDS_PER_DAY).round().tolist()
        latest = [
            RecentIncident(region, event_id, fixed(datetime.fromtimestamp(time, self._region.zone)))
            for (region, event_id), time in zip(named[-3:], times, strict=True)
        ]
        return {
            "regions": [name for name, _ in Counter(region for region, _ in named).most_common(3)],
            "incidents_28_days": int(counts @ (ages <= 28)),
            "incidents_365_days": int(counts @ (ages <= 365)),
            "latest": latest[::-1],
        }
