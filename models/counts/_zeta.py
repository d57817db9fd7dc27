"""f(y) = y^-s / zeta(s), for y = 1, 2, ..."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import zeta

from .._fitting import Fit, Floats, maximise, require_above, whole_counts, with_prior


@dataclass(frozen=True)
class Params:
    """`s` is the exponent: the smaller, the more often a day has many events."""

    s: float

    def __post_init__(self) -> None:
        require_above("s", self.s, 1)


PRIOR = Params(s=3.0)
"""What a region is assumed to be like before its first fit, and the centre of a regularised fit's prior."""

# The search runs over log(s - 1).
_BOUNDS = {"s": (math.log(0.01), math.log(19))}
_LARGEST = 2**53


def pmf(params: Params, y: ArrayLike) -> Floats:
    """P(Y = y), for y of 1 or more."""
    return np.asarray(np.asarray(y, dtype=float) ** -params.s / zeta(params.s))


def tail(params: Params, y: int) -> float:
    """P(Y > y)."""
    return float(zeta(params.s, y + 1.0) / zeta(params.s))


def mean(params: Params) -> float:
    """E[Y], which is infinite unless s > 2."""
    return float(zeta(params.s - 1) / zeta(params.s)) if params.s > 2 else math.inf


def upper_quantile(params: Params, beyond: float) -> int:
    """The least y of 0 or more with P(Y > y) <= `beyond`, capped at 2^53."""
    if beyond >= 1:
        return 0
    low, high = 0, 1
    while high < _LARGEST and tail(params, high) > beyond:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tail(params, middle) > beyond else (low, middle)
    return high


def _summary(counts: ArrayLike) -> tuple[int, float]:
    values = whole_counts(counts, "counts")
    positive = values[values > 0]
    return len(positive), float(np.log(positive).sum())


def log_likelihood(params: Params, counts: ArrayLike) -> float:
    """Equation 3. Quiet days in `counts` belong to the hurdle and are passed over."""
    n, log_sum = _summary(counts)
    return -params.s * log_sum - n * math.log(zeta(params.s))


def fit(counts: ArrayLike, *, regularised: bool = False) -> Fit[Params]:
    """Fit by maximum likelihood. `regularised` adds a weak prior around `PRIOR`, so that any history will do."""
    n, log_sum = _summary(counts)
    if not n and not regularised:
        raise ValueError("the count model needs at least one day with an event")

    def likelihood(point: Floats) -> tuple[float, Floats]:
        excess, step = math.exp(point[0]), 1e-5
        below, at, above = np.log(zeta(1 + excess * np.exp([-step, 0, step])))
        slope = -excess * log_sum - n * (above - below) / (2 * step)
        return -(1 + excess) * log_sum - n * at, np.array([slope])

    start = [math.log(PRIOR.s - 1)]
    if not regularised and log_sum == 0:  # With single events alone, the likelihood rises without end.
        params = Params(1 + math.exp(_BOUNDS["s"][1]))
        return Fit(params, log_likelihood(params, counts), 1, converged=False, at_bound=("s",))
    best = maximise(with_prior(likelihood, start, [0.5]) if regularised else likelihood, [start], _BOUNDS)
    params = Params(1 + math.exp(best.point[0]))
    return Fit(params, log_likelihood(params, counts), 1, best.converged, best.at_bound)


def simulate(params: Params, *, size: int, seed: int) -> NDArray[np.int64]:
    """The counts of `size` event days."""
    return np.random.default_rng(seed).zipf(params.s, size)
