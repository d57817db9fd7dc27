"""A day's forecast spread over its hours and shifts."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import accumulate
from typing import Any, TypeVar

import msgspec
import numpy as np

from ....models.hours._profile import pulled, smoothed
from ....state.days import SECONDS_PER_DAY, fixed, start_of
from ....state.hour_counts import FEWEST_EVENTS, HourCounts
from ....state.region import Header
from ...contract.messages import Forecast, Shift, TerritoryForecast
from ...contract.shifts import Hours

Daily = TypeVar("Daily", Forecast, TerritoryForecast)
TwoDays = list[list[float]]


class HourProfile:
    def __init__(self, counts: HourCounts) -> None:
        self.counts, self._version = counts, -1
        self._smooth = np.zeros((7, 24))
        self._own: TwoDays | None = None

    def shares(self, day: int, wider: TwoDays | None = None) -> TwoDays | None:
        """Of this day and the next, from the days before. None if too few events have an hour, and none is lent."""
        self.counts.advance(day)
        if self._version != self.counts.version:
            self._version, self._smooth, self._own = self.counts.version, smoothed(self.counts.table()), None
        rows = [(day - 1) % 7, day % 7]
        if wider:
            return list(pulled(self._smooth.take(rows, 0), np.array(wider)).tolist())
        if self._own is None and self._smooth.sum() >= FEWEST_EVENTS - 1e-6:
            self._own = pulled(self._smooth).tolist()
        return None if self._own is None else [self._own[row] for row in rows]


@lru_cache(maxsize=4096)
def _rounded(shares: tuple[float, ...]) -> list[float]:
    """So that they still sum to 1. A region's come round each week, until it has an event."""
    parts = [int(1e5 * share + 0.5) for share in shares]
    parts[parts.index(max(parts))] += 100_000 - sum(parts)
    return [part / 1e5 for part in parts]


def _on_the_day(shares: list[float], day: int, zone: tzinfo) -> list[float]:
    """A clock change drops an hour or repeats one."""
    start, end = start_of(day, zone), start_of(day + 1, zone)
    if end - start != SECONDS_PER_DAY:
        hours = [datetime.fromtimestamp(time, zone).hour for time in np.arange(start, end, 900)]
        weighed = np.bincount(hours, minlength=24) * shares
        shares = (weighed / weighed.sum()).tolist()
    return _rounded(tuple(shares))


@lru_cache(maxsize=8192)
def _ends(hours: Hours, day: date, zone: tzinfo) -> tuple[datetime, ...]:
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    return tuple(fixed(midnight + timedelta(seconds=round(3600 * hour))) for hour in hours[1:])


def mean_of_day(forecast: Forecast | TerritoryForecast) -> float:
    """Cz may have no mean."""
    return forecast.expected_counts["1"].mean or (forecast.expected_counts["7"].mean or 0) / 7


class Hourly:
    """A daily forecast's chances over any span of local hours, counted from its midnight."""

    def __init__(self, forecast: Any, hours: Sequence[float], next_day: Sequence[float], header: Header) -> None:
        first, second = max(forecast.survival[0], 1e-300), max(forecast.survival[1], 1e-300)
        self._rate, self._mean = max(-math.log(first), 1e-12), mean_of_day(forecast)
        later = math.log(first / second) / self._rate if second > 1e-300 else 1
        self._weights = [*hours, *[later * share for share in next_day] * 2]
        self._running = [0.0, *accumulate(self._weights)]
        records = self._mean * (header.events / header.incidents if header.incidents else 1)
        self._excess = max(records / self._rate - 1, 0)

    def _until(self, hour: float) -> float:
        return self._running[int(hour)] + self._weights[int(hour)] * (hour % 1)

    def over(self, hours: Hours, day: date, zone: tzinfo) -> Shift:
        """Events bunch within a day. So a short span's hazard is near its mean, and a whole day's is the hurdle's."""
        share = self._until(hours.end) - self._until(hours.start)
        hazard = self._rate * (1 + self._excess) * share / (1 + self._excess * share)
        start, end = _ends(hours, day, zone)
        return Shift(hours.name, start, end, round(-math.expm1(-hazard), 7), round(self._mean * share, 7))


def with_hours(forecast: Daily, shares: TwoDays | None, shifts: Sequence[Hours], header: Header, zone: tzinfo) -> Daily:
    if shares is None:
        return forecast
    hours, next_day = (_on_the_day(row, forecast.day.toordinal() + ahead, zone) for ahead, row in enumerate(shares))
    hourly = Hourly(forecast, hours, next_day, header)
    each = [hourly.over(one, forecast.day, zone) for one in shifts]
    return msgspec.structs.replace(forecast, hours=hours, hours_next_day=next_day, shifts=each)


class ShiftOutlook(msgspec.Struct, frozen=True):
    """`current` is the rest of the shift that is running at `time`, if one is."""

    time: datetime
    status: str
    current: Shift | None
    next: Shift | None


def outlook_at(
    forecast: Forecast | TerritoryForecast, now: float, shifts: Sequence[Hours], header: Header, zone: tzinfo
) -> ShiftOutlook | None:
    """A time outside the forecast's day is taken to be at its nearer end."""
    if not forecast.hours or not forecast.hours_next_day:
        return None
    day = forecast.day.toordinal()
    local = datetime.fromtimestamp(int(min(max(now, start_of(day, zone)), start_of(day + 1, zone) - 1)), zone)
    hour, hourly = local.hour + local.minute / 60, Hourly(forecast, forecast.hours, forecast.hours_next_day, header)
    spans = [Hours(name, start + ahead, end + ahead) for ahead in (-24, 0, 24) for name, start, end in shifts]
    running = [one._replace(start=hour) for one in spans if one.start <= hour < one.end]
    coming = [one for one in spans if one.start > hour]
    current, following = (hourly.over(one[0], forecast.day, zone) if one else None for one in (running[::-1], coming))
    return ShiftOutlook(local, forecast.status, current, following)
