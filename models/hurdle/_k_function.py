"""The weighted K-function of section 2.1: clustering that a model's probabilities leave unexplained."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft

from .._fitting import Floats


@dataclass(frozen=True)
class KFunction:
    """K(t) - t for t = 1, 2, ..., which is near 0 if the probabilities are right, and its pointwise 95% band."""

    excess: Floats
    low: Floats
    high: Floats


def _excess(event_days: Floats, p: Floats, lags: int) -> Floats:
    """The edge correction for a pair u days apart is T / (T - u), the share of days that could start one."""
    days, lag = len(p), np.arange(1, lags + 1)
    size = next_fast_len(days + lags, real=True)
    pairs = irfft(np.abs(rfft(event_days / p, size)) ** 2, size)[..., 1 : lags + 1]
    return np.asarray((pairs / (days - lag)).cumsum(axis=-1) - lag)


def k_function(
    counts: ArrayLike, probabilities: ArrayLike, *, lags: int, simulations: int = 1000, seed: int = 0
) -> KFunction:
    """The band is from independent days drawn with these probabilities."""
    p = np.clip(np.asarray(probabilities, dtype=float), 1e-12, 1)
    if not 0 < lags < len(p):
        raise ValueError(f"the K-function needs more than {lags} days")
    rng = np.random.default_rng(seed)
    simulated = [_excess((rng.random(len(p)) < p).astype(float), p, lags) for _ in range(simulations)]
    low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
    return KFunction(_excess((np.asarray(counts) > 0).astype(float), p, lags), low, high)
