"""The weights that best forecast each recent event's cell from the days before it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._fitting import Fit, Floats
from .._recursions import compiled, geometric_sums
from ..etas import Grid
from ._kernels import HALF_LIVES, LARGEST_COUNT, REACHES, STARTS, WIDTHS, fill_profile, offsets
from ._model import DAMPING, HORIZONS, REPEATS_LIFE, Bunching, Params, repeats

SCORED_DAYS, SCORED_EVENTS = 730, (300, 3000)
"""The last two years are scored, but at least and at most so many events."""

Outside = Callable[[NDArray[np.int64], NDArray[np.int64]], Floats]
"""Another model's share for each of these cells, on each of these days."""

_PRIOR_EVENTS, _SMALLEST_WEIGHT, _LEAST_UNIFORM = 10.0, 0.003, 0.002
_BATCHES = (*np.geomspace(1, 1.5, 15).round(3).tolist(), *np.geomspace(1.65, 100, 30).round(2).tolist())
_SHAPES = (100.0, 8.0, 4.0, 2.0, 1.0, 0.5, 0.25)
_OUTSIDE_GAIN = 8.0, 0.01
"""An outside map must gain this much in all, which pays for its own parameters, and this much for each event."""


@compiled
def _masses(events: Floats, y: Floats, x: Floats, shape: tuple[int, int], cutoffs: Floats, fading: Floats) -> Floats:
    """For each of the last events, and each of its cut-off days: each component's faded sum in its cell."""
    count, (scored, leads), lives = len(y), cutoffs.shape, fading.shape[1]
    north, east, cells = np.empty((count, STARTS[-1])), np.empty((count, STARTS[-1])), np.empty((count, 2), np.int64)
    for i in range(count):
        cells[i, 0], cells[i, 1] = fill_profile(y[i], shape[0], north[i]), fill_profile(x[i], shape[1], east[i])
    masses = np.zeros((leads, scored, lives, len(WIDTHS)))
    for target in range(scored):
        j = count - scored + target
        for i in range(j):
            up, across = cells[j, 0] - cells[i, 0], cells[j, 1] - cells[i, 1]
            for width in range(len(WIDTHS) - 1, -1, -1):
                if max(abs(up), abs(across)) > REACHES[width]:
                    break
                middle = STARTS[width] + REACHES[width]
                mass = events[i, 1] * north[i, middle + up] * east[i, middle + across]
                for lead in range(leads):
                    age = int(cutoffs[target, lead] - events[i, 0])
                    if age > 0:
                        for life in range(lives):
                            masses[lead, target, life, width] += mass * fading[age, life]
    return masses


class _Design:
    """By horizon, scored event and half-life: `values` has each width's share in its cell, and `sizes` their total."""

    def __init__(self, grid: Grid, events: Floats, scored: int | None = None) -> None:
        y, x, inside = offsets(grid, events)
        self.events = events = events[inside]
        events[:, 1] = np.minimum(events[:, 1], LARGEST_COUNT)
        days, lives = events[:, 0].astype(np.int64), np.array(HALF_LIVES)
        recent = int(np.clip(np.count_nonzero(days > days[-1] - SCORED_DAYS), *SCORED_EVENTS))
        scored = min(scored, len(events)) if scored else max(min(recent, 2 * len(events) // 3), 1)
        self.days, self.counts = days[-scored:], events[-scored:, 1]
        self._cells = grid.cell_of(events[:, 2], events[:, 3])
        self.cells = self._cells[-scored:]
        self.uniform = (grid.areas() / grid.areas().sum())[self.cells]
        bands = zip((0, *HORIZONS), HORIZONS, strict=False)
        cutoffs = np.column_stack([self.days - first - self.days * 5 % (stop - first) for first, stop in bands])
        fading = np.exp2(-np.arange(days[-1] - days[0] + 1)[:, None] / lives)
        masses = _masses(events, y[inside], x[inside], (grid.rows, grid.columns), cutoffs.astype(float), fading)
        daily = np.bincount(days - days[0], events[:, 1])
        faded = np.column_stack([geometric_sums(one * daily, one) for one in np.exp2(-1 / lives)])
        self.totals = faded[np.maximum(cutoffs.T - days[0], 0)]
        self.values, self.sizes = masses / (self.totals + DAMPING)[..., None], self.totals / (self.totals + DAMPING)
        self.repeats = repeats(masses[..., REPEATS_LIFE, 0]) / (self.totals[..., REPEATS_LIFE] + DAMPING)
        checked = np.unique(np.linspace(cutoffs.min(), days[-1], 25).round())  # Their total changes slowly.
        self.repeats_size = np.interp(cutoffs.T, checked, [self._repeats_size(day) for day in checked])

    def _repeats_size(self, day: float) -> float:
        ages = day - self.events[:, 0]
        faded = (ages > 0) * self.events[:, 1] * np.exp2(-ages / HALF_LIVES[REPEATS_LIFE])
        return float(repeats(np.bincount(self._cells, faded).astype(float)).sum() / (faded.sum() + DAMPING))

    def columns(self, lead: int, kernels: Floats, outside: Floats | None) -> tuple[Floats, Floats]:
        """Those that a row of `Params.weights` weighs."""
        ones = np.ones(len(self.days))
        values = (self.values[lead] * kernels).sum(axis=2), self.repeats[lead], self.uniform
        sizes = self.sizes[lead], self.repeats_size[lead], ones, ones * (outside is not None)
        return np.column_stack((*values, 0 * ones if outside is None else outside)), np.column_stack(sizes)

    def shares(self, params: Params, lead: int, outside: Floats | None = None) -> Floats:
        values, sizes = self.columns(lead, np.array(params.kernels), outside)
        return np.asarray(values @ params.weights[lead] / (sizes @ params.weights[lead]))


def _climb(values: Floats, sizes: Floats, counts: Floats, prior: Floats) -> tuple[Floats, float]:
    """EM, for shares that are `values` over `sizes`, each summed with the weights. The prior counts as a few events."""
    weights, counts, loglik = prior.copy(), counts / counts.mean(), -math.inf
    for step in range(600):
        mixed, whole = values @ weights, sizes @ weights
        drawn = weights * (counts / mixed @ values) + _PRIOR_EVENTS * prior
        weights = drawn / (counts / whole @ sizes + _PRIOR_EVENTS)
        weights /= weights.sum()
        if step % 20 == 0:
            before, loglik = loglik, float(counts @ np.log(mixed / whole))
            if abs(loglik - before) < 0.02:
                break
    return weights, loglik


def fit(events: Floats, grid: Grid, *, outside: Outside | None = None) -> Fit[Params]:
    """`outside` keeps a weight only if it earns one."""
    design, prior = _Design(grid, events), Params(grid)
    first, lives = np.array(prior.weights[0]), len(HALF_LIVES)
    values = np.column_stack((design.values[0].reshape(len(design.days), -1), design.repeats[0], design.uniform))
    sizes = np.column_stack((design.sizes[0].repeat(len(WIDTHS), axis=1), design.repeats_size[0], np.ones(len(values))))
    joint = _climb(values, sizes, design.counts, np.append(first[:lives, None] * prior.kernels, first[lives:-1]))[0]
    table = joint[:-2].reshape(lives, -1)
    kernels = table * (table >= np.minimum(_SMALLEST_WEIGHT, table.max(axis=1, keepdims=True)))
    kernels /= kernels.sum(axis=1, keepdims=True)

    def climb(lead: int, other: Floats | None) -> tuple[Floats, float]:
        start = np.append(first[:-1], 0.1 * (other is not None))
        weights, loglik = _climb(*design.columns(lead, kernels, other), design.counts, start / start.sum())
        weights[-2] = max(weights[-2], _LEAST_UNIFORM)
        return weights, loglik

    other = outside(design.cells, design.days) if outside else None
    weights, loglik = climb(0, None)
    if other is not None:
        better, gained = climb(0, other)
        earned = gained - loglik > _OUTSIDE_GAIN[0] + _OUTSIDE_GAIN[1] * len(other)
        weights, loglik, other = (better, gained, other) if earned else (weights, loglik, None)
    rows = [weights, *(climb(lead, None)[0] for lead in range(1, len(HORIZONS)))]
    params = Params(grid, _rounded(kernels), _rounded(np.array(rows)))
    rates = design.totals[0, :, 1] * (2 ** (1 / HALF_LIVES[1]) - 1)
    means = rates * design.shares(params, 0, other)
    params = replace(params, bunching=tuple(_bunching(design, span, span * means) for span in HORIZONS))
    return Fit(params, loglik, int(np.count_nonzero(kernels)) + (other is not None), True)


def _rounded(table: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.round(6).tolist()))


def _bunching(design: _Design, span: int, means: Floats) -> Bunching:
    """A cell's chance over its mean is the average, over its events, of one over the count that each is part of."""
    _, together = np.unique(design.days // span * (design.cells.max() + 1) + design.cells, return_inverse=True)
    alone, means = 1 / np.bincount(together, design.counts)[together], np.maximum(means, 1e-9)
    importance = design.counts * np.minimum(means / means.mean(), 1)  # It is the hot cells that are published.
    batches = np.array(_BATCHES)[:, None]
    chances = (-np.expm1(-shape * np.log1p(means / (batches * shape))) for shape in _SHAPES)
    losses = np.array([(alone - one / means) ** 2 @ importance for one in chances]).T + 0.02 / np.array(_SHAPES)
    batch, shape = divmod(int(losses.argmin()), len(_SHAPES))
    return Bunching(_BATCHES[batch], _SHAPES[shape])


def log_likelihood(params: Params, events: Floats, scored: int) -> float:
    """Of the cells of the last `scored` events, each given the days before its own."""
    design = _Design(params.grid, events, scored)
    return float(design.counts @ np.log(design.shares(params, 0)))
