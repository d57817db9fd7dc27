"""The five distributions of Table 1, whose sums are known in closed form, and the check of that choice."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._result import TestResult, daily_series

FAMILIES = ("bernoulli", "binomial", "geometric", "negative_binomial", "poisson")


@dataclass(frozen=True)
class DailyCounts:
    """`size` is the binomial's number of trials, or the negative binomial's r. The other families fix it."""

    family: str
    mean: float
    size: float = 1

    def sum_of(self, days: int) -> Any:
        """Table 1: the distribution of a sum over `days` days, as a frozen SciPy distribution."""
        from scipy import stats  # Slow to import, and the live test does without it.

        if not days:
            return stats.randint(0, 1)
        if self.family == "poisson":
            return stats.poisson(days * self.mean)
        if self.family in ("bernoulli", "binomial"):
            return stats.binom(days * round(self.size), self.mean / self.size)
        return stats.nbinom(days * self.size, self.size / (self.size + self.mean))

    @property
    def n_params(self) -> int:
        return 1 + (self.family in ("binomial", "negative_binomial"))


def fit_distribution(counts: ArrayLike, family: str | None = None) -> DailyCounts:
    """By maximum likelihood. Without a `family`, the one with the least AIC."""
    series = daily_series(counts, 2)
    mean, largest = float(series.mean()), int(series.max())
    if not mean:
        raise ValueError("the test needs an event")
    if family is not None and family not in FAMILIES:
        raise ValueError(f"there is no distribution {family!r}; choose from {', '.join(FAMILIES)}")
    if family == "bernoulli" and largest > 1:
        raise ValueError("a Bernoulli day has at most one event")
    values, repeats = np.unique(series, return_counts=True)
    sizes = {
        "bernoulli": [1] * (largest == 1),
        "binomial": np.unique(np.round(largest * np.geomspace(1, 100, 40))).tolist(),
        "negative_binomial": np.geomspace(0.005, 1000, 150).tolist(),
    }
    candidates = [
        DailyCounts(name, mean, size) for name in FAMILIES if family in (None, name) for size in sizes.get(name, [1])
    ]
    return min(candidates, key=lambda one: one.n_params - float(repeats @ one.sum_of(1).logpmf(values)))


def goodness_of_fit(counts: ArrayLike, distribution: DailyCounts) -> TestResult | None:
    """Pearson's chi-square, in bins that each expect five days. None if that leaves no degree of freedom."""
    from scipy import stats

    series, day = daily_series(counts, 2), distribution.sum_of(1)
    edges, passed = [], 0.0  # Each bin ends at its edge, and the last has no end.
    for value in range(int(day.isf(min(5 / len(series), 1))) + 1):
        if len(series) * min(day.cdf(value) - passed, day.sf(value)) >= 5:
            edges.append(value)
            passed = day.cdf(value)
    freedom = len(edges) - distribution.n_params
    if freedom < 1:
        return None
    observed = np.bincount(np.searchsorted(edges, series), minlength=len(edges) + 1)
    expected = len(series) * np.diff([0, *day.cdf(edges), 1])
    statistic = math.fsum((observed - expected) ** 2 / expected)
    return TestResult(statistic, float(stats.chi2.sf(statistic, freedom)), {"degrees_of_freedom": freedom})
