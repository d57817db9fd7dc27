"""The memory of a region's days, and the forecast that follows from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._fitting import Floats, observed_days
from .._recursions import compiled, inner

HALF_LIVES = (2.0, 10.0, 45.0, 180.0, 720.0)
RECENT = 3
"""The first three scales are "recent events"; the other two belong to the usual level."""

_DECAYS = 0.5 ** (1 / np.array(HALF_LIVES))
_LONG_RUN = 0.5 ** (1 / 1000)
_SCALES = len(HALF_LIVES)
_TOTAL, _DAYS = 2 * _SCALES, 2 * _SCALES + 1
_YEAR = 365.2425
RIVALS = np.array([[0.2, 0.2, 0.25, 0.15, 0.1, 0.1], [0, 0, 0.45, 0.45, 0, 0.1]])
"""Each one's weights on `sums`. The first is close to SE1's kernel, and the second to a half-life of 90 days."""

_DOUBT = 0.15  # Chosen on training periods (docs/feeds.md).


@dataclass(frozen=True)
class Params:
    """The defaults are the prior: they were chosen on training periods of nine series (docs/forecasts.md).

    `weekday` and `season` are the sine and cosine coefficients of three weekly and two yearly harmonics. `mixture`
    gives a share of the rate to each of two simpler forecasters: additive shot noise, and a moving average.
    """

    intercept: float = -0.045
    level: float = 1.0
    scales: tuple[float, ...] = (0.15, 0.24, 0.38, 0.19, 0.09)
    weekday: tuple[float, ...] = (0.0,) * 6
    season: tuple[float, ...] = (0.0,) * 4
    mixture: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        if (len(self.scales), len(self.weekday), len(self.season)) != (_SCALES, 6, 4) or not all(
            np.isfinite(self.vector)
        ):
            raise ValueError("the model needs 5 scales, 6 weekday terms and 4 season terms, all finite")
        if len(self.mixture) != len(RIVALS) or not (min(self.mixture) >= 0 and sum(self.mixture) <= 1 + 1e-9):
            raise ValueError("the mixture needs two shares, which add up to 1 or less")

    @classmethod
    def of(cls, vector: Floats) -> "Params":
        at = vector.tolist()
        return cls(at[0], at[1], tuple(at[2:7]), tuple(at[7:13]), tuple(at[13:17]))

    @cached_property
    def linear(self) -> Floats:
        """What the mixture makes of `sums`, and then the share that it leaves."""
        return np.append(np.array(self.mixture) @ RIVALS, max(1 - sum(self.mixture), 0))

    def calendar(self, first_day: int, days: int) -> Floats:
        """The weekday's and the season's factor on each of these days."""
        return _calendar(self.vector, first_day, days)

    @cached_property
    def vector(self) -> Floats:
        return np.array([self.intercept, self.level, *self.scales, *self.weekday, *self.season], dtype=float)


class Outlook(NamedTuple):
    """`rates` is X on each coming day if all stay quiet. The first is `usual` × `calendar` × what is recent.

    `baseline` is what the first would be with no recent events at all.
    """

    rates: Floats
    expected_wait: float
    usual: float
    calendar: float
    baseline: float


def empty_memory() -> Floats:
    """The five sums, the weight that each has yet to fill, and the long run's faded total and days."""
    return np.array([0.0] * _SCALES + [1.0] * _SCALES + [0.0, 0.0])


@compiled
def close_day(memory: Floats, count: float) -> None:
    weight = math.log1p(count / 1.5) / math.log1p(1 / 1.5)  # 1, 1.7, 2.2, ...: a day's tenth event says little.
    for scale in range(_SCALES):
        memory[scale] = _DECAYS[scale] * memory[scale] + (1 - _DECAYS[scale]) * weight
        memory[_SCALES + scale] *= _DECAYS[scale] if memory[_SCALES + scale] > 1e-30 else 0
    memory[_TOTAL] = _LONG_RUN * memory[_TOTAL] + weight
    memory[_DAYS] = _LONG_RUN * memory[_DAYS] + 1


@inner
def close_unknown_day(memory: Floats) -> None:
    """Each scale takes in the mean of the next slower one, and the long run stands still.

    So an unknown day is never a quiet day, a surge outlasts a few of them, and after many the level is the long run's.
    """
    level = (memory[_TOTAL] + 0.5) / (memory[_DAYS] + 10)
    for scale in range(_SCALES):
        slower = memory[scale + 1] + memory[_SCALES + scale + 1] * level if scale + 1 < _SCALES else level
        memory[scale] = _DECAYS[scale] * memory[scale] + (1 - _DECAYS[scale]) * slower
        memory[_SCALES + scale] *= _DECAYS[scale] if memory[_SCALES + scale] > 1e-30 else 0


@compiled
def close_any_day(memory: Floats, count: float, observed: bool) -> None:
    if observed:
        close_day(memory, count)
    else:
        close_unknown_day(memory)


@compiled
def _remember(memory: Floats, counts: Floats, observed: NDArray[np.bool_]) -> Floats:
    later = memory.copy()
    for day in range(len(counts)):
        close_any_day(later, counts[day], observed[day])
    return later


@compiled
def remember_every(memory: Floats, counts: Floats, observed: NDArray[np.bool_], days: int) -> Floats:
    """A row for the memory after each so many days."""
    later, rows = memory.copy(), np.empty((len(counts) // days, len(memory)))
    for day in range(len(rows) * days):
        close_any_day(later, counts[day], observed[day])
        for at in range(len(later) if (day + 1) % days == 0 else 0):
            rows[day // days, at] = later[at]
    return rows


def remember(memory: Floats, counts: Floats, observed: ArrayLike | None = None) -> Floats:
    """The memory after these further days. The count of a day that was not `observed` is ignored."""
    return _remember(memory, counts, observed_days(observed, len(counts)))


@compiled
def fill_sums(memory: Floats, sums: Floats) -> None:
    """The five scales' rates, and the long run's. Days before the first count as average ones."""
    sums[_SCALES] = level = (memory[_TOTAL] + 0.5) / (memory[_DAYS] + 10)
    for scale in range(_SCALES):
        sums[scale] = memory[scale] + memory[_SCALES + scale] * level


@inner
def mixed(rate: float, memory: Floats, linear: Floats) -> float:
    level = (memory[_TOTAL] + 0.5) / (memory[_DAYS] + 10)
    total = linear[_SCALES + 1] * rate + linear[_SCALES] * level
    for scale in range(_SCALES):
        total += linear[scale] * (memory[scale] + memory[_SCALES + scale] * level)
    return max(total, 2e-9)


@inner
def describe_history(memory: Floats, row: Floats) -> None:
    """Fill the first seven terms of a row. Days before the first count as average ones."""
    level = (memory[_TOTAL] + 0.5) / (memory[_DAYS] + 10)
    row[0], row[1] = 1.0, math.log(level)
    for scale in range(_SCALES):
        floor = 0.08 * level + 0.075 * (1 - _DECAYS[scale])
        row[2 + scale] = math.log((memory[scale] + memory[_SCALES + scale] * level + floor) / (level + floor))


@inner
def describe_calendar(day: float, row: Floats) -> None:
    """Fill the other ten."""
    at = 2 + _SCALES
    for period, harmonics in ((7.0, 3), (_YEAR, 2)):
        angle = 2 * math.pi * (day % period) / period
        sine, cosine = math.sin(angle), math.cos(angle)
        row[at], row[at + 1] = sine, cosine
        for _ in range(harmonics - 1):
            row[at + 2], row[at + 3] = row[at] * cosine + row[at + 1] * sine, row[at + 1] * cosine - row[at] * sine
            at += 2
        at += 2


@compiled
def _calendar(weights: Floats, first_day: int, days: int) -> Floats:
    row, factors = np.zeros(len(weights)), np.empty(days)
    for ahead in range(days):
        describe_calendar(float(first_day + ahead), row)
        factors[ahead] = rate_of(weights, row)
    return factors


@inner
def rate_of(weights: Floats, row: Floats) -> float:
    total = 0.0
    for term in range(len(weights)):
        total += weights[term] * row[term]
    return math.exp(min(max(total, -20.0), 6.5))


@compiled
def _remember_in_part(weights: Floats, memory: Floats, day: int, counts: Floats, shares: Floats, size: float) -> Floats:
    later, row = memory.copy(), np.empty(len(weights))
    for ahead in range(len(counts)):
        describe_history(later, row)
        describe_calendar(float(day + ahead), row)
        # The day's mean weight, as a count. The terms are concave, so the mean of an uncertain day would overstate it.
        chance = -math.expm1(-rate_of(weights, row))
        expected = 1.5 * math.expm1(chance * size * (1 - _DOUBT * (1 - chance)))
        close_any_day(later, counts[ahead] + (1 - shares[ahead]) * expected, shares[ahead] > 0)
    return later


def remember_in_part(
    params: Params, memory: Floats, day: int, counts: Floats, shares: Floats, usual: ArrayLike = (1,)
) -> Floats:
    """As `remember`, from the ordinal `day`, where only `shares` of each day's incidents have been reported so far.

    What is missing of a day is what the model expected of it, given the `usual` counts of an event day. A share of 0
    is a day that was not observed.
    """
    if len(shares) != len(counts):
        raise ValueError("shares needs a value for each day")
    size = float(np.log1p(np.asarray(usual) / 1.5).mean())
    return _remember_in_part(params.vector, memory, day, counts, shares, size)


@compiled
def quiet_rates(weights: Floats, linear: Floats, memory: Floats, day: int, days: int) -> Floats:
    """X on `day` and the days after it, if all stay quiet. `memory` is moved on past them."""
    row, rates = np.empty(len(weights)), np.empty(days)
    for ahead in range(days):
        describe_history(memory, row)
        describe_calendar(float(day + ahead), row)
        rates[ahead] = mixed(rate_of(weights, row), memory, linear)
        close_day(memory, 0.0)
    return rates


@inner
def _fade(memory: Floats, days: float) -> None:
    for scale in range(_SCALES):
        left = _DECAYS[scale] ** days
        memory[scale] *= left
        memory[_SCALES + scale] *= left


@compiled
def _wait_beyond(weights: Floats, linear: Floats, memory: Floats, day: int) -> float:
    """The sum of survival from `day` on, given that much, in blocks of days that grow longer.

    The long-run rate is held where it is. If it went on falling with the silence, the sum might never end.
    """
    row, total, alive, length = np.empty(len(weights)), 0.0, 1.0, 4.0
    while alive > 1e-7:
        _fade(memory, (length - 1) / 2)
        describe_history(memory, row)
        describe_calendar(day + (length - 1) / 2, row)
        for term in range(2 + _SCALES, 8 + _SCALES if length < 120 else len(row)):
            row[term] = weights[term] / 4  # Over a block, exp(w sin) averages about exp(w² / 4).
        rate = mixed(rate_of(weights, row), memory, linear)
        total -= alive * math.expm1(-rate * length) / math.expm1(rate)
        alive *= math.exp(-rate * length)
        _fade(memory, (length + 1) / 2)
        day, length = day + int(length), math.ceil(1.15 * length)
    return total


@compiled
def _outlook(
    weights: Floats, linear: Floats, memory: Floats, day: int, factors: Floats
) -> tuple[Floats, float, float, float, float]:
    later, row, days = memory.copy(), np.zeros(len(weights)), len(factors)
    rates, wait, alive = quiet_rates(weights, linear, later, day, days), 1.0, 1.0
    for ahead in range(days):
        rates[ahead] *= factors[ahead]
        alive *= math.exp(-rates[ahead])
        wait += alive
    if alive > 1e-9:
        wait += alive * _wait_beyond(weights, linear, later, day + days)
    describe_history(memory, row)
    calm, usual_memory = memory.copy(), memory.copy()
    for scale in range(RECENT):
        row[2 + scale] = calm[scale] = calm[_SCALES + scale] = usual_memory[scale] = 0.0
        usual_memory[_SCALES + scale] = 1.0
    usual = mixed(rate_of(weights, row), usual_memory, linear)
    describe_calendar(float(day), row)
    calendar = mixed(rate_of(weights, row), usual_memory, linear) / usual
    describe_history(calm, row)
    return rates, wait, usual, calendar, min(mixed(rate_of(weights, row), calm, linear) * factors[0], rates[0])


def outlook(params: Params, memory: Floats, day: int, days: int = 30, factors: Floats | None = None) -> Outlook:
    """The forecast for the ordinal `day`, from the memory of all the days before it. `factors` scale each day's."""
    return Outlook(*_outlook(params.vector, params.linear, memory, day, np.ones(days) if factors is None else factors))


def response(params: Params, usual: float, days: int) -> Floats:
    """What one extra event adds to X on each later day, where every sum otherwise stays at the rate `usual`."""
    memory, row, rates = np.zeros(_DAYS + 1), np.zeros(len(params.vector)), []
    memory[_TOTAL], memory[_DAYS] = 1e9 * usual, 1e9
    for lag in (math.inf, *range(days)):
        memory[:_SCALES] = usual + (1 - _DECAYS) * _DECAYS**lag
        describe_history(memory, row)
        rates.append(mixed(rate_of(params.vector, row), memory, params.linear))
    return np.asarray(np.array(rates[1:]) - rates[0])
