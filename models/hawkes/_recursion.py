"""The one compiled loop. It has its own module so that only a process that fits imports numba."""

import math

import numpy as np

from .._fitting import Floats
from .._recursions import compiled


@compiled
def decayed_sums(times: Floats, omega: float) -> tuple[Floats, Floats]:
    """At each sorted time, Σ exp(-ω lag) and Σ lag exp(-ω lag) over strictly earlier events, in O(n)."""
    levels, lagged = np.zeros(len(times)), np.zeros(len(times))
    level = lag = 0.0
    tied = 1
    for i in range(1, len(times)):
        gap = times[i] - times[i - 1]
        if gap > 0:
            decay = math.exp(-omega * gap)
            lag = decay * (lag + gap * (level + tied))
            level = decay * (level + tied)
            tied = 0
        tied += 1
        levels[i], lagged[i] = level, lag
    return levels, lagged
