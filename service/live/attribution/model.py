"""Live attribution: a score on arrival, and a new revision when later events move it or the case is closed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Literal

import msgspec
import numpy as np

from ....models import attribution, hawkes
from ....state.days import SECONDS_PER_DAY, day_of
from ....state.event_rows import EventRows
from ....state.incident import Incident
from ....state.region import Region
from ....state.rivalries import Pair, Timeline
from ....state.table import Slot, Slots
from ...contract.messages import Attribution, Clue, Message, Notice, Score
from ...contract.names import alike, alike_sentence
from ...settings import Settings
from ..base import Fitted, FittedModel, Gauge, LiveModel, Reading
from . import cases

# Which open cases are scored again: after a solved event, the few just before it; and each day, those of these ages.
PROMPT_CASES, PROMPT_DAYS = 5, 7
REVIEW_AGES, REVIEWS_PER_AGE = (1, 2, 4, 8, 16, 32, 64), 20
PROMPTS_PER_DAY = 4
"""A busy rivalry prompts only about this many reviews a day, since one more of its events moves scores little."""

MATERIAL, MOST_REVISIONS = 0.2, 8
"""A revision must move this much probability, or half as much if the lead or `abstain` changes."""

KEPT_SCORES = 10
FIT_EVENTS = 20_000
_CONTEXT = 400  # A rivalry's events on either side of a case that the posterior is shown.

_RECORD = {
    "solved": Gauge("attribution_solved_cases", "Cases that were scored, and later solved."),
    "top_1": Gauge("attribution_top1_ratio", "Of those, the share whose best score was right."),
    "top_3": Gauge("attribution_top3_ratio", "The share where one of the best three was."),
    "confidence": Gauge("attribution_confidence_ratio", "Their mean best score. Calibrated, it equals top1."),
    "log_loss": Gauge("attribution_log_loss", "Their mean log loss."),
}


class Parameters(msgspec.Struct, frozen=True):
    """`model.rivalries` go with `pairs`. The fit saw `events` solved events."""

    model: attribution.Params
    pairs: list[Pair] = []
    events: int = 0


class Evidence(msgspec.Struct, frozen=True):
    """Rows are as in `attribution.Network`, with None for NaN."""

    solved: list[tuple[Pair, list[list[float | None]]]]
    unsolved: list[list[float | None]]
    known: list[tuple[str, ...]]
    start: float
    end: float
    previous: Parameters


class SolvedTally(msgspec.Struct, frozen=True):
    """Sums over solved cases, of how their last open score did."""

    solved: int = 0
    top_1: int = 0
    top_3: int = 0
    confidence: float = 0.0
    log_loss: float = 0.0

    def after(self, last: Attribution, truth: Pair) -> "SolvedTally":
        rank = next((n for n, score in enumerate(last.scores) if score.sides == truth), None)
        p = last.p_other if rank is None else last.scores[rank].p
        hits = self.top_1 + (rank == 0), self.top_3 + (rank in (0, 1, 2))
        return SolvedTally(
            self.solved + 1, *hits, self.confidence + last.scores[0].p, self.log_loss - math.log(max(p, 1e-6))
        )

    def means(self) -> dict[str, float]:
        return (
            {key: getattr(self, key) / (1 if key == "solved" else self.solved) for key in _RECORD}
            if self.solved
            else {}
        )


CASES = Slots("attribution:case:", Attribution)
"""By event id, the last attribution that was published."""

_TALLY = Slot("attribution:record", SolvedTally)


class LiveAttribution(FittedModel[Evidence, Parameters]):
    """`timelines` holds solved events only, so that a guess never becomes evidence for another guess."""

    name = "attribution"
    evidence_type = Evidence
    parameters_type = Parameters
    fit_settings = ("fit_window_days",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._declared = settings.rivalries_of(region.name)
        self.timelines = {pair: Timeline() for pair in self._declared}
        self._open = EventRows(0)
        self._model: tuple[object, attribution.Params] | None = None
        self._fitted = dict(zip(self.parameters.pairs, self.parameters.model.rivalries, strict=True))

    def prior(self) -> Parameters:
        return Parameters(attribution.Params((), novelty=0.002, place_power=1, floor=0.04))

    def adopt(self, parameters: bytes) -> None:
        super().adopt(parameters)
        self._fitted = dict(zip(self.parameters.pairs, self.parameters.model.rivalries, strict=True))

    def params(self, pair: Pair) -> hawkes.Params:
        return self._fitted.get(pair, self.parameters.model.pooled)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        time, pair = incident.time / SECONDS_PER_DAY, incident.sides
        if len(pair) < 2:
            self._open.change(time, event_id, (), sign)
        elif self.settings.feeds_models(incident):
            if (line := self.timelines.get(pair)) is None:
                line = self.timelines[pair] = Timeline()
            line.change(time, event_id, cases.place_of(incident), sign)
            if sign < 0 and not line and pair not in self._declared:
                del self.timelines[pair]

    def _similar_names(self, event_id: str, new: tuple[str, ...], now: float) -> Iterable[Message]:
        """A rivalry's first event may only spell a known group another way."""
        region, known = self.region.name, {name for pair in self.timelines if pair != new for name in pair}
        for names in alike({*known, *new} if not known.issuperset(new) else ()):
            if set(names) - known:
                sentence = alike_sentence(names, f"groups in {region}")
                yield Message(
                    region, now, Notice(region=region, kind="similar_names", sentence=sentence, event_ids=[event_id])
                )

    def within_limits(self, incident: Incident) -> tuple[Incident, Notice] | None:
        most, name = self.settings.max_rivalries, self.region.name
        if len(self.timelines) < most or len(incident.sides) < 2 or incident.sides in self.timelines:
            return None
        sentence = f"{name} already has max_rivalries, {most}, so an incident was counted without its sides."
        return msgspec.structs.replace(incident, sides=()), Notice(region=name, kind="sides_dropped", sentence=sentence)

    def sees(self, incident: Incident) -> object:
        return (incident.time, incident.sides, incident.lat, incident.lon) if len(incident.sides) == 2 else None

    def forget(self, event_id: str) -> None:
        CASES[event_id].discard(self.stored)

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        if (
            removed
            and added
            and (removed.time, removed.sides, removed.lat, removed.lon)
            == (added.time, added.sides, added.lat, added.lon)
        ):
            return []
        last = self._last(event_id)
        if last is None and removed and len(removed.sides) < 2:  # It had nothing to rank, so it was not kept.
            last = self._attribution(event_id, 0, "open", removed.sides, [], 1.0, [])
        revision, found = last.revision + 1 if last else 0, []
        if added and len(added.sides) < 2:
            found = [msgspec.structs.replace(one, revision=revision) for one in self._score([event_id], now)]
        elif last and added:
            if last.case == "open" and last.scores:
                _TALLY.set(self.stored, self._tally().after(last, added.sides))
            found = [self._attribution(event_id, revision, "solved", added.sides, [Score(added.sides, 1.0)], 0.0, [])]
        elif last:
            found = [self._attribution(event_id, revision, "retracted", (), [], 1.0, [])]
        messages = [self._publish(one, now) for one in found]
        if added and len(self.timelines.get(added.sides, ())) == 1:
            messages += self._similar_names(event_id, added.sides, now)
        for solved in (removed, added):
            if not (solved and len(solved.sides) == 2 and self.settings.feeds_models(solved)):
                continue
            time, line = solved.time / SECONDS_PER_DAY, self.timelines.get(solved.sides)
            if not line or len(line) % (1 + (line.before(time) - line.before(time - 1)) // PROMPTS_PER_DAY) == 0:
                messages += self._review(self._cases(time - PROMPT_DAYS, time + 1, PROMPT_CASES), now)
        return messages

    def on_day(self) -> Iterable[Message]:
        if not self.timelines:
            return ()
        now = self.day_start()
        starts = (now / SECONDS_PER_DAY - age for age in reversed(REVIEW_AGES))
        return self._review([case for start in starts for case in self._cases(start, start + 1, REVIEWS_PER_AGE)], now)

    def _cases(self, start: float, end: float, most: int) -> list[str]:
        stop = self._open.before(end)
        return [event_id for _, event_id in self._open.keys[max(self._open.before(start), stop - most) : stop]]

    def _last(self, event_id: str) -> Attribution | None:
        return CASES[event_id].get(self.stored)

    def _tally(self) -> SolvedTally:
        return _TALLY.get(self.stored) or SolvedTally()

    def _review(self, event_ids: list[str], now: float) -> list[Message]:
        lasts = {one: last for one in event_ids if not (last := self._last(one)) or last.revision < MOST_REVISIONS}
        moved = self._score(list(lasts), now, lasts) if lasts else ()
        return [self._publish(one, now) for one in moved]

    def _score(
        self, event_ids: Sequence[str], now: float, lasts: Mapping[str, Attribution | None] | None = None
    ) -> list[Attribution]:
        """The ids are in time order. With `lasts`, only the revisions that are worth publishing come back."""
        incidents = [one for event_id in event_ids if (one := self.region.incidents.get(event_id, Incident))]
        if not self.timelines:
            unranked = zip(event_ids, incidents, strict=True) if lasts is None else ()
            return [self._attribution(key, 0, "open", one.sides, [], 1.0, []) for key, one in unranked]
        pairs, rows = sorted(self.timelines), np.array([cases.row_of(one) for one in incidents])
        lines = [self.timelines[pair] for pair in pairs]
        firsts = [max(line.before(rows[0, 0]) - _CONTEXT, 0) for line in lines]
        solved = [
            line.rows[first : line.before(rows[-1, 0]) + _CONTEXT] for line, first in zip(lines, firsts, strict=True)
        ]
        allowed = cases.candidates([one.sides for one in incidents], pairs)
        network = attribution.Network(solved, rows, allowed, -math.inf, max(now / SECONDS_PER_DAY, rows[-1, 0]))
        params = self._model_for(pairs)
        found = []
        for u, chances in enumerate(attribution.from_solved(params, network)):
            scores, p_other = cases.ranked(chances, pairs, allowed[u])
            clues, revision = [], 0
            if lasts is not None:
                if not self._material(last := lasts[event_ids[u]], scores):
                    continue
                revision = last.revision + 1 if last else 1
            if scores:
                k = pairs.index(scores[0].sides)
                clues = cases.clues(
                    params, network, u, k, [key for _, key in lines[k].keys[firsts[k] : firsts[k] + len(solved[k])]]
                )
            found.append(self._attribution(event_ids[u], revision, "open", incidents[u].sides, scores, p_other, clues))
        return found

    def _model_for(self, pairs: list[Pair]) -> attribution.Params:
        if self._model is None or self._model[0] != (self.version, pairs):
            self._model = (
                (self.version, pairs),
                replace(self.parameters.model, rivalries=tuple(map(self.params, pairs))),
            )
        return self._model[1]

    def _material(self, last: Attribution | None, scores: list[Score]) -> bool:
        before = {score.sides: score.p for score in last.scores} if last else {}
        moved = math.fsum(max(score.p - before.get(score.sides, 0), 0) for score in scores[:KEPT_SCORES])
        abstain = cases.abstains(scores, self.parameters.events, self.settings.abstain_below)
        turned = last and last.scores and scores and (scores[0].sides, abstain) != (last.scores[0].sides, last.abstain)
        return moved >= (MATERIAL / 2 if turned else MATERIAL)

    def _attribution(
        self,
        event_id: str,
        revision: int,
        case: Literal["open", "solved", "retracted"],
        known: tuple[str, ...],
        scores: list[Score],
        p_other: float,
        clues: list[Clue],
    ) -> Attribution:
        incident = self.region.incidents.get(event_id, Incident)
        assert incident is not None
        return Attribution(
            region=self.region.name,
            event_id=event_id,
            event_time=datetime.fromtimestamp(incident.time, UTC),
            revision=revision,
            case=case,
            known_sides=known,
            scores=scores,
            p_other=p_other,
            abstain=case != "solved" and cases.abstains(scores, self.parameters.events, self.settings.abstain_below),
            evidence=clues,
            status="ok" if self.parameters.events >= cases.WARM_EVENTS else "warming_up",
            model="posterior",
            parameter_version=self.version,
        )

    def _publish(self, data: Attribution, now: float) -> Message:
        if data.scores or data.revision:
            rest = math.fsum(score.p for score in data.scores[KEPT_SCORES:])
            kept = msgspec.structs.replace(data, scores=data.scores[:KEPT_SCORES], p_other=min(data.p_other + rest, 1))
            CASES[data.event_id].set(self.stored, kept)
        return Message(self.region.name, now, data)

    def readings(self) -> Iterable[Reading]:
        return ((_RECORD[key], (), value) for key, value in self._tally().means().items())

    def history(self) -> tuple[int, int]:
        if not self.timelines:
            return 0, self.region.header.day
        today = self.day_start() / SECONDS_PER_DAY
        first = min([today, *(line.keys[0][0] for line in self.timelines.values() if line)])
        return sum(line.before(today) for line in self.timelines.values()), day_of(
            round(first * SECONDS_PER_DAY, 3), self.region.zone
        )

    def evidence(self) -> Evidence:
        end = self.day_start() / SECONDS_PER_DAY
        times = np.concatenate(
            [line.between(end - self.settings.fit_window_days, end)[:, 0] for line in self.timelines.values()]
        )
        start = float(np.sort(times)[-FIT_EVENTS:][0]) if len(times) else end - 1
        close_up = partial(self.region.header.coverage.close_up, end=end, zone=self.region.zone)
        lines = ((pair, close_up(self.timelines[pair].between(start, end)).tolist()) for pair in sorted(self.timelines))
        solved = [(pair, rows) for pair, rows in lines if rows]
        unsolved = (self.region.incidents.get(key, Incident) for key in self._cases(start, end, FIT_EVENTS))
        coverage = self.region.header.coverage
        counted = [one for one in unsolved if one and self.settings.feeds_models(one) and not coverage.in_gap(one.day)]
        open_rows = close_up(np.array([cases.row_of(one) for one in counted]).reshape(-1, 4))
        first = min([end - 1, *(rows[0][0] for _, rows in solved)]) if coverage.gaps else start
        kept = open_rows[:, 0] >= first
        known = [one.sides for one, keep in zip(counted, kept, strict=True) if keep]
        return Evidence(solved, open_rows[kept].tolist(), known, first, end, self.parameters)

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        if not evidence.solved:
            return Fitted(evidence.previous)
        pairs, solved = (
            [pair for pair, _ in evidence.solved],
            [np.array(rows, dtype=float) for _, rows in evidence.solved],
        )
        unsolved, allowed = (
            np.array(evidence.unsolved, dtype=float).reshape(-1, 4),
            cases.candidates(evidence.known, pairs),
        )
        network = attribution.Network.of(solved, unsolved, allowed, start=evidence.start, end=evidence.end)
        new, old = attribution.fit(network, live=True).params, evidence.previous
        pooled, previous = (
            old.model.pooled if new.pooled.explosive else new.pooled,
            dict(zip(old.pairs, old.model.rivalries, strict=True)),
        )
        kept = tuple(
            previous.get(pair, pooled) if one.explosive else one for pair, one in zip(pairs, new.rivalries, strict=True)
        )
        parameters = Parameters(replace(new, rivalries=kept, pooled=pooled), pairs, len(network.rows))
        return Fitted(parameters, sum(one.explosive for one in (new.pooled, *new.rivalries)))

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return super().summary(region) | {"record": (_TALLY.get(region.model_state) or SolvedTally()).means()}
