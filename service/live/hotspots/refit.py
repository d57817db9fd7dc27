"""A map's refit: its grid, the mixture's weights, ETAS where it is asked for or earns a weight, and near repeats."""

from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import clustering, density, etas
from ....models.density._parts import fit_pull
from ....state.places import default_points
from ...contract.shifts import hours_of
from ..base import FitFailed
from .events import DAY, FOR_DENSITY, HOUR, LAT, LON, SIZE, TIME, Floats, away_from, in_shifts

FEWEST_EVENTS = {"mixture": 20, "etas": 50}
FIT_EVENTS, FIT_DAYS = 1000, 5 * 365
"""For ETAS."""

MIXTURE_EVENTS, TRIGGERING_EVENTS = 10_000, 300
REPEAT_DAYS, REPEAT_EVENTS, REPEAT_CELLS = 3 * 365, 3000, (0.5, 1, 2, 4)

_WORTH_TRYING_ETAS = 0.1
"""The weight of the mixture's short half-lives. Below it, there is little triggering for ETAS to explain."""


class Parameters(msgspec.Struct, frozen=True):
    """`model` is ETAS. It draws the map `alone`, or else only its triggered part is in the `mixture`.

    `delay` moves an event to the middle of the span that its time stands for, such as its day. Events at the points in
    `defaults` are taken to have no place. Without `shift_pull`, all shifts have the same places.
    """

    model: etas.Model | None = None
    delay: float = 0.0
    asked_cell_km: float | None = None
    defaults: tuple[tuple[float, float], ...] = ()
    mixture: density.Params | None = None
    alone: bool = True
    shift_pull: float | None = None
    near_repeats: tuple[clustering.NearRepeat, ...] = ()

    def grid(self) -> etas.Grid | None:
        return self.mixture.grid if self.mixture else self.model.grid if self.model else None


class Evidence(msgspec.Struct, frozen=True):
    """`rows` are for ETAS, with the gaps cut out. `events` has all the columns, as bytes."""

    rows: list[list[float]]
    end: float
    cell_km: float | None
    previous: Parameters
    events: bytes = b""
    model: str = "etas"
    shifts: dict[str, str] = {}
    today: int = 0


def refit(evidence: Evidence) -> Parameters:
    rows, events = np.reshape(evidence.rows, (-1, 4)), np.frombuffer(evidence.events, "<f8").reshape(-1, 8)
    defaults = tuple(sorted({*default_points(rows[:, LAT:]), *default_points(events[:, LAT : LON + 1])}))
    rows, events, alone = away_from(defaults, rows), away_from(defaults, events), evidence.model == "etas"
    if len(rows if alone else events) < FEWEST_EVENTS[evidence.model]:
        return evidence.previous
    found = Parameters(asked_cell_km=evidence.cell_km, defaults=defaults, alone=alone)
    if alone:
        found = _with_etas(found, rows, evidence, evidence.cell_km)
    last = None if evidence.previous.alone else evidence.previous.grid()
    grid = found.grid() or density.grid_for(events[:, LAT], events[:, LON], evidence.cell_km, last)
    if not len(events := events[grid.cell_of(events[:, LAT], events[:, LON]) >= 0]):
        return found  # The evidence is from format 1.
    found = msgspec.structs.replace(found, mixture=(mixture := density.fit(events[:, FOR_DENSITY], grid).params))
    if not alone and len(rows) >= FEWEST_EVENTS["etas"] and sum(mixture.weights[0][:2]) >= _WORTH_TRYING_ETAS:
        found = _with_triggering(found, rows, events, evidence)
    timed, shifts = events[events[:, HOUR] >= 0], hours_of(evidence.shifts)
    pull = fit_pull(timed[:, FOR_DENSITY], in_shifts(timed, shifts), grid) if len(timed) >= 60 and shifts else None
    return msgspec.structs.replace(found, shift_pull=pull, near_repeats=near_repeats(events, grid.cell_km))


def near_repeats(events: Floats, cell_km: float) -> tuple[clustering.NearRepeat, ...]:
    recent = events[events[:, DAY] > events[-1, DAY] - REPEAT_DAYS][-REPEAT_EVENTS:]
    km = [float(f"{cells * cell_km:.3g}") for cells in REPEAT_CELLS]
    return tuple(clustering.near_repeats(recent[:, DAY], recent[:, LAT], recent[:, LON], km=km, permutations=99))


def _with_etas(found: Parameters, rows: Floats, evidence: Evidence, cell_km: float | None) -> Parameters:
    start, last = float(rows[len(rows) // 5, TIME]), evidence.previous.model
    times, magnitudes, lat, lon = rows.T
    catalogue = etas.Catalogue.of(times, magnitudes, lat, lon, start=start, end=evidence.end, cell_km=cell_km)
    fit = etas.fit(catalogue, start=last.params if last else None, stationary=True, tolerance=0.3)
    if not fit.converged:
        raise FitFailed("the search did not converge")
    return msgspec.structs.replace(found, model=fit.params, delay=catalogue.finest_days)


def _with_triggering(found: Parameters, rows: Floats, events: Floats, evidence: Evidence) -> Parameters:
    try:
        tried = _with_etas(found, rows, evidence, None)
    except (FitFailed, ValueError):
        return found  # The mixture stands without it.
    grid, fitted = found.grid(), tried.model
    assert grid and fitted
    model = replace(fitted, grid=grid, background=(0.0,))
    parents = as_parents(events, model, tried.delay)

    def shares(cells: NDArray[np.int64], days: NDArray[np.int64]) -> Floats:
        stops = events[:, DAY].searchsorted(days)
        starts = evidence.end - evidence.today + days.astype(float)
        return etas.triggered_shares(model, parents, stops, starts, cells, TRIGGERING_EVENTS)

    mixture = density.fit(events[:, FOR_DENSITY], grid, outside=shares).params
    return msgspec.structs.replace(tried, model=model, mixture=mixture) if mixture.weights[0][-1] else found


def as_parents(events: Floats, model: etas.Model, delay: float) -> Floats:
    """ETAS's history, with magnitudes in the fitted range."""
    sizes = np.clip(events[:, SIZE], model.magnitudes.m0, model.magnitudes.m_max)
    return np.column_stack((events[:, TIME] + delay, sizes, events[:, LAT], events[:, LON]))
