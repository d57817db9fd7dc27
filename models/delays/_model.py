"""Reverse-time hazards by weekday and delay. `days` and `reported` are the ordinals of each incident's two days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import xlog1py, xlogy

from .._fitting import Fit, Floats

LONGEST_DELAY = 90
"""In days. A later report is a correction of history, and says nothing of the usual delay."""

_HALF_LIFE_DAYS = 180
# Where few incidents are old enough to show a long delay, one straggler would imply that nearly all are still to
# come. So each incident that is too young to tell counts against that delay, with this weight.
_TOO_YOUNG = 0.25
_OVERDUE_DAYS = 3
_WEEKDAYS = np.arange(7)[:, None]


@dataclass(frozen=True)
class Releases:
    """Batches that come less than weekly: the `last` on that day, one `every` so many days, each up to `lag` before."""

    last: int
    every: int
    lag: int


@dataclass(frozen=True)
class Params:
    """`hazards[day % 7][d]` is P(delay = d | delay ≤ d) for an incident of that weekday. The default is no delay.

    With `releases`, the hazards are an average over their cycle, and `completeness` follows the cycle instead.
    """

    hazards: tuple[tuple[float, ...], ...] = ((1.0,),) * 7
    releases: Releases | None = None

    @classmethod
    def of(cls, chances: Sequence[float]) -> "Params":
        """From the chances of a delay of 0, 1, 2, ... days, the same on every weekday."""
        return cls((tuple(_ratio(np.array(chances, dtype=float), np.cumsum(chances), 1.0).tolist()),) * 7)


def _ratio(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    return np.where(whole > 1e-12, part / np.maximum(whole, 1e-12), otherwise)


def _sums(bins: NDArray[np.int64], weights: Floats, length: int) -> Floats:
    return np.asarray(np.bincount(bins, weights, length), dtype=float)


def _within(params: Params) -> Floats:
    """P(delay ≤ d), by weekday and d."""
    later = np.cumprod(1 - np.array(params.hazards)[:, :0:-1], axis=1)[:, ::-1]
    return np.column_stack((later, np.ones(7)))


def completeness(params: Params, today: int) -> Floats:
    """For the days just before `today` that may be incomplete, oldest first: the share reported before it began."""
    if releases := params.releases:
        # A release that is overdue is taken to have been empty. That may be so, and if not it shows as a silence.
        unseen = max(today - 1 - _OVERDUE_DAYS - releases.last, 0) // releases.every
        return np.zeros(max(today - 1 - (releases.last + unseen * releases.every - releases.lag), 0))
    within = _within(params)
    ages = np.arange(within.shape[1] - 1, 0, -1)
    return np.asarray(within[(today - ages) % 7, ages - 1])


def _known(days: ArrayLike, reported: ArrayLike, today: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The days and delays of the incidents that were reported before `today`."""
    happened, told = np.asarray(days, dtype=np.int64), np.asarray(reported, dtype=np.int64)
    if happened.shape != told.shape or np.any(told < happened):
        raise ValueError("each incident needs one report, on its day or later")
    kept = (told < today) & (told - happened <= LONGEST_DELAY)
    return happened[kept], (told - happened)[kept]


def _tables(
    days: NDArray[np.int64], delays: NDArray[np.int64], today: int, weights: Floats, width: int, too_young: float
) -> tuple[Floats, Floats]:
    """By weekday and d: the incidents with delay d, and those with at most d that are old enough to have shown d."""
    ages, rows = np.minimum(today - days, width), days % 7 * (width + 1)
    exactly, beyond = (_sums(rows + at, weights, 7 * (width + 1)).reshape(7, -1)[:, :width] for at in (delays, ages))
    return exactly, np.maximum((exactly - (1 - too_young) * beyond).cumsum(axis=1), exactly)


def _score(hazards: Floats, exactly: Floats, at_most: Floats) -> float:
    chances = np.clip(hazards, 1e-9, 1 - 1e-9)
    return float((xlogy(exactly, chances) + xlog1py(at_most - exactly, -chances))[:, 1:].sum())


def log_likelihood(params: Params, days: ArrayLike, reported: ArrayLike, *, today: int) -> float:
    """Of each delay, given that its incident was reported before `today`."""
    happened, delays = _known(days, reported, today)
    width = len(params.hazards[0])
    if np.any(delays >= width):
        return -np.inf
    return _score(np.array(params.hazards), *_tables(happened, delays, today, np.ones(len(delays)), width, 0))


def _by_release_day(exactly: Floats, at_most: Floats) -> Floats:
    """A factor for the delay times one for the report's weekday, by iterative proportional fitting."""
    weekday = (_WEEKDAYS + np.arange(exactly.shape[1])) % 7
    reports, by_weekday = _sums(weekday[:, 1:].ravel(), exactly[:, 1:].ravel(), 7), np.ones(7)
    for _ in range(8):
        by_delay = _ratio(exactly.sum(axis=0), (at_most * by_weekday[weekday]).sum(axis=0), 1.0)
        by_weekday = _ratio(reports, _sums(weekday[:, 1:].ravel(), (at_most * by_delay)[:, 1:].ravel(), 7), 0.0)
        by_weekday /= by_weekday.max()
    by_delay = _ratio(exactly.sum(axis=0), (at_most * by_weekday[weekday]).sum(axis=0), 1.0)
    return np.asarray(np.minimum(by_delay * by_weekday[weekday], 1))


def _releases(days: NDArray[np.int64], delays: NDArray[np.int64]) -> Releases | None:
    """Where nine reports in ten come in batches that span several days, and these are ten days apart or more."""
    told, batch, sizes = np.unique(days + delays, return_inverse=True, return_counts=True)
    if len(told) < 3 or 2 * len(told) > len(days):
        return None
    shortest, longest = np.full(len(told), LONGEST_DELAY), np.zeros(len(told), dtype=np.int64)
    np.minimum.at(shortest, batch, delays)
    np.maximum.at(longest, batch, delays)
    spans = longest > shortest
    if spans.sum() < 3 or sizes[spans].sum() < 0.9 * len(days):
        return None
    every = round(float(np.median(np.diff(told[spans][-12:]))))
    return Releases(int(told[spans][-1]), every, int(shortest[spans][-12:].min())) if every >= 10 else None


def fit(days: ArrayLike, reported: ArrayLike, *, today: int) -> Fit[Params]:
    """From the incidents reported before `today`, older ones counting for less. AIC decides if the weekday matters."""
    happened, delays = _known(days, reported, today)
    if not delays.any():
        return Fit(Params(), 0.0, 0, True)
    weights, width = 0.5 ** ((happened.max() - happened) / _HALF_LIFE_DAYS), int(delays.max()) + 1
    weights *= weights.sum() / (weights**2).sum()  # They then add up to the effective number of incidents.
    exactly, at_most = _tables(happened, delays, today, weights, width, _TOO_YOUNG)
    terms = int(np.count_nonzero(exactly[:, 1:].sum(axis=0)))
    alike = np.tile(_ratio(exactly.sum(axis=0), at_most.sum(axis=0), 1.0), (7, 1))
    options = [(alike, terms), (_by_release_day(exactly, at_most), terms + 6)]
    hazards, terms = max(options, key=lambda option: _score(option[0], exactly, at_most) - option[1])
    loglik = _score(hazards, *_tables(happened, delays, today, np.ones(len(delays)), width, 0))
    return Fit(Params(tuple(map(tuple, hazards.tolist())), _releases(happened, delays)), loglik, terms, True)


def simulate(params: Params, days: ArrayLike, *, seed: int) -> NDArray[np.int64]:
    """The day on which each incident is reported."""
    happened = np.asarray(days, dtype=np.int64)
    draws = np.random.default_rng(seed).random(len(happened))
    return np.asarray(happened + (_within(params)[happened % 7] < draws[:, None]).sum(axis=1))
