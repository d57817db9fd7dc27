"""A partition's regions: which of them each record is for, and when their days open."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future

from ...state.days import day_of, start_of, zone_named
from ...state.incident import Incident
from ...state.region import History, Partition, Region, territory_key
from ..contract.controls import Covariate, Erase, HistoryBegins, HistoryEnds, Join, Transfer
from ..contract.events import Event
from ..contract.messages import Hotspots
from ..live.base import LiveModel
from ..settings import Settings
from .backlog import Backlog
from .clock import LEAP_SECONDS, Clock
from .days import DaySchedule, next_change
from .interface import Arrival, Output, Tick
from .refits import Result, Submit
from .roster import Roster
from .territory import RunningTerritory

MESSAGES_PER_STEP, RECORDS_PER_STEP, MAPS_PER_STEP = 500, 1000, 30
"""A pause comes after so many, so that the worker can commit, and answer its callers."""

LONGEST_BACKLOG = 20_000
"""With this many records of one region waiting, its partition waits too."""

Pauses = Iterator[Future[Result] | None]


class Engine:
    """Runs the live models over one partition's regions.

    With `may_defer`, a region that must wait long for a refit is set aside, and the others go on. It is in `waiting`
    until a later `run` finds the refit done. Its own messages are the same either way. Here a territory counts as one
    region: it has the clock, and waits as a whole. `is_here` says whether one lives on this partition.
    """

    def __init__(
        self,
        state: Partition,
        settings: Settings,
        submit: Submit,
        *,
        may_defer: bool = False,
        is_here: Callable[[str], bool] = lambda _: True,
    ) -> None:
        self.state = state
        self.waiting: dict[str, Backlog] = {}
        self._settings, self._may_defer = settings, may_defer
        self._output, self._maps = Output(), 0
        self._schedule = DaySchedule()
        self._clock = Clock(state, self._schedule)
        self._running = Roster(state, settings, submit, self._output, self._clock, is_here)
        self._unfinished = set(state.regions)
        for region in self._running.units():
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
        for number, item in enumerate(batch, 1):
            if number % RECORDS_PER_STEP == 0:
                yield None
            if isinstance(item, Tick):
                self._clock.advance(item.time, everyone=True)
                yield from self._open_due_days()
            else:
                yield from self._take(item)
        yield from self._open_due_days()
        for name in sorted(name for name in self._unfinished if name in self._running):
            self.state.touched.add(name)
            self._running[name].end_batch()
        self._unfinished.clear()

    def take_output(self) -> Output:
        return self._output.take()

    def take_transfers(self) -> list[tuple[Arrival, Transfer]]:
        """The parts of regions that have left, each with its `Join`. They must go out with the next commit."""
        taken, self._running.transfers = self._running.transfers, []
        return taken

    def can_resume(self) -> bool:
        return any(self._running[name].unfinished_refit() is None for name in self.waiting)

    def models(self, region: str) -> Iterable[LiveModel]:
        return self._running[region].models.running.values()

    def faults(self, region: str) -> Iterable[str]:
        return self._running[region].models.faults()

    def newest_event(self, region: str) -> float | None:
        return self._running[region].newest

    def now(self, region: str) -> float:
        return self._clock.now(self.state.regions[region].lead or self.state.regions[region])

    def _take(self, arrival: Arrival) -> Pauses:
        """Nothing pauses once the record has taken effect, so a record that is read again has not."""
        record, name = arrival.event, self._running.unit_of(arrival)
        region = self.state.regions.get(name)
        asked = None if region else self._settings.timezone_of(str(record.region))
        zone = region.header.timezone if region else asked or arrival.timezone or "UTC"
        incident = record.incident(zone_named(zone)) if isinstance(record, Event) else None
        own_clocks = arrival.received is None and self._settings.clock == "events"
        time = incident.known_at() if incident and arrival.received is None else arrival.received
        if time is not None and not own_clocks:
            self._clock.advance(time)
            yield from self._open_due_days()
        if isinstance(record, Join | Transfer):
            yield from self._move(arrival, record)
            return
        if region is None and (region := self._running.create_unit(name, arrival, zone, incident)) is None:
            return
        if own_clocks:
            yield from self._follow_events(region, arrival, incident)
        if isinstance(record, Erase) or len(self.waiting.get(name, ())) >= LONGEST_BACKLOG:
            yield from self._wait_for(name)
        self.state.touched.add(name)
        if name in self.waiting:
            self.waiting[name].append(arrival, self.now(name))
        else:
            self._apply(name, arrival, incident, self.now(name))

    def _move(self, arrival: Arrival, record: Join | Transfer) -> Pauses:
        """Both the region and its territory must be up to date."""
        for name in (record.region, territory_key(record.territory)):
            yield from self._wait_for(name)
        if isinstance(record, Join):
            self._running.join(arrival, record)
        else:
            self._running.receive(arrival, record)
        self._unfinished.update((record.region, territory_key(record.territory)))

    def _apply(self, unit: str, arrival: Arrival, incident: Incident | None, now: float) -> None:
        record, name, whole = arrival.event, str(arrival.event.region), self._running[unit]
        running = self._running.regions.get(name)
        if isinstance(whole, RunningTerritory):
            whole.models.now = now
            if isinstance(record, Covariate):
                whole.take_covariate(arrival, record)
                return
            running = running or self._running.create_member(whole.region, arrival, now)
        if running is None:
            return
        self.state.touched.add(name)
        if running.take(arrival, incident, now):
            self._unfinished.update((name, unit))
        if isinstance(whole, RunningTerritory):
            whole.follow_backfill(running.region, marked=isinstance(record, HistoryEnds))
        if isinstance(record, Erase):
            self._running.remove(name)
        elif (not isinstance(record, Event) or whole.region.header.wake) and whole.region.header.clock is None:
            self._schedule.add(whole.region)

    def _follow_events(self, region: Region, arrival: Arrival, incident: Incident | None) -> Pauses:
        """On the events clock: move the time as this record does, and open the days that it has reached."""
        record, header, clock = arrival.event, region.header, self._clock
        self.state.touched.add(region.name)
        if isinstance(record, HistoryBegins):
            running, first = self._running[region.name], record.first_open_day()
            if isinstance(running, RunningTerritory) and first < header.day and running.is_empty():
                running.skip_to(first)  # It begins with the earliest of its regions' histories.
                clock.set_own(region, start_of(first, region.zone))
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
            for one in [region] if alone else [one for one in self._running.units() if one.header.clock is None]:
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
        while refit := running.unfinished_refit():
            others_wait = len(self.waiting) > (name in self.waiting)
            if not (self._may_defer and others_wait):  # If they do, this refit may be queued behind a slow one.
                yield refit
            if self._may_defer and not refit.done():
                if name not in self.waiting:
                    self.waiting[name] = Backlog(running.region)
                return False
        before = len(self._output.messages)
        running.step(min(now, next_change(running.region)), on_wall_clock=self._settings.clock == "wall")
        self.state.touched.update(running.names())
        self._unfinished.update(running.names())
        self._maps += sum(type(one.data) is Hotspots for one in self._output.messages[before:])
        if len(self._output.messages) >= MESSAGES_PER_STEP or self._maps >= MAPS_PER_STEP:
            self._maps = 0
            yield None
        return True

    def _resume(self, name: str) -> Pauses:
        """Go on with a region that was set aside, if its refit is done."""
        running, backlog = self._running[name], self.waiting[name]
        if self._may_defer and running.unfinished_refit():
            return
        while backlog:
            arrival, now = backlog.first()
            if not (yield from self._catch_up(name, now)):
                return
            backlog.drop_first()
            self.state.touched.add(name)
            self._apply(name, arrival, None, now)
        if (yield from self._catch_up(name, self.now(name))):
            del self.waiting[name]
            self._clock.add(running.region)

    def _wait_for(self, name: str) -> Pauses:
        while name in self.waiting:
            if refit := self._running[name].unfinished_refit():
                yield refit
            yield from self._resume(name)
