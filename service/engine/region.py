"""What a record or a new day does to one region, and the order in which its models' hooks are called."""

from concurrent.futures import Future
from datetime import date
from operator import methodcaller

import msgspec

from ...state.coverage import covers, days_within, joined, without
from ...state.days import day_of
from ...state.incident import Incident
from ...state.region import Outcome, Region
from ..contract.controls import Control, Erase, HistoryEnds, Intervention, Retire, Retract
from ..contract.events import Event
from ..contract.messages import Message, Notice
from ..live import interventions
from ..live.base import LiveModel
from ..settings import Settings
from ..wording import counted
from . import backfill
from .interface import Arrival, Output, Refusal
from .models import FAULTS, Models
from .refits import LARGE_CORRECTION, ROUTINE_DELAY_DAYS, Refits, Result, Submit
from .retention import Retention
from .window import Window

LISTED_IDS = 10


class RunningRegion:
    """`newest` is the time of its latest incident."""

    def __init__(
        self, region: Region, settings: Settings, submit: Submit, output: Output, now: float, lead: Models | None = None
    ) -> None:
        self.region, self._header, self._output = region, region.header, output
        self.window, self._retention = Window(region), Retention(region, settings)
        self.models = Models(region, settings, submit, output, now, lead=lead)
        self.newest: float | None = None
        self._restore()
        self._follow_window()  # Format 1 knew no strays.

    def _standing(self, first: int, stop: int = date.max.toordinal()) -> list[tuple[str, Incident]]:
        found = (one for one in self.region.incidents.items(Incident) if first <= one[1].day < stop)
        return sorted((one for one in found if not one[1].retracted), key=lambda one: (one[1].time, one[0]))

    def _restore(self) -> None:
        shown = self._standing(self._header.counted_from)
        self.newest = shown[-1][1].time if shown else None
        self.models.restore(shown)

    def take(self, arrival: Arrival, incident: Incident | None, now: float) -> bool:
        """`incident` is the event's, if the caller has it. Returns whether anything changed."""
        record, self.models.now = arrival.event, now
        if self._header.retired and not isinstance(record, Retire | Erase):
            self._output.refusals.append(Refusal(arrival, "retired", "the region is retired"))
            return False
        if arrival.received is not None and self._header.listening_from is None:
            self._header.listening_from = day_of(now, self.region.zone)
        if isinstance(record, Event):
            return self._take_event(arrival, str(record.id), incident or record.incident(self.region.zone), now)
        if isinstance(record, Retract):
            if held := self.region.incidents.get(record.event_id, Incident):
                return self._take_event(arrival, record.event_id, record.applied_to(held), now)
            self._output.refusals.append(Refusal(arrival, "unknown_event", "the region holds no such event to retract"))
            return False
        if not isinstance(record, Intervention):
            self._take_control(record, now)
        elif not interventions.take(self.region.model_state, record):
            self._output.refusals.append(
                Refusal(arrival, "limit", f"a region may have {interventions.MOST} interventions")
            )
            return False
        self._output.outcomes[Outcome.CONTROL] += 1
        return True

    def _take_event(self, arrival: Arrival, event_id: str, incident: Incident, now: float) -> bool:
        held = self.region.incidents.get(event_id, Incident)
        if held is None and (refusal := self._retention.refusal(incident)):
            self._output.refusals.append(Refusal(arrival, *refusal))
            return False
        if arrival.received is not None:
            incident = self._as_reported(incident, arrival.received, is_new=held is None)
        incident, notices = self._within_limits(incident)
        outcome, removed, added = self.region.record(event_id, incident)
        self._output.outcomes[outcome] += 1
        self._retention.replaced(held, self.region.incidents.get(event_id, Incident))
        if removed is None and added is None:
            return False
        for notice in notices:
            self._notify(msgspec.structs.replace(notice, event_ids=[event_id]))
        backfill.prolong(self._header, incident, now)
        self._show(event_id, removed, added, now)
        if self.window.events.days and (cutoff := self._retention.cutoff_by_size(self.window.events.days[-1])):
            self._expire(cutoff)
        return True

    def _as_reported(self, incident: Incident, received: float, *, is_new: bool) -> Incident:
        """Arrival stands for the report, but only for days that were live: of earlier ones, only late reports come."""
        header = self._header
        if incident.reported is not None:
            return incident if incident.reported <= received else msgspec.structs.replace(incident, reported=received)
        live = header.backfill is None and incident.day >= (header.listening_from or 0)
        if is_new and live and not covers(header.declared.gaps, incident.day):
            return msgspec.structs.replace(incident, reported=received)
        return incident

    def _within_limits(self, incident: Incident) -> tuple[Incident, list[Notice]]:
        notices = []

        def limit(model: LiveModel) -> None:
            nonlocal incident
            if cut := model.within_limits(incident):
                incident = cut[0]
                notices.append(cut[1])

        if not incident.retracted:
            self.models.call(limit, "within_limits")
        return incident, notices

    def _show(self, event_id: str, removed: Incident | None, added: Incident | None, now: float) -> None:
        """Take a change in what stands to the window, and to the models unless it is of a stray."""
        header, events = self._header, self.window.events
        flips = added and events.add(added.day, 1), removed and events.add(removed.day, -1)
        strayed = (added and added.day < header.counted_from) or (removed and removed.day < header.counted_from)
        removed = removed if removed and removed.day >= header.counted_from else None
        if removed:
            self.models.change(event_id, removed, -1)
        if any(flips) or strayed:
            self._follow_window(event_id)
        added = added if added and added.day >= header.counted_from else None
        if added:
            self.models.change(event_id, added, 1)
            self.newest = added.time if self.newest is None else max(added.time, self.newest)
        if removed or (added and added.day < header.day - ROUTINE_DELAY_DAYS):
            self.models.note(lambda refits: refits.note_change(removed, added))
        if removed or added:
            self.models.call(lambda model: model.on_event(event_id, removed, added, now), "on_event")

    def _follow_window(self, in_hand: str | None = None) -> None:
        """Bring the header and the models up to date with the window. The caller sees to the event `in_hand`."""
        header, was = self._header, (self._header.counted_from, self._header.coverage)
        header.counted_from, header.coverage = now = self.window.resolve()
        crossing = [one for one in self._crossing(*sorted((was[0], now[0]))) if one[0] != in_hand]
        for event_id, incident in crossing:
            self.models.change(event_id, incident, 1 if now[0] < was[0] else -1)
        if crossing or now[1] != was[1]:
            moved = [*without(was[1].gaps, now[1].gaps), *without(now[1].gaps, was[1].gaps)]
            weight = LARGE_CORRECTION[-1] if crossing else days_within(moved, 0, header.day)
            self.models.note(lambda refits: refits.note_correction(weight))
            self.models.call(lambda model: model.on_coverage(self.models.now))
        if header.declared.arriving is None and (header.counted_from or header.strays):
            self._count_strays(None if crossing else in_hand)

    def _crossing(self, first: int, stop: int) -> list[tuple[str, Incident]]:
        return self._standing(first, stop) if first < stop and self.window.events.event_days(first, stop) else []

    def _count_strays(self, only_new: str | None) -> None:
        header, before = self._header, self._header.strays
        header.strays = self.window.strays()
        if header.strays > before:
            ids = [only_new] if only_new else [key for key, _ in self._standing(0, header.counted_from)[-LISTED_IDS:]]
            sentence = (
                f"{self.region.name} has {counted(header.strays, 'event')} dated "
                f"{date.fromordinal(header.counted_from - 1)} or earlier, before its observation began: kept, but not "
                "counted. Correct the date, or say when observation began with `aftershock observe`."
            )
            self._notify(Notice(region=self.region.name, kind="stray", sentence=sentence, event_ids=ids))

    def _notify(self, notice: Notice) -> None:
        self._output.messages.append(Message(self.region.name, self.models.now, notice))

    def _take_control(self, control: Control, now: float) -> None:
        header, since = self._header, self._header.coverage.since
        if isinstance(control, Retire | Erase):
            self._set_retired(isinstance(control, Erase) or not control.undo, now)
            return
        self.window.take(control)
        if isinstance(control, HistoryEnds):
            backfill.marked_end(header, now)
        else:
            backfill.prolong(header, None, now)
        self._follow_window()
        if header.coverage.since != since:
            self.models.note(lambda refits: refits.note_correction(LARGE_CORRECTION[-1]))

    def _set_retired(self, retired: bool, now: float) -> None:
        header, today = self._header, day_of(now, self.region.zone)
        if retired == header.retired:
            return
        header.retired = retired
        FAULTS.discard(self.region.model_state)
        if not retired and today > header.day:
            self.window.declare(gaps=joined([*header.declared.gaps, (header.day, today)]))
            header.day = today - (header.backfill is None)  # So that today opens, with its forecast.
        self._restore()
        self._follow_window()

    def skip_to(self, day: int) -> None:
        """Make this the open day without opening any. No forecast may have been published for a later one."""
        self._header.day = day
        self._restore()
        self._follow_window()

    def is_unborn(self) -> bool:
        """No day has opened since its first event, so it has published no daily forecast."""
        days = self.window.events.days
        return bool(days) and days[0] >= self._header.day and not self._header.kept_from

    def skip_strays(self, day: int) -> None:
        """The clock is leaping to `day`. If that makes strays of all the events so far, open no day for their sake."""
        if (start := self.start_after_leap(day)) > self._header.day and not self._header.retired:
            self.skip_to(start)

    def start_after_leap(self, day: int) -> int:
        return min(self.window.start_given([*self.window.events.event_days(0, day), day]), day)

    def end_history(self) -> None:
        """A history whose sender never marked its end is over. It may not have reached the day that it was to."""
        if self._header.declared.arriving is not None:
            self.window.declare(arriving=None, until=None)
            self._follow_window()

    def step(self, now: float, *, on_wall_clock: bool) -> None:
        """Take the next step toward opening a day. `unfinished_refit()` may differ after each."""
        self.models.now = now
        if on_wall_clock:
            self.end_history()
        if self._header.backfill:
            self.window.going_live()
            backfill.end(self._header, self.window.first_counted_day())
            self._header.counted_from, self._header.coverage = self.window.resolve()
            self._restore()
        elif (faults := self.models.faults()) and min(faults.values()) <= self._header.day:
            FAULTS.discard(self.region.model_state)
            self._restore()
            if again := self.models.faults():  # These count as tomorrow's, or the day would never open.
                FAULTS.set(self.region.model_state, dict.fromkeys(again, self._header.day + 1))
        else:
            self._open_day()

    def _open_day(self) -> None:
        far_ahead = self.window.has_events_far_ahead()
        self._header.day += 1
        if far_ahead:
            self._follow_window()
        self.models.each_refit(self.models.settle)
        self.models.open_day()
        interventions.keep_forecasts(self.region.model_state)
        if cutoff := self._retention.cutoff_by_age():
            self._expire(cutoff)
        self.models.each_refit(Refits.start_if_due)

    def unfinished_refit(self) -> Future[Result] | None:
        return self.models.unfinished_refit()

    def names(self) -> list[str]:
        """What a step changes."""
        return [self.region.name]

    def end_batch(self) -> None:
        self.models.call(lambda model: model.on_batch(), "on_batch")

    def _expire(self, before: int) -> None:
        for event_id, incident in self.region.expire(before):
            self._retention.replaced(incident, None)
            if not incident.retracted:
                self.window.events.add(incident.day, -1)
                if incident.day >= self._header.counted_from:
                    self.models.change(event_id, incident, -1)
            self.models.call(methodcaller("forget", event_id))
        self._follow_window()
        self.models.call(lambda model: model.on_coverage(self.models.now))
