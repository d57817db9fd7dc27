"""The wait until the next event day, section 3.4.

`excitation[k]` is the shot noise k days after `day` if nothing more happens; it is zero past its end.
"""

import math

import numpy as np

from .._fitting import Floats
from ._model import Params

_LONGEST_WAIT = 1_000_000


def quiet_rates(params: Params, day: int, excitation: Floats, start: int, stop: int) -> Floats:
    """X from `start` to just before `stop` days after `day`. V(u) is exp of minus its running sum."""
    x = params.baseline(np.arange(day + start, day + stop))
    part = excitation[start:stop]
    x[: len(part)] += part
    return x


def expected_wait(params: Params, day: int, excitation: Floats) -> float:
    """1 + V(1) + V(2) + ..., in days, counting `day` as 1.

    Under a falling trend V levels off, and the wait is infinite unless it does so below 1e-13.
    """
    constant = not (params.beta1 or params.beta2 or params.A1 or params.A2)
    total, alive, start, step = 1.0, 1.0, 0, 128
    while alive > 1e-13:
        if constant and start >= len(excitation):  # What is left is a geometric series.
            return total + alive / math.expm1(math.exp(params.beta0))
        if start > _LONGEST_WAIT or (params.fades and params.trend(day + start) < 1e-12):
            return math.inf
        terms = alive * np.exp(-quiet_rates(params, day, excitation, start, start + step).cumsum())
        total, alive = total + float(terms.sum()), float(terms[-1])
        start, step = start + step, 2 * step
    return total
