"""The levels, their weights, and the spread of the counts around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from .._fitting import Fit, Floats
from .._recursions import compiled, inner
from ..counts import NegativeBinomial

HORIZONS = (1, 7, 28, 30, 90, 180)

_DECAYS = 0.5 ** (1 / np.array([7, 14, 30, 90, 365, 1000]))
"""The last is the long run, toward which a level with few events is pulled."""

_LEVELS = len(_DECAYS) - 1
_NO_LEVELS = np.empty((0, _LEVELS))
_PULL_EVENTS, _LOSS_HALF_LIFE, _SPREAD_HALF_LIFE = 2.0, 365, 730
_LEARNING_RATE, _DAILY_LEARNING_RATE, _DAILY_LOSS_DECAY = 0.3, 0.5, 0.5 ** (1 / 30)
_EVEN_SHARES = np.array([0.2, 0.2, 0.2, 0.2, 0.05, 0.03])
"""Of each horizon's weights. However long the calm has been, the quick levels can then take over in a surge."""

_SIZES = np.geomspace(0.2, 600, 25)
_USUAL_SIZE, _SIZE_SPREAD = 8.0, 1.3


class Series(NamedTuple):
    """Consecutive days' counts, each day's seasonal factor, and the share of its reports that is in."""

    counts: ArrayLike
    seasons: ArrayLike = 1.0
    shares: ArrayLike = 1.0

    def exposed(self) -> tuple[Floats, Floats]:
        """The counts that count, and what was to be expected of each day at a level of 1."""
        counts, shares = np.asarray(self.counts, dtype=float), np.asarray(self.shares)
        return counts * (shares > 0), np.ones(len(counts)) * np.asarray(self.seasons) * shares


@dataclass(frozen=True)
class Params:
    """For each of `HORIZONS`: the weights of the five levels, and the size of the negative binomial.

    Each day moves the weights on, by the levels' recent losses over `dispersion`.
    """

    weights: tuple[tuple[float, ...], ...] = ((0.2,) * 5,) * len(HORIZONS)
    sizes: tuple[float, ...] = (4.0,) * len(HORIZONS)
    dispersion: float = 1.0

    @cached_property
    def _weights(self) -> Floats:
        return np.array(self.weights)

    def means(self, memory: Floats, seasons: Floats) -> list[float]:
        """For each of `HORIZONS`. `seasons` has the factor of each coming day, to the longest."""
        return list(_means(self._weights, self.dispersion, memory, seasons).tolist())

    def totals(self, memory: Floats, seasons: Floats) -> dict[int, NegativeBinomial]:
        return dict(zip(HORIZONS, map(NegativeBinomial, self.means(memory, seasons), self.sizes), strict=True))


def remember(series: Series, memory: Floats | None = None) -> Floats:
    """After these further days: rows of faded counts, faded expectations, and each level's faded loss."""
    later = np.zeros((3, len(_DECAYS))) if memory is None else memory.copy()
    _run(later, *series.exposed(), _NO_LEVELS)
    return later


def after_a_day(memory: Floats, count: float, season: float, share: float) -> Floats:
    """`remember`, for one."""
    _run(later := memory.copy(), np.array([float(count * (share > 0))]), np.array([season * share]), _NO_LEVELS)
    return later


@inner
def _level(memory: Floats, scale: int) -> float:
    long_run = (memory[0, _LEVELS] + 0.5) / (memory[1, _LEVELS] + 10)
    return float((memory[0, scale] + _PULL_EVENTS) / (memory[1, scale] + _PULL_EVENTS / long_run))


@compiled
def _run(memory: Floats, counts: Floats, expected: Floats, levels: Floats) -> None:
    """Moves `memory` on. If `levels` has rows, each day's are written there."""
    for day in range(len(counts)):
        for scale in range(_LEVELS):
            level = _level(memory, scale)
            loss = level * expected[day] - (counts[day] * math.log(level) if counts[day] else 0.0)
            memory[2, scale] = _DAILY_LOSS_DECAY * memory[2, scale] + loss
            if len(levels):
                levels[day, scale] = level
        for scale in range(len(_DECAYS)):
            memory[0, scale] = _DECAYS[scale] * memory[0, scale] + counts[day]
            memory[1, scale] = _DECAYS[scale] * memory[1, scale] + expected[day]


@compiled
def _means(weights: Floats, dispersion: float, memory: Floats, seasons: Floats) -> Floats:
    least, means, day, season = math.inf, np.zeros(len(HORIZONS)), 0, 0.0
    for scale in range(_LEVELS):
        least = min(least, memory[2, scale])
    for at in range(len(HORIZONS)):
        total = 0.0
        for scale in range(_LEVELS):
            weight = weights[at, scale] * math.exp(_DAILY_LEARNING_RATE * (least - memory[2, scale]) / dispersion)
            total, means[at] = total + weight, means[at] + weight * _level(memory, scale)
        while day < HORIZONS[at]:
            day, season = day + 1, season + seasons[day]
        means[at] *= season / total
    return means


def _levels_of(series: Series) -> Floats:
    counts, expected = series.exposed()
    _run(np.zeros((3, len(_DECAYS))), counts, expected, levels := np.empty((len(counts), _LEVELS)))
    return levels


def _dispersion(series: Series, levels: Floats) -> float:
    """How much more than Poisson counts the recent days have varied."""
    counts, expected = series.exposed()
    means, recent = levels[:, 2] * expected, 0.5 ** (np.arange(len(counts))[::-1] / _LOSS_HALF_LIFE)
    return max(float((recent @ (counts - means) ** 2 + 3) / (recent @ means + 3)), 1.0)


def _spans(series: Series, levels: Floats, dispersion: float) -> list[Floats]:
    """For each horizon, a row for each past forecast: the count, days since, dispersion, and five means.

    Those that overlap a day that was not observed are left out. Neighbours say much the same, and are thinned.
    """
    counts, expected = series.exposed()
    running = [np.append(0, daily.cumsum()) for daily in (counts, expected, expected == 0)]
    found = []
    for span in HORIZONS:
        starts = np.arange(len(counts) - span, 13, -_stride(span))
        starts = starts[running[2][starts + span] == running[2][starts]]
        total, seasons = (one[starts + span] - one[starts] for one in running[:2])
        ages, same = len(counts) - span - starts, np.full(len(starts), dispersion)
        found.append(np.column_stack((total, ages, same, levels[starts] * seasons[:, None])))
    return found


def _stride(span: int) -> int:
    return 3 if span <= 7 else 11


def fit(series: Sequence[Series]) -> Fit[Params]:
    """Several series share their weights and sizes."""
    weights, sizes, loglik, each, dispersions = [], [], 0.0, [], []
    for one in series:
        dispersions.append(_dispersion(one, levels := _levels_of(one)))
        each.append(_spans(one, levels, dispersions[-1]))
    for at, span in enumerate(HORIZONS):
        rows = np.concatenate([spans[at] for spans in each])
        (totals, ages, dispersion), means, worth = rows.T[:3], rows[:, 3:], min(_stride(span) / span, 1)
        loss = worth * 0.5 ** (ages / _LOSS_HALF_LIFE) / dispersion @ (means - totals[:, None] * np.log(means))
        shares = np.exp(-_LEARNING_RATE * (loss - loss.min()) / np.sqrt(len(series)))
        weights.append(tuple(((1 - _EVEN_SHARES[at]) * shares / shares.sum() + _EVEN_SHARES[at] / _LEVELS).tolist()))
        size, fitted = _size(totals, means @ weights[-1], worth * 0.5 ** (ages / _SPREAD_HALF_LIFE))
        sizes.append(size)
        loglik += fitted
    return Fit(Params(tuple(weights), tuple(sizes), float(np.mean(dispersions))), loglik, 5 * len(HORIZONS), True)


def _size(totals: Floats, means: Floats, importance: Floats) -> tuple[float, float]:
    """Its posterior mean on the log scale, and the best log-likelihood."""
    values, at = np.unique(totals, return_inverse=True)
    k, often = _SIZES[:, None], np.bincount(at, importance, len(values))
    loglik = (gammaln(values + k) - gammaln(k) - gammaln(values + 1)) @ often + importance @ (totals * np.log(means))
    loglik += (k * np.log(k) - (k + totals) * np.log(k + means)) @ importance
    score = loglik - 0.5 * (np.log(_SIZES / _USUAL_SIZE) / _SIZE_SPREAD) ** 2
    return float(np.exp(np.average(np.log(_SIZES), weights=np.exp(score - score.max())))), float(loglik.max())


def log_likelihood(params: Params, series: Series) -> float:
    """Of each observed day's count, given the days before it."""
    counts, expected = series.exposed()
    memory, total = remember(Series([])), 0.0
    for count, season in zip(counts, expected, strict=True):
        total += params.totals(memory, np.full(HORIZONS[-1], season))[1].log_pmf(int(count)) if season else 0
        memory = remember(Series([count], season), memory)
    return total


def simulate(params: Params, history: Series, *, days: int, seed: int) -> Floats:
    """Further days with no season, each drawn from its own forecast."""
    rng, memory, counts = np.random.default_rng(seed), remember(history), np.zeros(days)
    for day in range(days):
        mean, size = params.means(memory, np.ones(HORIZONS[-1]))[0], params.sizes[0]
        counts[day] = rng.negative_binomial(size, size / (size + mean))
        memory = remember(Series(counts[day : day + 1]), memory)
    return counts
