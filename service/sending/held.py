"""What the events topic holds, by the engine's own rule for which version of an event stands."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, tzinfo
from typing import NamedTuple

import msgspec

from ...state.coverage import Span, joined, without
from ...state.days import zone_named
from ...state.incident import Incident
from ...state.table import Table
from ..contract.controls import Erase, Export, Gap, HistoryEnds, Join, Record, Retire, Retract
from ..contract.events import BadEvent, Event
from ..contract.headers import hints
from ..contract.names import names_in
from ..engine.keys import Keys
from ..errors import UserError
from ..servers.topics import read_events_topic
from ..settings import Settings


class Version(NamedTuple):
    """`known` is when it was said: as of its export, or else when Kafka took it."""

    event: Event
    incident: Incident
    known: float


class Held:
    """By region: the standing version of each id, the exports, and the gaps that exports have declared."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._offsets = settings, dict[int, int]()
        self._keys = defaultdict[int, Keys](lambda: Keys(Table(), settings))
        self._zones: dict[str, tzinfo] = {}
        self.events = defaultdict[str, dict[str, Version]](dict)
        self.exports = defaultdict[str, list[Export]](list)
        self.gaps = defaultdict[str, tuple[Span, ...]](tuple)
        self.retired: set[str] = set()
        self.territories: dict[str, str] = {}
        """For each region that has been told to join one."""

    def read_on(self) -> "Held":
        """Up to the topic's end, from where the last call stopped."""
        for record in read_events_topic(self._settings, self._offsets):
            try:
                reading = self._keys[record.partition].read(record)
            except BadEvent:
                continue  # The worker rejects it too.
            self._keys[record.partition].remember(reading)
            for one in reading.records:
                self.take(one, record.timestamp / 1000, hints(record)[0])
        return self

    def names(self) -> set[str]:
        standing = (one for versions in self.events.values() for one in versions.values() if not one.incident.retracted)
        return names_in(one.event for one in standing)

    def direct(self, wanted: Mapping[str, str], regions: Iterable[str]) -> dict[str, str]:
        """The regions whose records can go straight to their territory: those that have joined it, or are new."""
        found = {}
        for region in regions:
            current, territory = self.territories.get(region), wanted.get(region)
            if current and territory not in (None, current):
                raise UserError(f"{region!r} is in the territory {current!r}, and cannot be in {territory!r} too")
            if territory and not current and self.events.get(region):
                if self._settings.territory_of(region) != territory:
                    raise UserError(
                        f"{region!r} is running alone; move it first, with `aftershock join {territory} REGION...`"
                    )
            elif current or territory:
                found[region] = str(current or territory)
        return found

    def zone(self, region: str, hint: str | None) -> tzinfo:
        """As the engine has it: a region keeps the zone that it began with."""
        name = self._settings.timezone_of(region) or hint
        return self._zones.get(region) or (zone_named(name) if name else UTC)

    def take(self, record: Record, received: float, hint: str | None = None) -> None:
        region = str(record.region)
        if isinstance(record, Join):
            self.territories.setdefault(region, record.territory)
        elif isinstance(record, Retire):
            (self.retired.discard if record.undo else self.retired.add)(region)
        elif isinstance(record, Erase):
            self.retired.discard(region)
            for table in (self.events, self.exports, self.gaps, self._zones):
                table.pop(region, None)
        elif region in self.retired:
            return
        elif isinstance(record, Event):
            incident = record.incident(self._zones.setdefault(region, self.zone(region, hint)))
            old = self.events[region].get(str(record.id))
            if old is None or incident.supersedes(old.incident):
                self.events[region][str(record.id)] = Version(record, incident, incident.as_of or received)
        elif isinstance(record, Retract) and (held := self.events.get(region, {}).get(record.event_id)):
            fields = {"retracted": True, "as_of": None, "source_position": record.source_position}
            self.take(msgspec.structs.replace(held.event, **fields), received, hint)
        elif isinstance(record, HistoryEnds) and record.export and record.export not in self.exports[region]:
            self.exports[region].append(record.export)
        elif isinstance(record, Gap) and (record.as_of or record.undo):
            gaps, span = self.gaps[region], [record.span()]
            self.gaps[region] = without(gaps, span) if record.undo else joined([*gaps, *span])
