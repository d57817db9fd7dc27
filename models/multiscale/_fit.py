"""Fitting: a regression of event days on the memory and the calendar, pulled toward the prior.

Each function takes consecutive days' counts from the ordinal `first_day`, and the `memory` of any days before.
Days that were not `observed` are not scored, and their counts are ignored.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._fitting import Fit, Floats, observed_days, ridge_regression, whole_counts
from .._recursions import compiled
from ._model import (
    RIVALS,
    Params,
    close_any_day,
    close_day,
    describe_calendar,
    describe_history,
    empty_memory,
    fill_sums,
    quiet_rates,
)

_SPREAD = np.array([0.065, 0.02, *[0.1] * 5, 0.12, 0.12, 0.06, 0.06, 0.03, 0.03, 0.12, 0.12, 0.06, 0.06])
_TERMS = len(_SPREAD)
# Regions differ most in how bursty they are: the recent scales' weights move together, and the slow ones against them.
_BURSTINESS = np.array([0, 0, 0.056, 0.09, 0.142, -0.144, -0.144, *[0] * 10])
_HISTORY, _WEEKDAY, _SEASON = slice(0, 7), slice(7, 13), slice(13, 17)
_CYCLE_STRENGTHS = np.array([0.15, 0.4, 1.0, 2.0])
_CALENDAR_HALF_LIFE, _HISTORY_HALF_LIFE = 2500, 1000
_COUNT_WEIGHT = 0.3
_SHARES = np.array([(a, b) for a in range(5) for b in range(4) if a + b < 5]) / 5
_RECALIBRATION_HALF_LIFE, _RECALIBRATION_SPREAD = 365, np.array([0.03, 0.1, 0.15])
_MIXTURE_HALF_LIFE, _BURSTY = 700, 0.85


@compiled
def _design(counts: Floats, first_day: int, memory: Floats, observed: NDArray[np.bool_]) -> Floats:
    rows = np.empty((len(counts), _TERMS))
    for offset in range(len(counts)):
        describe_history(memory, rows[offset])
        describe_calendar(float(first_day + offset), rows[offset])
        close_any_day(memory, counts[offset], observed[offset])
    return rows


@compiled
def _sums(counts: Floats, first_day: int, memory: Floats, observed: NDArray[np.bool_]) -> Floats:
    """Each day's `fill_sums`, and the faded number of days before it."""
    rows = np.empty((len(counts), RIVALS.shape[1] + 1))
    for offset in range(len(counts)):
        fill_sums(memory, rows[offset])
        rows[offset, -1] = memory[-1]
        close_any_day(memory, counts[offset], observed[offset])
    return rows


@compiled
def _hazards(
    weights: Floats,
    linear: Floats,
    counts: Floats,
    first_day: int,
    memory: Floats,
    observed: NDArray[np.bool_],
    horizon: int,
    stride: int,
) -> Floats:
    hazards = np.zeros((len(counts) + stride - 1) // stride)
    for offset in range(len(counts)):
        if offset % stride == 0:
            for rate in quiet_rates(weights, linear, memory.copy(), first_day + offset, horizon):
                hazards[offset // stride] += rate
        close_any_day(memory, counts[offset], observed[offset])
    return hazards


def _inputs(
    counts: ArrayLike, first_day: int, memory: ArrayLike | None, observed: ArrayLike | None
) -> tuple[Floats, int, Floats, NDArray[np.bool_]]:
    series, start = whole_counts(counts, "daily counts"), empty_memory() if memory is None else np.array(memory, float)
    return series, first_day, start, observed_days(observed, len(series))


def _rates(log_rates: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(log_rates, -20, 6.5)))


def rates(
    params: Params,
    counts: ArrayLike,
    first_day: int = 0,
    memory: ArrayLike | None = None,
    *,
    observed: ArrayLike | None = None,
) -> Floats:
    """X on each day, from the days before it."""
    own = _rates(_design(*_inputs(counts, first_day, memory, observed)) @ params.vector)
    sums = _sums(*_inputs(counts, first_day, memory, observed))[:, :-1]
    return np.asarray(np.column_stack((sums, own)) @ params.linear)


def quiet_hazards(
    params: Params,
    counts: ArrayLike,
    first_day: int,
    memory: ArrayLike | None,
    *,
    horizon: int,
    stride: int = 1,
    observed: ArrayLike | None = None,
) -> Floats:
    """-log V(horizon) at the start of every `stride`th day."""
    return _hazards(params.vector, params.linear, *_inputs(counts, first_day, memory, observed), horizon, stride)


def _score(x: Floats, event_days: NDArray[np.bool_]) -> float:
    return float(np.where(event_days, np.log(-np.expm1(-x)), -x).sum())


def log_likelihood(
    params: Params,
    counts: ArrayLike,
    first_day: int = 0,
    memory: ArrayLike | None = None,
    *,
    observed: ArrayLike | None = None,
) -> float:
    x = rates(params, counts, first_day, memory, observed=observed)
    seen = observed_days(observed, len(x))
    return _score(x[seen], np.asarray(counts)[seen] > 0)


def _covariance(spread: Floats) -> Floats:
    return np.asarray(np.diag(spread**2) + np.outer(_BURSTINESS, _BURSTINESS))


def _mostly_single(counts: Floats) -> bool:
    """Days with several events are far rarer than in a Poisson process, as where a source lists one event a day."""
    p = np.count_nonzero(counts) / (len(counts) + 1)
    expected = len(counts) * (p + (1 - p) * np.log1p(-p))
    return bool(expected >= 15 and np.count_nonzero(counts > 1) < expected / 4)


def _derivatives(
    counts: Floats, half_life: float, offset: Floats | float = 0.0
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """The hurdle's score and weight, plus a share of those of a truncated Poisson count at the same rate.

    An event day's count says more about the rate. The share shrinks where counts vary more than Poisson ones.
    """
    importance, hits = 0.5 ** (np.arange(len(counts))[::-1] / half_life), np.flatnonzero(counts)
    sizes = np.minimum(counts[hits], max(4, 3 * np.median(counts[hits]))) if len(hits) else counts[hits]
    share: float | None = 0.0 if _mostly_single(counts) else None

    def derivatives(log_rates: Floats) -> tuple[Floats, Floats]:
        nonlocal share
        x = _rates(log_rates + offset)
        ratio = x / np.expm1(x)
        score, weight = -x, x * ratio
        mean = x[hits] + ratio[hits]
        variance = mean * (1 - ratio[hits])
        if share is None:  # Fixed at the start, so that the search has one objective.
            share = _COUNT_WEIGHT / max(1, float(((sizes - mean) ** 2).sum() / (1e-9 + variance.sum()))) ** 2
        score[hits] = ratio[hits] + share * (sizes - mean)
        weight[hits] += share * variance
        return importance * score, importance * weight

    return derivatives


def _slack(series: Floats, design: Floats) -> float:
    """More freedom for the intercept, where the memory's weights fall short of the counts or of the event days."""
    shortfall = np.log((np.median(series) + 1e-9) / np.exp(design[:, 1]).mean())
    return float(max(shortfall - 0.2, 0) * (np.median(series) > 1) + 0.5 * _mostly_single(series))


def _recalibrated(point: Floats, design: Floats, series: Floats) -> Floats:
    """Shift the log rate, and stretch what the history and the calendar add to it, to suit the last year or so."""
    design, series = design[-4 * _RECALIBRATION_HALF_LIFE :], series[-4 * _RECALIBRATION_HALF_LIFE :]
    history, calendar = (design[:, part] @ point[part] for part in (_HISTORY, slice(_HISTORY.stop, None)))
    middle = history[-_RECALIBRATION_HALF_LIFE:].mean()
    columns = np.column_stack((np.ones(len(series)), history - middle, calendar))
    recent = _derivatives(series, _RECALIBRATION_HALF_LIFE, history + calendar)
    (shift, *stretch), _ = ridge_regression(columns, recent, np.zeros(3), np.diag(_RECALIBRATION_SPREAD**2))
    moved = point * np.repeat(np.add(stretch, 1), (_HISTORY.stop, _TERMS - _HISTORY.stop))
    moved[0] += shift - stretch[0] * middle
    return np.asarray(moved)


def _mixture(own: Floats, sums: Floats, event_days: NDArray[np.bool_], params: Params) -> tuple[float, ...]:
    """The posterior mean over a grid of shares. Additive shot noise is likelier beforehand in a bursty region."""
    rates = np.column_stack((own, sums @ RIVALS.T))
    shares = np.column_stack((1 - _SHARES.sum(axis=1), _SHARES)).clip(0)
    importance = 0.5 ** (np.arange(len(own))[::-1] / _MIXTURE_HALF_LIFE)
    fit = importance[event_days] @ np.log(-np.expm1(-rates[event_days] @ shares.T))
    fit -= importance[~event_days] @ rates[~event_days] @ shares.T
    score = 2 * fit - _SHARES @ [60 * (_BURSTY - sum(params.scales[:3])), 12]
    return tuple(np.average(_SHARES, axis=0, weights=np.exp(score - score.max())).round(6).tolist())


def fit(
    counts: ArrayLike, first_day: int = 0, memory: ArrayLike | None = None, *, observed: ArrayLike | None = None
) -> Fit[Params]:
    """Three passes, in which older days count for less.

    The first shows how much evidence there is for each cycle, and the second widens or narrows its prior to suit.
    The third refits the history's terms alone, with a shorter memory, since they drift faster than the calendar's.
    Then it is recalibrated, and the simpler forecasters get the share that they have earned of late.
    """
    days = _inputs(counts, first_day, memory, observed)
    series, design = days[0][days[3]], _design(*days)[days[3]]
    if not len(design):
        raise ValueError("the fit needs at least one day")
    prior, spread = Params().vector, _SPREAD.copy()
    spread[0] += _slack(series, design)
    point, _ = ridge_regression(design, _derivatives(series, _CALENDAR_HALF_LIFE), prior, _covariance(spread))
    derivatives = _derivatives(series, _CALENDAR_HALF_LIFE)
    score, weight = derivatives(design @ point)
    for cycle in (_WEEKDAY, _SEASON):
        information = weight @ design[:, cycle] ** 2 + 1e-6
        unshrunk = point[cycle] + score @ design[:, cycle] / information
        variance = np.outer(_CYCLE_STRENGTHS, spread[cycle]) ** 2 + 1 / information
        evidence = -0.5 * (unshrunk**2 / variance + np.log(variance)).sum(axis=1)
        spread[cycle] *= np.sqrt(np.average(_CYCLE_STRENGTHS**2, weights=np.exp(evidence - evidence.max())))
    point, converged = ridge_regression(design, derivatives, prior, _covariance(spread), point)
    recent = _derivatives(series, _HISTORY_HALF_LIFE, design[:, _HISTORY.stop :] @ point[_HISTORY.stop :])
    own = _covariance(spread)[_HISTORY, _HISTORY]
    point[_HISTORY], settled = ridge_regression(design[:, _HISTORY], recent, prior[_HISTORY], own, point[_HISTORY])
    point = _recalibrated(point, design, series)
    params, x = Params.of(point), _rates(design @ point)
    sums = _sums(*_inputs(counts, first_day, memory, observed))[days[3], :-1]
    params = replace(params, mixture=_mixture(x, sums, series > 0, params))
    return Fit(params, _score(np.column_stack((sums, x)) @ params.linear, series > 0), _TERMS, converged and settled)


def simulate(params: Params, *, days: int, seed: int, first_day: int = 0) -> NDArray[np.int64]:
    """Poisson counts at the model's rates, from an empty past."""
    rng, memory, counts = np.random.default_rng(seed), empty_memory(), np.zeros(days, dtype=np.int64)
    for offset in range(days):
        counts[offset] = rng.poisson(quiet_rates(params.vector, params.linear, memory.copy(), first_day + offset, 1)[0])
        close_day(memory, float(counts[offset]))
    return counts
