"""What a partition and its regions remember."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import msgspec

from .coverage import Coverage, Span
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
    CONTROL = "control"


def outcome_of(old: Incident, new: Incident) -> Outcome:
    """Of a further version of an event."""
    if old.content() == new.content():
        return Outcome.REPEATED
    if new.conflicts_with(old):
        return Outcome.CONFLICTING
    if not new.supersedes(old):
        return Outcome.SUPERSEDED
    return Outcome.RETRACTED if new.retracted else Outcome.REVISED


def merged(old: Incident, new: Incident) -> Incident:
    """The version that stands, as reported when the first of the two was."""
    kept = new if old != new and new.supersedes(old) else old
    reported = min((one.reported for one in (old, new) if one.reported is not None), default=None)
    return kept if kept.reported == reported else msgspec.structs.replace(kept, reported=reported)


class Backfill(msgspec.Struct, frozen=True):
    """A new region's history is still arriving: it began at `since` and counts as complete at `until`."""

    since: float
    until: float


class History(msgspec.Struct, frozen=True):
    """A history that a sender has marked is arriving. It ends with the day `last`, and is of the export `as_of`."""

    last: int
    as_of: float | None = None


class Declared(msgspec.Struct, frozen=True, omit_defaults=True):
    """What senders and operators have said of the days that were observed.

    `start` is the first of them, exactly. Without it, observation began no later than `by`, and no later than
    `arriving` while a history comes in. Histories have covered days from `earliest` to `until`. The one that the
    region went live with stopped short, on `short_at`.
    """

    start: int | None = None
    by: int | None = None
    arriving: int | None = None
    earliest: int | None = None
    until: int | None = None
    short_at: int | None = None
    gaps: tuple[Span, ...] = ()


class Header(msgspec.Struct):
    """`day` is the region's open day. `events` counts records that stand, and `incidents` sums their counts.

    Days before `live_from` were opened in arrears, after a backfill. Events before `kept_from` have expired. Events
    from `listening_from` on are taken to have been reported when they arrived.

    `coverage` and `counted_from` follow from `declared` and the events. The `strays` before `counted_from` are kept,
    and no model sees them. On the events clock, a region with its own `clock` does not follow its partition's.

    A region in a `territory` has no clock: its days open with the territory's. A territory's header has `wake`, the
    time at which the first of its regions' own backfills ends.
    """

    timezone: str
    day: int
    events: int = 0
    incidents: int = 0
    backfill: Backfill | None = None
    live_from: int = 0
    kept_from: int = 0
    listening_from: int | None = None
    declared: Declared = Declared()
    coverage: Coverage = Coverage()
    counted_from: int = 0
    strays: int = 0
    history: History | None = None
    clock: float | None = None
    retired: bool = False
    territory: str | None = None
    wake: float | None = None


_TERRITORY = " "
"""A territory is stored among the regions, under its name after this. No region's name begins with a space."""


def territory_key(name: str) -> str:
    return _TERRITORY + name


def is_territory(key: str) -> bool:
    return key.startswith(_TERRITORY)


class Rehearsal(NamedTuple):
    """For a backtest: days before `until` open, but nothing is worked out for them. It is never stored.

    A refit whose result would be replaced before `fitted_from` is skipped, unless its model is `always_fitted`.
    """

    until: int = 0
    fitted_from: int = 0
    on_day: Callable[[Mapping[str, Any]], None] | None = None
    """Is shown a region's models as each such day opens."""

    always_fitted: tuple[str, ...] = ()


class Region:
    """`incidents` maps event ids to records. `model_state` holds what each live model stores, under its name.

    A territory is one too, with no incidents of its own. `title` is its name, and each of its regions has it as `lead`.
    """

    def __init__(self, name: str, header: Header, incidents: Table, model_state: Table) -> None:
        self.name, self.title = name, name.removeprefix(_TERRITORY)
        self.lead: Region | None = None
        self.rehearsal = Rehearsal()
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

    @property
    def rehearsing(self) -> bool:
        return self.header.day < self.rehearsal.until

    def record(self, event_id: str, new: Incident) -> tuple[Outcome, Incident | None, Incident | None]:
        """Keep `new` if it outranks what is held. Return the outcome, the incident removed and the one added."""
        old = self.incidents.get(event_id, Incident)
        if old is None:
            outcome, kept = Outcome.RETRACTED if new.retracted else Outcome.ACCEPTED, new
        else:
            outcome, kept = outcome_of(old, new), merged(old, new)
            if kept == old:
                return outcome, None, None
        self.incidents.set(event_id, kept)
        if old is not None and (old.content(), old.reported) == (kept.content(), kept.reported):
            return outcome, None, None
        removed = None if old is None or old.retracted else old
        added = None if kept.retracted else kept
        self._tally(removed, -1)
        self._tally(added, 1)
        return outcome, removed, added

    def _tally(self, incident: Incident | None, sign: int) -> None:
        if incident and not incident.retracted:
            self.header.events += sign
            self.header.incidents += sign * incident.count

    def expire(self, before: int) -> list[tuple[str, Incident]]:
        """Drop the records of days before `before`."""
        held = sorted(self.incidents.items(Incident), key=lambda item: (item[1].time, item[0]))
        self.header.kept_from = max(self.header.kept_from, before)
        dropped = [(event_id, incident) for event_id, incident in held if incident.day < self.header.kept_from]
        for event_id, incident in dropped:
            self.incidents.discard(event_id)
            self._tally(incident, -1)
        return dropped


class Leap(msgspec.Struct, frozen=True):
    """An event so far ahead of the events clock that its year may be mistyped."""

    region: str
    event_id: str
    time: float


class Progress(msgspec.Struct):
    """How far a partition has been read: the next offset, the clock there, and the topic that they belong to.

    All records before `offset` have taken effect. While a region waits for a refit, reading goes on to `read_to`.
    """

    offset: int = 0
    clock: float | None = None
    topic_id: str | None = None
    read_to: int | None = None
    leap: Leap | None = None

    @property
    def next_offset(self) -> int:
        return self.offset if self.read_to is None else self.read_to


class Placed(msgspec.Struct, frozen=True, omit_defaults=True):
    """A region's territory. If it moved there, it brought the records up to this partition and offset along."""

    territory: str
    after: tuple[int, int] | None = None


@dataclass
class Partition:
    """The regions that commit together. Whoever changes a region adds its name to `touched`, or to `erased`."""

    progress: Progress = field(default_factory=Progress)
    regions: dict[str, Region] = field(default_factory=dict)
    touched: set[str] = field(default_factory=set)
    erased: set[str] = field(default_factory=set)
    keys: Table = field(default_factory=Table, compare=False)
    """Which event each Kafka key stands for, where producers key records by event."""
    placed: Table = field(default_factory=Table, compare=False)
    """Each `Placed` of the regions that are at home here or have moved here, and the parts of those on their way."""

    rehearsal: Rehearsal = field(default=Rehearsal(), compare=False)

    def alone_or_member(self) -> dict[str, Region]:
        """Without the territories themselves."""
        return {name: region for name, region in self.regions.items() if not is_territory(name)}
