"""A territory as the unit of time: its regions' days open together, between two steps of its own."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import pairwise

from ...state.coverage import Coverage, Span, covers, joined
from ...state.region import Backfill, Declared, Outcome, Region
from ..contract.controls import Covariate
from ..live.base import LiveModel
from ..live.territory import days
from ..live.territory.model import LiveTerritory
from ..settings import Settings
from .interface import Arrival, Output, Refusal
from .models import FAULTS, Models
from .refits import Refits, Result, Submit
from .region import RunningRegion

MISSING_SHARE = 0.05
"""A day is a gap for the territory if regions with more than this share of its incidents did not observe it."""


class RunningTerritory:
    """It has the methods by which the engine moves a `RunningRegion` through time. Call `restore` once all are in."""

    def __init__(
        self,
        region: Region,
        settings: Settings,
        submit: Submit,
        output: Output,
        now: float,
        touch: Callable[[str], None],
    ) -> None:
        self.region, self._header, self._output, self._touch = region, region.header, output, touch
        self.members: dict[str, RunningRegion] = {}
        self.models = Models(region, settings, submit, output, now, members=self._forecasts)

    @property
    def newest(self) -> float | None:
        return max((one.newest for one in self.members.values() if one.newest is not None), default=None)

    def _in_order(self) -> list[RunningRegion]:
        return [one for _, one in sorted(self.members.items()) if not one.region.header.retired]

    def _forecasts(self) -> Iterator[tuple[Region, LiveModel | None]]:
        return ((one.region, one.models.running.get("forecast")) for one in self._in_order())

    def restore(self) -> None:
        self.models.restore(pair for one in self.members.values() for pair in one.models.passed_on.items())

    def take_covariate(self, arrival: Arrival, record: Covariate) -> None:
        if refusal := days.keep(self.region, record, arrival.received):
            self._output.refusals.append(Refusal(arrival, *refusal))
        else:
            self._output.outcomes[Outcome.CONTROL] += 1

    def follow_backfill(self, member: Region, *, marked: bool = False) -> None:
        """After a region's record. A new territory waits for every history; a live one goes on without a late one."""
        header, own = self._header, member.header.backfill
        if own and header.backfill:  # A mark can bring the end nearer, and an event can only put it off.
            others = self._backfills() if marked else [header.backfill]
            header.backfill = Backfill(header.backfill.since, max(one.until for one in (own, *others)))
        elif own:
            header.wake = min(header.wake or own.until, own.until)

    def _backfills(self) -> list[Backfill]:
        return [backfill for one in self._in_order() if (backfill := one.region.header.backfill)]

    def unfinished_refit(self) -> Future[Result] | None:
        waiting = (one.unfinished_refit() for one in self.members.values())
        return self.models.unfinished_refit() or next(filter(None, waiting), None)

    def names(self) -> list[str]:
        return [self.region.name, *self.members]

    def is_unborn(self) -> bool:
        """No region has published a daily forecast."""
        with_events = [one for one in self.members.values() if one.window.events.days]
        return bool(with_events) and all(one.is_unborn() for one in with_events)

    def is_empty(self) -> bool:
        return not any(one.window.events.days for one in self.members.values())

    def skip_to(self, day: int) -> None:
        self._header.day = day
        for one in self._in_order():
            one.skip_to(day)
            self._touch(one.region.name)
        self.restore()

    def skip_strays(self, day: int) -> None:
        start = min((one.start_after_leap(day) for one in self._in_order() if one.window.events.days), default=day)
        if start > self._header.day:
            self.skip_to(start)

    def end_history(self) -> None:
        for one in self._in_order():
            one.end_history()
            self._touch(one.region.name)

    def step(self, now: float, *, on_wall_clock: bool) -> None:
        header, self.models.now = self._header, now
        if header.backfill:
            for one in (one for one in self._in_order() if one.region.header.backfill):
                one.step(now, on_wall_clock=on_wall_clock)
            header.live_from, header.backfill = header.day, None
            header.day = min([header.day, *(one.region.header.day for one in self._in_order())])
            self.restore()
        elif header.wake is not None and header.wake <= now:
            self._wake(now)
        elif any(day <= header.day for day in self.models.faults().values()):
            FAULTS.discard(self.region.model_state)
            self.restore()
            if again := self.models.faults():  # These count as tomorrow's, or the day would never open.
                FAULTS.set(self.region.model_state, dict.fromkeys(again, header.day + 1))
        else:
            self._open_day(now, on_wall_clock=on_wall_clock)

    def _wake(self, now: float) -> None:
        """A region whose history is in gets today's forecast at once, and none in arrears."""
        for one in self._in_order():
            if (backfill := one.region.header.backfill) and backfill.until <= now:
                one.step(now, on_wall_clock=True)
                one.skip_to(self._header.day - 1)
                self._level(one, now, on_wall_clock=True)
        self._header.wake = min((one.until for one in self._backfills()), default=None)

    def _level(self, member: RunningRegion, now: float, *, on_wall_clock: bool) -> None:
        while member.region.header.day < self._header.day and not member.region.header.backfill:
            member.step(now, on_wall_clock=on_wall_clock)

    def _open_day(self, now: float, *, on_wall_clock: bool) -> None:
        self._header.day += 1
        self._follow_coverage(now)
        self.models.each_refit(self.models.settle)
        if not self.region.rehearsing:
            self.models.call(lambda model: model.prepare() if isinstance(model, LiveTerritory) else None)
        for one in self._in_order():
            self._level(one, now, on_wall_clock=on_wall_clock)
        self.models.open_day()
        self.models.each_refit(Refits.start_if_due)

    def _follow_coverage(self, now: float) -> None:
        header, members = self._header, self._in_order()
        gaps: tuple[Span, ...] = ()
        if any(one.region.header.coverage.gaps for one in members):
            weights = [(one.region.header.coverage.gaps, one.window.events.before(header.day)[0]) for one in members]
            edges = sorted({day for spans, _ in weights for span in spans for day in span})
            least = MISSING_SHARE * sum(weight for _, weight in weights)
            pieces = pairwise(edges)
            gaps = joined(one for one in pieces if sum(w for spans, w in weights if covers(spans, one[0])) > least)
        kept_from = max((one.region.header.kept_from for one in members), default=0)
        if (gaps, kept_from) != (header.coverage.gaps, header.kept_from):
            header.coverage, header.declared, header.kept_from = Coverage(gaps=gaps), Declared(gaps=gaps), kept_from
            self.models.call(lambda model: model.on_coverage(now))

    def end_batch(self) -> None:
        self.models.call(lambda model: model.on_batch())
