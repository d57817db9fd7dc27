"""A partition's regions: which of them each record is for, and when their days open."""

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future

from ...state.days import day_of, start_of, zone_named
from ...state.incident import Incident
from ...state.region import Header, History, Partition, Region
from ...state.table import Table
from ..contract.controls import Erase, HistoryBegins, HistoryEnds
from ..contract.events import Event
from ..errors import UserError
from ..live.base import LiveModel
from ..settings import Settings
from . import backfill
from .backlog import Backlog
from .clock import LEAP_SECONDS, Clock
from .days import DaySchedule, next_change
from .interface import Arrival, Output, Refusal, Tick
from .refits import Result, Submit
from .region import RunningRegion

MESSAGES_PER_STEP = 500
LONGEST_BACKLOG = 20_000
"""With this many records of one region waiting, its partition waits too."""

Pauses = Iterator[Future[Result] | None]


class Engine:
    """Runs the live models over one partition's regions.

    With `may_defer`, a region that must wait long for a refit is set aside, and the others go on. It is in `waiting`
    until a later `run` finds the refit done. Its own messages are the same either way.
    """

    def __init__(self, state: Partition, settings: Settings, submit: Submit, *, may_defer: bool = False) -> None:
        self.state = state
        self.waiting: dict[str, Backlog] = {}
        self._settings, self._submit, self._may_defer = settings, submit, may_defer
        self._output = Output()
        self._running: dict[str, RunningRegion] = {}
        self._schedule = DaySchedule()
        self._clock = Clock(state, self._schedule)
        self._unfinished = set(state.regions)
        for region in state.regions.values():
            wanted = settings.timezone_of(region.name)
            if wanted not in (None, region.header.timezone):
                raise UserError(
                    f"the state of {region.name!r} has its days in {region.header.timezone}, but the settings say "
                    f"{wanted}. Restore the setting, or rebuild from the topic with a new redis_prefix."
                )
            if settings.clock == "wall":
                region.header.clock = region.header.history = None
            self._start(region)
            backlog = Backlog(region)
            if backlog or (region.header.clock is not None and next_change(region) <= region.header.clock):
                self.waiting[region.name] = backlog

    def run(self, batch: Iterable[Arrival | Tick]) -> Pauses:
        """Process a batch. At each pause, and at the end, the state may be committed with `take_output`.

        A pause that yields a future is waiting for a refit. Resume once it is done; if it is not, the engine sets its
        region aside or asks again.
        """
        for name in sorted(self.waiting):
            yield from self._resume(name)
        yield from self._open_due_days()
        for item in batch:
            if isinstance(item, Tick):
                self._clock.advance(item.time, everyone=True)
                yield from self._open_due_days()
            else:
                yield from self._take(item)
        yield from self._open_due_days()
        for name in sorted(self._unfinished):
            self.state.touched.add(name)
            self._running[name].end_batch()
        self._unfinished.clear()

    def take_output(self) -> Output:
        return self._output.take()

    def can_resume(self) -> bool:
        return any(self._running[name].models.unfinished_refit() is None for name in self.waiting)

    def models(self, region: str) -> Iterable[LiveModel]:
        return self._running[region].models.running.values()

    def faults(self, region: str) -> Iterable[str]:
        return self._running[region].models.faults()

    def newest_event(self, region: str) -> float | None:
        return self._running[region].newest

    def now(self, region: str) -> float:
        return self._clock.now(self.state.regions[region])

    def _take(self, arrival: Arrival) -> Pauses:
        """Nothing pauses once the record has taken effect, so a record that is read again has not."""
        record, name = arrival.event, str(arrival.event.region)
        region = self.state.regions.get(name)
        zone = region.header.timezone if region else self._settings.timezone_of(name) or arrival.timezone or "UTC"
        incident = record.incident(zone_named(zone)) if isinstance(record, Event) else None
        own_clocks = arrival.received is None and self._settings.clock == "events"
        time = incident.known_at() if incident and arrival.received is None else arrival.received
        if time is not None and not own_clocks:
            self._clock.advance(time)
            yield from self._open_due_days()
        if region is None and (region := self._create_region(arrival, zone, incident)) is None:
            return
        if own_clocks:
            yield from self._follow_events(region, arrival, incident)
        if isinstance(record, Erase) or len(self.waiting.get(name, ())) >= LONGEST_BACKLOG:
            yield from self._wait_for(name)
        self._deliver(arrival, incident)

    def _deliver(self, arrival: Arrival, incident: Incident | None) -> None:
        name = str(arrival.event.region)
        self.state.touched.add(name)
        if name in self.waiting:
            self.waiting[name].append(arrival, self.now(name))
        else:
            self._apply(arrival, incident, self.now(name))

    def _apply(self, arrival: Arrival, incident: Incident | None, now: float) -> None:
        running = self._running[name := str(arrival.event.region)]
        if running.take(arrival, incident, now):
            self._unfinished.add(name)
        if isinstance(arrival.event, Erase):
            self._clock.remove(running.region)
            del self._running[name], self.state.regions[name]
            self._unfinished.discard(name)
            self.state.touched.discard(name)
            self.state.erased.add(name)
        elif not isinstance(arrival.event, Event) and running.region.header.clock is None:
            self._schedule.add(running.region)

    def _create_region(self, arrival: Arrival, zone: str, incident: Incident | None) -> Region | None:
        record, most, clock = arrival.event, self._settings.max_regions, self.state.progress.clock
        if not isinstance(record, Event | HistoryBegins):
            self._output.refusals.append(Refusal(arrival, "unknown_region", "there is no such region"))
            return None
        if len(self.state.regions) >= most:
            self._output.refusals.append(Refusal(arrival, "limit", f"the partition already has max_regions, {most}"))
            return None
        first = record.first.toordinal() if isinstance(record, HistoryBegins) else incident.day if incident else 0
        region = Region(str(record.region), header := Header(zone, first), Table(), Table())
        time = incident.known_at() if incident else start_of(first, region.zone)
        if arrival.received is not None:
            assert clock is not None
            header.day = day_of(clock, region.zone)
            if first < header.day:  # More history is likely to follow.
                backfill.begin(header, clock)
        elif self._settings.clock == "events":
            if incident is None or self._clock.is_behind(region, time):
                header.clock = start_of(first, region.zone)
            elif clock is not None and time - clock > LEAP_SECONDS:
                header.day = day_of(clock, region.zone)
        self.state.regions[region.name] = region
        self._start(region)
        return region

    def _start(self, region: Region) -> None:
        now = self._clock.now(region)
        self._running[region.name] = RunningRegion(region, self._settings, self._submit, self._output, now)
        self._clock.add(region)
        self.state.touched.add(region.name)

    def _follow_events(self, region: Region, arrival: Arrival, incident: Incident | None) -> Pauses:
        """On the events clock: move the time as this record does, and open the days that it has reached."""
        record, header, clock = arrival.event, region.header, self._clock
        self.state.touched.add(region.name)
        if isinstance(record, HistoryBegins):
            header.history = History(record.until.toordinal(), record.as_of.timestamp() if record.as_of else None)
            clock.set_own(region, clock.now(region))
        elif isinstance(record, HistoryEnds):
            header.history = None
            clock.advance_alone(region, record.through.timestamp() if record.through else clock.now(region))
        elif incident and (history := header.history) and (history.as_of is None or incident.as_of is not None):
            if incident.day <= history.last:  # A later one is a stray. No report moves the clock past the end.
                clock.advance_alone(region, min(incident.known_at(), start_of(history.last + 1, region.zone)))
        elif isinstance(record, Event) and incident:
            yield from self._follow_unmarked(region, str(record.id), incident)
        yield from self._open_due_days()
        if header.clock is not None and region.name not in self.waiting:
            yield from self._catch_up(region.name, header.clock)

    def _follow_unmarked(self, region: Region, event_id: str, incident: Incident) -> Pauses:
        clock, running, time = self._clock, self._running[region.name], incident.known_at()
        if region.header.history:  # Its sender never marked its end.
            yield from self._wait_for(region.name)
            region.header.history = None
            running.end_history()
        if abs(time - clock.now(region)) > LEAP_SECONDS and (time > clock.now(region) or running.is_unborn()):
            for name in sorted(self.waiting):
                yield from self._wait_for(name)
            if time < clock.now(region) and running.is_unborn():  # Its first event may be the mistyped one.
                running.skip_to(incident.day)
                clock.set_own(region, time)
        before, believed = clock.now(region), clock.believed(region, event_id, time)
        if believed is None:
            return
        alone = region.header.clock is not None and (believed < before or clock.is_behind(region, believed))
        if alone:
            clock.advance_alone(region, believed)
        else:
            if region.header.clock is not None:
                clock.join(region)
            clock.advance(believed)
        if believed - before > LEAP_SECONDS:
            for one in [region] if alone else [one for one in self.state.regions.values() if one.header.clock is None]:
                self._running[one.name].skip_strays(day_of(believed, one.zone))

    def _open_due_days(self) -> Pauses:
        """Of the regions that follow the partition's time, in order."""
        now = self.state.progress.clock
        while now is not None and (name := self._schedule.take_due(now)) is not None:
            region = self.state.regions[name]
            if name in self.waiting or region.header.retired:
                continue
            if next_change(region) > now or (yield from self._step(name, now)):
                self._schedule.add(region)

    def _catch_up(self, name: str, time: float) -> Generator[Future[Result] | None, None, bool]:
        """Open one region's days up to `time`. Returns False if it has been set aside on the way."""
        region = self.state.regions[name]
        while not region.header.retired and next_change(region) <= time:
            if not (yield from self._step(name, time)):
                return False
        return True

    def _step(self, name: str, now: float) -> Generator[Future[Result] | None, None, bool]:
        """Returns False if the region has been set aside instead."""
        running = self._running[name]
        while refit := running.models.unfinished_refit():
            others_wait = len(self.waiting) > (name in self.waiting)
            if not (self._may_defer and others_wait):  # If they do, this refit may be queued behind a slow one.
                yield refit
            if self._may_defer and not refit.done():
                if name not in self.waiting:
                    self.waiting[name] = Backlog(running.region)
                return False
        running.step(min(now, next_change(running.region)), on_wall_clock=self._settings.clock == "wall")
        self.state.touched.add(name)
        self._unfinished.add(name)
        if len(self._output.messages) >= MESSAGES_PER_STEP:
            yield None
        return True

    def _resume(self, name: str) -> Pauses:
        """Go on with a region that was set aside, if its refit is done."""
        running, backlog = self._running[name], self.waiting[name]
        if self._may_defer and running.models.unfinished_refit():
            return
        while backlog:
            arrival, now = backlog.first()
            if not (yield from self._catch_up(name, now)):
                return
            backlog.drop_first()
            self.state.touched.add(name)
            self._apply(arrival, None, now)
        if (yield from self._catch_up(name, self.now(name))):
            del self.waiting[name]
            self._clock.add(running.region)

    def _wait_for(self, name: str) -> Pauses:
        while name in self.waiting:
            if refit := self._running[name].models.unfinished_refit():
                yield refit
            yield from self._resume(name)
