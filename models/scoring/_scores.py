from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc

from .._fitting import Floats


@dataclass(frozen=True)
class Bin:
    """Forecasts from `low` up to `high`: how many, their mean, and how often the event came."""

    low: float
    high: float
    n: int
    forecast: float
    observed: float


def log_scores(p: ArrayLike, happened: ArrayLike) -> Floats:
    """The log probability given to each outcome. Porter and White's gain G is a difference of two sums of these."""
    chance = np.asarray(p, dtype=float)
    return np.asarray(np.log(np.maximum(np.where(happened, chance, 1 - chance), 1e-12)))


def reliability(p: ArrayLike, happened: ArrayLike, bins: int = 10) -> list[Bin]:
    """Equal-width bins; empty ones are left out."""
    chance = np.asarray(p, dtype=float)
    index = np.minimum((chance * bins).astype(int), bins - 1)
    sizes, stated, seen = (np.bincount(index, weights, bins) for weights in (None, chance, np.asarray(happened, float)))
    return [
        Bin(n / bins, (n + 1) / bins, int(sizes[n]), float(stated[n] / sizes[n]), float(seen[n] / sizes[n]))
        for n in range(bins)
        if sizes[n]
    ]


def block_interval(daily: ArrayLike, *, seed: int, block: int = 30, replicates: int = 2000) -> tuple[float, float]:
    """A 95% interval for the sum of a daily series, by the circular block bootstrap."""
    values = np.asarray(daily, dtype=float)
    block = max(1, min(block, len(values) // 4))
    running = np.concatenate(([0.0], np.concatenate((values, values[:block])).cumsum()))
    sums = (running[block:] - running[:-block])[: len(values)]
    draws = np.random.default_rng(seed).choice(sums, (replicates, -(-len(values) // block)))
    low, high = np.quantile(draws.mean(axis=1) * len(values) / block, [0.025, 0.975])
    return float(low), float(high)


def count_cdf(y: ArrayLike, m: ArrayLike, k: ArrayLike) -> NDArray[np.float64]:
    """P(count <= y), for the negative binomial with mean `m` and size `k`."""
    y, m, k = (np.asarray(one, dtype=float) for one in (y, m, k))
    return np.where(y < 0, 0.0, betainc(k, np.maximum(y, 0) + 1, k / (k + m)))


def count_crps(y: ArrayLike, m: ArrayLike, k: ArrayLike) -> NDArray[np.float64]:
    """Its continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better.

    The second term is an integral of the characteristic function, over nodes that are scaled to each variance.
    """
    y, m, k = np.broadcast_arrays(*(np.asarray(one, dtype=float) for one in (y, m, k)))
    error = y * (2 * count_cdf(y, m, k) - 1) + m * (1 - 2 * count_cdf(y - 1, m * (k + 1) / k, k + 1))
    variance, spread, nodes = m + m**2 / k, np.zeros(y.shape), 48
    scale = 1 / np.sqrt(1 + 2 * variance)
    for angle in (np.arange(nodes) + 0.5) * np.pi / 2 / nodes:
        tangent = (scale * np.tan(angle)) ** 2  # Of half the argument, squared.
        lost = -np.expm1(-k * np.log1p(4 * variance / k * tangent / (1 + tangent)))
        spread += lost / tangent * scale / np.cos(angle) ** 2
    return np.asarray(error - spread / (4 * nodes))
