"""`aftershock send`: a file's events to Kafka, as a history or as a fresh export."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from ..contract.controls import HistoryBegins, Join, Record
from ..contract.events import FIRST_YEAR, LAST_YEAR, Event, instant_of
from ..contract.names import alike, names_in
from ..errors import UserError
from ..files.territories import place_in_territory, territories_of
from ..settings import Settings, override
from .options import Covariates, Kafka, Source, TerritoryName, reads_a_file
from .process import start_logging, until_interrupted
from .terminal import confirmed, printable, warn, with_progress

if TYPE_CHECKING:
    from ..sending.held import Held
    from ..sending.plan import Claims, Plan

app = typer.Typer()

LISTED_CHANGES = 20
POLL_SECONDS, RETRY_SECONDS = 1.0, 10.0


class _Target(NamedTuple):
    settings: Settings
    held: "Held"
    territory: str | None
    covariates: Path | None


@app.command()
@reads_a_file
def send(
    source: Source,
    kafka: Kafka = None,
    complete: Annotated[
        bool, typer.Option("--complete", help="The file has every event of its regions and dates: retract the rest.")
    ] = False,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the export was made, or now. Without it, the file's time.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List what would change, and send nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before a mass retraction.")] = False,
    follow: Annotated[bool, typer.Option("--follow", help="Send the changes whenever the file is replaced.")] = False,
    compare: Annotated[bool, typer.Option(help="Read the topic first, to find what changed or moved.")] = True,
    territory: TerritoryName = None,
    covariates: Covariates = None,
) -> None:
    """Send a file's events to Kafka. Of two exports the later wins, and sending one again changes nothing."""
    from ..sending.held import Held
    from ..sending.plan import Claims, Plan
    from ..servers.topics import BrokerUnavailable, ensure_topics

    if not compare and (complete or dry_run or follow):
        raise UserError("--complete, --dry-run and --follow need to read the topic, so leave out --no-compare")
    if follow and (as_of or dry_run or str(source.path) == "-"):
        raise UserError("--follow needs a file that it can watch, and takes neither --as-of nor --dry-run")
    start_logging()
    settings, options = override(source.settings, kafka=kafka), source.options
    claims = Claims(
        _stated(as_of, settings), as_of is not None, complete, bool(options.last or options.region or options.where)
    )
    held = Held(settings)
    target = _Target(settings, held, territory, covariates)
    if follow:
        with until_interrupted():
            _follow(source, target, claims, yes=yes)
        return
    claims = claims if claims.stated else replace(claims, made=_modified(source.path))
    source.file.require_days()
    try:
        source = _spelled_as_held(source, held.read_on()) if compare else source
        plan = Plan(source.file, held, claims)
    except BrokerUnavailable as error:
        if complete or dry_run:
            raise
        ensure_topics(settings)  # It fails too if Kafka is away, and not merely refusing to be read.
        warn(f"{error}. Sending without comparing: an incident that changed its region will count in both.")
        plan, compare = Plan(source.file, Held(settings), claims), False
    if dry_run:
        print("A dry run: nothing was sent.")
    elif plan.is_mass_retraction() and not yes and not confirmed(f"Retract {plan.withdrawn():,} events?"):
        raise UserError(f"{_mass(plan)}, so nothing was sent. List them with --dry-run, and agree with --yes.")
    else:
        _send(plan, source, target)
    if compare:
        _report(plan, held, claims, None if dry_run else LISTED_CHANGES)


def _spelled_as_held(source: Source, held: "Held") -> Source:
    """Read the file again if the topic has one of its names in another spelling. A stored name does not change."""
    ours, theirs = names_in(record.event for record in source.file.records), held.names()
    if not any(theirs.intersection(group) and set(group) - theirs for group in alike(ours | theirs)):
        return source
    warn("The topic has some of these names in other spellings, so the file is read again with those.")
    return replace(source, options=replace(source.options, known_names=theirs))


def _stated(text: str | None, settings: Settings) -> float:
    if text in (None, "now"):
        return time.time()
    try:
        made = instant_of(str(text), UTC)
        if (
            FIRST_YEAR <= datetime.fromtimestamp(made, UTC).year <= LAST_YEAR
            and made <= time.time() + 3600 * settings.max_future_hours
        ):
            return made
    except (ValueError, OverflowError):
        pass
    raise UserError(f"--as-of takes now, or a past time such as 2024-05-10 or 2024-05-10T06:00-04:00; not {text!r}")


def _modified(path: Path) -> float:
    return min(path.stat().st_mtime, time.time()) if str(path) != "-" and path.is_file() else time.time()


def _mass(plan: "Plan") -> str:
    return f"{plan.withdrawn():,} events that were sent before are not in this export"


def _send(plan: "Plan", source: Source, target: _Target, *, changes_only: bool = False) -> None:
    from ..servers.topics import send_events

    file, settings = source.file, target.settings
    place_in_territory(file, settings, target.territory, None, target.covariates)
    direct = target.held.direct(territories_of(file, settings), plan.regions)
    joins = [Join(region=name, territory=one) for name, one in direct.items() if name not in target.held.territories]
    records: list[Record] = list(plan.records(changes_only=changes_only))
    opened = next((at for at, one in enumerate(records) if not isinstance(one, HistoryBegins)), len(records))
    records = [*joins, *records[:opened], *file.covariates, *records[opened:]]
    send_events(with_progress(records, len(records), "Sending"), settings, file.timezone, direct)
    print(f"Sent {sum(isinstance(one, Event) for one in records):,} events to {settings.events_topic}.")


def _report(plan: "Plan", held: "Held", claims: "Claims", most: int | None) -> None:
    counts = Counter[str](change.kind for change in plan.changes)
    kinds = ("new", "corrected", "moved", "retracted", "unchanged", "outdated")
    print(", ".join(f"{counts[kind]:,} {kind}" for kind in kinds if counts[kind]) + "." * bool(plan.changes))
    first_time = counts["new"] == len(plan.changes)
    listed = [one for one in plan.changes if one.kind not in ("unchanged", "absent") and not first_time]
    listed.sort(key=lambda one: one.kind == "new")
    for change in listed[:most]:
        print(printable(f"  {change.kind:<9} {change.region} {change.event_id}: {change.detail}".removesuffix(": ")))
    if most is not None and len(listed) > most:
        print(f"  and {len(listed) - most:,} more")
    if counts["outdated"]:
        warn("The outdated rows lose to a later export or revision. If this export is the later, give --as-of now.")
    if counts["absent"]:
        why = "They are newer than it." if claims.complete else "If it has all events of its dates, give --complete."
        warn(f"Left standing, though not in this export: {counts['absent']:,} sent before for its dates. {why}")
    for region in sorted(held.retired.intersection(plan.regions)):
        warn(f"{region} is retired, so its events are rejected. `aftershock retire --undo` brings it back.")
    sys.stdout.flush()


def _follow(source: Source, target: _Target, claims: "Claims", *, yes: bool) -> None:
    """A bad file or an outage is reported, and the watch goes on."""
    from ..sending.plan import Plan
    from ..servers.topics import BrokerUnavailable

    held = target.held
    warn(f"Watching {source.path}. Ctrl-C stops it.")
    for made in _versions(source.path):
        fresh, these = replace(source), replace(claims, made=made)
        while True:
            try:
                fresh.file.require_days()
                fresh = _spelled_as_held(fresh, held.read_on())
                plan = Plan(fresh.file, held, these)
                if plan.is_mass_retraction() and not yes:
                    warn(f"{_mass(plan)}. None is retracted: look at it with --dry-run, and send it with --yes.")
                    plan = Plan(fresh.file, held, these := replace(these, complete=False))
                _send(plan, fresh, target, changes_only=True)
                _report(plan, held, these, LISTED_CHANGES)
            except BrokerUnavailable as error:
                warn(f"{error}; trying again")
                time.sleep(RETRY_SECONDS)
                continue
            except UserError as error:
                warn(f"{error}. Waiting for the next version of the file.")
            break


def _versions(path: Path) -> Iterator[float]:
    """The time of each version of the file, once it has stayed the same for a moment and so is written in full."""
    done = last = None
    while True:
        try:
            found = path.stat()
            now = found.st_ino, found.st_mtime_ns, found.st_size
        except OSError:
            now = None
        if now is not None and now == last and now != done:
            done = now
            yield _modified(path)
        last = now
        time.sleep(POLL_SECONDS)
