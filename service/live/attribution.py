"""Live attribution: each rivalry's share of the Hawkes intensity at an unsolved event, from the past alone."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal

import msgspec

from ...models import hawkes
from ...state.days import SECONDS_PER_DAY, day_of, start_of
from ...state.incident import Incident
from ...state.region import Region
from ...state.rivalries import Pair, Rivalries
from ..messages import Attribution, Message, Score
from ..settings import Settings
from .base import FitFailed, Fitted, FittedModel, LiveModel

LISTED_SCORES = 50
WARM_EVENTS = 20


class Parameters(msgspec.Struct, frozen=True):
    """`newcomer` serves rivalries that the fit did not see. `events` is how many solved events it saw."""

    newcomer: hawkes.Params
    rivalries: list[tuple[Pair, hawkes.Params]] = []
    events: int = 0


class Evidence(msgspec.Struct, frozen=True):
    rivalries: list[tuple[Pair, list[float]]]
    start: float
    end: float
    previous: Parameters


class Heat(msgspec.Struct, frozen=True):
    """A rivalry just after its latest event, which was at `time`. Rates are per day."""

    sides: Pair
    events: int
    time: float
    intensity: float
    params: hawkes.Params


class LiveAttribution(FittedModel[Evidence, Parameters]):
    name = "attribution"
    evidence_type = Evidence
    parameters_type = Parameters

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self.rivalries = Rivalries()
        self._fitted = dict(self.parameters.rivalries)
        self._changed: set[Pair] = set()

    def prior(self) -> Parameters:
        return Parameters(hawkes.PRIOR)

    def adopt(self, parameters: bytes) -> None:
        super().adopt(parameters)
        self._fitted = dict(self.parameters.rivalries)
        self._changed.update(self.rivalries.timelines)

    def params(self, pair: Pair) -> hawkes.Params:
        return self._fitted.get(pair, self.parameters.newcomer)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if len(incident.sides) == 2 and self.drives(incident):
            move = self.rivalries.add if sign > 0 else self.rivalries.remove
            move(incident.sides, incident.time / SECONDS_PER_DAY)
            self._changed.add(incident.sides)

    def on_event(self, event_id: str, gone: Incident | None, come: Incident | None, now: float) -> Iterable[Message]:
        key = f"attribution:revision:{event_id}"
        published = self.region.notes.get(key, int)
        if gone and come and (gone.time, gone.sides) == (come.time, come.sides):
            return ()
        case: Literal["open", "solved", "retracted"]
        if come and len(come.sides) < 2:
            case, scores = "open", self._scores(come)
        elif published is None:
            return ()
        elif come:
            case, scores = "solved", [Score(come.sides, 1.0)]
        else:
            case, scores = "retracted", []
        revision = 0 if published is None else published + 1
        self.region.notes.set(key, revision)
        warm = self.parameters.events >= WARM_EVENTS
        attribution = Attribution(
            region=self.region.name,
            event_id=event_id,
            revision=revision,
            case=case,
            known_sides=come.sides if come else (),
            scores=scores[:LISTED_SCORES],
            p_other=math.fsum(score.p for score in scores[LISTED_SCORES:]) if scores else 1.0,
            abstain=case != "solved" and not (warm and scores and scores[0].p >= self.settings.abstain_below),
            status="ok" if warm else "warming_up",
            model="lambda",
            parameter_version=self.version,
        )
        return (Message(self.region.name, now, attribution),)

    def _scores(self, incident: Incident) -> list[Score]:
        time = incident.time / SECONDS_PER_DAY
        intensities = {
            pair: (params := self.params(pair)).intensity(timeline.level(time, params.omega))
            for pair, timeline in self.rivalries.candidates(incident.sides, time)
        }
        shares = hawkes.lambda_score(list(intensities.values()))
        return sorted(map(Score, intensities, shares), key=lambda score: (-score.p, score.sides))

    def on_batch(self) -> Iterable[Message]:
        for pair in self._changed:
            key = "attribution:rivalry:" + msgspec.json.encode(pair).decode()
            if timeline := self.rivalries.timelines.get(pair):
                params, latest = self.params(pair), timeline.times[-1]
                level = timeline.level(latest, params.omega) + len(timeline.between(latest, math.inf))
                heat = Heat(pair, len(timeline.times), latest * SECONDS_PER_DAY, params.intensity(level), params)
                self.region.notes.set(key, heat)
            else:
                self.region.notes.discard(key)
        self._changed.clear()
        return ()

    def _today(self) -> float:
        return start_of(self.region.header.day, self.region.zone) / SECONDS_PER_DAY

    def history(self) -> tuple[int, int]:
        events, first = self.rivalries.before(self._today())
        return events, day_of(round(first * SECONDS_PER_DAY, 3), self.region.zone)

    def evidence(self) -> Evidence:
        end = self._today()
        start = max(self.rivalries.before(end)[1], end - self.settings.fit_window_days)
        within = ((pair, timeline.between(start, end)) for pair, timeline in self.rivalries.timelines.items())
        return Evidence(sorted((pair, times) for pair, times in within if times), start, end, self.parameters)

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        if not evidence.rivalries:
            return Fitted(evidence.previous)
        pairs, series = zip(*evidence.rivalries, strict=True)
        network = hawkes.fit_network(series, start=evidence.start, end=evidence.end)
        fits = (network.pooled, *network.rivalries)
        if not all(fit.converged for fit in fits):
            raise FitFailed("the search did not converge")
        newcomer = evidence.previous.newcomer if network.pooled.params.explosive else network.pooled.params
        previous = dict(evidence.previous.rivalries)
        kept = [
            (pair, previous.get(pair, newcomer) if fit.params.explosive else fit.params)
            for pair, fit in zip(pairs, network.rivalries, strict=True)
        ]
        return Fitted(Parameters(newcomer, kept, sum(map(len, series))), sum(fit.params.explosive for fit in fits))

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        heats = [heat for _, heat in region.notes.items(Heat, "attribution:rivalry:")]
        return super().summary(region) | {"rivalries": sorted(heats, key=lambda heat: heat.sides)}
