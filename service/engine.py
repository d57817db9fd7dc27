"""The one engine: events and ticks of the clock go in; a change of state and messages come out.

It reads no clock and does no I/O. The same inputs in the same order give the same state and, however they are cut
into batches, the same daily forecasts and attributions.
"""

import heapq
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

from ..state.days import day_of, start_of, zone_named
from ..state.incident import Incident
from ..state.region import Backfill, Header, Outcome, Partition, Region
from ..state.table import Table
from .errors import UserError
from .events import Event
from .live import LIVE_MODELS
from .live.base import FittedModel, LiveModel
from .messages import Message
from .refits import Refits, Result, Submit
from .settings import Settings

log = logging.getLogger(__name__)

MESSAGES_PER_STEP = 500
EXPIRY_DAYS = 30
BACKFILL_QUIET_SECONDS, BACKFILL_LONGEST_SECONDS, BACKFILL_DAYS = 3.0, 600.0, 30


class Arrival(NamedTuple):
    """`received` is the wall-clock time of arrival; without it, the event's own time is the clock.

    `timezone` is the sender's suggestion for a new region whose zone the settings leave open. `source` is the
    caller's own, and comes back with a refusal.
    """

    event: Event
    received: float | None = None
    timezone: str | None = None
    source: Any = None


class Refusal(NamedTuple):
    arrival: Arrival
    reason: Literal["limit", "expired"]
    cause: str


class Tick(NamedTuple):
    time: float


@dataclass
class Output:
    messages: list[Message] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    refusals: list[Refusal] = field(default_factory=list)
    refits: list[tuple[str, Result]] = field(default_factory=list)


class Engine:
    """Runs the live models over one partition's regions."""

    def __init__(self, state: Partition, settings: Settings, submit: Submit) -> None:
        self.state = state
        self._settings = settings
        self._submit = submit
        self._output = Output()
        self._models: dict[str, dict[str, LiveModel]] = {}
        self._refits: dict[str, list[Refits]] = {}
        self._newest: dict[str, float] = {}
        self._due: list[tuple[float, str]] = []
        self._unfinished = set(state.regions)
        for region in state.regions.values():
            wanted = settings.timezone_of(region.name)
            if wanted not in (None, region.header.timezone):
                raise UserError(
                    f"the state of {region.name!r} has its days in {region.header.timezone}, but the settings say "
                    f"{wanted}. Restore the setting, or rebuild from the topic with a new redis_prefix."
                )
            self._restore(region)
            self._schedule(region)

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
            for model in self.models(name):
                self._output.messages.extend(model.on_batch())
        self._unfinished.clear()

    def take_output(self) -> Output:
        output, self._output = self._output, Output()
        return output

    def models(self, region: str) -> Iterable[LiveModel]:
        return self._models[region].values()

    def newest_event(self, region: str) -> float | None:
        return self._newest.get(region)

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
        if incident.day < region.header.kept_from and region.incidents.get(str(arrival.event.id), Incident) is None:
            return Refusal(
                arrival, "expired", f"the region keeps events from {date.fromordinal(region.header.kept_from)} on"
            )
        causes = (cause for model in self.models(region.name) if (cause := model.refusal(incident)))
        return next((Refusal(arrival, "limit", cause) for cause in causes), None)

    def _expire(self, region: Region) -> None:
        days = self._settings.retention_days
        for event_id, incident in region.expire(region.header.day - days if days else 0, self._settings.max_events):
            if not incident.retracted:
                self._change(region.name, event_id, incident, -1)
            for model in self.models(region.name):
                model.forget(event_id)

    def _apply(self, arrival: Arrival, incident: Incident, zone: str) -> None:
        name, event_id, now = str(arrival.event.region), str(arrival.event.id), self._now()
        region = self.state.regions.get(name) or self._found(name, zone, incident, arrival.received is not None)
        outcome, gone, come = region.record(event_id, incident)
        self._output.outcomes[outcome] += 1
        self.state.touched.add(name)
        if gone is None and come is None:
            return
        self._unfinished.add(name)
        if (backfill := region.header.backfill) and incident.day < region.header.day:
            until = min(now + BACKFILL_QUIET_SECONDS, backfill.since + BACKFILL_LONGEST_SECONDS)
            region.header.backfill = Backfill(backfill.since, until)
        for sign, one in ((-1, gone), (1, come)):
            if one:
                self._change(name, event_id, one, sign)
        for model in self.models(name):
            self._output.messages.extend(model.on_event(event_id, gone, come, now))
        if len(region.incidents) > self._settings.max_events:
            self._expire(region)

    def _change(self, name: str, event_id: str, incident: Incident, sign: int) -> None:
        for model in self.models(name):
            model.change(event_id, incident, sign)
        if sign > 0:
            self._newest[name] = max(incident.time, self._newest.get(name, incident.time))

    def _found(self, name: str, zone: str, first: Incident, on_wall_clock: bool) -> Region:
        """Start a region. If its first event is from an earlier day, more history is likely to follow."""
        header = Header(zone, first.day)
        if on_wall_clock:
            header.day = day_of(self._now(), zone_named(zone))
            if first.day < header.day:
                header.backfill = Backfill(self._now(), self._now() + BACKFILL_QUIET_SECONDS)
        region = self.state.regions[name] = Region(name, header, Table(), Table())
        self._restore(region)
        self._schedule(region)
        return region

    def _restore(self, region: Region) -> None:
        models = self._models[region.name] = {}
        for kind in LIVE_MODELS:
            if kind.name not in self._settings.disable and all(name in models for name in kind.needs):
                models[kind.name] = kind(region, self._settings, models)
        self._refits[region.name] = [
            Refits(one, self._submit) for one in models.values() if isinstance(one, FittedModel)
        ]
        for event_id, incident in sorted(region.incidents.items(Incident), key=lambda item: item[1].time):
            if not incident.retracted:
                self._change(region.name, event_id, incident, 1)

    def _now(self) -> float:
        assert self.state.progress.clock is not None
        return self.state.progress.clock

    def _next_due(self, region: Region) -> float:
        header = region.header
        return header.backfill.until if header.backfill else start_of(header.day + 1, region.zone)

    def _schedule(self, region: Region) -> None:
        heapq.heappush(self._due, (self._next_due(region), region.name))

    def _advance(self, time: float) -> Iterator[Future[Result] | None]:
        """Move the clock on, never back, and open every day that it has reached, in order."""
        progress = self.state.progress
        progress.clock = now = time if progress.clock is None else max(time, progress.clock)
        while self._due and self._due[0][0] <= now:
            region = self.state.regions[self._due[0][1]]
            if self._next_due(region) <= now:
                for refits in self._refits[region.name]:
                    if refits.running and not refits.running.done():
                        yield refits.running
                (self._end_backfill if region.header.backfill else self._open_day)(region)
                self.state.touched.add(region.name)
                self._unfinished.add(region.name)
            heapq.heapreplace(self._due, (self._next_due(region), region.name))
            if len(self._output.messages) >= MESSAGES_PER_STEP:
                yield None

    def _open_day(self, region: Region) -> None:
        region.header.day += 1
        for refits in self._refits[region.name]:
            if result := refits.settle():
                self._output.refits.append((refits.model.name, result))
                if result.outcome == "failed":
                    log.warning("The %s refit of %r failed: %s", refits.model.name, region.name, result.cause)
        for model in self.models(region.name):
            self._output.messages.extend(model.on_day())
        if self._settings.retention_days and region.header.day % EXPIRY_DAYS == 0:
            self._expire(region)
        for refits in self._refits[region.name]:
            refits.start_if_due()

    def _end_backfill(self, region: Region) -> None:
        """The history is in: go back a little way, so that the days up to today open with all of it known."""
        days = [incident.day for _, incident in region.incidents.items(Incident) if not incident.retracted]
        header = region.header
        header.live_from = header.day
        header.day, header.backfill = max(min([header.day, *days]), header.day - BACKFILL_DAYS - 1), None
        self._restore(region)
