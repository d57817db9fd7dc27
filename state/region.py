"""What a partition and its regions remember."""

from dataclasses import dataclass, field
from enum import StrEnum

import msgspec

from .days import zone_named
from .incident import Incident
from .table import Table


class Outcome(StrEnum):
    """What became of a record."""

    ACCEPTED = "accepted"
    REVISED = "revised"
    RETRACTED = "retracted"
    REPEATED = "repeated"
    SUPERSEDED = "superseded"
    CONFLICTING = "conflicting"
    FORWARDED = "forwarded"
    REJECTED = "rejected"


class Backfill(msgspec.Struct, frozen=True):
    """A new region's history is still arriving: it began at `since` and counts as complete at `until`."""

    since: float
    until: float


class Header(msgspec.Struct):
    """`day` is the region's open day. `events` counts records that stand, and `incidents` sums their counts.

    Days before `live_from` were opened in arrears, after a backfill. Events before `kept_from` have expired.
    """

    timezone: str
    day: int
    events: int = 0
    incidents: int = 0
    backfill: Backfill | None = None
    live_from: int = 0
    kept_from: int = 0


class Region:
    """`incidents` maps event ids to records. `model_state` holds what each live model stores, under its name."""

    def __init__(self, name: str, header: Header, incidents: Table, model_state: Table) -> None:
        self.name = name
        self.header = header
        self.zone = zone_named(header.timezone)
        self.incidents = incidents
        self.model_state = model_state

    @property
    def notes(self) -> Table:
        """The earlier name of `model_state`."""
        return self.model_state

    @notes.setter
    def notes(self, table: Table) -> None:
        self.model_state = table

    def record(self, event_id: str, new: Incident) -> tuple[Outcome, Incident | None, Incident | None]:
        """Keep `new` if it outranks what is held. Return the outcome, the incident removed and the one added."""
        old = self.incidents.get(event_id, Incident)
        if old is None:
            outcome = Outcome.RETRACTED if new.retracted else Outcome.ACCEPTED
        elif old == new:
            return Outcome.REPEATED, None, None
        elif new.conflicts_with(old):
            outcome = Outcome.CONFLICTING
        elif not new.supersedes(old):
            outcome = Outcome.SUPERSEDED
        else:
            outcome = Outcome.RETRACTED if new.retracted else Outcome.REVISED
        if old is not None and not new.supersedes(old):
            return outcome, None, None
        self.incidents.set(event_id, new)
        removed = None if old is None or old.retracted else old
        added = None if new.retracted else new
        self._tally(removed, -1)
        self._tally(added, 1)
        return outcome, removed, added

    def _tally(self, incident: Incident | None, sign: int) -> None:
        if incident and not incident.retracted:
            self.header.events += sign
            self.header.incidents += sign * incident.count

    def expire(self, before: int, most: int) -> list[tuple[str, Incident]]:
        """Drop the records of days before `before`; and, past `most` records, the oldest days down to nine tenths."""
        held = sorted(self.incidents.items(Incident), key=lambda item: (item[1].time, item[0]))
        if len(held) > most:
            before = max(before, held[-1 - most * 9 // 10][1].day + 1)
        self.header.kept_from = max(self.header.kept_from, before)
        dropped = [(event_id, incident) for event_id, incident in held if incident.day < self.header.kept_from]
        for event_id, incident in dropped:
            self.incidents.discard(event_id)
            self._tally(incident, -1)
        return dropped


class Progress(msgspec.Struct):
    """How far a partition has been read: the next offset, the clock there, and the topic that they belong to."""

    offset: int = 0
    clock: float | None = None
    topic_id: str | None = None


@dataclass
class Partition:
    """The regions that commit together. Whoever changes a region adds its name to `touched`."""

    progress: Progress = field(default_factory=Progress)
    regions: dict[str, Region] = field(default_factory=dict)
    touched: set[str] = field(default_factory=set)
