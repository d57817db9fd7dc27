"""The daily and weekly cycle, taken out of event times.

Incidents bunch at night whether or not one provokes another, and a Hawkes process with a constant background reads
that as retaliation. On a clock that runs in proportion to the usual rate, the background is constant again.
"""

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from ...state.days import SECONDS_PER_DAY

Floats = NDArray[np.float64]

_FEWEST_EVENTS, _PRIOR_EVENTS_AN_HOUR = 30, 20


class Cycle:
    """`rates` has each local hour of the week's, with mean 1. It is flat unless the days agree on a cycle."""

    def __init__(self, times: Sequence[float], zone: tzinfo) -> None:
        """`times` are in days since 1970."""
        self._zone, self.rates = zone, np.ones(168)
        hours = self._hours(times)
        timed = hours[np.abs((hours + 12) % 24 - 12) > 1e-4].astype(int)  # Midnight exactly is a date without a time.
        self.found = len(timed) >= max(_FEWEST_EVENTS, len(hours) / 2) and _is_cyclic(timed)
        if self.found:
            week = np.bincount(timed % 168, minlength=168).astype(float)
            daily = np.tile(week.reshape(7, 24).mean(axis=0) + 1 / 7, 7)
            near = [sum(np.roll(one, shift) for shift in range(-3, 4)) for one in (week, daily)]
            rates = daily * (near[0] + _PRIOR_EVENTS_AN_HOUR) / (near[1] + _PRIOR_EVENTS_AN_HOUR)
            self.rates = rates / rates.mean()

    def _hours(self, times: Sequence[float]) -> Floats:
        """Local hours since 1970."""
        offsets = (datetime.fromtimestamp(time * SECONDS_PER_DAY, self._zone).utcoffset() for time in times)
        ahead = [one.total_seconds() / 3600 if one else 0.0 for one in offsets]
        return np.asarray(np.multiply(times, 24) + ahead, dtype=float)

    def shifts(self, times: Sequence[float]) -> Floats:
        """What to add to each time, in days, to put it on the clock without the cycle."""
        hours = self._hours(times) % 168
        return np.asarray((np.interp(hours, np.arange(169), np.append(0, self.rates.cumsum())) - hours) / 24)

    def log_rates(self, times: Sequence[float]) -> float:
        """What the change of clock adds to a log-likelihood."""
        return float(np.log(self.rates[self._hours(times).astype(int) % 168]).sum())


def _is_cyclic(hours: NDArray[np.int64]) -> bool:
    """Rayleigh's test of the first two daily harmonics, at about 0.001. Each day is one draw, so a burst is one."""
    days = np.unique(hours // 24, return_inverse=True)[1]
    for harmonic in (1, 2):
        angles = 2 * np.pi * harmonic * (hours % 24) / 24
        sums = np.bincount(days, np.cos(angles)) + 1j * np.bincount(days, np.sin(angles))
        if abs(sums.sum()) ** 2 > 7.6 * (np.abs(sums) ** 2).sum():
            return True
    return False
