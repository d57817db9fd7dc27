"""What a place would have had without an intervention, and how far the count that it had is from that.

Places are chosen because they are hot, so they would have cooled anyway. The forecast of a place's share is therefore
fitted on placebos: places that were as hot at earlier times, and what followed there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._fitting import Floats
from ..counts import NegativeBinomial

FEWEST_DAYS = 270
LEVEL, POWER = 0.05, 0.8

_WINDOWS = (28, 91, 365, 1095)
_PRIOR_WEIGHTS, _PRIOR_EVENTS = np.array([0.05, 0.1, 0.35, 0.45, 0.05]), 20.0
_ORIGINS, _ALIKE, _WARM_DAYS = 36, 12, 120


@dataclass(frozen=True)
class Effect:
    """`ratio` is the rate over what was expected, with a 90% interval. `p_value` is for a fall."""

    ratio: float
    interval: tuple[float, float]
    p_value: float


def expected_without(
    own: Floats,
    others: Floats,
    everywhere: Floats,
    *,
    days: int,
    elsewhere: float,
    share_of_all: float = 1.0,
    parts: int = 1,
) -> NegativeBinomial | None:
    """The count in the next `days`, given that the controls have `elsewhere`. None if the past cannot say.

    The arrays are daily counts before the start: of the place, of other places like it in rows, and of all places.
    The controls held `share_of_all` of the events that lay outside the place. It is as large as `parts` of the others.
    """
    stop = len(own)
    if stop < FEWEST_DAYS or not own[-_WINDOWS[-1] :].any() or not (everywhere - own)[-365:].any():
        return None
    rows = others if len(others) >= 5 else np.vstack((own, *others))  # Its own recent past is why it was chosen.
    running, total = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0))), np.append(0, everywhere.cumsum())
    now, span = _shares(np.append(0, own.cumsum())[None], total, stop)[0], min(days, (stop - _WARM_DAYS) // 3)
    if len(others) >= 5:  # Where places differ little, a hot one falls back toward the typical one.
        now[-1] = parts * _shares(running, total, stop)[0, -1]
    origins, placebos = range(stop - span, _WARM_DAYS - 1, -max(span // 2, 30))[:_ORIGINS], []
    for origin in origins:
        shares = _shares(running, total, origin)
        apart = np.abs(np.sqrt(shares) - np.sqrt(now / parts)) @ (0.1, 0.2, 0.45, 0.25, 0)
        alike = np.argsort(apart, kind="stable")[:_ALIKE]
        followed = running[alike, origin + span] - running[alike, origin]
        if len(others) < 5:
            shares[:, -1] = shares[:, -2]
        placebos.append(np.column_stack((shares[alike] * (total[origin + span] - total[origin]), followed)))
    table = np.vstack(placebos)
    table = table[table[:, :-2].any(axis=1)]
    terms, seen, weights = table[:, :-1], table[:, -1], _PRIOR_WEIGHTS
    for _ in range(200):
        explained = weights * ((seen / (terms @ weights)) @ terms)
        weights = (explained + _PRIOR_EVENTS * _PRIOR_WEIGHTS) / (terms.sum(axis=0) + _PRIOR_EVENTS)
    means, share = terms @ weights, min(float(now @ weights), 0.98)
    mean = max(elsewhere / share_of_all * share / (1 - share), 1e-6)
    independent = max(len(table) * min(len(origins) * max(span // 2, 30) / span / max(len(origins), 1), 1), 1)
    dispersion = (float(((seen - means) ** 2).sum()) + 4.5) / (float(means.sum()) + 3) * (1 + 3 / independent)
    # Half the excess is taken to be bursts, and half a drifting rate, whose variance grows as the mean's square.
    larger = max(mean / max(float(means.mean()) if len(means) else mean, 1e-6), 1)
    dispersion = (1 + max(dispersion - 1, 0.02) * (1 + larger) / 2) * (1 + mean / max(elsewhere, 1))
    return NegativeBinomial(mean, mean / (dispersion - 1))


def _shares(running: Floats, total: Floats, day: int) -> Floats:
    """Of each row in each window; and last, the median row's in the longest."""
    starts = np.maximum(day - np.array(_WINDOWS), 0)
    shares = (running[:, [day]] - running[:, starts]) / np.maximum(total[day] - total[starts], 1)
    return np.column_stack((shares, np.full(len(shares), np.median(shares[:, -1]))))


def _below(expected: NegativeBinomial, ratio: float, count: int) -> float:
    """The mid-p chance of this few, when each event is kept with the chance `ratio`."""
    thinned = NegativeBinomial(expected.m * ratio, expected.k)
    return 1 - thinned.tail(count) - math.exp(thinned.log_pmf(count)) / 2


def _ratio_at(expected: NegativeBinomial, count: int, chance: float) -> float:
    if _below(expected, 1e-9, count) <= chance:
        return 0.0
    if _below(expected, 1e9, count) >= chance:
        return 1e9
    return math.exp(brentq(lambda x: _below(expected, math.exp(x), count) - chance, math.log(1e-9), math.log(1e9)))


def effect(expected: NegativeBinomial, count: int) -> Effect:
    interval = _ratio_at(expected, count, 1 - LEVEL), _ratio_at(expected, count, LEVEL)
    return Effect(count / expected.m, interval, _below(expected, 1, count))


def detectable_fall(expected: NegativeBinomial) -> float | None:
    """The least that would be seen four times in five. None if not even a count of nothing would show a fall."""
    count = expected.quantiles([LEVEL])[0]
    if (count := count - (_below(expected, 1, count) > LEVEL)) < 0:
        return None
    return 1 - float(
        brentq(lambda ratio: 1 - NegativeBinomial(expected.m * ratio, expected.k).tail(count) - POWER, 1e-9, 1)
    )
