"""The paper's statistic S = Σ s_i X_i, where the switch s_i is on if the k days before hold L events or more."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._fitting import Floats
from ._distributions import DailyCounts
from ._result import TestResult, daily_series

GRID_WINDOWS = (3, 7, 14, 30, 50, 70)
GRID_FACTORS = (1.0, 1.25, 1.5)  # Section 3.2: L between k and 1.5 k times the mean.


def _window_sums(series: Floats, k: int) -> Floats:
    totals = np.concatenate((np.zeros_like(series[..., :1]), series.cumsum(axis=-1)), axis=-1)
    return np.asarray(totals[..., k:] - totals[..., :-k])


def switch_statistic(counts: ArrayLike, k: int, threshold: int) -> Floats:
    """S with the switch of equation 2.1, along the last axis."""
    series = np.asarray(counts, dtype=float)
    return np.asarray(((_window_sums(series, k)[..., :-1] >= threshold) * series[..., k:]).sum(axis=-1))


def scan_statistic(counts: ArrayLike, k: int) -> Floats:
    """The most events in any k consecutive days, along the last axis."""
    return np.asarray(_window_sums(np.asarray(counts, dtype=float), k).max(axis=-1))


def threshold_for(mean: float, k: int, factor: float = 1.5) -> int:
    return max(1, round(factor * k * mean))


def moments(day: DailyCounts, k: int, threshold: int) -> tuple[float, float]:
    """ϑ and σ² of Proposition 1, by Proposition 2.

    Its general formula serves for c = 1 and c = k too, since a sum over no days is 0. The paper's own formula for
    c = 1 is misprinted, with F(k - 1, m) for f(k - 1, m).
    """
    one = day.sum_of(1)
    below = np.arange(threshold)  # Values of `threshold` or more turn a switch on alone, so they are summed at once.
    weights = below * one.pmf(below)
    weights = np.append(weights, day.mean - weights.sum())
    at_least = [
        day.sum_of(days).sf(threshold - np.arange(2 * threshold + 1) - 1) for days in range(k + 1)
    ]  # F(t, L - j).
    theta = float(at_least[k][0] * day.mean)
    variance = at_least[k][0] * (one.var() + day.mean**2) - theta**2
    for c in range(1, k + 1):
        shared = day.sum_of(k - c)
        chances = np.append(shared.pmf(below), shared.sf(threshold - 1))
        later = np.correlate(at_least[c - 1], weights)  # Σ_i i f(i) F(c - 1, L - m - i), for each m.
        variance += 2 * (day.mean * (chances * at_least[c][: threshold + 1]) @ later - theta**2)  # Equation 3.1.
    return theta, float(variance)


def asymptotic_test(counts: ArrayLike, day: DailyCounts, k: int, threshold: int) -> TestResult:
    """Proposition 1. It assumes that `day` is known: fitted to the same counts, it almost never rejects."""
    series = daily_series(counts, k + 1)
    statistic, terms = float(switch_statistic(series, k, threshold)), len(series) - k
    theta, variance = moments(day, k, threshold)
    z = (statistic - terms * theta) / math.sqrt(terms * variance) if variance > 1e-12 else 0.0
    details: dict[str, float | str] = {"k": k, "L": threshold, "z": z, "theta": theta, "sigma2": variance}
    return TestResult(statistic, float(ndtr(-z)), details)


def permutation_tests(
    counts: ArrayLike, k: int, threshold: int, *, permutations: int, seed: int
) -> dict[str, TestResult]:
    """The switch statistic, its supremum over a grid of k and L (Remark 1), and the scan statistic."""
    series, rng = daily_series(counts, k + 1), np.random.default_rng(seed)
    windows = [window for window in GRID_WINDOWS if 4 * window <= len(series)] or [k]
    grid = sorted(
        {(window, threshold_for(series.mean(), window, factor)) for window in windows for factor in GRID_FACTORS}
    )

    def statistics(rows: Floats) -> Floats:
        switches = [switch_statistic(rows, *setting) for setting in ((k, threshold), *grid)]
        return np.column_stack([scan_statistic(rows, k), *switches])

    sizes = np.diff([*range(0, permutations, 20), permutations])
    shuffled = (statistics(rng.permuted(np.tile(series, (size, 1)), axis=1)) for size in sizes)
    table = np.concatenate([statistics(series[None]), *shuffled])  # The observed row is standardised with the rest.
    z = (table[:, 2:] - table[:, 2:].mean(axis=0)) / np.maximum(table[:, 2:].std(axis=0), 1e-9)
    best = grid[int(z[0].argmax())]

    def result(column: Floats, **details: float) -> TestResult:
        return TestResult(float(column[0]), float(np.mean(column >= column[0])), details)

    return {
        "switch_permutation": result(table[:, 1], k=k, L=threshold),
        "switch_grid": result(z.max(axis=1), k=best[0], L=best[1]),
        "scan": result(table[:, 0], k=k),
    }
