"""Simulated catalogues, and the forecast for each cell that they give.

A history has a row for each event: time, magnitude, latitude and longitude.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from .._fitting import Floats
from ._catalogue import KM_PER_DEGREE, Catalogue
from ._model import Model

MOST_SIMULATED = 2_000_000

_MIXTURE_EDGES = np.concatenate(([0], np.geomspace(1e-5, 8, 13), [np.inf]))


class Simulated(NamedTuple):
    """`direct` marks background events and the history's own offspring. If `capped`, later generations were dropped."""

    events: Floats
    catalogue: NDArray[np.int64]
    direct: NDArray[np.bool_]
    capped: bool


@dataclass(frozen=True)
class Outlook:
    """By horizon, then by cell. `p_large` is the chance of an event of the chosen magnitude or more."""

    mean: Floats
    median: Floats
    p_event: Floats
    p_large: Floats
    capped: bool


def _offspring_means(model: Model, parents: Floats, start: float, end: float) -> Floats:
    return np.asarray(
        model.productivity(parents[:, 1])
        * (model.params.unspent(start - parents[:, 0]) - model.params.unspent(end - parents[:, 0]))
    )


def _children(model: Model, parents: Floats, start: float, end: float, rng: np.random.Generator) -> Floats:
    """One for each row of `parents`."""
    params, grid, children = model.params, model.grid, parents.copy()
    left = rng.uniform(params.unspent(end - parents[:, 0]), params.unspent(start - parents[:, 0]))
    children[:, 0] += (left * (params.p - 1)) ** (1 / (1 - params.p)) - params.c
    children[:, 1] = model.magnitudes.draw(len(parents), rng)
    unplaced = np.arange(len(parents) if grid else 0)
    while grid and len(unplaced):  # The kernel is normalised over the grid, so a child that leaves it is drawn again.
        sigma, bearing = model.reach_km(parents[unplaced, 1]), rng.uniform(0, 2 * math.pi, len(unplaced))
        farthest = math.hypot(grid.rows * grid.height, grid.columns * grid.width) * KM_PER_DEGREE
        outside = rng.uniform((1 + (farthest / sigma) ** 2) ** (1 - params.q), 1)
        degrees = sigma * np.sqrt(outside ** (1 / (1 - params.q)) - 1) / KM_PER_DEGREE
        children[unplaced, 2] = parents[unplaced, 2] + degrees * np.cos(bearing)
        children[unplaced, 3] = parents[unplaced, 3] + degrees * np.sin(bearing) / np.cos(
            np.radians(parents[unplaced, 2])
        )
        unplaced = unplaced[grid.cell_of(children[unplaced, 2], children[unplaced, 3]) < 0]
    return children


def simulate_many(model: Model, history: Floats, start: float, end: float, catalogues: int, seed: int) -> Simulated:
    """Generation by generation, for all the catalogues at once."""
    rng, grid = np.random.default_rng(seed), model.grid
    count = rng.poisson(model.params.mu * (end - start) * catalogues)
    background = np.column_stack(
        (rng.uniform(start, end, count), model.magnitudes.draw(count, rng), np.zeros((count, 2)))
    )
    if grid:
        corners = grid.corner(rng.choice(grid.size, count, p=np.array(model.background) / math.fsum(model.background)))
        background[:, 2:] = np.transpose(corners) + rng.random((count, 2)) * (grid.height, grid.width)
    inherited = np.repeat(history, rng.poisson(catalogues * _offspring_means(model, history, start, end)), axis=0)
    generations = [np.concatenate((background, _children(model, inherited, start, end, rng)))]
    members, capped = [rng.integers(catalogues, size=len(generations[0]))], False
    while len(generations[-1]):
        means = _offspring_means(model, generations[-1], start, end)
        if capped := bool(
            sum(map(len, generations)) + means.sum() > min(MOST_SIMULATED, 100 * len(generations[0]) + 1000)
        ):
            break
        parents = np.repeat(np.arange(len(means)), rng.poisson(means))
        generations.append(_children(model, generations[-1][parents], start, end, rng))
        members.append(members[-1][parents])
    events = np.concatenate(generations)
    return Simulated(events, np.concatenate(members), np.arange(len(events)) < len(generations[0]), capped)


def simulate(model: Model, *, end: float, seed: int, start: float = 0.0) -> Catalogue:
    """One catalogue from an empty past at time 0. Its events before `start` are its burn-in."""
    simulated = simulate_many(model, np.empty((0, 4)), 0, end, 1, seed)
    if simulated.capped:
        raise ValueError(f"the process is explosive: its branching ratio is {model.branching_ratio():.3g}")
    times, magnitudes, lat, lon = simulated.events.T
    return Catalogue.of(times, magnitudes, *((lat, lon) if model.grid else ()), start=start, end=end, grid=model.grid)


def kernel_cells(model: Model, parents: Floats, weights: Floats) -> Floats:
    """Σ weight × the parent's spatial kernel in each cell, for each row of `weights`.

    The kernel is a gamma mixture of normal densities, and a normal density's mass in a cell is a product.
    """
    assert model.grid is not None
    shape = model.params.q - 1
    shares = np.diff(gammainc(shape, _MIXTURE_EDGES))
    precisions = shape * np.diff(gammainc(shape + 1, _MIXTURE_EDGES))[shares > 1e-6] / shares[shares > 1e-6]
    shares = shares[shares > 1e-6]
    km = np.outer(model.reach_km(parents[:, 1]), (2 * precisions) ** -0.5).ravel()
    rows, columns = model.grid.gaussians(*np.repeat(parents[:, 2:], len(shares), axis=0).T, km)  # type: ignore[call-arg]
    inside = (rows.sum(axis=1) * columns.sum(axis=1)).reshape(-1, len(shares)) @ shares
    return np.array([((rows.T * np.outer(weight / inside, shares).ravel()) @ columns).ravel() for weight in weights])


def direct_counts(
    model: Model, history: Floats, now: float, horizons: Sequence[float], most_parents: int | None = None
) -> Floats:
    """The integral of the intensity over each horizon and cell, if nothing more happened.

    With `most_parents`, a systematic sample stands for the parents that matter least. The totals stay exact.
    """
    means = np.array([_offspring_means(model, history, now, now + days) for days in horizons])
    totals = means.sum(axis=1, keepdims=True)
    if most_parents and len(history) > most_parents and totals.min() > 0:
        chances = np.minimum((means / totals).mean(axis=0) * most_parents, 1)
        drawn = np.diff(np.floor(chances.cumsum() + 0.5), prepend=0) > 0
        history, means = history[drawn], means[:, drawn] / chances[drawn]
        means *= totals / means.sum(axis=1, keepdims=True)
    return np.asarray(model.params.mu * np.outer(horizons, model.background) + kernel_cells(model, history, means))


def triggered_shares(
    model: Model, history: Floats, stops: NDArray[np.int64], starts: Floats, cells: NDArray[np.int64], latest: int
) -> Floats:
    """For each day in `starts`: about what share of the triggering by the `latest` events before `stops` is in a cell.

    The kernel is taken at the cell's centre, widened by the cell's own size.
    """
    grid, q = model.grid, model.params.q
    assert grid is not None
    chosen = stops[:, None] - np.arange(1, latest + 1)
    times, sizes, lat, lon = np.moveaxis(history[np.maximum(chosen, 0)], 2, 0)
    ages = starts[:, None] - times
    means = (chosen >= 0) * model.productivity(sizes) * (model.params.unspent(ages) - model.params.unspent(ages + 1))
    (y, x), (row, column) = grid.offsets(lat, lon), np.divmod(cells[:, None], grid.columns)
    spread = (model.reach_km(sizes) / grid.cell_km) ** 2 + (q - 1) / math.pi
    masses = (q - 1) / (math.pi * spread) * (1 + ((y - row - 0.5) ** 2 + (x - column - 0.5) ** 2) / spread) ** -q
    return np.asarray((means * masses).sum(axis=1) / np.maximum(means.sum(axis=1), 1e-300))


def forecast(
    model: Model,
    history: Floats,
    now: float,
    horizons: Sequence[float],
    large: float,
    *,
    catalogues: int = 1000,
    seed: int = 0,
) -> Outlook:
    """What the background and the history cause directly is integrated exactly; only what follows from it is counted
    in the simulations. That leaves far less noise in a quiet cell than counting everything would."""
    assert model.grid is not None
    direct, cells = direct_counts(model, history, now, horizons, 200), model.grid.size
    catalogues = int(np.clip(MOST_SIMULATED / 20 / max(direct.sum(axis=1).max(), 1), 20, catalogues))
    simulated = simulate_many(model, history, now, now + max(horizons), catalogues, seed)
    events = simulated.events
    keys = model.grid.cell_of(events[:, 2], events[:, 3]) * catalogues + simulated.catalogue

    def chance(rates: Floats, counted: NDArray[np.bool_]) -> Floats:
        only_later = np.setdiff1d(keys[counted & ~simulated.direct], keys[counted & simulated.direct])
        return np.asarray(
            np.minimum(-np.expm1(-rates) + np.bincount(only_later // catalogues, minlength=cells) / catalogues, 1)
        )

    rows = []
    for rates, days in zip(direct, horizons, strict=True):
        within = events[:, 0] < now + days
        found, counts = np.unique(keys[within], return_counts=True)
        median = np.zeros(cells)
        for cell in np.flatnonzero(np.bincount(found // catalogues, minlength=cells) * 2 >= catalogues):
            own = counts[found // catalogues == cell]
            median[cell] = np.median(np.pad(own, (0, catalogues - len(own))))
        mean = rates + np.bincount(keys[within & ~simulated.direct] // catalogues, minlength=cells) / catalogues
        rows.append(
            (
                mean,
                median,
                chance(rates, within),
                chance(rates * model.magnitudes.beyond(large), within & (events[:, 1] >= large)),
            )
        )
    mean, median, p_event, p_large = np.transpose(rows, (1, 0, 2))
    return Outlook(mean, median, p_event, np.minimum(p_large, p_event), simulated.capped)
