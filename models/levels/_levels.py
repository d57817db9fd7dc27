"""The levels, their weights, and the spread of the counts around them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from .._fitting import Fit, Floats
from .._recursions import compiled
from ..counts import NegativeBinomial

HORIZONS = (1, 7, 28, 30, 90, 180)
REMEMBERED_DAYS = 1100

_DECAYS = 0.5 ** (1 / np.array([7, 14, 30, 90, 365, 1000]))
"""The last is the long run, toward which a level with few events is pulled."""

_FADING = _DECAYS[:, None] ** np.arange(REMEMBERED_DAYS)[::-1]
_PULL_EVENTS, _LEARNING_RATE, _LOSS_HALF_LIFE, _SPREAD_HALF_LIFE = 2.0, 0.3, 365, 730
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
    """For each of `HORIZONS`: the weights of the five levels, and the size of the negative binomial."""

    weights: tuple[tuple[float, ...], ...] = ((0.2,) * 5,) * len(HORIZONS)
    sizes: tuple[float, ...] = (4.0,) * len(HORIZONS)

    @cached_property
    def _weights(self) -> Floats:
        return np.array(self.weights)

    def totals(self, levels: Floats, seasons: ArrayLike) -> dict[int, NegativeBinomial]:
        """`seasons` has the factor of each coming day, to the longest horizon."""
        means = self._weights @ levels * np.cumsum(seasons)[np.subtract(HORIZONS, 1)]
        return {span: NegativeBinomial(m, k) for span, m, k in zip(HORIZONS, means.tolist(), self.sizes, strict=True)}


def faded(series: Series, before: Floats | None = None) -> Floats:
    """The faded counts and expectations after these days, which follow those whose sums are `before`."""
    days = np.array(series.exposed())[:, -REMEMBERED_DAYS:]
    sums = days @ _FADING[:, REMEMBERED_DAYS - days.shape[1] :].T
    return np.asarray(sums if before is None else sums + before * _DECAYS ** days.shape[1])


def levels_from(sums: Floats) -> Floats:
    counts, expected = sums[..., 0, :], sums[..., 1, :]
    long_run = (counts[..., -1:] + 0.5) / (expected[..., -1:] + 10)
    return np.asarray((counts[..., :-1] + _PULL_EVENTS) / (expected[..., :-1] + _PULL_EVENTS / long_run))


def levels_after(series: Series) -> Floats:
    return levels_from(faded(series))


@compiled
def _running(counts: Floats, expected: Floats) -> Floats:
    """The faded sums before each day."""
    sums = np.zeros((len(counts), 2, len(_DECAYS)))
    for day in range(1, len(counts)):
        for scale in range(len(_DECAYS)):
            sums[day, 0, scale] = _DECAYS[scale] * sums[day - 1, 0, scale] + counts[day - 1]
            sums[day, 1, scale] = _DECAYS[scale] * sums[day - 1, 1, scale] + expected[day - 1]
    return sums


def _spans(series: Series) -> list[Floats]:
    """For each horizon, a row for each past forecast: the count, days since, dispersion, and five means.

    Those that overlap a day that was not observed are left out. Neighbours say much the same, and are thinned.
    """
    counts, expected = series.exposed()
    levels = levels_from(_running(counts, expected))
    means, recent = levels[:, 2] * expected, 0.5 ** (np.arange(len(counts))[::-1] / _LOSS_HALF_LIFE)
    dispersion = max((recent @ (counts - means) ** 2 + 3) / (recent @ means + 3), 1)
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
    weights, sizes, loglik, each = [], [], 0.0, [_spans(one) for one in series]
    for at, span in enumerate(HORIZONS):
        rows = np.concatenate([spans[at] for spans in each])
        (totals, ages, dispersion), means, worth = rows.T[:3], rows[:, 3:], min(_stride(span) / span, 1)
        loss = worth * 0.5 ** (ages / _LOSS_HALF_LIFE) / dispersion @ (means - totals[:, None] * np.log(means))
        shares = np.exp(-_LEARNING_RATE * (loss - loss.min()) / np.sqrt(len(series)))
        weights.append(tuple((shares / shares.sum()).tolist()))
        size, fitted = _size(totals, means @ weights[-1], worth * 0.5 ** (ages / _SPREAD_HALF_LIFE))
        sizes.append(size)
        loglik += fitted
    return Fit(Params(tuple(weights), tuple(sizes)), loglik, 5 * len(HORIZONS), True)


def _size(totals: Floats, means: Floats, importance: Floats) -> tuple[float, float]:
    """Its posterior mean on the log scale, and the best log-likelihood."""
    values, at = np.unique(totals, return_inverse=True)
    k, often = _SIZES[:, None], np.bincount(at, importance, len(values))
    loglik = (gammaln(values + k) - gammaln(k) - gammaln(values + 1)) @ often + importance @ (totals * np.log(means))
    loglik += (k * np.log(k) - (k + totals) * np.log(k + means)) @ importance
    score = loglik - 0.5 * (np.log(_SIZES / _USUAL_SIZE) / _SIZE_SPREAD) ** 2
    return float(np.exp(np.average(np.log(_SIZES), weights=np.exp(score - score.max())))), float(loglik.max())
