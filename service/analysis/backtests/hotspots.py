"""The backtest of hot spots: the maps that the engine publishes, beside plain density maps and a uniform one."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import msgspec
import numpy as np

from ....models import etas, scoring
from ....models.density._model import HORIZONS
from ....state.region import Rehearsal, territory_key
from ...contract.messages import Hotspots, Notice
from ...errors import UserError
from ...files import EventFile
from ...live import LIVE_MODELS
from ...live.hotspots import track_record
from ...live.hotspots.events import COUNT, DAY, LAT, LON, SIZE, Floats
from ...live.hotspots.mapper import Maps
from ...live.hotspots.model import LiveHotspots
from ...live.hotspots.track_record import COVERED, SCORED, Scored
from ...settings import Settings
from ..enough import too_little
from ..replay import Replay
from .forecasts import Watch
from .runs import WARM_DAYS

MAPS = {
    "ours": "Published",
    "decayed_density": "Decayed density",
    "kernel_density": "Kernel density",
    "uniform": "Uniform",
}
CHANCE_BINS = (0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1)

_BANDWIDTHS_CELLS = np.geomspace(0.05, 8, 15)


class _KernelDensity:
    """The usual hot-spot map: a normal kernel on each past event, with a little of the uniform map mixed in."""

    def __init__(self, grid: etas.Grid, rows: Floats, km: float) -> None:
        self.grid, self.km, self._mass = grid, km, np.zeros(grid.size)
        self.uniform = grid.areas() / grid.areas().sum()
        self.add(rows)

    @classmethod
    def best(cls, grid: etas.Grid, past: Floats) -> "_KernelDensity":
        """With the bandwidth that best forecasts the last tenth of these events from the rest."""
        earlier, later = np.split(past[-10_000:], [9 * len(past[-10_000:]) // 10])
        cells = grid.cell_of(later[:, LAT], later[:, LON])
        options = (grid.cell_km * _BANDWIDTHS_CELLS).tolist()
        return cls(
            grid, past, max(options, key=lambda km: np.log(cls(grid, earlier, km).shares()[cells[cells >= 0]]).sum())
        )

    def add(self, rows: Floats) -> None:
        by_row, by_column = self.grid.gaussians(rows[:, LAT], rows[:, LON], np.full(len(rows), self.km))
        self._mass += ((by_row.T * rows[:, COUNT]) @ by_column).ravel()

    def shares(self) -> Floats:
        return np.asarray(0.98 * self._mass / max(self._mass.sum(), 1e-300) + 0.02 * self.uniform)


@dataclass
class Published:
    """One day's message. `chances` has a row for each of `cells` and then each of `areas`, and a column by horizon."""

    grid: etas.Grid
    cells: list[int]
    areas: list[list[int]]
    chances: Floats
    large: tuple[float, float]
    """Summed over the cells: `p_7` and `p_large_7`."""

    @classmethod
    def of(cls, message: Hotspots) -> "Published":
        assert message.grid is not None
        cells, areas = message.cells.features, [one.properties for one in message.areas.features]
        names = [*(f"p_{days}" for days in HORIZONS), "p_large_7"]
        stated = np.array([[one.properties[name] for name in names] for one in cells])
        return cls(
            etas.Grid(*msgspec.structs.astuple(message.grid)),
            [one.id for one in cells],
            [one.cells for one in areas],
            np.vstack((stated[:, :-1], *(list(one.p.values()) for one in areas))),
            (float(stated[:, 1].sum()), float(stated[:, -1].sum())),
        )


@dataclass
class UnitTest:
    """A territory, or a region that is in none. `plain` is the kernel density's score on each of `scored`."""

    maps: dict[int, Published] = field(default_factory=dict)
    last: Hotspots | None = None
    rows: Floats = field(default_factory=lambda: np.empty((0, 8)))
    scored: dict[int, Scored] = field(default_factory=dict)
    plain: dict[int, tuple[float, tuple[float, ...]]] = field(default_factory=dict)
    bandwidth_km: float | None = None

    def between(self, first: int, stop: int) -> Floats:
        return self.rows[slice(*self.rows[:, DAY].searchsorted([first, stop]))]

    def score_kernel_density(self) -> None:
        """Its bandwidth is chosen with each new grid. It sees all earlier events, however late they were reported."""
        density, added = None, 0
        for day in sorted(self.scored):
            grid, today = self.maps[day].grid, self.between(day, day + 1)
            if density is None or density.grid != grid:
                density = _KernelDensity.best(grid, self.between(0, day))
            else:
                density.add(self.between(added, day))
            shares, added, self.bandwidth_km = density.shares(), day, density.km
            maps = Maps(np.arange(grid.size), shares, shares, density.uniform)
            found = track_record.on_the_map(maps, grid.cell_of(today[:, LAT], today[:, LON]), today[:, COUNT])
            self.plain[day] = track_record.score(shares.round(14), maps, *found)


def _bins(chances: Floats, happened: Floats) -> list[scoring.Bin]:
    index = np.searchsorted(CHANCE_BINS[1:-1], chances, side="right")
    sizes, stated, seen = (np.bincount(index, weights).tolist() for weights in (None, chances, happened))
    return [
        scoring.Bin(CHANCE_BINS[at], CHANCE_BINS[at + 1], n, stated[at] / n, seen[at] / n)
        for at, n in enumerate(sizes)
        if n
    ]


class SpatialBacktest:
    """A map is published on every day of the test, as on the wall clock."""

    def __init__(self, file: EventFile, settings: Settings, test_from: date, watch: Watch) -> None:
        self.first, self.stop, self.settings = test_from.toordinal(), (file.last or 0) + 1, settings
        if not (file.first or 0) < self.first < self.stop:
            raise UserError(f"--test-from {test_from} must leave days on both sides of it in the file's window")
        others = tuple(model.name for model in LIVE_MODELS if model.name not in ("forecast", "hotspots"))
        asked = msgspec.structs.replace(settings, disable=others, categories=(), track_record_days=10**7)
        begins = self.first - WARM_DAYS  # Each grid keeps the cells of the one before, so no map's refit is skipped.
        rehearsal = Rehearsal(begins, begins, always_fitted=(LiveHotspots.name,))
        replay = Replay(file, msgspec.structs.replace(asked, hotspots_every_days=10**7), 50, rehearsal=rehearsal)
        replay.map_daily_from(test_from)
        units: dict[str, UnitTest] = defaultdict(UnitTest)
        for output in watch(replay, "Mapping"):
            for data in (message.data for message in output.messages):
                if isinstance(data, Notice) and data.kind == "model_fault":
                    raise UserError(f"the test cannot go on. {data.sentence}")
                if isinstance(data, Hotspots) and self.first <= data.day.toordinal() < self.stop:
                    key = territory_key(data.region) if data.scope == "territory" else data.region
                    if not replay.engine.state.regions[key].lead:
                        units[key].maps[data.day.toordinal()], units[key].last = Published.of(data), data
        self.regions = {
            region.title: track_record.summed(list(self._scored(region.model_state).values()))
            for _, region in sorted(replay.engine.state.alone_or_member().items())
        }
        self.units = dict(sorted(units.items()))
        for key, unit in self.units.items():
            live = next(model for model in replay.engine.models(key) if isinstance(model, LiveHotspots))
            unit.rows = mapper.usable(live.events.rows) if (mapper := live.mapper_of()) else live.events.rows
            unit.scored = self._scored(live.stored)
            unit.score_kernel_density()
        if not any(unit.scored for unit in self.units.values()):
            raise UserError("no event of the test period falls on a day with a map; a map needs 20 earlier positions")

    def _scored(self, stored: Any) -> dict[int, Scored]:
        return {int(day): one for day, one in SCORED.items(stored) if self.first <= int(day) < self.stop}

    def daily_lead(self, over: str) -> Floats:
        total = np.zeros(self.stop - self.first)
        for unit in self.units.values():
            for day, one in unit.scored.items():
                total[day - self.first] += one.gains[0] - (
                    unit.plain[day][0] if over == "kernel_density" else one.gains[1]
                )
        return total

    def _calibration(self) -> dict[str, Any]:
        """Of the published chances, by horizon; and how many of the cells' weeks with an event had a large one."""
        pairs: dict[tuple[str, int], list[Floats]] = defaultdict(list)
        stated, seen = np.zeros(2), np.zeros(2)
        for unit in self.units.values():
            for day, one in unit.maps.items():
                rows = unit.between(day, day + HORIZONS[-1])
                cells = one.grid.cell_of(rows[:, LAT], rows[:, LON])
                within = [cells == np.array(one.cells)[:, None], *(np.isin(cells, area) for area in one.areas)]
                waits = np.where(np.vstack(within), rows[:, DAY] - day, np.inf).min(axis=1, initial=np.inf)
                for at, days in ((at, days) for at, days in enumerate(HORIZONS) if day + days <= self.stop):
                    both = np.array([one.chances[:, at], waits < days])
                    pairs["cells", days].append(both[:, : len(one.cells)])
                    pairs["areas", days].append(both[:, len(one.cells) :])
                if day + 7 <= self.stop:
                    week = within[0] & (rows[:, DAY] < day + 7)
                    large = week & (rows[:, SIZE] >= self.settings.hotspots_magnitude)
                    stated += one.large
                    seen += week.any(axis=1).sum(), large.any(axis=1).sum()
        found: dict[str, Any] = {"cells": {}, "areas": {}}
        for (kind, days), parts in pairs.items():
            found[kind][str(days)] = _bins(*np.hstack(parts))
        return found | {
            "large": {"forecast": float(stated[1] / stated[0]), "observed": float(seen[1] / seen[0])}
            if seen[0]
            else None
        }

    def _kept_outlines(self) -> float | None:
        """The share of areas that had the same cells the day before."""
        kept = [
            area in unit.maps[day - 1].areas
            for unit in self.units.values()
            for day, one in unit.maps.items()
            if day - 1 in unit.maps and unit.maps[day - 1].grid == one.grid
            for area in one.areas
        ]
        return float(np.mean(kept)) if kept else None

    def report(self, seed: int) -> dict[str, Any]:
        days = [one for unit in self.units.values() for one in unit.scored.values()]
        plain = [unit.plain[day] for unit in self.units.values() for day in unit.scored]
        scores, inside = track_record.summed(days), max(sum(one.inside for one in days), 1)
        gain, hits = sum(one for one, _ in plain), np.sum([one for _, one in plain], axis=0).tolist()
        widths = [unit.bandwidth_km for unit in self.units.values() if unit.bandwidth_km]
        rivals = scores["baselines"]
        rivals["kernel_density"] = track_record.scores_of(gain, hits, days) | {"bandwidth_km": float(np.median(widths))}
        caution = too_little(scores["events"], self.stop - self.first)
        for name, rival in rivals.items():
            lead = self.daily_lead(name)
            interval = None if caution else [edge / inside for edge in scoring.block_interval(lead, seed=seed)]
            rival |= {"our_lead": float(lead.sum() / inside), "our_lead_ci": interval}
        even = np.sum([one.incidents * np.array([*one.area, *COVERED]) for one in days], axis=0)
        rivals["uniform"] = track_record.scores_of(0, even.tolist(), days)
        period = {"test_from": date.fromordinal(self.first), "until": date.fromordinal(self.stop - 1)}
        more = {"calibration": self._calibration(), "areas_kept": self._kept_outlines(), "regions": self.regions}
        return {"model": self.settings.hotspots_model, **period, "caution": caution, **scores, **more}
