"""The cluster test on a rolling window, at the close of a day."""

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from ...models import clustering
from ...state.region import Region
from ...state.table import Slot
from ..contract.messages import Clustering, Message, Window
from ..settings import Settings
from .base import Gauge, LiveModel, Reading
from .forecast.model import LiveForecast

WINDOW_DAYS, SHORTEST_WINDOW_DAYS, FEWEST_EVENT_DAYS = 364, 112, 10

CLUSTERED_AT = 0.01
"""Successive windows overlap, so a year of tests is like about five separate ones (docs/clustering.md)."""

LATEST = Slot("clustering:latest", Clustering)
_P_VALUE = Gauge("clustering_p_value", "Of the latest cluster test.")


class LiveClustering(LiveModel):
    name = "clustering"
    needs = ("forecast",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._forecast = LiveForecast.among(earlier)

    def on_day(self) -> Iterable[Message]:
        if not self.takes_its_turn(self.settings.clustering_every_days):
            return ()
        today = self.region.header.day
        known = self._forecast.known(today)
        stop = known.settled_before(today)
        first = max(stop - WINDOW_DAYS, self._forecast.first_day(today))
        series, observed = self._forecast.counts.series(first, stop), known.shares(first, stop) > 0
        if observed.sum() < SHORTEST_WINDOW_DAYS or np.count_nonzero(series[observed]) < FEWEST_EVENT_DAYS:
            LATEST.discard(self.stored)
            return ()
        result = clustering.seasonal_test(series, permutations=399, enough=15, seed=today, observed=observed)
        half_life = result.details.get("half_life")
        data = Clustering(
            region=self.region.name,
            window=Window(date.fromordinal(first), date.fromordinal(stop - 1)),
            events=int(series[observed].sum()),
            p_value=result.p_value,
            clustered=result.p_value <= CLUSTERED_AT,
            half_life_days=None if half_life is None else float(half_life),
            parameter_version=0,
        )
        if (last := LATEST.get(self.stored)) and last.window.until >= data.window.until:
            return ()  # No further day has settled, and a window is published only once.
        LATEST.set(self.stored, data)
        return (Message(self.region.name, self.day_start(), data),)

    def readings(self) -> Iterable[Reading]:
        if latest := LATEST.get(self.stored):
            yield _P_VALUE, (), latest.p_value

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        LATEST.discard(region.model_state)
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return {"latest": LATEST.get(region.model_state)}
