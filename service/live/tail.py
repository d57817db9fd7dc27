"""Large-event risk, live: the tail is refitted now and then, and the number of events comes from the forecaster."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import msgspec
import numpy as np

from ...models import counts, tail
from ...state.days import SECONDS_PER_DAY
from ...state.incident import Incident
from ...state.region import Region
from ...state.severities import Severities, Tolls
from ...state.table import Slot
from ..contract.messages import Chance, Message, Risk, Tail, TailScope
from ..settings import Settings
from .base import Fitted, FittedModel, Gauge, LiveModel, Reading
from .forecast.model import LiveForecast

BOOTSTRAPS, FIT_CHECKS, BINS = 400, 99, 20
MOST_CATEGORIES = 6
POOLED = "(all regions)"

FEWEST_CONFIDENT, REJECTED_BELOW = 50, 0.05
"""Fewer events in the tail than this, or a goodness-of-fit p-value below this, and an estimate is not to be trusted."""

_RISK = Gauge("large_event_probability", "Under the power law, where the fit is sound.", ("size", "horizon_days"))


class Scope(msgspec.Struct, frozen=True):
    """A fit to all of a region's tolls, or to one category's.

    `chances[model][i]` is about the chance that any one event reaches the ith size: its 5% and 95% points over the
    bootstrap, then its means in `BINS` equal shares of the replicates.
    """

    category: str | None
    status: str
    events: int
    n_tail: int = 0
    xmin: float | None = None
    alpha: float | None = None
    goodness_of_fit: float | None = None
    chances: dict[str, list[list[float]]] = {}


class Parameters(msgspec.Struct, frozen=True):
    """`largest` is the few largest tolls that the fit saw."""

    sizes: tuple[int, ...]
    scopes: list[Scope] = []
    largest: list[int] = []


class Evidence(msgspec.Struct, frozen=True):
    sizes: tuple[int, ...]
    tolls: Tolls


class Share(msgspec.Struct, frozen=True):
    """What a region gives to the pooled estimate. `events` is the mean and size of its count, by horizon."""

    time: float
    tolls: Tolls
    events: dict[int, tuple[float, float]]


LATEST = Slot("tail:latest", Tail)
SHARE = Slot("tail:share", Share)
_RECENT = Slot("tail:recent", list[float])


def verdict(n_tail: int, goodness_of_fit: float) -> str:
    return "too_few_events" if n_tail < FEWEST_CONFIDENT else "rejected" if goodness_of_fit < REJECTED_BELOW else "ok"


def _fit_scope(category: str | None, tolls: Mapping[int, int], incidents: int, sizes: Sequence[int]) -> Scope:
    observed = tail.Sizes.of(list(tolls), list(tolls.values()))
    if len(observed.values) < 2:
        return Scope(category, "too_few_events", observed.n)
    law = tail.fit(observed).params
    n_tail = observed.at_or_above(law.xmin)
    plausible = tail.goodness_of_fit(observed, replicates=FIT_CHECKS, seed=0) if verdict(n_tail, 1) == "ok" else None
    status, chances = verdict(n_tail, plausible or 1), {}
    if status == "ok":
        ensembles = [one for (one,) in tail.bootstrap([observed], replicates=BOOTSTRAPS, seed=0)]
        for model in tail.MODELS:
            each = [np.concatenate([np.prod(one.chance(model, size), axis=0) for one in ensembles]) for size in sizes]
            ordered = np.sort(each) / incidents
            ends = np.quantile(ordered, [0.05, 0.95], axis=1).T
            chances[model] = np.column_stack((ends, ordered.reshape(len(sizes), BINS, -1).mean(axis=2))).tolist()
    return Scope(category, status, observed.n, n_tail, law.xmin, law.alpha, plausible, chances)


def _message(
    region: str, time: float, version: int, fit: Parameters, events: Mapping[int, counts.NegativeBinomial]
) -> Message:
    def risks(scope: Scope) -> list[Risk]:
        found = []
        for at, size in enumerate(fit.sizes):
            for horizon, number in events.items():
                models: dict[str, Chance | None] = dict.fromkeys(tail.MODELS)
                for model, chances in scope.chances.items():
                    low, high, *bins = (
                        -np.expm1(-number.k * np.log1p(number.m / number.k * np.array(chances[at])))
                    ).tolist()
                    models[model] = Chance(sum(bins) / len(bins), (low, high))
                found.append(Risk(size, horizon, number.m, models))
        return found

    scopes = [
        TailScope(
            one.category, one.status, one.events, one.n_tail, one.xmin, one.alpha, one.goodness_of_fit, risks(one)
        )
        for one in fit.scopes or [Scope(None, "too_few_events", 0)]
    ]
    overall = {name: value for name, value in msgspec.structs.asdict(scopes[0]).items() if name != "category"}
    return Message(region, time, Tail(region=region, **overall, categories=scopes[1:], parameter_version=version))


class LiveTail(FittedModel[Evidence, Parameters]):
    name = "tail"
    needs = ("forecast",)
    fit_settings = ("tail_sizes",)
    evidence_type = Evidence
    parameters_type = Parameters

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._forecast, self._severities = LiveForecast.among(earlier), Severities()

    def prior(self) -> Parameters:
        return Parameters(self.settings.tail_sizes)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if self.settings.feeds_models(incident, needs_day=False):
            self._severities.change(incident, sign)

    def on_day(self) -> Iterable[Message]:
        if (last := self.latest()) and not self._answers_the_settings(last):
            self.withdraw(self.region, self.day_start())
        if not self.due_to_publish(self.settings.tail_every_days, has_current=self.latest() is not None):
            return ()
        if not self.history()[0]:
            return self.withdraw(self.region, self.day_start())
        events = {days: self._forecast.events_within(days) for days in self.settings.tail_horizons_days}
        message = _message(self.region.name, self.day_start(), self.version, self.parameters, events)
        share = Share(message.time, self.evidence().tolls, {days: (one.m, one.k) for days, one in events.items()})
        assert isinstance(message.data, Tail)
        LATEST.set(self.stored, message.data)
        SHARE.set(self.stored, share)
        if chance := latest.estimates[0].models["powerlaw"] if (latest := self.latest()) else None:
            _RECENT.set(self.stored, [*self.recent()[-6:], chance.p])
        return (message,)

    def _answers_the_settings(self, last: Tail) -> bool:
        """If not, its chances are of something else, and the alert must not compare new ones with them."""
        asked = product(self.settings.tail_sizes, dict.fromkeys(self.settings.tail_horizons_days))
        return [(risk.size, risk.horizon_days) for risk in last.estimates] == list(asked)

    def latest(self) -> Tail | None:
        return LATEST.get(self.stored)

    def recent(self) -> list[float]:
        """The last few published chances for the first size and horizon, oldest first."""
        return _RECENT.get(self.stored) or []

    def readings(self) -> Iterable[Reading]:
        for risk in latest.estimates if (latest := self.latest()) else ():
            if chance := risk.models["powerlaw"]:
                yield _RISK, (str(risk.size), str(risk.horizon_days)), chance.p

    def history(self) -> tuple[int, int]:
        return self._severities.deadly_before(self.region.header.day)

    def outdated(self) -> bool:
        """Also refit when one of the largest tolls is new or corrected, since those decide the estimate."""
        sound = self.parameters.scopes and self.parameters.scopes[0].status != "too_few_events"
        moved = sound and self._severities.largest(self.region.header.day) != self.parameters.largest
        return bool(moved)

    def suits_settings(self) -> bool:
        return self.parameters.sizes == self.settings.tail_sizes

    def sees(self, incident: Incident) -> object:
        return None if incident.deaths is None else (incident.deaths, incident.category, incident.count)

    def evidence(self) -> Evidence:
        return Evidence(self.settings.tail_sizes, self._severities.before(self.region.header.day))

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        tolls = evidence.tolls
        everything = sum(map(Counter, tolls.by_category.values()), Counter[int]())
        named = sorted(
            (name for name in tolls.by_category if name), key=lambda name: -sum(tolls.by_category[name].values())
        )
        parts = [
            (None, everything),
            *((name, tolls.by_category[name]) for name in named[:MOST_CATEGORIES] if len(tolls.by_category) > 1),
        ]
        scopes = [_fit_scope(name, part, tolls.incidents, evidence.sizes) for name, part in parts]
        return Fitted(Parameters(evidence.sizes, scopes, Severities.largest_of(everything)))

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        LATEST.discard(region.model_state)
        SHARE.discard(region.model_state)
        _RECENT.discard(region.model_state)
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return super().summary(region) | {"latest": LATEST.get(region.model_state)}


def pooled_evidence(shares: Sequence[Share], settings: Settings) -> Evidence:
    merged: dict[str, Counter[int]] = {}
    for share in shares:
        for category, tolls in share.tolls.by_category.items():
            merged.setdefault(category, Counter()).update(tolls)
    return Evidence(settings.tail_sizes, Tolls.of(merged, sum(share.tolls.incidents for share in shares)))


def pooled_message(shares: Sequence[Share], fit: Parameters, settings: Settings) -> Message:
    """Regions are taken as independent. The version is the day of the newest share, counted from 1970."""
    events = {}
    for days in settings.tail_horizons_days:
        if parts := [share.events[days] for share in shares if days in share.events]:
            mean = sum(m for m, _ in parts)
            events[days] = counts.NegativeBinomial(mean, mean**2 / sum(m * m / k for m, k in parts))
    time = max(share.time for share in shares)
    return _message(POOLED, time, int(time // SECONDS_PER_DAY), fit, events)
