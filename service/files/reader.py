"""A file's events, checked, filtered and in time order."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...state.days import zone_named
from ...state.incident import Incident
from ..contract.events import BadEvent, Event, FutureEvent, event_from, tidy
from ..errors import UserError
from ..settings import Settings
from .json_lines import is_json, json_events
from .layouts import FIELDS, GENERIC
from .options import ReadOptions
from .tables import EventTable, Fields
from .text import read_text

ONE_REGION = "all"
"""The region of a file that names none. It is not the file's name, so a copy gives the same events."""


class FileEvent(NamedTuple):
    """An event, what it is in its region's time zone, and the version of the same id that stands in the file."""

    event: Event
    incident: Incident
    latest: Incident


@dataclass
class EventFile:
    """`first` and `last` are the observation window's days, None only if nothing says what they are.

    `timezone` is the zone that the options or the file's layout name, if they name one.
    """

    path: Path
    records: list[FileEvent] = field(default_factory=list)
    zones: dict[str, ZoneInfo] = field(default_factory=dict)
    timezone: str | None = None
    first: int | None = None
    last: int | None = None
    years_only: bool = False

    def standing(self) -> list[FileEvent]:
        """The events that count: each once, as last revised, unless retracted."""
        return [r for r in self.records if r.incident is r.latest and not r.latest.retracted]

    def stream(self) -> list[FileEvent]:
        """What to send or replay. A version that a correction moved in time is left out: it never happened then."""
        return [record for record in self.records if record.incident.time == record.latest.time]

    def require_days(self) -> None:
        if self.years_only:
            raise UserError(f"{self.path} gives only the year of each event, and this needs its day")


def read_events(path: Path, options: ReadOptions, settings: Settings, warn: Callable[[str], None]) -> EventFile:
    """Rows that cannot be used go to `warn`, with their line and cause, or raise if `options.strict`."""
    _check(options)
    skipped: list[str] = []

    def skip(line: int, cause: str) -> None:
        if options.strict:
            raise UserError(f"{path}, line {line}: {cause}")
        skipped.append(f"line {line}: {cause}")
        warn(f"{path}, line {line}: skipped, {cause}")

    text, layout = read_text(path, options.encoding, options.sheet), GENERIC
    if not text.strip():
        raise UserError(f"{path} is empty")
    if is_json(text):
        rows = json_events(path, text, options, skip)
    else:
        table = EventTable(path, text, options, skip)
        rows, layout = table.events(), table.layout
        if lost := table.lost_places:
            warn(f"{path}, line {lost[0]}: an impossible position was dropped and its event kept ({len(lost)} in all)")
    if not any("region" in fields for _, fields in rows):
        rows = [(line, fields | {"region": options.region or ONE_REGION}) for line, fields in rows]

    found = EventFile(path, timezone=options.timezone or layout.timezone, years_only=layout.times == "year")
    now, numbered, quiet_days = time.time(), [], []
    for line, fields in rows:
        quiet = fields.get("count") == 0
        try:
            event, incident = _event(fields | {"count": 1} if quiet else fields, found, options, settings)
            if options.region is not None and event.region != tidy(options.region):
                continue
            settings.require_not_future(incident.time, now)
        except FutureEvent:
            skip(line, f"{event.time} is in the future")
            continue
        except BadEvent as error:
            skip(line, str(error))
            continue
        if quiet:
            quiet_days.append(incident.day)
        else:
            numbered.append((line, event, incident))
    if options.region is not None and found.zones and tidy(options.region) not in found.zones:
        names = ", ".join(repr(name) for name in sorted(found.zones)[:20])
        raise UserError(f"{path} has no region {options.region!r}; it has {names}")
    if skipped and not numbered and not quiet_days:
        raise UserError(f"{path} has no usable row; {skipped[0]}")
    _keep_window(found, _ranked(path, numbered, warn), quiet_days, options)
    return found


def _check(options: ReadOptions) -> None:
    for name in options.columns:
        if name not in FIELDS:
            raise UserError(f"--map knows no field {name!r}; it knows {', '.join(FIELDS)}")
    if options.first and options.last and options.first > options.last:
        raise UserError(f"--from {options.first} is after --until {options.last}")


def _event(fields: Fields, found: EventFile, options: ReadOptions, settings: Settings) -> tuple[Event, Incident]:
    event = event_from(fields)
    region = str(event.region)
    if region not in found.zones:
        found.zones[region] = zone_named(options.timezone or settings.timezone_of(region) or found.timezone or "UTC")
    zone = found.zones[region]
    # Clock times leave with their offset, so that they mean the same to every reader. A layout's own zone says
    # what its clock times mean, even where the settings end its days elsewhere.
    if ":" in event.time and not datetime.fromisoformat(event.time.upper()).tzinfo and found.timezone:
        local = zone_named(found.timezone)
        event.time = datetime.fromtimestamp(event.instant(local), local).isoformat()
    return event, event.incident(zone)


def _ranked(path: Path, numbered: list[tuple[int, Event, Incident]], warn: Callable[[str], None]) -> list[FileEvent]:
    """Find each event's latest record, by the rule that the engine applies."""
    best: dict[tuple[object, object], tuple[int, Incident]] = {}
    for line, event, new in numbered:
        other_line, old = best.setdefault((event.region, event.id), (line, new))
        if new.conflicts_with(old):
            warn(f"{path}, line {line}: differs from line {other_line}, with the same id and revision; one counts")
        if old is not new and new.supersedes(old):
            best[event.region, event.id] = line, new
    return [FileEvent(event, incident, best[event.region, event.id][1]) for _, event, incident in numbered]


def _keep_window(found: EventFile, records: list[FileEvent], quiet_days: list[int], options: ReadOptions) -> None:
    """An event is in the window if its latest record is, so that a cut never undoes a correction."""
    first, last = (options.first or date.min).toordinal(), (options.last or date.max).toordinal()
    kept = [record for record in records if first <= record.latest.day <= last]
    found.records = sorted(kept, key=lambda r: (r.incident.time, r.event.region, r.event.id, r.incident.revision))
    days = [day for day in quiet_days if first <= day <= last] + [r.incident.day for r in found.standing()]
    found.first = first if options.first else min(days, default=None)
    found.last = last if options.last else max(days, default=None)
