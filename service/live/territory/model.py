"""A territory's own model: it refits for all its regions, prepares each day for them, and sums their forecasts."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from ....models import counts, multiscale
from ....state.coverage import FOREVER, joined
from ....state.region import Region
from ....state.table import Slot
from ...contract.messages import Drivers, Forecast, Message, TerritoryForecast
from ...settings import Settings
from ..base import Fitted, LiveModel
from ..forecast.completeness import recent_days
from ..forecast.forecasters import SURVIVAL_DAYS, Choice
from ..forecast.model import WARM_DAYS, LiveForecast, expected_of
from ..forecast.shifts import mean_of_day
from ..forecast.track_record import COUNT_SPANS, PUBLISHED
from . import days, shared
from .member import MemberForecast, usual_phrases
from .shared import TODAY, Evidence, MemberEvidence, Parameters, Today

LATEST = Slot("territory:daily", TerritoryForecast)

_OWN_LEVEL = 0.5
"""The weight of the territory's own level in its counts. Chosen on New York to 2015 and Philadelphia to 2020."""

Members = Callable[[], Iterable[tuple[Region, LiveModel | None]]]
"""Each region that is not retired, by name, with its forecast unless that is out."""


class LiveTerritory(LiveForecast):
    """It is shown all its regions' incidents, so its counts, delays, status and track record are a region's."""

    name = "territory"
    evidence_type: Any = Evidence
    parameters_type: Any = Parameters
    parameters: Parameters
    fit_settings = (*LiveForecast.fit_settings, "territories")

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel], members: Members) -> None:
        super().__init__(region, settings, earlier)
        self._members = members

    def prior(self) -> Parameters:
        return shared.prior(Choice.of(self.settings))

    def _taking_part(self, day: int) -> list[LiveForecast]:
        models = (model for region, model in self._members() if region.header.backfill is None)
        return [model for model in models if isinstance(model, LiveForecast) and model.counts.before(day)[0]]

    def prepare(self) -> None:
        """The territory's day has opened, and its regions' days are about to."""
        today, parameters = self.region.header.day, self.parameters
        own = {}
        for model in self._taking_part(today):
            if isinstance(model, MemberForecast):
                model.follow()
                own[model.region.name] = multiscale.sums_of(model.memory_as_known(today)).tolist()
        known = days.Known.of(self.region, self.settings, today, today + SURVIVAL_DAYS + 1, today)
        terms, paths = days.terms_of(known, today, parameters.normals), np.zeros((2, SURVIVAL_DAYS + 1))
        for term, values in terms.items():
            paths[int(term.startswith("covariate:"))] += parameters.effects.get(term, 0) * values
        phrases, missing = days.phrases(known, terms, parameters.effects), days.missing_today(known, parameters.normals)
        sums = np.reshape(list(own.values()), (-1, 6)).sum(axis=0).tolist()
        (holiday, covariates), hours = paths.tolist(), self.hours.shares(today)
        TODAY.set(
            self.stored, Today(today, holiday, covariates, phrases, missing, sums, own, hours, self._scales(today))
        )
        days.forget(self.region, today - self.settings.fit_window_days - 100)

    def _scales(self, today: int) -> tuple[float, ...]:
        """A surge shows in the whole long before it does in any thin region. Yesterday's sums stand for today's."""
        last, known, members = TODAY.get(self.stored), self.known(today), self._taking_part(today)
        kept = [one.totals for model in members if (one := PUBLISHED[today - 1].get(model.stored)) and one.totals]
        settled = (one for one in members if one.first_day(today) <= today - 365)
        lately = sum(one.counts.total(today - 90, today) for one in settled)
        same_places = len(kept) == len(members) and lately >= 0.95 * self.counts.total(today - 90, today) > 0
        if not (last and last.day == today - 1 and same_places and self.status(today) == "ok"):
            return (1.0,) * len(COUNT_SPANS)
        now = self._levels.before(today, today, self.first_day(today), known)
        _, *means = self.parameters.whole.means(now, self._levels.seasons(today, today + COUNT_SPANS[-1]))
        unscaled = np.sum(kept, axis=0)[:, 0] / last.scales
        return tuple(((means / unscaled) ** _OWN_LEVEL).clip(0.6, 1.7).round(4).tolist())

    def on_day(self) -> Iterable[Message]:
        today = self.region.header.day
        self._record.open_day(today)
        self._update_record()
        dailies, left_out = {}, []
        for region, model in self._members():
            daily = model.today() if isinstance(model, LiveForecast) else None
            if daily and daily.day.toordinal() == today and (kept := PUBLISHED[today].get(region.model_state)):
                dailies[region.name] = daily, kept.totals
            elif model is None or (isinstance(model, LiveForecast) and model.counts.before(today)[0]):
                left_out.append(region.name)
        if not dailies:
            return self.withdraw(self.region, self.day_start())
        return (Message(self.region.title, self.day_start(), self._sum(today, dailies, left_out)),)

    def _sum(self, today: int, dailies: dict[str, tuple[Forecast, Any]], left_out: list[str]) -> TerritoryForecast:
        each = [daily for daily, _ in dailies.values()]
        hazards = -np.log(np.maximum([one.survival for one in each], 1e-300))
        summed = np.maximum(self.parameters.together * hazards.sum(axis=0), hazards.max(axis=0))
        rate, scale = float(summed[0]), float(summed[0] / hazards[:, 0].sum())
        usual = scale * sum(one.drivers.usual_level for one in each)
        p_event, p_normal = (min(max(-math.expm1(-x), 1e-12), 1 - 1e-12) for x in (rate, usual))
        sizes = dict(zip((1, *COUNT_SPANS), self.parameters.whole.sizes, strict=True))
        totals = {}
        for at, span in enumerate(COUNT_SPANS):
            means = np.array(
                [one.expected_counts[str(span)].mean or 0 if kept else 0 for one, kept in dailies.values()]
            )
            excess = sum(mean**2 / kept[at][1] for mean, (_, kept) in zip(means, dailies.values(), strict=True) if kept)
            total = max(float(means.sum()), 1e-9)  # Its variance is at least that of independent regions.
            totals[span] = counts.NegativeBinomial(total, min(sizes[span], total**2 / max(float(excess), 1e-30)))
        on_the_day = sum(map(mean_of_day, each))
        expected = {
            str(span): expected_of(one)
            for span, one in {1: counts.NegativeBinomial(on_the_day, sizes[1]), **totals}.items()
        }
        status = self.status(today)
        forecast = TerritoryForecast(
            territory=self.region.title,
            day=date.fromordinal(today),
            timezone=self.region.header.timezone,
            status="warming_up" if left_out and status == "ok" else status,
            p_event=p_event,
            p_normal=p_normal,
            relative_risk=p_event / p_normal,
            survival=np.exp(-summed).tolist(),
            expected_counts=expected,
            drivers=self._summed_drivers(each, usual, rate),
            skill=self._record.skill(),
            regions={name: daily.p_event for name, (daily, _) in dailies.items()},
            left_out=left_out,
            completeness=recent_days(self.counts, self.known(today), self.first_day(today), today),
            parameter_version=self.version,
        )
        LATEST.set(self.stored, forecast := self._with_hours(forecast))
        self._keep(forecast, None, (), totals)
        return forecast

    def _summed_drivers(self, each: list[Forecast], usual: float, rate: float) -> Drivers:
        weights = [one.drivers.usual_level for one in each]
        calendar, today = (
            float(np.average([one.drivers.calendar for one in each], weights=weights)),
            TODAY.get(self.stored),
        )
        holiday, covariates = (today.holiday[0], today.covariates[0]) if today else (0.0, 0.0)
        recent = math.log(rate / usual / calendar)
        found = [*(today.phrases if today else ()), *usual_phrases(math.log(calendar) - holiday - covariates)]
        words = days.in_words([*found, (recent, f"{self.region.title} is {'up' if recent > 0 else 'down'}")])
        factors = math.exp(recent), math.exp(holiday), math.exp(covariates)
        return Drivers(usual, calendar, *factors, words=words, missing=today.missing if today else ())

    def chance(self, day: int) -> tuple[float, float]:
        latest = LATEST.get(self.stored)
        return (latest.p_event, latest.p_normal) if latest else (0.0, 1.0)

    def today(self) -> Any:
        return LATEST.get(self.stored)

    def outdated(self) -> bool:
        """A region with a history has joined."""
        today, fitted = self.region.header.day, self.parameters.regions
        new = (
            one for one in self._taking_part(today) if isinstance(one, MemberForecast) and one.region.name not in fitted
        )
        return any(one.first_day(today) < today - self.settings.refit_days - WARM_DAYS for one in new)

    def evidence(self) -> Any:
        members, (first, stop) = self._taking_part(self.region.header.day), self.fitted_days()
        first = max(first, stop - max(shared.MOST_REGION_DAYS // max(len(members), 1), 365))
        found = []
        for model in members:
            own_first, own_stop = model.fitted_days()
            if (start := max(own_first, first)) < stop:
                event_days = model.counts.event_days(start, stop)
                gaps = joined([*model.region.header.coverage.gaps, (own_stop, FOREVER)])
                sizes, memory = [model.counts[day] for day in event_days], model.memory_before(start).tolist()
                offsets = [day - first for day in event_days]
                found.append(MemberEvidence(model.region.name, start - first, offsets, sizes, memory, gaps))
        known = days.Known.of(self.region, self.settings, first, stop, self.region.header.day)
        return Evidence(Choice.of(self.settings), first, stop, found, known, self.region.header.coverage.gaps)

    @staticmethod
    def fit(evidence: Any) -> Fitted[Any]:
        return Fitted(shared.refit(evidence))

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        LATEST.discard(region.model_state)
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        version = cls.version_slot().get(region.model_state)
        return {"parameter_version": version.number if version else 0, "daily": LATEST.get(region.model_state)}
