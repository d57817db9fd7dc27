"""A file's events, checked, filtered and in time order."""

import gc
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from ...state.days import zone_named
from ...state.incident import Incident
from ..contract.events import BadEvent, Event, FutureEvent, event_from, instant_of, tidy
from ..contract.layout import FIELD_NAMES
from ..contract.names import Aliases, spelling_key
from ..errors import UserError
from ..settings import Settings
from ..wording import counted
from .account import Account, Track, listed, untracked
from .boundaries import Boundaries
from .content import read_content
from .event_file import EmptyDay, EventFile, FileEvent
from .json_lines import Fields, json_events
from .layouts import GENERIC
from .options import ReadOptions
from .plausible import check_days, check_zone
from .positions import settle_positions
from .rows import UNASSIGNED
from .spellings import join_spellings
from .tables import EventTable
from .window import keep_window

Numbered = list[tuple[int, Fields]]

ONE_REGION = "all"
"""The region of a file that names none. It is not the file's name, so a copy gives the same events."""


@contextmanager
def _without_collection() -> Iterator[None]:
    """The collector would go over all the rows again and again as they grow, and find nothing to free."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_events(
    path: Path,
    options: ReadOptions,
    settings: Settings,
    warn: Callable[[str], None],
    track: Track = untracked,
    data: bytes | None = None,
) -> EventFile:
    """Rows that cannot be used go to `warn`, with their line and cause, or raise if `options.strict`.

    With `data`, `path` is only a name for it.
    """
    _check(options)
    account = Account(path, warn, strict=options.strict, track=track)
    boundaries = Boundaries(options.boundaries, options.columns.get("region")) if options.boundaries else None
    if boundaries:
        options = replace(options, columns={name: one for name, one in options.columns.items() if name != "region"})
    try:
        table, rows = _rows(options, settings, account, data)
        missing = table.missing if table else []
        rows += [(line, fields | {"id": "missing", "count": 0}) for line, fields in missing]
        _name_regions([fields for _, fields in rows], boundaries, options, settings, account)

        layout = table.layout if table else GENERIC
        found = EventFile(path, timezone=options.timezone or layout.timezone, years_only=layout.times == "year")
        numbered, empty_days = _events(rows, {line for line, _ in missing}, found, options, settings, account)
        found.totals, found.own_ids = bool(table and table.totals), not table or table.own_ids
        ids = {line: str(row["id"]) for line, row in rows if line in account.skipped and "id" in row and found.own_ids}
        ids |= table.ids_on(account.skipped) if table else {}
        found.skipped = {line: ids.get(line) for line in account.skipped}
        del rows
        records = _ranked(numbered, account)
    finally:
        account.close()
    keep_window(found, records, empty_days, options, warn)
    if table:
        check_days(found, account, counted=table.has("count"))
    if not (found.timezone or settings.timezone or settings.timezones):
        check_zone(found, account)
    found.reading = _reading(found, table, account)
    return found


def _rows(
    options: ReadOptions, settings: Settings, account: Account, data: bytes | None
) -> tuple[EventTable | None, Numbered]:
    content = read_content(options, account, data)
    if not content.text or content.text.isspace():
        raise UserError(f"{account.path} is empty")
    if content.is_events:
        rows = json_events(account.path, content.text, options, account.skip)
        settle_positions(rows, account, keep_defaults=options.keep_positions)
        return None, rows
    table = EventTable(content, options, settings.layouts, account)
    return table, table.events()


def _name_regions(
    rows: list[Fields], boundaries: Boundaries | None, options: ReadOptions, settings: Settings, account: Account
) -> None:
    if boundaries:
        placed = [row for row in rows if all(type(row.get(name)) in (int, float) for name in ("lat", "lon"))]
        lat, lon = np.reshape([(row["lat"], row["lon"]) for row in placed], (-1, 2)).astype(float).T
        names = dict(zip(map(id, placed), boundaries.regions_of(lat, lon), strict=True))
        if rows and not any(names.values()):
            raise account.refusal(f"no event has a position within the boundaries of {options.boundaries}")
        for row in rows:
            row["region"] = names.get(id(row)) or UNASSIGNED
        account.facts.append(f"Regions: by {boundaries.name_property} in {options.boundaries}")
    elif not any("region" in row for row in rows):
        for row in rows:
            row["region"] = options.region or ONE_REGION
    if unassigned := sum(row.get("region") == UNASSIGNED for row in rows):
        account.warn(f"the region of {counted(unassigned, 'event')} is not known, and is given as {UNASSIGNED!r}")
    join_spellings(rows, Aliases(settings.aliases), options.known_names, account)


def _events(
    rows: Numbered, missing: set[int], found: EventFile, options: ReadOptions, settings: Settings, account: Account
) -> tuple[list[tuple[int, Event, Incident]], list[EmptyDay]]:
    now, numbered, empty_days = time.time(), [], []
    only = None if options.region is None else spelling_key(Aliases(settings.aliases)(tidy(options.region)))
    for line, fields in account.track(rows, len(rows), "Dating"):
        empty = fields.get("count") == 0
        try:
            event, incident = _event(fields | {"count": 1} if empty else fields, found, options, settings)
            if only is not None and spelling_key(str(event.region)) != only:
                continue
            settings.require_not_future(incident.time, now)
        except BadEvent as error:
            account.skip(line, f"{event.time} is in the future" if isinstance(error, FutureEvent) else str(error))
            continue
        if empty:
            empty_days.append(EmptyDay(event, incident.day, observed=line not in missing))
        else:
            numbered.append((line, event, incident))
    if only is not None and found.zones and only not in map(spelling_key, found.zones):
        names = ", ".join(repr(name) for name in sorted(found.zones)[:20])
        raise UserError(f"{found.path} has no region {options.region!r}; it has {names}")
    if account.skipped and not numbered and not any(one.observed for one in empty_days):
        raise UserError("{} has no usable row; line {}: {}".format(found.path, *next(iter(account.skipped.items()))))
    return numbered, empty_days


def _reading(found: EventFile, table: EventTable | None, account: Account) -> list[str]:
    events = [record for record in found.records if record.incident is record.latest and not record.latest.retracted]
    regions = sorted({str(record.event.region) for record in events})
    layout = "events" if table is None else "a table" if table.layout is GENERIC else table.layout.name
    days = " to ".join(str(date.fromordinal(day)) for day in (found.first, found.last) if day) or "no days"
    zones = listed(sorted({found.zones[name].key for name in regions}) or [found.timezone or "UTC"], 3)
    unplaced = sum(record.incident.place() is None for record in events)
    counts = {"rows joined": account.joined, "skipped": len(found.skipped), "without a place": unplaced}
    lines: Iterable[str] = (
        *(table.describe() if table else ()),
        *account.facts,
        "Counts: " + ", ".join(f"{count:,} {what}" for what, count in counts.items()),
    )
    where = f"the region {regions[0]}" if len(regions) == 1 else counted(len(regions), "region")
    head = f"{found.path}: read as {layout}; {counted(len(events), 'event')} in {where}, {days}, in the zone {zones}."
    return [head, *(f"  {line}." for line in lines)]


def _check(options: ReadOptions) -> None:
    for name in options.columns:
        if name not in FIELD_NAMES:
            raise UserError(f"--map knows no field {name!r}; it knows {', '.join(FIELD_NAMES)}")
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


def _ranked(numbered: list[tuple[int, Event, Incident]], account: Account) -> list[FileEvent]:
    """Find each event's latest record, by the rule that the engine applies."""
    best: dict[tuple[object, object], tuple[int, Incident]] = {}
    for line, event, new in numbered:
        other_line, old = best.setdefault((event.region, event.id), (line, new))
        if old is not new and new.conflicts_with(old):
            doubt = "with the same id and revision; one counts. If they are its victims, give --rows victims"
            account.trouble(line, f"differs from line {other_line}, {doubt}")
        if old is not new and new.supersedes(old):
            best[event.region, event.id] = line, new
    return [FileEvent(event, incident, best[event.region, event.id][1]) for _, event, incident in numbered]
