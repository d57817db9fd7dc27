"""Predict, then learn: the engine's own forecasts over a file, scored beside three simpler forecasters."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import date
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import scoring
from ....models._recursions import geometric_sums
from ....state.coverage import Coverage
from ....state.days import day_of
from ....state.incident import Incident
from ....state.region import Partition, Region, is_territory
from ...engine import Engine
from ...errors import UserError
from ...files import EventFile
from ...live import LIVE_MODELS
from ...live.forecast.model import LiveForecast
from ...live.forecast.track_record import Outcomes, Published, constant_rate, published_in
from ...settings import Settings
from ..enough import too_little
from .alerts import alert_record
from .hours import HourScores
from .runs import Run, Runs

Watch = Callable[[Any, str], Iterable[Any]]
"""Goes through a replay, or any steps that have a length, for whoever wants to show their progress under a label."""

RIVALS = {"constant": "Constant rate", "moving_average": "Moving average", "SE1": "SE1"}


@dataclass(frozen=True)
class RegionTest:
    """One region's test days, from `forecasts[0].day`. `chances` has each forecaster's p_event, ours as `model`."""

    live: LiveForecast
    forecasts: list[Published]
    counts: NDArray[np.float64]
    chances: dict[str, NDArray[np.float64]]

    @property
    def days(self) -> NDArray[np.int64]:
        return np.array([one.day for one in self.forecasts])

    def log_scores(self, name: str) -> NDArray[np.float64]:
        return scoring.log_scores(self.chances[name], self.counts > 0)


def moving_average(event_days: NDArray[np.float64], known_on: NDArray[np.int64] | None = None) -> NDArray[np.float64]:
    """Each day's forecast: 0.9 × an exponential average of event days (half-life 90 days) + 0.1 × their mean.

    An event day counts from the day after it is `known_on`. The average makes no allowance for those still to come.
    """
    decay, days = 0.5 ** (1 / 90), np.arange(len(event_days))
    told = days if known_on is None else known_on
    news, faded = (
        np.bincount(told + 1, event_days * fade, len(days))[: len(days)] for fade in (1, decay ** (told - days))
    )
    mean = constant_rate(news.cumsum(), days)
    average = geometric_sums(np.append((1 - decay) * faded, 0), decay)[1:]
    return np.asarray(0.9 * (average + decay**days * mean) + 0.1 * mean)


def _final(live: LiveForecast) -> Coverage:
    """Once the whole file is in, no report is still to come."""
    header = live.region.header
    return Coverage(max(header.kept_from, header.coverage.since or 0), header.coverage.gaps)


def _restored(regions: dict[str, Region], settings: Settings) -> dict[str, LiveForecast]:
    """Each region's and territory's forecast model, as it ended."""
    others = tuple(model.name for model in LIVE_MODELS if model is not LiveForecast)
    asked = msgspec.structs.replace(settings, disable=others, clock="events", timezone=None, timezones={})
    engine = Engine(Partition(regions=regions), asked, lambda _: Future())
    found = {name: one for name in sorted(regions) for one in engine.models(name) if one.key == "forecast"}
    return {name: one for name, one in found.items() if isinstance(one, LiveForecast)}


class Backtest:
    """With `parallel`, a large one uses every core. The program's main module must then be safe to import."""

    def __init__(
        self, file: EventFile, settings: Settings, test_from: date, watch: Watch, *, parallel: bool = False
    ) -> None:
        if file.first is None or file.last is None:
            raise UserError(f"{file.path} has no events to test on")
        self.file, self.settings = file, settings
        self.first, self.stop = test_from.toordinal(), file.last + 1
        if self.first >= self.stop:
            raise UserError(f"--test-from {test_from} is after the last day, {date.fromordinal(file.last)}")
        whole, run = msgspec.structs.replace(settings, track_record_days=10**7), Run(HourScores(self.stop))
        for part in watch(Runs(file, whole, self.first, parallel=parallel), settings.model):
            run.add(part)
        self._alerts, self._drivers, self._rival = run.alerts, run.drivers, run.rival
        ours = _restored(run.regions, whole)
        self.hours = run.hours.scores({name: one for name, one in ours.items() if not is_territory(name)})
        self.territories = {one.region.title: ours.pop(name) for name, one in list(ours.items()) if is_territory(name)}
        self.regions = {name: self._region(live) for name, live in ours.items() if self._tested(live)}
        if not self.regions:
            raise UserError("no day can be tested: a region's forecasts begin on the day after its first event")

    def _tested(self, live: LiveForecast) -> list[Published]:
        return [
            one
            for one in published_in(live.region.model_state)
            if self.first <= one.day < self.stop and _final(live).share(one.day)
        ]

    def _region(self, live: LiveForecast) -> RegionTest:
        forecasts = self._tested(live)
        start = min(live.first_day(self.stop), forecasts[0].day)
        days = start + np.flatnonzero(_final(live).shares(start, self.stop))
        series, at = (
            live.counts.series(start, self.stop)[days - start],
            np.searchsorted(days, [one.day for one in forecasts]),
        )
        told: dict[int, int] = {}
        for _, one in live.region.incidents.items(Incident):
            if not one.retracted and self.settings.feeds_models(one):
                told[one.day] = min(day_of(one.known_at(), live.region.zone), told.get(one.day, self.stop))
        known_on = np.searchsorted(days, [told.get(day, day) for day in days.tolist()])
        chances = {
            "model": np.array([one.p_event for one in forecasts]),
            "constant": np.array([one.p_constant for one in forecasts]),
            "moving_average": moving_average((series > 0).astype(float), known_on)[at],
            "SE1": np.array([self._rival[live.region.name, one.day] for one in forecasts]),
        }
        return RegionTest(live, forecasts, series[at], chances)

    def daily_gain(self, name: str, over: str, regions: Iterable[RegionTest] | None = None) -> NDArray[np.float64]:
        """Summed over regions, for each day of the test period."""
        total = np.zeros(self.stop - self.first)
        for region in self.regions.values() if regions is None else regions:
            total[region.days - self.first] += region.log_scores(name) - region.log_scores(over)
        return total

    def _scores(self, regions: list[RegionTest], seed: int) -> dict[str, Any]:
        outcomes = Outcomes()
        for region in regions:
            outcomes.add(region.forecasts, region.live.counts, self.stop, _final(region.live))
        happened = np.concatenate([region.counts > 0 for region in regions])
        begins = min(region.forecasts[0].day for region in regions) - self.first
        days = len(np.unique(np.concatenate([region.days for region in regions])))
        rivals, caution = {}, too_little(int(happened.sum()), days, what="event day")
        for name in RIVALS:
            lead = self.daily_gain("model", name, regions)[begins:]
            rivals[name] = {
                "gain": float(self.daily_gain(name, "constant", regions).sum()),
                "brier": float(np.mean((np.concatenate([one.chances[name] for one in regions]) - happened) ** 2)),
                "our_lead": float(lead.sum()),
                "our_lead_ci": None if caution else scoring.block_interval(lead, seed=seed),
            }
        return outcomes.scores() | {"baselines": rivals, "caution": caution}

    def report(self, seed: int) -> dict[str, Any]:
        period = {"test_from": date.fromordinal(self.first), "until": date.fromordinal(self.stop - 1)}
        by_region = {name: self._scores([region], seed) for name, region in self.regions.items()}
        total = self._scores(list(self.regions.values()), seed)
        alerts = alert_record(self._alerts, self.file, self.first, total["days"] / 365.25)
        scores = {"model": self.settings.model, **period, **total, "alerts": alerts, "regions": by_region}
        scores["hours"] = self.hours
        return scores | {"territories": {name: self._territory(live) for name, live in self.territories.items()}}

    def _territory(self, live: LiveForecast) -> dict[str, Any]:
        """Its own forecasts' scores. `terms` has the gain that its regions would lose without each factor."""
        outcomes = Outcomes().add(self._tested(live), live.counts, self.stop, _final(live))
        terms = dict.fromkeys(("territory", "holiday", "covariates"), 0.0)
        members = {name: one for name, one in self.regions.items() if one.live.region.lead is live.region}
        for name, region in members.items():
            rates = -np.log1p(-region.chances["model"])
            for term in terms:
                factors = [getattr(self._drivers.get((name, one.day)), term, None) or 1 for one in region.forecasts]
                without = scoring.log_scores(-np.expm1(-rates / factors), region.counts > 0)
                terms[term] += float((region.log_scores("model") - without).sum())
        return (outcomes.scores() if outcomes.forecasts else {"days": 0}) | {"terms": terms}
