"""A map's areas: which they are today, and what a patrol should know of each."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....models import etas
from ....models.density import _areas
from ....models.density._model import HORIZONS
from ....state.days import SECONDS_PER_DAY, fixed
from ....state.region import Region, is_territory
from ...contract.messages import Area, AreaFacts, Hotspots, Polygon, RecentIncident
from ...settings import Settings
from .drawn import DECIMALS, Drawn, hazards
from .events import COUNT, DAY, HOUR, Floats, LocatedEvents
from .mapper import Mapper, Maps

Ints = NDArray[np.integer[Any]]

_CANDIDATE_CELLS, _BEST_HOURS, _DAY_BEGINS = 200, 4, 6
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
    if not (up or across) and (old.rows, old.columns) == (grid.rows, grid.columns):
        return {frozenset(area.properties.cells): area for area in last.message.areas.features}
    found = {}
    for area in last.message.areas.features:
        moved = [(cell // old.columns + up, cell % old.columns + across) for cell in area.properties.cells]
        if all(0 <= row < grid.rows and 0 <= column < grid.columns for row, column in moved):
            found[frozenset(row * grid.columns + column for row, column in moved)] = area
    return found


class AreaFinder:
    """`cells` are those of the last events before today: at least a year's."""

    def __init__(
        self, region: Region, settings: Settings, events: LocatedEvents, mapper: Mapper, cells: NDArray[np.int64]
    ) -> None:
        self._region, self._settings, self._mapper, self._cells = region, settings, mapper, cells
        stop = events.index_of(region.header.day)
        self._first = stop - len(cells)
        self._events, self._rows = events, events.rows[self._first : stop]

    def find(
        self, message: Hotspots, maps: Maps, means: Floats, hours: list[float], last: Drawn | None, most: int
    ) -> tuple[list[Area], int]:
        """The areas, and the highest id so far. An area that changes its outline keeps its id.

        `means` has each cell's expected count, by horizon and then by shift.
        """
        grid, cells, heat = self._mapper.grid, maps.cells, means[1]
        in_use, number = _in_use(last, grid), last.last_area if last else 0
        held = np.minimum(cells.searchsorted([cell for area in in_use for cell in area]), len(cells) - 1)
        at = np.concatenate((hottest(heat, _CANDIDATE_CELLS), held))
        known = dict(zip(cells[at].tolist(), heat[at].tolist(), strict=True))
        chosen = _areas.choose(known, grid.columns, most, list(in_use))
        owner = np.full(grid.size + 1, len(chosen), dtype=np.int8)
        owner[[cell for area in chosen for cell in area]] = [n for n, area in enumerate(chosen) for _ in area]
        at = cells.searchsorted([cell for area in chosen for cell in sorted(area) if cell in known])
        member, own = owner[cells[at]] == np.arange(len(chosen))[:, None], means[:, at]
        totals, chances = member @ own.T, -np.expm1(-(member @ hazards(self._mapper.mixture.bunching, own).T))
        average, spans = float(heat.sum() * maps.uniform.max()), list(map(str, HORIZONS))
        inside = np.flatnonzero((owners := owner[self._cells]) < len(chosen))
        told = (
            self._hours(inside, owners[inside], len(chosen), hours),
            self._incidents(inside, owners[inside], len(chosen)),
        )
        spare, found = [one for one in in_use if one not in chosen], []
        figures = totals[:, 1].tolist(), totals.round(DECIMALS).tolist(), chances.round(DECIMALS).tolist()
        for area, week, expected, p, best_hours, incidents in zip(chosen, *figures, *told, strict=True):
            same = in_use.get(area)
            if same is None and (before := next((one for one in spare if one & area), None)):
                spare.remove(before)
                identity = in_use[before].id
            else:
                identity = same.id if same else (number := number + 1)
            lat, lon = (same.properties.lat, same.properties.lon) if same else _hottest_point(area, known, grid)
            facts = AreaFacts(
                name=self._settings.place_name(lat, lon, _NAME_REACH_CELLS * grid.cell_km),
                lat=lat,
                lon=lon,
                km2=round(len(area) * grid.cell_km**2, 3),
                cells=sorted(area),
                since=same.properties.since if same else message.day,
                expected=dict(zip(spans, expected, strict=False)),
                p=dict(zip(spans, p, strict=False)),
                shifts={one.name: chance for one, chance in zip(message.shifts, p[len(spans) :], strict=True)},
                times_average=round(week / len(area) / average, 1),
                **best_hours,
                **incidents,
            )
            geometry = same.geometry if same else Polygon(coordinates=[_areas.outline(area, grid)])
            found.append(Area(id=identity, geometry=geometry, properties=facts))
        return found, number

    def _hours(self, inside: Ints, owners: Ints, areas: int, hours: list[float]) -> list[dict[str, Any]]:
        """The day's profile, moved by how far each area's own hours differ from everyone's."""
        if not hours or not areas:
            return [{"best_hours": None, "best_hours_share": None}] * areas
        seen = self._rows[inside, HOUR]
        local = np.bincount(24 * owners.astype(int) + (seen.astype(int) - _DAY_BEGINS) % 24, seen >= 0, 24 * areas)
        usual, running = np.array(hours[_DAY_BEGINS : _DAY_BEGINS + 24]), np.zeros((areas, 25))
        running[:, 1:] = (local.reshape(areas, 24) + _HOURS_PULL * usual / usual.sum()).cumsum(axis=1)
        windows = running[:, _BEST_HOURS:] - running[:, :-_BEST_HOURS]
        starts, shares = windows.argmax(axis=1) + _DAY_BEGINS, windows.max(axis=1) / running[:, -1]
        return [
            {"best_hours": (start % 24, (start + _BEST_HOURS) % 24), "best_hours_share": round(share, 3)}
            for start, share in zip(starts.tolist(), shares.tolist(), strict=True)
        ]

    def _incidents(self, inside: Ints, owners: Ints, areas: int) -> Iterator[dict[str, Any]]:
        region, keys = self._region, self._events.keys
        ages, counts = region.header.day - self._rows[inside, DAY], self._rows[inside, COUNT]
        month, year = (np.bincount(owners, counts * (ages <= days), areas).tolist() for days in (28, 365))
        is_whole = is_territory(region.name)
        for n in range(areas):
            own = [keys[at] for at in (self._first + inside[owners == n][-30 if is_whole else -3 :]).tolist()]
            named = [key.split("\0", 1) if is_whole else (region.name, key) for _, key in own]
            latest = [
                RecentIncident(
                    name, event_id, fixed(datetime.fromtimestamp(round(time * SECONDS_PER_DAY), region.zone))
                )
                for (name, event_id), (time, _) in zip(named[-3:], own[-3:], strict=True)
            ]
            names = [name for name, _ in named]
            yield {
                "regions": sorted(dict.fromkeys(names), key=names.count, reverse=True)[:3],
                "incidents_28_days": int(month[n]),
                "incidents_365_days": int(year[n]),
                "latest": latest[::-1],
            }


def _hottest_point(area: _areas.Cells, heat: dict[int, float], grid: etas.Grid) -> tuple[float, float]:
    row, column = divmod(max(area, key=lambda cell: (heat.get(cell, 0), cell)), grid.columns)
    lat, lon = grid.south + (row + 0.5) * grid.height, (grid.west + (column + 0.5) * grid.width + 180) % 360 - 180
    return round(lat, 5), round(lon, 5)
