"""The daily forecast and its updates: the SE1 hurdle with zeta counts."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...models import counts, hurdle
from ...state.days import start_of
from ...state.incident import Incident
from ...state.region import Region
from ...state.shot_noise import DayCounts, ShotNoise
from ..messages import Counts, Forecast, Message
from ..settings import Settings
from .base import FitFailed, Fitted, LiveModel

SURVIVAL_DAYS = 30
LISTED_COUNTS = 10
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
WARM_DAYS, WARM_EVENT_DAYS = 60, 20
STALE_DAYS, STALE_CHANCE = 7, 1e-4
BURN_IN_DAYS = 365


class Parameters(msgspec.Struct, frozen=True):
    """`days` and `event_days` are how much history the fit saw."""

    hurdle: hurdle.Params
    counts: counts.Params
    days: int = 0
    event_days: int = 0


class Evidence(msgspec.Struct, frozen=True):
    counts: list[int]
    burn_in: int


class Changes(msgspec.Struct, frozen=True):
    """How often the counts have changed, when they last did, and whether a forecast has reflected it."""

    sequence: int = 0
    time: float | None = None
    published: bool = True


class CountTable:
    """The zeta distribution, tabulated once for all the forecasts of a parameter version."""

    def __init__(self, params: counts.Params) -> None:
        self._params = params
        self._pmf: list[float] = counts.pmf(params, range(1, LISTED_COUNTS + 1)).tolist()
        self._rising = -np.array([counts.tail(params, y) for y in range(1000)])
        self._mean = counts.mean(params)

    def on_a_day(self, p_event: float) -> Counts:
        """Porter and White's equation 1."""
        beyond = [(1 - level) / p_event for level in QUANTILES]
        found = self._rising.searchsorted([-share for share in beyond]).tolist()
        return Counts(
            probabilities=[1 - p_event, *(p_event * p for p in self._pmf)],
            p_more=-p_event * float(self._rising[LISTED_COUNTS]),
            quantiles={
                str(level): y if y < len(self._rising) else counts.upper_quantile(self._params, share)
                for level, share, y in zip(QUANTILES, beyond, found, strict=True)
            },
            mean=p_event * self._mean if math.isfinite(self._mean) else None,
        )


class LiveForecast(LiveModel[Evidence, Parameters]):
    name = "forecast"
    evidence_type = Evidence
    parameters_type = Parameters
    prior = Parameters(hurdle.PRIOR, counts.PRIOR)

    def __init__(self, region: Region, settings: Settings, version: int, parameters: Parameters) -> None:
        super().__init__(region, settings, version, parameters)
        self.counts = DayCounts()
        self._derive(region.header.day)

    def _derive(self, today: int) -> None:
        self.noise = ShotNoise(self.parameters.hurdle, self.counts, today)
        self._table = CountTable(self.parameters.counts)
        self._named = asdict(self.parameters.hurdle) | asdict(self.parameters.counts)

    def adopt(self, version: int, parameters: Parameters) -> None:
        super().adopt(version, parameters)
        self._derive(self.noise.today)

    def change(self, incident: Incident, sign: int) -> None:
        if self.drives(incident) and (flip := self.counts.add(incident.day, sign * incident.count)):
            self.noise.change(incident.day, flip)

    def on_event(self, event_id: str, gone: Incident | None, come: Incident | None, now: float) -> Iterable[Message]:
        before, after = ((one.day, one.count) if one and self.drives(one) else None for one in (gone, come))
        if before != after and min(one[0] for one in (before, after) if one) <= self.noise.today:
            self._mark(now)
        return ()

    def _changes(self) -> Changes:
        return self.region.notes.get("forecast:changes", Changes) or Changes()

    def _mark(self, now: float) -> None:
        self.region.notes.set("forecast:changes", Changes(self._changes().sequence + 1, now, False))

    def on_day(self) -> Iterable[Message]:
        self.noise.advance(self.counts[self.noise.today] > 0)
        today, notes = self.noise.today, self.region.notes
        start = start_of(today, self.region.zone)
        notes.discard("forecast:update")
        changes = self._changes()
        if changes.time is not None and changes.time >= start:  # The day opens in arrears, after a backfill.
            self._mark(changes.time)
        elif self.counts[today]:  # These came early. The daily forecast leaves them out, and an update follows.
            self._mark(start)
        elif not changes.published:
            notes.set("forecast:changes", Changes(changes.sequence, changes.time))
        if not self.region.header.events:
            notes.discard("forecast:daily")
            return ()
        return (self._publish("daily", today, self.noise.from_today(), 0, start),)

    def on_batch(self) -> Iterable[Message]:
        changes = self._changes()
        if changes.published or changes.time is None:
            return ()
        self.region.notes.set("forecast:changes", Changes(changes.sequence, changes.time))
        today = self.noise.today
        noise = self.noise.from_tomorrow(self.counts[today] > 0)
        return (self._publish("update", today + 1, noise, changes.sequence, changes.time),)

    def _publish(
        self,
        kind: Literal["daily", "update"],
        day: int,
        noise: NDArray[np.float64],
        sequence: int,
        time: float,
    ) -> Message:
        params = self.parameters.hurdle
        excitation = params.alpha * noise
        survival = hurdle.survival(params.baseline, excitation, SURVIVAL_DAYS).tolist()
        forecast = Forecast(
            region=self.region.name,
            day=date.fromordinal(day),
            kind=kind,
            sequence=sequence,
            timezone=self.region.header.timezone,
            status=self._status(day),
            p_event=1 - survival[0],
            survival=survival,
            expected_days_to_next=hurdle.expected_wait(params.baseline, excitation),
            counts=self._table.on_a_day(1 - survival[0]),
            baseline=params.baseline,
            excitation=float(excitation[0]),
            model="SE1",
            parameter_version=self.version,
            parameters=self._named,
        )
        self.region.notes.set(f"forecast:{kind}", forecast)
        return Message(self.region.name, time, forecast)

    def _status(self, day: int) -> Literal["ok", "warming_up", "stale_feed"]:
        event_days, first, last = self.counts.before(day)
        silence = day - last - 1
        if self.settings.stale_after_days is not None:
            stale = silence >= self.settings.stale_after_days
        else:  # Thirty extra quiet days keep a region's first few events from setting a high expectation.
            usual = event_days / (last - first + 31)
            stale = silence >= STALE_DAYS and (1 - usual) ** silence < STALE_CHANCE
        if stale:
            return "stale_feed"
        warm = self.parameters.days >= WARM_DAYS and self.parameters.event_days >= WARM_EVENT_DAYS
        return "ok" if warm else "warming_up"

    def history(self) -> tuple[int, int]:
        return self.counts.before(self.region.header.day)[:2]

    def evidence(self) -> Evidence:
        today = self.region.header.day
        first = self.history()[1]
        scored_from = max(first + 1, today - self.settings.fit_window_days)  # The first day has an event by choice.
        start = max(first, scored_from - BURN_IN_DAYS)
        return Evidence(self.counts.series(start, today), scored_from - start)

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        series = np.array(evidence.counts)
        scored = series[evidence.burn_in :]
        days, sizes = (
            hurdle.fit(series, burn_in=evidence.burn_in, regularised=True),
            counts.fit(scored, regularised=True),
        )
        if not (days.converged and sizes.converged):
            raise FitFailed("the search did not converge")
        return Fitted(Parameters(days.params, sizes.params, len(scored), int(np.count_nonzero(scored))))

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return {kind: region.notes.get(f"forecast:{kind}", Forecast) for kind in ("daily", "update")}
