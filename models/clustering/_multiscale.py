"""The default test: the largest standardised covariance of a day with its past shot noise, against permutations."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._fitting import Floats, observed_days, ridge_regression
from .._recursions import compiled, inner
from ._result import TestResult, daily_series

HALF_LIVES = (1.0, 4.0, 16.0, 64.0)
SEASONAL_HALF_LIVES = (0.5, 1.0, 3.0, 8.0)
BLOCK_DAYS = 56


@inner
def _scores(values: Floats, decays: Floats, centres: Floats, scales: Floats, into: Floats) -> float:
    """Returns the highest. The four recursions run side by side, so that the processor overlaps them."""
    qa, qb, qc, qd = (
        decays[0],
        decays[1],
        decays[2],
        decays[3],
    )
    a = b = c = d = sa = sb = sc = sd = 0.0
    for value in values:
        sa, sb, sc, sd = sa + value * a, sb + value * b, sc + value * c, sd + value * d
        a, b, c, d = qa * a + value, qb * b + value, qc * c + value, qd * d + value
    into[0], into[1], into[2], into[3], highest = sa, sb, sc, sd, -np.inf
    for at in range(4):
        into[at] = (into[at] - centres[at]) / scales[at]
        highest = max(highest, into[at])
    return highest


@compiled
def _permute(
    values: Floats,
    starts: NDArray[np.int64],
    standard: tuple[Floats, Floats, Floats],
    most: int,
    enough: int,
    seed: int,
) -> tuple[Floats, float]:
    """Shuffle within blocks until `enough` shuffles score as high, or `most` are done (Besag and Clifford, 1991)."""
    (decays, centres, scales), observed, other = standard, np.empty(4), np.empty(4)
    highest = _scores(values, decays, centres, scales, observed)
    shuffled, state, higher = values.copy(), np.uint64(seed) | np.uint64(1), 0
    for done in range(1, most + 1):
        for block in range(len(starts) - 1):
            for last in range(starts[block + 1] - starts[block] - 1, 0, -1):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                pick = starts[block] + np.int64(((state >> np.uint64(32)) * np.uint64(last + 1)) >> np.uint64(32))
                shuffled[pick], shuffled[starts[block] + last] = shuffled[starts[block] + last], shuffled[pick]
        higher += _scores(shuffled, decays, centres, scales, other) >= highest - 1e-9
        if higher == enough:
            return observed, enough / done
    return observed, (higher + 1) / (most + 1)


def _test(
    values: Floats, blocks: int, half_lives: tuple[float, ...], permutations: int, enough: int, seed: int
) -> TestResult:
    starts = np.arange(blocks + 1) * len(values) // blocks
    values = values - np.repeat(np.add.reduceat(values, starts[:-1]) / np.diff(starts), np.diff(starts))
    variance, decays, length = float(values.var()), 0.5 ** (1 / np.array(half_lives)), len(values) // blocks
    if variance < 1e-12:
        return TestResult(0.0, 1.0)
    # Near enough the null's mean and spread to put the scales on one footing; the permutations do the rest.
    lags = np.arange(1, min(length, 1000))
    weights, pairs = decays[:, None] ** (lags - 1), blocks * (length - lags)
    standard = decays, -variance * (weights @ pairs) / (length - 1), variance * np.sqrt(weights**2 @ pairs)
    stream = int(np.random.SeedSequence(seed).generate_state(1)[0])
    scores, p_value = _permute(values, starts, standard, permutations, enough, stream)
    return TestResult(float(scores.max()), p_value, {"half_life": half_lives[int(scores.argmax())]})


def multiscale_test(counts: ArrayLike, *, permutations: int = 1999, seed: int = 0) -> TestResult:
    """The null is that the days are exchangeable, so a trend or a season also rejects it."""
    return _test(daily_series(counts, 4), 1, HALF_LIVES, permutations, 100, seed)


def seasonal_test(
    counts: ArrayLike, *, permutations: int = 999, enough: int = 100, seed: int = 0, observed: ArrayLike | None = None
) -> TestResult:
    """The null allows a trend, a season and a weekly cycle, so it looks only for clusters of up to a few weeks.

    A smooth rate is fitted and taken out, and what is left is shuffled only among days that are near each other.
    Days that were not `observed` are left out.
    """
    every_day = daily_series(counts, BLOCK_DAYS)
    day = np.flatnonzero(observed_days(observed, len(every_day)))
    series = np.sqrt(daily_series(every_day[day], BLOCK_DAYS))  # One huge day should not decide the test.
    if not np.ptp(series):
        return TestResult(0.0, 1.0)
    cycles = np.outer(2 * math.pi * day, [1 / 7, 2 / 7, 3 / 7, 1 / 365.25, 2 / 365.25])
    slow = np.cos(np.outer((np.arange(len(day)) + 0.5) * math.pi / len(series), np.arange(3 + len(series) // 365)))
    design = np.column_stack((slow, np.sin(cycles), np.cos(cycles)))
    mean = np.zeros(design.shape[1])
    mean[0] = math.log(series.mean() + 1e-3)

    def derivatives(log_rate: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(log_rate)
        return series - rate, rate

    rate = np.exp(design @ ridge_regression(design, derivatives, mean, np.eye(len(mean)))[0])
    residuals = (series - rate) / np.sqrt(rate / (1 + rate) + series.mean() / 4 / (1 + series.mean()))
    return _test(residuals, len(series) // BLOCK_DAYS, SEASONAL_HALF_LIVES, permutations, enough, seed)
