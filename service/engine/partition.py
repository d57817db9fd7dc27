"""A partition's regions: the clock that they share, and which of them each input is for."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future

from ...state.days import day_of, zone_named
from ...state.incident import Incident
from ...state.region import Header, Partition, Region
from ...state.table import Table
from ..errors import UserError
from ..live.base import LiveModel
from ..settings import Settings
from . import backfill, retention
from .days import DaySchedule, next_change
from .interface import Arrival, Output, Refusal, Tick
from .refits import Result, Submit
from .region import RunningRegion

MESSAGES_PER_STEP = 500


class Engine:
    """Runs the live models over one partition's regions."""

    def __init__(self, state: Partition, settings: Settings, submit: Submit) -> None:
        self.state = state
        self._settings = settings
        self._submit = submit
        self._output = Output()
        self._running: dict[str, RunningRegion] = {}
        self._schedule = DaySchedule()
        self._unfinished = set(state.regions)
        for region in state.regions.values():
            wanted = settings.timezone_of(region.name)
            if wanted not in (None, region.header.timezone):
                raise UserError(
                    f"the state of {region.name!r} has its days in {region.header.timezone}, but the settings say "
                    f"{wanted}. Restore the setting, or rebuild from the topic with a new redis_prefix."
                )
            self._start(region)

    def run(self, batch: Iterable[Arrival | Tick]) -> Iterator[Future[Result] | None]:
        """Process a batch. At each pause, and at the end, the state may be committed with `take_output`.

        A pause that yields a future is waiting for a refit: resume once it is done, or the engine blocks on it.
        """
        for item in batch:
            if isinstance(item, Tick):
                yield from self._advance(item.time)
                continue
            zone = self._zone_for(item)
            incident = item.event.incident(zone_named(zone))
            yield from self._advance(incident.time if item.received is None else item.received)
            if refusal := self._refusal(item, incident):
                self._output.refusals.append(refusal)
                continue
            self._apply(item, incident, zone)
            yield from self._advance(self._now())  # A new region may have begun behind the clock.
        for name in sorted(self._unfinished):
            self.state.touched.add(name)
            self._running[name].end_batch(self._output)
        self._unfinished.clear()

    def take_output(self) -> Output:
        output, self._output = self._output, Output()
        return output

    def models(self, region: str) -> Iterable[LiveModel]:
        return self._running[region].models.values()

    def newest_event(self, region: str) -> float | None:
        return self._running[region].newest

    def _zone_for(self, arrival: Arrival) -> str:
        name = str(arrival.event.region)
        if region := self.state.regions.get(name):
            return region.header.timezone
        return self._settings.timezone_of(name) or arrival.timezone or "UTC"

    def _refusal(self, arrival: Arrival, incident: Incident) -> Refusal | None:
        region, most = self.state.regions.get(str(arrival.event.region)), self._settings.max_regions
        if region is None:
            full = len(self.state.regions) >= most
            return Refusal(arrival, "limit", f"the partition already has max_regions, {most}") if full else None
        if cause := retention.why_too_old(region, str(arrival.event.id), incident):
            return Refusal(arrival, "expired", cause)
        causes = (cause for model in self.models(region.name) if (cause := model.refusal(incident)))
        return next((Refusal(arrival, "limit", cause) for cause in causes), None)

    def _apply(self, arrival: Arrival, incident: Incident, zone: str) -> None:
        name = str(arrival.event.region)
        if name not in self._running:
            self._create_region(name, zone, incident, arrival.received is not None)
        self.state.touched.add(name)
        if self._running[name].take_event(str(arrival.event.id), incident, self._now(), self._output):
            self._unfinished.add(name)

    def _create_region(self, name: str, zone: str, first: Incident, on_wall_clock: bool) -> None:
        """If its first event is from an earlier day, more history is likely to follow."""
        header = Header(zone, first.day)
        if on_wall_clock:
            header.day = day_of(self._now(), zone_named(zone))
            if first.day < header.day:
                backfill.begin(header, self._now())
        self.state.regions[name] = Region(name, header, Table(), Table())
        self._start(self.state.regions[name])

    def _start(self, region: Region) -> None:
        self._running[region.name] = RunningRegion(region, self._settings, self._submit)
        self._schedule.add(region)

    def _now(self) -> float:
        assert self.state.progress.clock is not None
        return self.state.progress.clock

    def _advance(self, time: float) -> Iterator[Future[Result] | None]:
        """Move the clock on, never back, and open every day that it has reached, in order."""
        progress = self.state.progress
        progress.clock = now = time if progress.clock is None else max(time, progress.clock)
        while (name := self._schedule.take_due(now)) is not None:
            running = self._running[name]
            if next_change(running.region) <= now:
                yield from (refit for refit in running.running_refits() if not refit.done())
                if running.region.header.backfill:
                    running.end_backfill()
                else:
                    running.open_day(self._output)
                self.state.touched.add(name)
                self._unfinished.add(name)
            self._schedule.add(running.region)
            if len(self._output.messages) >= MESSAGES_PER_STEP:
                yield None
