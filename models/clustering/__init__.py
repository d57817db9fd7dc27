"""Do events cluster more than chance allows? Fama and Pozdnyakov's test, the scan statistic, and a stronger default.

Propositions and tables are those of "A test for self-exciting clustering mechanism".

>>> multiscale_test(simulate(0.3, days=5000, seed=1), seed=1).p_value < 0.01
True
>>> multiscale_test(simulate(0.0, days=5000, seed=1), seed=1).p_value < 0.01
False
"""

from ._distributions import FAMILIES, DailyCounts, fit_distribution, goodness_of_fit
from ._multiscale import multiscale_test, seasonal_test
from ._near_repeats import NearRepeat, near_repeats
from ._result import TestResult
from ._simulate import simulate
from ._switch import asymptotic_test, moments, permutation_tests, scan_statistic, switch_statistic, threshold_for

__all__ = [
    "FAMILIES",
    "DailyCounts",
    "NearRepeat",
    "TestResult",
    "asymptotic_test",
    "fit_distribution",
    "goodness_of_fit",
    "moments",
    "multiscale_test",
    "near_repeats",
    "permutation_tests",
    "scan_statistic",
    "seasonal_test",
    "simulate",
    "switch_statistic",
    "threshold_for",
]
