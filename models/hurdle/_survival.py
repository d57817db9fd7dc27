"""The wait until the next event day, section 3.4.

`excitation[k]` is the shot noise on the (k + 1)th day ahead if nothing more happens; it is zero past its end.
"""

import math

import numpy as np

from .._fitting import Floats


def survival(baseline: float, excitation: Floats, days: int) -> Floats:
    """V(1), ..., V(days): the chance of no event day within that many days."""
    x = np.full(days, baseline)
    x[: len(excitation)] += excitation[:days]
    return np.asarray(np.exp(-x.cumsum()))


def expected_wait(baseline: float, excitation: Floats) -> float:
    """1 + V(1) + V(2) + ..., in days; infinite without a baseline.

    Terms are summed until they cannot matter. Past the end of `excitation` they form a geometric series.
    """
    if baseline <= 0:
        return math.inf
    series = 1 / math.expm1(baseline)
    total, alive, start, step = 1.0, 1.0, 0, 128
    while start < len(excitation) and alive * series > 1e-13:
        terms = alive * np.exp(-(excitation[start : start + step] + baseline).cumsum())
        total, alive = total + float(terms.sum()), float(terms[-1])
        start, step = start + step, 4 * step
    return total + alive * series
