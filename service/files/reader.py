"""A file's events, checked, filtered and in time order."""

import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from ...state.days import zone_named
from ...state.incident import Incident
from ..contract.events import BadEvent, Event, FutureEvent, event_from, instant_of, tidy
from ..errors import UserError
from ..settings import Settings
from .event_file import EmptyDay, EventFile, FileEvent
from .json_lines import is_json, json_events
from .layouts import FIELDS, GENERIC
from .options import ReadOptions
from .tables import EventTable, Fields
from .text import read_text
from .window import keep_window

ONE_REGION = "all"
"""The region of a file that names none. It is not the file's name, so a copy gives the same events."""

_LOST_PLACE, _LOST_REPORT = "an impossible position", "an unreadable time of report"


def read_events(path: Path, options: ReadOptions, settings: Settings, warn: Callable[[str], None]) -> EventFile:
    """Rows that cannot be used go to `warn`, with their line and cause, or raise if `options.strict`."""
    _check(options)
    skipped: dict[int, str] = {}

    def skip(line: int, cause: str) -> None:
        if options.strict:
            raise UserError(f"{path}, line {line}: {cause}")
        skipped[line] = cause
        warn(f"{path}, line {line}: skipped, {cause}")

    text = read_text(path, options.encoding, options.sheet)
    if not text.strip():
        raise UserError(f"{path} is empty")
    table = None if is_json(text) else EventTable(path, text, options, skip)
    rows = table.events() if table else json_events(path, text, options, skip)
    layout, missing = (table.layout, table.missing) if table else (GENERIC, [])
    for lines, what in ((table.lost_places, _LOST_PLACE), (table.lost_reports, _LOST_REPORT)) if table else ():
        if lines:
            warn(f"{path}, line {lines[0]}: {what} was dropped and its event kept ({len(lines)} in all)")
    rows += [(line, fields | {"id": "missing", "count": 0}) for line, fields in missing]
    if not any("region" in fields for _, fields in rows):
        rows = [(line, fields | {"region": options.region or ONE_REGION}) for line, fields in rows]

    found = EventFile(path, timezone=options.timezone or layout.timezone, years_only=layout.times == "year")
    now, numbered, empty_days, missing_lines = time.time(), [], [], {line for line, _ in missing}
    for line, fields in rows:
        empty = fields.get("count") == 0
        try:
            event, incident = _event(fields | {"count": 1} if empty else fields, found, options, settings)
            if options.region is not None and event.region != tidy(options.region):
                continue
            settings.require_not_future(incident.time, now)
        except BadEvent as error:
            skip(line, f"{event.time} is in the future" if isinstance(error, FutureEvent) else str(error))
            continue
        if empty:
            empty_days.append(EmptyDay(event, incident.day, observed=line not in missing_lines))
        else:
            numbered.append((line, event, incident))
    if options.region is not None and found.zones and tidy(options.region) not in found.zones:
        names = ", ".join(repr(name) for name in sorted(found.zones)[:20])
        raise UserError(f"{path} has no region {options.region!r}; it has {names}")
    if skipped and not numbered and not any(one.observed for one in empty_days):
        raise UserError("{} has no usable row; line {}: {}".format(path, *next(iter(skipped.items()))))
    found.totals, found.own_ids = bool(table and table.totals), not table or table.has("id")
    ids = table.ids_on(skipped) if table else {line: str(row["id"]) for line, row in rows if "id" in row}
    found.skipped = {line: ids.get(line) for line in skipped}
    keep_window(found, _ranked(path, numbered, warn), empty_days, options, warn)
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
    if found.timezone:
        event.time = _with_offset(event.time, found.timezone)
        event.reported = event.reported and _with_offset(event.reported, found.timezone)
    if options.delay and event.reported is None:
        event.reported = options.delay.reported(event.instant(zone), zone).isoformat()
    return event, event.incident(zone)


def _with_offset(text: str, timezone: str) -> str:
    if ":" not in text or datetime.fromisoformat(text.upper()).tzinfo:
        return text
    return datetime.fromtimestamp(instant_of(text, zone_named(timezone)), zone_named(timezone)).isoformat()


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
