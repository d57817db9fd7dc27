"""One regression for the regions of a territory.

Each region has its own memory. They share the weights on it, and have further terms: how far the rest of the territory
is above its own long-run rate, at each scale; for a young region, the others' level; and whatever is known of the day.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._fitting import Fit, Floats, ridge_regression
from .._recursions import compiled, inner
from ._fit import _SPREAD, _TERMS, _design, _mostly_single, _rates, _score, _slack, _sums
from ._model import _DECAYS, _SCALES, Params, fill_sums

# All chosen on New York to 2015, Philadelphia to 2019 and Nigeria to 2015.
_SHARED_SPREAD, _OWN_SPREAD, _REST_SPREAD = 1.3, 0.3, [0.2] * 5 + [0.4]
_HALF_LIFE, _COUNT_WEIGHT = 1500, 0.15
_DAYS_TO_DEPART = 365


@dataclass(frozen=True)
class Together:
    """The defaults are the prior. `rest` weighs the five scales and youth, and `effects` the days' own terms."""

    shared: Params = Params(0.03, 1.0, (0.06, 0.1, 0.2, 0.1, 0.05))  # noqa: RUF009
    rest: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.5)
    effects: tuple[float, ...] = ()

    def rest_path(self, memory: Floats, rest: Floats, others: int, days: int) -> Floats:
        """What the others add to a region's log rate on each coming day. Each scale fades at its own pace."""
        return _rest_path(self._rest, memory, rest, others, days)

    @cached_property
    def _rest(self) -> Floats:
        return np.array(self.rest)


class Member(NamedTuple):
    """A region's days, from `start` days into the panel to its end, and its memory of any earlier ones."""

    start: int
    counts: Floats
    observed: NDArray[np.bool_]
    memory: Floats


class InSample(NamedTuple):
    """For each region: its own weights, its rate on each of its days, and what the others added to the log of that."""

    fit: Fit[Together]
    params: list[Params]
    rates: list[Floats]
    rest: list[Floats]


def sums_of(memory: Floats) -> Floats:
    """A region's rate at each scale, and in the long run. Those of several regions can be added."""
    fill_sums(memory, sums := np.empty(len(_DECAYS) + 1))
    return sums


@inner
def _describe_rest(level: float, days: float, rest: Floats, others: int, row: Floats) -> None:
    """For a region with this long-run `level` over these faded `days`. `rest` is the total of the `others`' sums."""
    theirs = max(rest[_SCALES], 1e-9)
    for scale in range(_SCALES):
        floor = 0.08 * theirs + 0.075 * (1 - _DECAYS[scale])
        row[scale] = math.log((max(rest[scale], 0.0) + floor) / (theirs + floor)) if others else 0.0
    row[_SCALES] = 10 / (days + 10) * math.log(theirs / others / level) if others else 0.0


@compiled
def _rest_design(own: Floats, rest: Floats, others: NDArray[np.int64]) -> Floats:
    rows = np.empty((len(own), _SCALES + 1))
    for day in range(len(own)):
        _describe_rest(own[day, _SCALES], own[day, _SCALES + 1], rest[day], others[day], rows[day])
    return rows


@compiled
def _rest_path(weights: Floats, memory: Floats, rest: Floats, others: int, days: int) -> Floats:
    row, path = np.empty(_SCALES + 1), np.zeros(days)
    fill_sums(memory, row)
    _describe_rest(row[_SCALES], memory[-1], rest, others, row)
    for day in range(days):
        for term in range(_SCALES + 1):
            path[day] += weights[term] * row[term]
            row[term] *= _DECAYS[term] if term < _SCALES else 1.0
    return path


def _derivatives(log_rates: Floats, counts: Floats, importance: Floats, share: Floats | float) -> tuple[Floats, Floats]:
    """The hurdle's score and weight, plus a `share` of those of a truncated Poisson count."""
    x, hit = _rates(log_rates), counts > 0
    ratio = x / np.expm1(x)
    mean = x + ratio
    score = np.where(hit, ratio + share * (counts - mean), -x)
    return importance * score, importance * (x * ratio + hit * share * mean * (1 - ratio))


def fit_together(members: Sequence[Member], first_day: int, terms: Floats, spreads: Sequence[float]) -> InSample:
    """`terms` has a row for each day of the panel, from the ordinal `first_day`, and `spreads` each column's prior.

    The shared weights come first. A region with a year of its own may then depart from them a little.
    """
    regions, days = len(members), len(terms)
    design, own = np.zeros((regions, days, _TERMS + len(_REST_SPREAD))), np.zeros((regions, days, len(_DECAYS) + 2))
    counts, present, seen = np.zeros((regions, days)), np.zeros((regions, days), bool), np.zeros((regions, days), bool)
    shares, slack = np.zeros((regions, 1)), np.zeros(regions)
    for at, (start, series, observed, memory) in enumerate(members):
        design[at, start:, :_TERMS] = _design(series, first_day + start, memory.copy(), observed)
        own[at, start:] = _sums(series, first_day + start, memory.copy(), observed)
        present[at, start:], seen[at, start:], known = True, observed, series[observed]
        if known.any():
            counts[at, start:] = np.minimum(series, max(4, 3 * np.median(known[known > 0]))) * observed
            shares[at], slack[at] = _COUNT_WEIGHT * (not _mostly_single(known)), _slack(known, design[at, seen[at]])
    if not seen.any():
        raise ValueError("the fit needs at least one day")
    total, number = own[..., :-1].sum(axis=0), present.sum(axis=0)
    for at, (start, *_) in enumerate(members):
        rest = total[start:] - own[at, start:, :-1]
        design[at, start:, _TERMS:] = _rest_design(own[at, start:], rest, number[start:] - 1)
    importance = seen * 0.5 ** (np.arange(days)[::-1] / _HALF_LIFE)

    prior = Together()
    mean = np.concatenate((prior.shared.vector, prior.rest, np.zeros(len(spreads))))
    spread = np.concatenate((_SHARED_SPREAD * _SPREAD, _REST_SPREAD, spreads))
    spread[0] += np.median(slack)
    width, flat, point, converged = design.shape[2], design.reshape(regions * days, -1), mean, False
    for _ in range(50):  # Fisher scoring. The days' own terms are the same in every region, so they are summed first.
        score, weight = _derivatives(design @ point[:width] + terms @ point[width:], counts, importance, shares)
        weighted = design * weight[..., None]
        across = weighted.sum(axis=0).T @ terms
        information = np.block(
            [[weighted.reshape(flat.shape).T @ flat, across], [across.T, (terms.T * weight.sum(axis=0)) @ terms]]
        )
        slope = np.concatenate((score.ravel() @ flat, score.sum(axis=0) @ terms)) - (point - mean) / spread**2
        step = np.linalg.solve(information + np.diag(spread**-2), slope)
        point = point + step / max(1, 2 * np.abs(step).max())
        if converged := bool(np.abs(step).max() < 2e-3):
            break

    log_rates, params = design @ point[:width] + terms @ point[width:], []
    for at in range(regions):
        departure = np.zeros(_TERMS)
        if seen[at].sum() >= _DAYS_TO_DEPART or slack[at]:
            departure = _departure(
                design[at, :, :_TERMS], log_rates[at], counts[at], importance[at], shares[at], slack[at]
            )
            log_rates[at] += design[at, :, :_TERMS] @ departure
        params.append(Params.of(point[:_TERMS] + departure))
    together = Together(
        Params.of(point[:_TERMS]), *(tuple(part.tolist()) for part in np.split(point, [_TERMS, width])[1:])
    )
    rates, added = _rates(log_rates), design[..., _TERMS:] @ point[_TERMS:width]
    return InSample(
        Fit(together, _score(rates[seen], counts[seen] > 0), len(point), converged),
        params,
        *([table[at, one.start :] for at, one in enumerate(members)] for table in (rates, added)),
    )


def _departure(
    design: Floats, offset: Floats, counts: Floats, importance: Floats, share: Floats, slack: float
) -> Floats:
    spread = _OWN_SPREAD * _SPREAD + slack * (np.arange(_TERMS) == 0)
    return ridge_regression(
        design, lambda own: _derivatives(offset + own, counts, importance, share), np.zeros(_TERMS), np.diag(spread**2)
    )[0]
