"""What every map does, whoever fits it: hold its events, publish with the forecast's counts, and keep its record."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models.density._model import HORIZONS
from ....state.days import SECONDS_PER_DAY
from ....state.incident import Incident
from ....state.region import Region, is_territory
from ...contract.messages import Areas, Cells, Forecast, Hotspots, Lattice, Message, Notice, TerritoryForecast
from ...settings import Settings
from ...wording import counted
from ..base import Gauge, LiveModel, Reading
from ..forecast.model import LiveForecast
from ..forecast.shifts import mean_of_day
from .areas import AreaFinder, hottest
from .drawn import DECIMALS, DRAWN, LATEST, PIN_DAYS, PINS, Drawn
from .events import COUNT, DAY, LAT, LON, SIZE, TIME, Floats, LocatedEvents
from .mapper import Mapper, Maps
from .track_record import SCORED, MapRecord, summed

_LATEST_EVENTS, _SIZE_HALF_LIFE, _SIZE_PULL, _CELL_SIZE_PULL = 3000, 365, 100, 30
_MOST_PINS = 150
_GAIN = Gauge("map_gain", "The published maps' gain per incident over a uniform map.", ("map",))
_HITS = Gauge("map_hit_ratio", "The share of incidents in their hottest cells.", ("map", "cells"))


def _large_shares(
    cells: NDArray[np.int64], of_events: NDArray[np.int64], sizes: tuple[Floats, Floats], message: Hotspots
) -> Floats:
    """Each cell's own, pulled toward that of all these cells: hot places can be deadlier than others, or less."""
    assert message.grid is not None
    place = np.zeros(message.grid.rows * message.grid.columns + 1, dtype=np.int16)
    place[cells] = np.arange(1, len(cells) + 1)
    large, total = (np.bincount(place[of_events], one, len(cells) + 1)[1:] for one in sizes)
    hot = (large.sum() + _SIZE_PULL * (message.large_share or 0)) / (total.sum() + _SIZE_PULL)
    return np.asarray((large + _CELL_SIZE_PULL * hot) / (total + _CELL_SIZE_PULL))


class MapPublisher(LiveModel, ABC):
    name = "hotspots"
    needs = ("forecast",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._forecast, self._placeholders = LiveForecast.among(earlier), 0
        self.events, self._pins_changed = LocatedEvents(region.zone), True
        self._record = MapRecord(self.stored, self.events, settings.track_record_days)

    @abstractmethod
    def mapper_of(self, version: int | None = None) -> Mapper | None:
        """Without a version, the one in force. As a day opens, the one before may still be asked for."""

    @abstractmethod
    def maps_on(self, mapper: Mapper, day: int) -> Maps | None: ...

    @abstractmethod
    def is_due(self) -> bool: ...

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if (place := incident.place()) and self.settings.feeds_models(incident):
            self._changed(self.events.take(event_id, incident, place, sign), sign)
        self._placeholders += sign * (incident.lat is not None and place is None)

    def _changed(self, row: list[float], sign: int) -> None:
        self._record.changed(int(row[DAY]), self.region.header.day)
        self._pins_changed |= row[DAY] >= self.region.header.day - PIN_DAYS

    def on_batch(self) -> Iterable[Message]:
        if self._pins_changed and not self.region.rehearsing:
            today, self._pins_changed = self.region.header.day, False
            rows = self.events.days(today - PIN_DAYS, today + 1)[-_MOST_PINS:]
            times = np.rint(rows[:, TIME] * SECONDS_PER_DAY).astype(np.int64).tolist()
            pins = list(zip(times, *rows[:, [LAT, LON]].round(5).T.tolist(), strict=True))
            if not pins:
                PINS.discard(self.stored)
            elif pins != PINS.get(self.stored):
                PINS.set(self.stored, pins)
        return ()

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        """Say so at the first placeholder, the tenth, the hundredth and so on."""
        if removed or not added or added.lat is None or added.place() or str(self._placeholders).rstrip("0") != "1":
            return ()
        what = f"{counted(self._placeholders, 'event')} with a placeholder such as {added.lat:g}, {added.lon:g}"
        return (self._no_place(what, now, [event_id]),)

    def _no_place(self, what: str, now: float, event_ids: list[str]) -> Message:
        name = self.region.title
        sentence = f"{name} has {what} for a position. They count in its forecasts, and not in its map."
        return Message(name, now, Notice(region=name, kind="no_place", sentence=sentence, event_ids=event_ids))

    def on_day(self) -> Iterable[Message]:
        today, scored, self._pins_changed = self.region.header.day, self._record.version(), True
        self._record.update(today, self.mapper_of(scored) if scored else None, self.maps_on)
        mapper, daily = self.mapper_of(), self._forecast.today()
        if mapper is None or daily is None:
            return self.withdraw(self.region, self.day_start())
        if self.catching_up() or not (self.is_due() or not self._is_current()):
            return ()
        if (maps := self.maps_on(mapper, today)) is None:
            return self.withdraw(self.region, self.day_start())
        DRAWN.set(self.stored, drawn := self._draw(mapper, maps, daily))
        LATEST.discard(self.stored)
        self._record.published(mapper.version, today)
        return (Message(self.region.title, self.day_start(), drawn.whole()),)

    def _is_current(self) -> bool:
        last = DRAWN.get(self.stored)
        asked = self.settings.hotspots_magnitude, self.settings.hotspots_cells
        return last is not None and (last.message.magnitude, last.asked_cells) == asked

    def _sizes(self) -> tuple[Floats, Floats]:
        """For each of the latest events, its faded count of large incidents and of all."""
        rows = self.events.days(0, self.region.header.day)[-_LATEST_EVENTS:]
        faded = np.exp2((rows[:, DAY] - rows[-1:, DAY]) / _SIZE_HALF_LIFE) + 0.03  # A thin region needs its past.
        return faded * (rows[:, SIZE] >= self.settings.hotspots_magnitude), faded * rows[:, COUNT]

    def large_share(self) -> float:
        return self._share_of(*self._sizes())

    def _share_of(self, large: Floats, total: Floats) -> float:
        pull = 0 if (wider := self._wider_large_share()) is None else _SIZE_PULL
        return float((large.sum() + pull * (wider or 0)) / max(total.sum() + pull, 1))

    def _wider_large_share(self) -> float | None:
        return None

    def _draw(self, mapper: Mapper, maps: Maps, daily: Forecast | TerritoryForecast) -> Drawn:
        later = (daily.expected_counts[str(days)].mean or 0 for days in HORIZONS[1:])
        totals, shifts = [mean_of_day(daily), *later], daily.shifts or []
        means: Floats = np.array([[max(b - a, 0)] for a, b in pairwise([0, *totals])]) * maps.ours
        for at in range(1, len(means)):  # `cumsum` is slow on this axis.
            means[at] += means[at - 1]
        means *= (np.maximum(totals, 1e-12) / np.maximum(means.sum(axis=1), 1e-300))[:, None]
        if shifts:
            each = maps.ours[:1] * (np.ones((len(shifts), 1)) if maps.shifts is None else maps.shifts)
            means = np.vstack((means, each * (np.array([one.expected for one in shifts]) / each.sum(axis=1))[:, None]))
        is_whole, sizes, today = is_territory(self.region.name), self._sizes(), self.region.header.day
        message = Hotspots(
            region=self.region.title,
            day=date.fromordinal(today),
            horizons_days=HORIZONS,
            cell_km=round(mapper.grid.cell_km, 9),
            magnitude=self.settings.hotspots_magnitude,
            expected=dict(zip(map(str, HORIZONS), totals, strict=True)),
            cells=Cells(features=[]),
            branching_ratio=maps.branching_ratio,
            capped=maps.capped,
            max_error=maps.max_error,
            parameter_version=mapper.version,
            scope="territory" if is_whole else "region",
            status=daily.status,
            model="etas" if mapper.parameters.alone else "mixture",
            grid=Lattice(**vars(mapper.grid)),
            large_share=round(self._share_of(*sizes), 5),
            shifts=shifts,
        )
        rows = self.events.days(0, today)
        of_events = mapper.cells_of(rows[-max(_LATEST_EVENTS, len(rows) - self.events.index_of(today - 365)) :])
        finder = AreaFinder(self.region, self.settings, self.events, mapper, of_events)
        hours, most = (
            [*(daily.hours or ()), *(daily.hours_next_day or ())],
            10 if is_whole else 3 if self.region.lead else 5,
        )
        areas, last_area = finder.find(message, maps, means, hours, DRAWN.get(self.stored), most)
        listed = hottest(means[0], self.settings.hotspots_cells)
        return Drawn(
            msgspec.structs.replace(message, areas=Areas(features=areas)),
            maps.cells[listed].tolist(),
            means[:, listed].round(DECIMALS).tolist(),
            _large_shares(maps.cells[listed], of_events[-_LATEST_EVENTS:], sizes, message).round(4).tolist(),
            mapper.mixture.bunching,
            float(means[1].sum() * maps.uniform.max()),
            last_area,
            self.settings.hotspots_cells,
        )

    def readings(self) -> Iterable[Reading]:
        if (ours := summed(SCORED.values(self.stored)))["events"]:
            for name, scores in ({"published": ours} | ours["baselines"]).items():
                yield _GAIN, (name,), scores["information_gain"]
                yield from ((_HITS, (name, str(one["cells"])), one["hit_rate"]) for one in scores["hottest"])

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        DRAWN.discard(region.model_state)
        LATEST.discard(region.model_state)
        return ()
