"""Hot spots: ETAS on a region's latest located events."""

from collections.abc import Iterable, Mapping
from datetime import date

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...models import etas
from ...state.days import SECONDS_PER_DAY, day_of
from ...state.event_rows import EventRows
from ...state.incident import Incident
from ...state.places import default_points
from ...state.region import Region
from ...state.table import Slot
from ..contract.messages import Cell, Cells, Hotspots, Message, Notice, Polygon
from ..settings import Settings
from ..wording import counted
from .base import FitFailed, Fitted, FittedModel, LiveModel

HORIZONS = (1, 7, 30)
FEWEST_EVENTS, FIT_EVENTS, FIT_DAYS = 50, 1000, 5 * 365
REMEMBERED_EVENTS = 2000
CATALOGUES = 500

LATEST = Slot("hotspots:latest", Hotspots)


class Parameters(msgspec.Struct, frozen=True):
    """`delay` moves an event to the middle of the span that its time stands for, such as its day.

    Events at the points in `defaults` are taken to have no place.
    """

    model: etas.Model | None = None
    delay: float = 0.0
    asked_cell_km: float | None = None
    defaults: tuple[tuple[float, float], ...] = ()


class Evidence(msgspec.Struct, frozen=True):
    rows: list[list[float]]
    end: float
    cell_km: float | None
    previous: Parameters


class LiveHotspots(FittedModel[Evidence, Parameters]):
    name = "hotspots"
    evidence_type = Evidence
    parameters_type = Parameters
    fit_settings = ("cell_km",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._events, self._placeholders = EventRows(3), 0

    def prior(self) -> Parameters:
        return Parameters()

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if (place := incident.place()) and self.settings.feeds_models(incident):
            self._events.change(incident.time / SECONDS_PER_DAY, event_id, (incident.size(), *place), sign)
        self._placeholders += sign * (incident.lat is not None and place is None)

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        """Say so at the first placeholder, the tenth, the hundredth and so on."""
        if removed or not added or added.lat is None or added.place() or str(self._placeholders).rstrip("0") != "1":
            return ()
        what = f"{counted(self._placeholders, 'event')} with a placeholder such as {added.lat:g}, {added.lon:g}"
        return (self._no_place(what, now, [event_id]),)

    def _no_place(self, what: str, now: float, event_ids: list[str]) -> Message:
        sentence = f"{self.region.name} has {what} for a position. They count in its forecasts, and not in its map."
        return Message(
            self.region.name,
            now,
            Notice(region=self.region.name, kind="no_place", sentence=sentence, event_ids=event_ids),
        )

    def remembered(self, model: etas.Model, now: float) -> tuple[NDArray[np.float64], float]:
        """The events that still excite, and the most that all the earlier ones could add to a day's count."""
        assert model.grid is not None
        stop = self._events.before(now)
        first = max(stop - REMEMBERED_EVENTS, 0)
        rows = self._events.rows[first:stop] + np.array([self.parameters.delay, 0, 0, 0])
        rows[:, 1] = np.clip(rows[:, 1], model.magnitudes.m0, model.magnitudes.m_max)  # Stay in the fitted range.
        largest = float(model.productivity(np.array(model.magnitudes.m_max)))
        error = (
            first * largest * max(now - rows[0, 0] + model.params.c, model.params.c) ** -model.params.p if first else 0
        )
        rows = _away_from(self.parameters.defaults, rows)
        return rows[model.grid.cell_of(rows[:, 2], rows[:, 3]) >= 0], float(error)

    def on_day(self) -> Iterable[Message]:
        every = self.settings.hotspots_every_days or (1 if self.settings.clock == "wall" else 90)
        defaults = self.parameters.defaults if self._newly_fitted else ()
        due = self.due_to_publish(every, has_current=self._latest_is_current())
        model, today, start = self.parameters.model, self.region.header.day, self.day_start()
        if model is None or model.grid is None:
            return self.withdraw(self.region, start)
        if not due or self.catching_up():
            return ()
        history, error = self.remembered(model, start / SECONDS_PER_DAY)
        large = self.settings.hotspots_magnitude
        outlook = etas.forecast(
            model, history, start / SECONDS_PER_DAY, HORIZONS, large, catalogues=CATALOGUES, seed=today
        )
        hottest = np.argsort(-outlook.mean[1], kind="stable")[: self.settings.hotspots_cells]
        data = Hotspots(
            region=self.region.name,
            day=date.fromordinal(today),
            horizons_days=HORIZONS,
            cell_km=model.grid.cell_km,
            magnitude=large,
            expected={str(days): float(row.sum()) for days, row in zip(HORIZONS, outlook.mean, strict=True)},
            cells=Cells(features=_features(model, outlook, hottest)),
            branching_ratio=model.branching_ratio(),
            capped=outlook.capped,
            max_error=error,
            parameter_version=self.version,
        )
        LATEST.set(self.stored, data)
        doubts = (f"many events with {lat:g}, {lon:g}, which looks like a default," for lat, lon in defaults)
        return Message(self.region.name, start, data), *(self._no_place(what, start, []) for what in doubts)

    def latest(self) -> Hotspots | None:
        return LATEST.get(self.stored)

    def _latest_is_current(self) -> bool:
        last, model = self.latest(), self.parameters.model
        if last is None or model is None or model.grid is None:
            return False
        asked = self.settings.hotspots_magnitude, min(self.settings.hotspots_cells, model.grid.size)
        return (last.magnitude, len(last.cells.features)) == asked

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        LATEST.discard(region.model_state)
        return ()

    def suits_settings(self) -> bool:
        return self.parameters.model is None or self.parameters.asked_cell_km == self.settings.cell_km

    def sees(self, incident: Incident) -> object:
        return None if incident.place() is None else (incident.time, incident.size(), incident.lat, incident.lon)

    def refit_days(self) -> int:
        return self.settings.refit_days and self.settings.hotspots_refit_days

    def history(self) -> tuple[int, int]:
        count = self._events.before(self.day_start() / SECONDS_PER_DAY)
        if count < FEWEST_EVENTS:
            return 0, self.region.header.day
        return count, day_of(round(self._events.keys[0][0] * SECONDS_PER_DAY, 3), self.region.zone)

    def evidence(self) -> Evidence:
        end = self.day_start() / SECONDS_PER_DAY
        rows = self.region.header.coverage.close_up(self._events.between(end - FIT_DAYS, end), end, self.region.zone)
        return Evidence(rows[-FIT_EVENTS:].tolist(), end, self.settings.cell_km, self.parameters)

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        rows = np.reshape(evidence.rows, (-1, 4))
        defaults = tuple(default_points(rows[:, 2:]))
        if len(rows := _away_from(defaults, rows)) < FEWEST_EVENTS:
            return Fitted(evidence.previous)
        times, magnitudes, lat, lon = rows.T
        start, last = float(times[len(times) // 5]), evidence.previous.model
        catalogue = etas.Catalogue.of(
            times, magnitudes, lat, lon, start=start, end=evidence.end, cell_km=evidence.cell_km
        )
        fit = etas.fit(catalogue, start=last.params if last else None, stationary=True, tolerance=0.3)
        if not fit.converged:
            raise FitFailed("the search did not converge")
        return Fitted(Parameters(fit.params, catalogue.finest_days, evidence.cell_km, defaults))


def _away_from(points: Iterable[tuple[float, float]], rows: NDArray[np.float64]) -> NDArray[np.float64]:
    for point in points:
        rows = rows[np.any(rows[:, 2:] != point, axis=1)]
    return rows


def _features(model: etas.Model, outlook: etas.Outlook, cells: NDArray[np.int64]) -> list[Cell]:
    grid = model.grid
    assert grid is not None
    south, west = grid.corner(cells)
    west = (west + 180) % 360 - 180
    edges = np.round([south, west, south + grid.height, west + grid.width], 5).T.tolist()
    columns = {
        f"{name}_{days}": row[cells]
        for name, table in (
            ("expected", outlook.mean),
            ("median", outlook.median),
            ("p", outlook.p_event),
            ("p_large", outlook.p_large),
        )
        for days, row in zip(HORIZONS, table, strict=True)
    }
    columns["times_average"] = outlook.mean[1, cells] / outlook.mean[1].mean()
    return [
        Cell(
            id=cell,
            geometry=Polygon(coordinates=[[(w, s), (e, s), (e, n), (w, n), (w, s)]]),
            properties=dict(zip(columns, values, strict=True)),
        )
        for cell, (s, w, n, e), values in zip(
            cells.tolist(), edges, np.round(list(columns.values()), 6).T.tolist(), strict=True
        )
    ]
