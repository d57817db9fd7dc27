"""A negative binomial count whose mean is a power of a forecast rate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaln

from .._fitting import Fit, Floats, Objective, maximise, require_above, standard_errors, with_prior
from ._distributions import NegativeBinomial

_LOG_MEAN_LIMIT = 15.0


@dataclass(frozen=True)
class Regression:
    """log m = a + b log(rate), with size `k`."""

    a: float
    b: float
    k: float
    truncated: bool = False

    def __post_init__(self) -> None:
        require_above("k", self.k, 0)

    def at(self, rate: float) -> NegativeBinomial:
        log_m = min(max(self.a + self.b * math.log(rate), -_LOG_MEAN_LIMIT), _LOG_MEAN_LIMIT)
        return NegativeBinomial(math.exp(log_m), self.k, self.truncated)

    def on_a_day(self, past: Floats, rate: float) -> NegativeBinomial:
        return self.at(rate)


def regression_likelihood(y: Floats, log_rate: Floats, truncated: bool) -> Objective:
    """Over a, b and log k."""
    values, repeats = np.unique(y, return_counts=True)

    def evaluate(point: Floats) -> tuple[float, Floats]:
        k = math.exp(point[2])
        m = np.exp(np.clip(point[0] + point[1] * log_rate, -_LOG_MEAN_LIMIT, _LOG_MEAN_LIMIT))
        share, log_zero = m / (m + k), -k * np.log1p(m / k)
        kept = -np.expm1(log_zero) if truncated else np.ones(len(y))
        value = repeats @ (gammaln(values + k) - gammaln(k) - gammaln(values + 1))
        value += (log_zero + y * np.log(share) - np.log(kept)).sum()
        by_log_m = y * (1 - share) - k * share / kept
        by_log_k = k * repeats @ (digamma(values + k) - digamma(k)) + (log_zero / kept - by_log_m).sum()
        return float(value), np.array([by_log_m.sum(), by_log_m @ log_rate, by_log_k])

    return evaluate


def fit_regression(counts: ArrayLike, rates: ArrayLike, prior: Regression, *, regularised: bool) -> Fit[Regression]:
    """`prior` is the start, and says whether the counts are truncated. A constant rate leaves `b` where it starts."""
    y, log_rate = np.asarray(counts, dtype=float), np.log(np.asarray(rates, dtype=float))
    if y.shape != log_rate.shape:
        raise ValueError("each count needs a rate")
    middle = float(log_rate.mean()) if len(y) else 0.0  # Centring keeps a and b apart.

    def natural(point: Floats) -> dict[str, float]:
        return {"a": float(point[0] - point[1] * middle), "b": float(point[1]), "k": math.exp(point[2])}

    likelihood = regression_likelihood(y, log_rate - middle, prior.truncated)
    start = [prior.a + prior.b * middle, prior.b, math.log(prior.k)]
    bounds = {"a": (-_LOG_MEAN_LIMIT, _LOG_MEAN_LIMIT), "b": (-3.0, 5.0), "k": (-7.0, 9.0)}
    if regularised:
        best = maximise(with_prior(likelihood, start, [1.5, 0.25, 1.25]), [start], bounds, tolerance=1e-9)
    else:
        best = maximise(likelihood, [start], bounds)
    errors = {} if regularised else standard_errors(likelihood, best, natural)
    named = natural(best.point)
    params = Regression(named["a"], named["b"], named["k"], prior.truncated)
    free = 2 + bool(len(y) and np.ptp(log_rate) > 0)
    return Fit(params, likelihood(best.point)[0], free, best.converged, best.at_bound, errors)
