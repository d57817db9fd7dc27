"""The daily forecast and its updates."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from itertools import pairwise
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import counts
from ....models.multiscale import Outlook
from ....state.coverage import Coverage, implausible_silence
from ....state.day_counts import DayCounts
from ....state.hour_counts import HourCounts
from ....state.incident import Incident
from ....state.region import Region, is_territory
from ....state.shot_noise import LevelMemory, ScaleMemory
from ....state.table import Slot
from ...contract.messages import Counts, Drivers, Expected, Forecast, Message, TerritoryForecast
from ...contract.shifts import hours_of
from ...settings import DEFAULT_MODEL, Settings
from ..base import Fitted, FittedModel, Gauge, LiveModel, Reading
from . import forecasters
from .completeness import ReportDelays, recent_days
from .forecasters import BURN_IN_DAYS, HORIZONS, Choice, Evidence, Parameters
from .shifts import Daily, HourProfile, TwoDays, with_hours
from .track_record import COUNT_SPANS, SPANS, Outcomes, Published, TrackRecord, constant_rate, published_in

LISTED_COUNTS = 10
QUANTILES = {str(level): level for level in (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)}
WARM_DAYS, WARM_EVENT_DAYS = 60, 20

Totals = dict[int, counts.NegativeBinomial]
Status = Literal["ok", "warming_up", "stale_feed"]

_PROBABILITY = Gauge("event_probability", "Today's daily p_event.")
_RELATIVE_RISK = Gauge("relative_risk", "Today's p_event over a normal day's.")
_STATUS = Gauge("status", "1 for the status of today's forecast.", ("status",))
_SCORES = {
    "days": Gauge("scored_forecasts", "Published daily forecasts in the track record."),
    "gain": Gauge("gain", "Their log probability gain over the constant rate."),
    "count_gain": Gauge("count_gain", "Their counts' log probability gain over Cz."),
    "brier": Gauge("brier_score", "Their mean squared error."),
    "calibration_error": Gauge("calibration_error", "Their mean gap from the observed frequency, by bin."),
}
_COVERAGE = Gauge("interval_coverage_ratio", "How often the 90% interval held the count.", ("span",))
_SURVIVAL = Gauge("survival_brier_score", "Mean squared error of the chance of no event.", ("span",))
_NO_DAYS, _DRIVEN = np.zeros(0), (counts.Cse, counts.Csi)


class Changes(msgspec.Struct, frozen=True):
    """How often the counts have changed, when they last did, and whether a forecast has reflected it."""

    sequence: int = 0
    time: float | None = None
    published: bool = True


LATEST = {kind: Slot(f"forecast:{kind}", Forecast) for kind in ("daily", "update")}
_CHANGES = Slot("forecast:changes", Changes)


def day_counts(p_event: float, sizes: counts.Distribution, model: str) -> Counts:
    """Porter and White's equation 1."""
    probabilities = [1 - p_event, *(p_event * p for p in sizes.head(LISTED_COUNTS))]
    quantiles, y, below = {}, 0, probabilities[0]
    for name, level in QUANTILES.items():
        while below < level and y < LISTED_COUNTS:
            y += 1
            below += probabilities[y]
        quantiles[name] = y if below >= level else sizes.upper_quantile((1 - level) / p_event)
    mean = p_event * sizes.expected()
    return Counts(probabilities, max(1 - sum(probabilities), 0), quantiles, mean if mean < math.inf else None, model)


def expected_of(total: counts.NegativeBinomial) -> Expected:
    return Expected(total.m, *total.quantiles((0.05, 0.95)))


class LiveForecast(FittedModel[Evidence, Parameters]):
    name = "forecast"
    evidence_type = Evidence
    parameters_type = Parameters
    fit_settings: ClassVar[tuple[str, ...]] = ("model", "kernel", "count_model", "fit_window_days")
    regression_share = 1 / 3
    """Of a count over up to 30 days, where most days are quiet. The levels, which follow a surge, give the rest."""

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self.counts = DayCounts()
        self._memory = ScaleMemory(self.counts)
        self._memory.cover(region.header.coverage)
        self._delays = ReportDelays(region)
        self.hours, self._shifts = HourProfile(HourCounts(region.zone)), hours_of(settings.shifts)
        self._record_is_current, self._is_whole = False, is_territory(region.name)
        self._record = TrackRecord(region.model_state, self.counts, region.header.day, settings.track_record_days)
        self._scored: tuple[object, dict[str, Any]] = None, {}
        self._derive()

    def _derive(self) -> None:
        self._forecaster = forecasters.forecaster(self.parameters, self.counts, self._memory, self.region.header.day)
        self._cached: tuple[tuple[int, Coverage], Outlook] | None = None
        self._sizes = forecasters.count_params(self.parameters)
        self._levels = LevelMemory(self.counts, self._forecaster.season)

    def prior(self) -> Parameters:
        return forecasters.prior(Choice.of(self.settings))

    def adopt(self, parameters: bytes) -> None:
        super().adopt(parameters)
        self._derive()

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if self.settings.feeds_models(incident):
            flip = self.counts.add(incident.day, sign * incident.count)
            self._cached = None
            self.hours.counts.change(incident, sign, self.region.header.day)
            self._delays.change(event_id, incident, sign)
            self._memory.changed(incident.day)
            self._levels.changed(incident.day)
            self._forecaster.changed(incident.day, flip)
            if flip:
                self._record.rescore(incident.day)
            if self._record_is_current and self._is_whole:  # It has no `on_event`.
                self._record.recount(incident.day)

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        old, new = (self._counted(removed), self._counted(added))
        if old != new:
            days = [one[0] for one in (old, new) if one]
            for day in days:
                self._record.recount(day)
            if min(days) <= self.region.header.day:
                self._request_update(now)
        return ()

    def _counted(self, incident: Incident | None) -> tuple[int, int] | None:
        return (incident.day, incident.count) if incident and self.settings.feeds_models(incident) else None

    def on_coverage(self, now: float) -> None:
        self._memory.cover(self.region.header.coverage)
        self._delays.forget()
        self._record_is_current = False
        self._request_update(now)

    def known(self, day: int) -> Coverage:
        """What is in, as the open day or the next begins."""
        return self._delays.known(day)

    def first_day(self, day: int) -> int:
        """Where observation began, as seen from `day`."""
        return self.region.header.coverage.since or self.counts.before(day)[1]

    def _scorable(self) -> Coverage:
        """As `known`, but neither are the days of events that have expired or turned out to be strays."""
        header = self.region.header
        known, bound = self.known(header.day), max(header.kept_from, header.counted_from)
        return msgspec.structs.replace(known, since=bound) if bound > (known.since or 0) else known

    def _update_record(self) -> None:
        (self._record.follow if self._record_is_current else self._record.start_over)(self._scorable())
        self._record_is_current = True

    def _changes(self) -> Changes:
        return _CHANGES.get(self.stored) or Changes()

    def _request_update(self, now: float) -> None:
        if not self._is_whole:  # It has only a daily forecast.
            _CHANGES.set(self.stored, Changes(self._changes().sequence + 1, now, False))

    def on_day(self) -> Iterable[Message]:
        today, stored, start = self.region.header.day, self.stored, self.day_start()
        self._forecaster.open_day(today)
        self._record.open_day(today)
        self._update_record()
        LATEST["update"].discard(stored)
        changes = self._changes()
        if changes.time is not None and changes.time >= start:  # The day opens in arrears, after a backfill.
            self._request_update(changes.time)
        elif self.counts[today]:  # Today's events arrived before it began. Only the update may use them.
            self._request_update(start)
        elif not changes.published:
            _CHANGES.set(stored, Changes(changes.sequence, changes.time))
        if not self._has_events_before(today):
            LATEST["daily"].discard(stored)
            return ()
        return (self._publish("daily", today, 0, start),)

    def skip_day(self) -> None:
        self._forecaster.open_day(self.region.header.day)
        self._record.open_day(self.region.header.day)

    def _has_events_before(self, day: int) -> bool:
        """Events that patrols found show that the region exists, though they do not feed its forecast."""
        header = self.region.header
        return self.counts.before(day)[0] > 0 or (not self.counts.days and header.events > header.strays)

    def on_batch(self) -> Iterable[Message]:
        self._update_record()
        changes = self._changes()
        if changes.published or changes.time is None or self.region.rehearsing:
            return ()
        _CHANGES.set(self.stored, Changes(changes.sequence, changes.time))
        return (self._publish("update", self.region.header.day + 1, changes.sequence, changes.time),)

    def _publish(self, kind: Literal["daily", "update"], day: int, sequence: int, time: float) -> Message:
        outlook = self._outlook(day)
        hazards = outlook.rates.cumsum()
        survival, rate = np.exp(-hazards).tolist(), float(outlook.rates[0])
        p_event, p_normal = min(max(1 - survival[0], 1e-12), 1 - 1e-12), -math.expm1(-outlook.usual)
        driven = isinstance(self._sizes, _DRIVEN)
        sizes = self._sizes.on_a_day(self.counts.series(day - 1500, day) if driven else _NO_DAYS, rate)
        totals, surge = self._totals(day, hazards)
        if type(sizes) is counts.NegativeBinomial:
            sizes = counts.NegativeBinomial(sizes.m * surge**p_event, sizes.k, truncated=True)
        on_the_day = day_counts(p_event, sizes, self.parameters.count_model)
        expected = {"1": Expected(on_the_day.mean, on_the_day.quantiles["0.05"], on_the_day.quantiles["0.95"])}
        expected |= {str(span): expected_of(total) for span, total in totals.items()}
        event_days, _, last = self.counts.before(day)
        forecast = Forecast(
            region=self.region.title,
            day=date.fromordinal(day),
            kind=kind,
            sequence=sequence,
            timezone=self.region.header.timezone,
            status=self.status(day),
            last_event_day=date.fromordinal(last) if event_days else None,
            p_event=p_event,
            survival=survival,
            expected_days_to_next=outlook.expected_wait if outlook.expected_wait < math.inf else None,
            p_normal=p_normal,
            relative_risk=p_event / p_normal,
            drivers=self._drivers(day, outlook),
            counts=on_the_day,
            expected_counts=expected,
            skill=self._record.skill(),
            baseline=outlook.baseline,
            excitation=rate - outlook.baseline,
            model=self.parameters.choice.model,
            parameter_version=self.version,
            completeness=recent_days(self.counts, self.known(day), self.first_day(day), day),
            territory=self.region.header.territory,
            borrowed=self._borrowed(day),
        )
        forecast = self._with_hours(forecast) if kind == "daily" else forecast
        LATEST[kind].set(self.stored, forecast)
        if kind == "daily":
            shape = (sizes.s,) if isinstance(sizes, counts.Zeta) else (sizes.m, sizes.k)
            self._keep(forecast, forecast.expected_days_to_next, shape, totals)
        return Message(self.region.title, time, self._as_published(forecast))

    def _with_hours(self, forecast: Daily) -> Daily:
        shares = self.hours.shares(self.region.header.day, self._wider_hours())
        return with_hours(forecast, shares, self._shifts, self.region.header, self.region.zone)

    def _wider_hours(self) -> TwoDays | None:
        return None

    def _totals(self, day: int, hazards: NDArray[np.float64]) -> tuple[Totals, float]:
        """By span; and how far the levels have moved the week's mean from the regression's."""
        now = self._levels.before(day, self.region.header.day, self.first_day(day), self.known(day))
        params, (a_week, a_month) = self.parameters.levels, self.parameters.totals
        (_, *means), (_, *sizes) = params.means(now, self._levels.seasons(day, day + COUNT_SPANS[-1])), params.sizes
        week, month = a_week.at(float(hazards[6])).m, a_month.at(float(hazards[29])).m
        share = self.regression_share * math.exp(-float(hazards[0]))
        if self.parameters.choice.model != DEFAULT_MODEL:  # Porter and White's models keep their own.
            share, sizes[:3] = 1.0, (a_week.k, a_month.k, a_month.k)
        for at, mean in enumerate((week, month * means[1] / means[2], month)):
            means[at] += share * (mean - means[at])
        for at, (shorter, span) in enumerate(pairwise(COUNT_SPANS) if share < 1 else ()):  # A longer span holds more.
            means[at + 1] = max(means[at + 1], means[at] * (1 + 0.1 * (span - shorter) / shorter))
        return dict(zip(COUNT_SPANS, map(counts.NegativeBinomial, means, sizes), strict=True)), means[0] / week

    def _drivers(self, day: int, outlook: Outlook) -> Drivers:
        return Drivers(outlook.usual, outlook.calendar, float(outlook.rates[0]) / outlook.usual / outlook.calendar)

    def _borrowed(self, day: int) -> tuple[Literal["weights", "level"], ...]:
        return ()

    def _as_published(self, forecast: Forecast) -> Forecast:
        return forecast

    def _keep(
        self, forecast: Forecast | TerritoryForecast, wait: float | None, sizes: tuple[float, ...], totals: Totals
    ) -> None:
        day, expected = forecast.day.toordinal(), forecast.expected_counts
        event_days, observed = self.counts.before(day)[0], self.known(day).days(self.first_day(day), day)
        published = Published(
            day,
            (forecast.p_event, 1 - forecast.survival[SPANS[1] - 1], 1 - forecast.survival[SPANS[2] - 1]),
            constant_rate(event_days, max(observed, event_days)),
            forecast.p_normal,
            wait,
            tuple((expected[str(span)].low, expected[str(span)].high) for span in SPANS),
            sizes,
            self.parameters.s,
            tuple([(float(f"{one.m:.5g}"), int(100 * one.k) / 100) for one in totals.values()]),
            forecast.status == "ok",
        )
        self._record.add(published)

    def status(self, day: int) -> Status:
        if self.in_outage(day) or self._silent(day):
            return "stale_feed"
        if self.parameters.days < WARM_DAYS:
            return "warming_up"
        # Since the fit, retractions or a later start may have taken most of the history away.
        days = self.known(day).days(self.first_day(day), day)
        event_days = min(self.parameters.event_days, self.counts.before(day)[0])
        return "ok" if days >= WARM_DAYS and event_days >= WARM_EVENT_DAYS else "warming_up"

    def in_outage(self, day: int) -> bool:
        coverage = self.region.header.coverage
        return coverage.in_gap(day) and coverage.in_gap(day - 1)

    def _silent(self, day: int) -> bool:
        """A day counts toward a silence only by the share of its reports that should be in."""
        event_days, _, last = self.counts.before(day)
        if last >= day - 1:
            return False
        known = self.known(day)
        silence = known.days(last + 1, day)
        if self.settings.stale_after_days is not None:
            return silence >= self.settings.stale_after_days
        return implausible_silence(silence, event_days, known.days(self.first_day(day), last + 1))

    def chance(self, day: int) -> tuple[float, float]:
        """Of an event on the open day or the next, and on a normal day."""
        outlook = self._outlook(day)
        return -math.expm1(-float(outlook.rates[0])), -math.expm1(-outlook.usual)

    def chance_alone(self, day: int) -> float:
        """As `chance`, with nothing from a territory, and with no work for the days that follow."""
        return -math.expm1(-float(self._forecaster.outlook(day, self.known(day), 1).rates[0]))

    def _outlook(self, day: int) -> Outlook:
        basis = day, self.known(day)
        if self._cached is None or self._cached[0] != basis:
            self._cached = basis, self._compute(*basis)
        return self._cached[1]

    def _compute(self, day: int, known: Coverage) -> Outlook:
        return self._forecaster.outlook(day, known)

    def memory_before(self, day: int) -> NDArray[np.float64]:
        """The default forecaster's."""
        return self._memory.before(day)

    def today(self) -> Forecast | None:
        return LATEST["daily"].get(self.stored)

    def events_within(self, days: int) -> counts.NegativeBinomial:
        """From the start of today. Past thirty days the last year's rate holds, as uncertain as the first thirty."""
        today, span = self.region.header.day, HORIZONS[days > HORIZONS[0]]
        near = self._totals(today, self._outlook(today).rates.cumsum())[0][span]
        return counts.NegativeBinomial(near.m * min(days / span, 1) + max(days - span, 0) * self._last_year(), near.k)

    def _last_year(self) -> float:
        """Events a day. A young region has thirty quiet days added."""
        today = self.region.header.day
        first = max(self.first_day(today), today - 365)
        shares = self.known(today).shares(first, today)
        added = max(min(30, 365 - (today - first)), 30 - shares.sum())
        return float(self.counts.series(first, today) @ (shares > 0) / (shares.sum() + added))

    def readings(self) -> Iterable[Reading]:
        if daily := self.today():
            yield _PROBABILITY, (), daily.p_event
            yield _RELATIVE_RISK, (), daily.relative_risk
            yield from ((_STATUS, (one,), one == daily.status) for one in ("ok", "warming_up", "stale_feed"))
        moment = self.region.header.day, self._changes().sequence
        if self._scored[0] != moment:
            outcomes = Outcomes().add(published_in(self.stored), self.counts, self.region.header.day, self._scorable())
            self._scored = moment, outcomes.scores(with_counts=False) if outcomes.forecasts else {}
        if scores := self._scored[1]:
            yield from ((gauge, (), scores[key]) for key, gauge in _SCORES.items())
            yield from ((_COVERAGE, (span,), share) for span, share in scores["coverage"].items())
            yield from ((_SURVIVAL, (span,), one["brier"]) for span, one in scores["survival"].items())

    def fitted_days(self) -> tuple[int, int]:
        """The span that a fit scores. Where the first event starts the window, its day has an event by choice."""
        today, declared = self.region.header.day, self.region.header.coverage.since
        stop = self.known(today).settled_before(today)
        return max(declared or self.first_day(today) + 1, stop - self.settings.fit_window_days), stop

    def history(self) -> tuple[int, int]:
        (start, stop), today = self.fitted_days(), self.region.header.day
        anything = self.region.header.coverage.days(start, stop) > 0
        return self.counts.before(stop)[0] if anything else 0, self.first_day(today)

    def suits_settings(self) -> bool:
        return self.parameters.choice == Choice.of(self.settings)

    def sees(self, incident: Incident) -> object:
        return incident.day, incident.count

    def evidence(self) -> Evidence:
        scored_from, stop = self.fitted_days()
        start = max(self.first_day(stop), scored_from - BURN_IN_DAYS)
        series, memory = self.counts.series(start, stop).astype(int).tolist(), self._memory.before(scored_from).tolist()
        gaps = self.region.header.coverage.gaps
        return Evidence(Choice.of(self.settings), start, series, scored_from - start, memory, gaps)

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        return Fitted(forecasters.refit(evidence))

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        for slot in LATEST.values():
            slot.discard(region.model_state)
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        version = cls.version_slot().get(region.model_state)
        latest = {kind: LATEST[kind].get(region.model_state) for kind in ("daily", "update")}
        return super().summary(region) | latest | {"parameters": version and version.parameters}
