"""How the published hours and shifts did."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from ....models import scoring
from ....state.days import start_of
from ....state.incident import Incident
from ...contract.messages import Forecast
from ...live.forecast.model import LiveForecast


class HourScores:
    def __init__(self, stop: int) -> None:
        self._stop = stop
        self._hours: dict[tuple[str, int], list[float]] = {}
        self._shifts: dict[str, list[tuple[float, float, float]]] = defaultdict(list)

    def add(self, daily: Forecast) -> None:
        if daily.hours and daily.day.toordinal() < self._stop:
            self._hours[daily.region, daily.day.toordinal()] = daily.hours
            self._shifts[daily.region] += [
                (one.start.timestamp(), one.end.timestamp(), one.p_event) for one in daily.shifts or ()
            ]

    def take(self, other: "HourScores") -> None:
        """Of other regions or days."""
        self._hours |= other._hours
        for name, shifts in other._shifts.items():
            self._shifts[name] += shifts

    def scores(self, regions: Mapping[str, LiveForecast]) -> dict[str, Any] | None:
        """`gain` is for each incident, over a flat day. None if no forecast had hours."""
        gains, chances, happened = list[float](), list[float](), list[bool]()
        for name, live in regions.items():
            held = (one for _, one in live.region.incidents.items(Incident))
            incidents = [one for one in held if not one.retracted and live.settings.feeds_models(one)]
            for one in (one for one in incidents if (name, one.day) in self._hours):
                share = self._hours[name, one.day][datetime.fromtimestamp(one.time, live.region.zone).hour]
                gains.append(math.log(24 * max(share, 1e-5)))
            spans, times = np.reshape(self._shifts[name], (-1, 3)), np.sort([one.time for one in incidents])
            starts, ends, stated = spans[spans[:, 1] <= start_of(self._stop, live.region.zone)].T
            chances += stated.tolist()
            happened += np.ravel(times.searchsorted(ends) > times.searchsorted(starts)).tolist()
        if not gains:
            return None
        return {
            "incidents": len(gains),
            "gain": float(np.mean(gains)),
            "shifts": scoring.reliability(chances, happened),
        }
