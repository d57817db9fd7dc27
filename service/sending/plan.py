"""What sending an export would change, and the records that do it.

Every event is stamped with the time of its export, and the engine lets the later one stand. What the engine cannot
see is settled here, with ordinary retractions: an incident that moved to another region, and one that is gone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple

import msgspec

from ...state.coverage import covers, without
from ...state.days import SECONDS_PER_DAY
from ...state.incident import Incident
from ...state.region import Outcome, outcome_of
from ..contract.controls import Export, Gap, HistoryEnds, Record
from ..contract.events import Event
from ..errors import UserError
from ..files import EventFile, history
from .held import Held, Version

Kind = Literal["new", "corrected", "moved", "retracted", "unchanged", "outdated", "absent"]
Key = tuple[str, str]

MOVED_WITHIN_DAYS = 3
MASS_RETRACTION = (5, 0.1, 500)
"""More events than this; more than this share of those held for the export's dates; and this many always are."""

_MOMENT = 0.001
_ABSENT = "the export lacks it"
_KINDS: dict[Outcome, Kind] = {
    Outcome.REPEATED: "unchanged",
    Outcome.SUPERSEDED: "outdated",
    Outcome.RETRACTED: "retracted",
}


class Change(NamedTuple):
    """`absent` is held for the export's dates, and left standing although the export lacks it."""

    kind: Kind
    region: str
    event_id: str
    detail: str = ""


@dataclass(frozen=True)
class Claims:
    """What is known of an export beyond its rows. It was `made` then, for certain if that was `stated`.

    A `complete` one has every event of its regions and dates. A `filtered` one is part of a file, by the user's choice.
    """

    made: float
    stated: bool = False
    complete: bool = False
    filtered: bool = False


class Plan:
    def __init__(self, file: EventFile, held: Held, claims: Claims) -> None:
        self._file, self._held, self._claims = file, held, claims
        self._stream = file.stream()
        self._latest = {(str(r.event.region), str(r.event.id)): r.event for r in self._stream if r.incident is r.latest}
        self.regions = sorted({region for region, _ in self._latest} | {str(one.row.region) for one in file.empty_days})
        self._first, self._last = file.first or 1, file.last or 0
        self.as_of = self._time_of_export()
        self._stamp = datetime.fromtimestamp(self.as_of, UTC)
        self._changes: dict[Key, Change] = {}
        self._retractions: dict[Key, Event] = {}
        self._held_for_dates = 0
        for key, event in self._latest.items():
            self._compare(key, self._stamped(event))
        self._follow_moves()
        self._retract_zeros()
        self._retract_absent()

    @property
    def changes(self) -> list[Change]:
        return list(self._changes.values())

    def withdrawn(self) -> int:
        """How many events would be retracted for being absent."""
        return sum(change.detail == _ABSENT for change in self._changes.values() if change.kind == "retracted")

    def is_mass_retraction(self) -> bool:
        fewest, share, most = MASS_RETRACTION
        return self.withdrawn() > min(max(fewest, share * self._held_for_dates), most)

    def records(self, *, changes_only: bool = False) -> Iterator[Record]:
        """Retractions come before the end marks, so that a send that is cut short can simply be repeated."""
        file, marked = self._file, sorted({region for region, _ in self._latest}) if self._file.last else []
        for region in marked:
            yield history.opening(file, region, self._stamp)
        for region in self.regions:
            yield from self._gaps(region) if region in marked or self._held.events.get(region) else ()
        for record in self._stream:
            if not changes_only or self._changes[str(record.event.region), str(record.event.id)].kind != "unchanged":
                yield self._stamped(record.event)
        yield from self._retractions.values()
        if marked:
            first, until = date.fromordinal(self._first), date.fromordinal(self._last)
            said = {"complete": self._claims.complete, "totals": file.totals}
            export, through = Export(as_of=self._stamp, first=first, until=until, **said), history.through(file)
            yield from (HistoryEnds(region=region, through=through, export=export) for region in marked)

    def _stamped(self, event: Event) -> Event:
        return event if event.as_of else msgspec.structs.replace(event, as_of=self._stamp.isoformat())

    def _incident(self, event: Event) -> Incident:
        return event.incident(self._held.zone(str(event.region), self._file.timezone))

    def _version(self, key: Key) -> Version | None:
        return self._held.events.get(key[0], {}).get(key[1])

    def _exports(self, region: str) -> list[Export]:
        """Those already sent whose dates overlap this one's."""
        sent = self._held.exports.get(region, ())
        return [one for one in sent if one.first.toordinal() <= self._last and one.until.toordinal() >= self._first]

    def _time_of_export(self) -> float:
        """A file's own time changes when it is copied, so its dates have the last word: exports only grow."""
        made = round(self._claims.made, 3)
        if self._claims.stated:
            return made
        others = {
            (one.first.toordinal(), one.until.toordinal(), one.as_of.timestamp())
            for region in self.regions
            for one in self._exports(region)
        }
        later = [time for first, until, time in others if until > self._last and first >= self._first]
        if later and not self._claims.filtered and self._lacks_later_events():
            return round(min(made, min(later) - _MOMENT), 3)
        earlier = [time for first, until, time in others if until < self._last and first <= self._first]
        made = round(max([made, *(time + _MOMENT for time in earlier)]), 3)
        tied = any(
            (old := self._version(key))
            and old.known == made
            and old.incident.content() != self._incident(new).content()
            for key, new in self._latest.items()
        )
        return round(made + _MOMENT, 3) if tied else made

    def _lacks_later_events(self) -> bool:
        ids = {event_id for _, event_id in self._latest}
        held = (one for region in self.regions for one in self._held.events.get(region, {}).items())
        return any(one.incident.day > self._last and event_id not in ids for event_id, one in held)

    def _compare(self, key: Key, event: Event) -> None:
        old, new = self._version(key), self._incident(event)
        if old is None:
            self._changes[key] = Change("unchanged" if new.retracted else "new", *key)
        elif (outcome := outcome_of(old.incident, new)) in _KINDS:
            self._changes[key] = Change(_KINDS[outcome], *key)
        else:
            kind: Kind = "corrected" if new.supersedes(old.incident) else "outdated"
            self._changes[key] = Change(kind, *key, _difference(old.event, event))
        if self._changes[key].kind in ("new", "corrected") and (old is None or old.incident.retracted):
            for later in self._exports(key[0]):
                covers = (
                    later.complete or later.totals
                ) and later.first.toordinal() <= new.day <= later.until.toordinal()
                if covers and later.as_of > self._stamp:
                    self._retract(event, later.as_of.timestamp(), Change("outdated", *key, "a later export lacks it"))

    def _retract(self, event: Event, as_of: float, change: Change) -> None:
        key, stamp = (str(event.region), str(event.id)), datetime.fromtimestamp(as_of, UTC).isoformat()
        retraction = Event(id=event.id, time=event.time, region=event.region, revision=event.revision, retracted=True)
        self._retractions[key] = msgspec.structs.replace(retraction, as_of=stamp)
        self._changes[change.region, change.event_id] = change

    def _follow_moves(self) -> None:
        """An id is unique only in its region. So it has moved only where ids are seen to be unique in all of them."""
        homes = defaultdict[str, list[Version]](list)
        for versions in self._held.events.values():
            for event_id, version in versions.items():
                if not version.incident.retracted:
                    homes[event_id].append(version)
        listed = Counter(event_id for (_, event_id), event in self._latest.items() if not event.retracted)
        shared = sum(max(len(homes.get(event_id, ())), listed[event_id]) > 1 for event_id in {*homes, *listed})
        if not self._file.own_ids or shared > len(listed) / 10:
            return
        same_feed = any(map(self._version, self._latest))
        for key, event in self._latest.items():
            others = [one for one in homes.get(key[1], ()) if (one.event.region, key[1]) not in self._latest]
            arrives = self._changes[key].kind in ("new", "corrected") and not event.retracted and listed[key[1]] == 1
            if arrives and len(others) == 1 == len(homes[key[1]]):
                self._move(key, self._stamped(event), others[0], same_feed=same_feed)

    def _move(self, key: Key, event: Event, other: Version, *, same_feed: bool) -> None:
        new, old = self._incident(event), other.incident
        alike = new.lat is not None and (new.time, new.lat, new.lon) == (old.time, old.lat, old.lon)
        near = abs(new.time - old.time) <= MOVED_WITHIN_DAYS * SECONDS_PER_DAY
        if not (alike or (near and (same_feed or other.event.region in self.regions))):
            return
        if (new.revision, new.as_of or 0) > (old.revision, old.as_of or 0):
            self._retract(other.event, self.as_of, Change("moved", *key, f"from {other.event.region}"))
        else:
            detail = f"a later export has it in {other.event.region}"
            self._retract(event, max(other.known, self.as_of), Change("outdated", *key, detail))

    def _retract_zeros(self) -> None:
        """A total that has been corrected to nothing."""
        for row in (one.row for one in self._file.empty_days if one.observed):
            old = self._version(key := (str(row.region), str(row.id)))
            if (
                old
                and not old.incident.retracted
                and key not in self._latest
                and (old.incident.as_of or 0) < self.as_of
            ):
                self._retract(old.event, self.as_of, Change("retracted", *key, "its count is now 0"))

    def _related_regions(self) -> set[str]:
        """The export's regions, and those that came with them before: a region's only event may be the one gone."""
        if self._claims.filtered:
            return set(self.regions)
        ours = {one.as_of: one for region in self.regions for one in self._exports(region)}
        held = self._held.exports
        return {*self.regions, *(name for name in held if any(ours.get(one.as_of) == one for one in held[name]))}

    def _retract_absent(self) -> None:
        unread = self._file.skipped
        if self._claims.complete and None in unread.values():
            line = next(line for line, event_id in unread.items() if event_id is None)
            raise UserError(
                f"{self._file.path} cannot be taken as complete: line {line} was skipped, and has no id to keep its "
                "event by. Mend it, or leave out --complete."
            )
        spared = set(unread.values())
        for region in sorted(self._related_regions() - self._held.retired):
            for event_id, old in self._held.events.get(region, {}).items():
                key, day = (region, event_id), old.incident.day
                if old.incident.retracted or not self._first <= day <= self._last:
                    continue
                self._held_for_dates += 1
                if key in self._latest or key in self._retractions or event_id in spared:
                    continue
                observed = not covers(self._file.gaps.get(region, ()), day)
                if self._claims.complete and old.known < self.as_of and observed:
                    self._retract(old.event, self.as_of, Change("retracted", *key, _ABSENT))
                else:
                    self._changes[key] = Change("absent", *key)

    def _gaps(self, region: str) -> Iterator[Gap]:
        """A later table of totals has the last word on its days; and this one on those that an earlier one lacked."""
        later = [
            (one.first.toordinal(), one.until.toordinal() + 1)
            for one in self._exports(region)
            if one.totals and one.as_of > self._stamp
        ]
        ours = self._file.gaps.get(region, ())
        yield from (history.gap(region, span, as_of=self._stamp) for span in without(ours, later))
        if self._file.totals:
            others = [(0, self._first), (self._last + 1, date.max.toordinal()), *ours, *later]
            filled = without(self._held.gaps.get(region, ()), others)
            yield from (history.gap(region, span, undo=True, as_of=self._stamp) for span in filled)


def _difference(old: Event, new: Event) -> str:
    names = (name for name in Event.__struct_fields__ if name not in ("as_of", "reported"))
    pairs = ((name, getattr(old, name), getattr(new, name)) for name in names)
    return ", ".join(f"{name} {_shown(was)} to {_shown(now)}" for name, was, now in pairs if was != now)


def _shown(value: object) -> str:
    return "none" if value is None or value == () else " v ".join(value) if isinstance(value, tuple) else str(value)
