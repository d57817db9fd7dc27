"""How the published maps did, beside a decayed density map. The worker and `backtest` both score with this."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....state.table import Slot, Slots, Table
from .events import COUNT, LAT, Floats, LocatedEvents
from .mapper import Mapper, Maps

HOTTEST_CELLS, COVERED = (25, 100), (0.01, 0.05, 0.1, 0.2, 0.35, 0.5)
LATEST_DAYS = 30
"""An incident that is reported later than this is not scored."""


class Scored(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One day's incidents on one day's map. `inside` counts those on the map, which the gains are summed over.

    `gains` and `hits` are ours and the rival's. `hits` and `area`, a share, go with `HOTTEST_CELLS`, then `COVERED`.
    """

    digest: int
    incidents: float
    inside: float
    cell_km2: float
    area: tuple[float, ...]
    gains: tuple[float, ...]
    hits: tuple[tuple[float, ...], ...]


class Recent(msgspec.Struct, frozen=True, array_like=True):
    """Bit n of `days` says that this version of the parameters published a map n days before `day`."""

    version: int
    day: int
    days: int


SCORED = Slots("hotspots:day:", Scored)
_RECENT = Slot("hotspots:recent", Recent)


def score(shares: Floats, maps: Maps, at: NDArray[np.int64], counts: Floats) -> tuple[float, tuple[float, ...]]:
    """The gain over a uniform map, and the hits. Cells that tie are taken in equal part."""
    own, hits = shares[at], [0.0] * (len(HOTTEST_CELLS) + len(COVERED))
    for share, count in zip(own.tolist(), counts.tolist(), strict=True):
        hotter, level = maps.uniform[shares > share], maps.uniform[shares == share]
        above, tied = float(hotter.sum()), float(level.sum())
        parts = [(cells - len(hotter)) / len(level) for cells in HOTTEST_CELLS] + [(a - above) / tied for a in COVERED]
        hits = [hit + count * min(max(part, 0), 1) for hit, part in zip(hits, parts, strict=True)]
    return round(float(counts @ np.log(own / maps.uniform[at])), 4), tuple([round(hit, 3) for hit in hits])


def on_the_map(maps: Maps, cells: NDArray[np.int64], counts: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Where these cells are in the maps, each once, and their counts. Others are left out."""
    at = maps.cells.searchsorted(cells).clip(max=len(maps.cells) - 1)
    found = maps.cells[at] == cells
    at, each = np.unique(at[found], return_inverse=True)
    return at, np.bincount(each, counts[found], len(at)).astype(float)


class MapRecord:
    def __init__(self, stored: Table, events: LocatedEvents, kept: int) -> None:
        self._stored, self._events, self._kept = stored, events, kept
        self._changed: set[int] = set()
        self._days = sorted(int(key.removeprefix(SCORED.prefix)) for key in stored if key.startswith(SCORED.prefix))

    def changed(self, day: int, today: int) -> None:
        if day >= today - LATEST_DAYS:
            self._changed.add(day)

    def version(self) -> int | None:
        """Of the maps that can still be scored."""
        return recent.version if (recent := _RECENT.get(self._stored)) else None

    def published(self, version: int, today: int) -> None:
        last = _RECENT.get(self._stored)
        earlier = (
            last.days << min(today - last.day, 64) if last and last.version == version and last.day <= today else 0
        )
        _RECENT.set(self._stored, Recent(version, today, earlier % 2 ** (LATEST_DAYS + 1) | 1))

    def update(self, today: int, mapper: Mapper | None, maps_on: Callable[[Mapper, int], Maps | None]) -> None:
        """As a day opens: score the days whose incidents have changed. `mapper` is of `version()`."""
        while self._days and self._days[0] < today - self._kept:
            SCORED[self._days.pop(0)].discard(self._stored)
        recent = _RECENT.get(self._stored)
        self._changed = {day for day in self._changed if day >= today - LATEST_DAYS}
        for day in sorted(day for day in self._changed if day < today) if mapper and recent else ():
            assert mapper and recent
            self._changed.discard(day)
            if day <= recent.day and recent.days >> (recent.day - day) & 1:
                self._rescore(day, mapper, maps_on)

    def _rescore(self, day: int, mapper: Mapper, maps_on: Callable[[Mapper, int], Maps | None]) -> None:
        rows, last = mapper.usable(self._events.days(day, day + 1)), SCORED[day].get(self._stored)
        digest = zlib.crc32(rows[:, LAT : COUNT + 1].tobytes())
        if not len(rows):
            SCORED[day].discard(self._stored)
        elif (last is None or last.digest != digest) and (maps := maps_on(mapper, day)):
            at, counts = on_the_map(maps, mapper.cells_of(rows), rows[:, COUNT])
            gains, hits = zip(*(score(one, maps, at, counts) for one in (maps.ours[0], maps.rival)), strict=True)
            area = tuple(float(f"{min(cells * maps.uniform.max(), 1):.4g}") for cells in HOTTEST_CELLS)
            sizes = float(rows[:, COUNT].sum()), float(counts.sum()), round(mapper.grid.cell_km**2, 6)
            SCORED[day].set(self._stored, Scored(digest, *sizes, area, gains, hits))
            self._days = self._days if last else sorted({*self._days, day})


def scores_of(gain: float, hits: Sequence[float], days: Sequence[Scored]) -> dict[str, Any]:
    """A map's scores, from its sums over these days. PAI is the hit rate over the share of the area."""
    counts = np.array([one.incidents for one in days])
    rates, cell_km2 = np.array(hits) / counts.sum(), np.average([one.cell_km2 for one in days], weights=counts)
    areas, wide = np.average([one.area for one in days], axis=0, weights=counts), rates[len(HOTTEST_CELLS) :].tolist()
    return {
        "information_gain": gain / max(sum(one.inside for one in days), 1),
        "hottest": [
            {"cells": n, "km2": round(n * float(cell_km2), 3), "caught": hit, "hit_rate": rate, "pai": rate / area}
            for n, hit, rate, area in zip(HOTTEST_CELLS, hits, rates.tolist(), areas.tolist(), strict=False)
        ],
        "hit_rate": dict(zip(map(str, COVERED), wide, strict=True)),
        "pai": {str(share): rate / share for share, rate in zip(COVERED, wide, strict=True)},
    }


def summed(days: Sequence[Scored]) -> dict[str, Any]:
    if not days:
        return {"events": 0}
    gains, hits = (np.sum([getattr(one, name) for one in days], axis=0).round(4).tolist() for name in ("gains", "hits"))
    ours, rival = (scores_of(*one, days) for one in zip(gains, hits, strict=True))
    events, inside = sum(one.incidents for one in days), sum(one.inside for one in days)
    found = {"events": int(events), "outside_grid": int(events - inside), "gain": gains[0], **ours}
    return found | {"baselines": {"decayed_density": rival | {"our_lead": (gains[0] - gains[1]) / max(inside, 1)}}}
