"""A partition's running regions and territories: which there are, and how they come, join and go."""

from collections.abc import Callable

from ...state.days import day_of, start_of
from ...state.incident import Incident
from ...state.region import Header, Outcome, Partition, Placed, Region, is_territory, territory_key
from ...state.table import Table
from ..contract.controls import Covariate, HistoryBegins, Join, Transfer
from ..contract.events import Event
from ..contract.messages import Reason
from ..errors import UserError
from ..settings import Settings
from . import backfill, moves
from .clock import LEAP_SECONDS, Clock
from .interface import Arrival, Output, Refusal
from .refits import Submit
from .region import RunningRegion
from .territory import RunningTerritory

Running = RunningRegion | RunningTerritory


class Roster:
    """A *unit* is what has a clock: a territory, or a region that is in none. `is_here` is as for `Engine`."""

    def __init__(
        self,
        state: Partition,
        settings: Settings,
        submit: Submit,
        output: Output,
        clock: Clock,
        is_here: Callable[[str], bool],
    ) -> None:
        self._state, self._settings, self._submit, self._output = state, settings, submit, output
        self._clock, self._is_here = clock, is_here
        self.regions: dict[str, RunningRegion] = {}
        self.territories: dict[str, RunningTerritory] = {}
        self.transfers: list[tuple[Arrival, Transfer]] = []
        for region in sorted(state.regions.values(), key=lambda one: not is_territory(one.name)):
            wanted = None if is_territory(region.name) else settings.timezone_of(region.name)
            if wanted not in (None, region.header.timezone):
                raise UserError(
                    f"the state of {region.name!r} has its days in {region.header.timezone}, but the settings say "
                    f"{wanted}. Restore the setting, or rebuild from the topic with a new redis_prefix."
                )
            if settings.clock == "wall":
                region.header.clock = region.header.history = None
            self._start(region)
        for territory in self.territories.values():
            territory.restore()

    def __getitem__(self, name: str) -> Running:
        return self.regions.get(name) or self.territories[name]

    def __contains__(self, name: str) -> bool:
        return name in self._state.regions

    def units(self) -> list[Region]:
        return [region for region in self._state.regions.values() if region.lead is None]

    def unit_of(self, arrival: Arrival) -> str:
        """Its name, whether or not it exists yet."""
        name = str(arrival.event.region)
        if region := self._state.regions.get(name):
            return (region.lead or region).name
        if isinstance(arrival.event, Covariate):
            return name
        placed = self._state.placed.get(name, Placed)
        territory = arrival.territory or (placed and placed.territory) or self._settings.territory_of(name)
        return territory_key(territory) if territory else name

    def refuse(self, arrival: Arrival, reason: Reason, cause: str) -> None:
        self._output.refusals.append(Refusal(arrival, reason, cause))

    def _start(self, region: Region) -> None:
        self._state.regions[region.name], region.rehearsal = region, self._state.rehearsal
        self._state.touched.add(region.name)
        shared = self._settings, self._submit, self._output
        if region.header.territory:
            territory = self.territories[territory_key(region.header.territory)]
            region.lead = territory.region
            running = RunningRegion(region, *shared, self._clock.now(region.lead), territory.models)
            self.regions[region.name] = territory.members[region.name] = running
            return
        if is_territory(region.name):
            self.territories[region.name] = RunningTerritory(
                region, *shared, self._clock.now(region), self._state.touched.add
            )
        else:
            self.regions[region.name] = RunningRegion(region, *shared, self._clock.now(region))
        self._clock.add(region)

    def _may_create(self, arrival: Arrival) -> bool:
        most = self._settings.max_regions
        if not isinstance(arrival.event, Event | HistoryBegins):
            what = "territory" if isinstance(arrival.event, Covariate) else "region"
            self.refuse(arrival, "unknown_region", f"there is no such {what}")
        elif len(self.regions) >= most:
            self.refuse(arrival, "limit", f"the partition already has max_regions, {most}")
        else:
            return True
        return False

    def create_unit(self, name: str, arrival: Arrival, zone: str, incident: Incident | None) -> Region | None:
        if not self._may_create(arrival):
            return None
        clock, first = self._state.progress.clock, _first_day(arrival, incident)
        region = Region(name, header := Header(zone, first), Table(), Table())
        time = incident.known_at() if incident else start_of(first, region.zone)
        if arrival.received is not None:
            assert clock is not None
            header.day = day_of(clock, region.zone)
            if first < header.day:  # More history is likely to follow.
                backfill.begin(header, clock)
        elif self._settings.clock == "events":
            if isinstance(arrival.event, HistoryBegins) and arrival.event.opens:
                first = header.day = arrival.event.first_open_day()
                header.live_from = arrival.event.opens.toordinal()
            if incident is None or self._clock.is_behind(region, time):
                header.clock = start_of(first, region.zone)
            elif clock is not None and time - clock > LEAP_SECONDS:
                header.day = day_of(clock, region.zone)
        self._start(region)
        if is_territory(name):
            self.territories[name].restore()
        return region

    def create_member(self, lead: Region, arrival: Arrival, now: float) -> RunningRegion | None:
        record, name = arrival.event, str(arrival.event.region)
        if not self._may_create(arrival) or not self._has_zone(arrival, self._settings.timezone_of(name), lead):
            return None
        header = Header(lead.header.timezone, lead.header.day, territory=lead.title)
        if lead.header.day < lead.header.live_from:
            header.live_from = lead.header.live_from
        first = _first_day(arrival, record.incident(lead.zone) if isinstance(record, Event) else None)
        if arrival.received is not None and (first < header.day or lead.header.backfill):
            backfill.begin(header, now)
        self._start(Region(name, header, Table(), Table()))
        return self.regions[name]

    def _has_zone(self, arrival: Arrival, zone: str | None, lead: Region) -> bool:
        if zone not in (None, lead.header.timezone):
            cause = f"the region's days are in {zone}, and its territory's in {lead.header.timezone}; they must agree"
            self.refuse(arrival, "territory", cause)
        return zone in (None, lead.header.timezone)

    def remove(self, name: str) -> Region:
        running = self.regions.pop(name)
        running.models.take_back()
        if running.region.lead:
            del self.territories[running.region.lead.name].members[name]
        self._clock.remove(running.region)
        self._state.touched.discard(name)
        self._state.erased.add(name)
        return self._state.regions.pop(name)

    def join(self, arrival: Arrival, record: Join) -> None:
        """On the region's own partition, which from now on knows where its records go."""
        region, placed = self._state.regions.get(record.region), self._state.placed.get(record.region, Placed)
        current = (region and region.header.territory) or (placed and placed.territory)
        if current and current != record.territory:
            self.refuse(arrival, "territory", "the region is in another territory")
            return
        lead = self._state.regions.get(territory_key(record.territory))
        if region and lead and not self._has_zone(arrival, region.header.timezone, lead):
            return
        self._output.outcomes[Outcome.CONTROL] += 1
        self._state.placed.set(record.region, placed or Placed(record.territory))
        if region is None or region.lead:
            return
        self.regions[region.name].end_batch()
        if region.header.clock is None and self._settings.clock == "events":
            region.header.clock = self._clock.now(region)
        self.remove(region.name)
        if self._is_here(record.territory):
            self._state.erased.discard(region.name)
            self._attach(region, record.territory)
        else:
            after = arrival.source[1], arrival.source[2]
            parts = moves.packed(region, record.territory, after, self._settings.max_message_bytes)
            self.transfers += [(arrival, part) for part in parts]

    def receive(self, arrival: Arrival, record: Transfer) -> None:
        """Events that came straight to the territory, ahead of their region, are added to it."""
        try:
            region = moves.unpacked(self._state, record)
        except ValueError as error:
            self.refuse(arrival, "malformed", str(error))
            return
        self._output.outcomes[Outcome.CONTROL] += 1
        if region is None:
            return
        if region.name in self.regions:
            for event_id, incident in self.remove(region.name).incidents.items(Incident):
                region.record(event_id, incident)
        lead = self._state.regions.get(territory_key(record.territory))
        if lead and not self._has_zone(arrival, region.header.timezone, lead):
            self._start(region)  # It runs on here, alone.
        else:
            self._attach(region, record.territory)

    def _attach(self, region: Region, territory: str) -> None:
        header, key = region.header, territory_key(territory)
        if key not in self:
            own = Header(header.timezone, header.day, backfill=header.backfill, live_from=header.live_from)
            own.clock = header.clock if self._settings.clock == "events" else None
            self._start(Region(key, own, Table(), Table()))
            self.territories[key].restore()
        header.territory, header.clock, header.history = territory, None, None
        self._start(region)
        self.territories[key].follow_backfill(region)
        self._state.touched.add(key)
        self._clock.add(self._state.regions[key])


def _first_day(arrival: Arrival, incident: Incident | None) -> int:
    record = arrival.event
    return record.first.toordinal() if isinstance(record, HistoryBegins) else incident.day if incident else 0
