"""`briefing`; `intervention`, which records what a briefing evaluates; and `evaluate`, which does that for a file."""

import asyncio
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from ...state.store import Store
from ..contract.controls import Intervention
from ..contract.events import BadEvent, tidy
from ..errors import UserError
from ..files.outlines import outline_in
from ..files.territories import place_in_territory
from ..settings import Settings, load_settings, override
from ..wording import called, spelled
from .control_commands import send_to
from .options import (
    AsJson,
    BoundaryFile,
    Config,
    Covariates,
    DataDir,
    Holidays,
    Kafka,
    RedisUrl,
    ReportFile,
    Source,
    TerritoryName,
    day,
    may_read_a_file,
    reads_a_file,
    with_boundaries,
)
from .state_commands import stored_at
from .terminal import printable, warn, with_progress, write_json

if TYPE_CHECKING:
    from ..briefing.group import Group

app = typer.Typer()

_REPORTING_DAYS = 30

Day = Annotated[str | None, typer.Option("--day", metavar="DAY", help="The morning. Without it, the latest.")]
Outline = Annotated[Path | None, typer.Option(metavar="FILE", help="GeoJSON of one polygon, if not whole regions.")]
Begins = Annotated[str, typer.Option("--begins", metavar="DAY", help="Its first day.")]
Ends = Annotated[str, typer.Option("--ends", metavar="DAY", help="Its last day, even if only planned.")]


def _from_file(source: Source, settings: Settings, morning: date | None, tried: list[Intervention]) -> list["Group"]:
    from ..analysis.briefings import groups_on

    after = date.fromordinal((source.file.last or date.today().toordinal()) + 1)
    if morning and morning > after:
        warn(f"The file ends before {after}, so later days count as not observed. If they were quiet, give --until.")
    return groups_on(
        source.file, settings, morning or after, lambda run, label: with_progress(run, len(run), label), tried
    )


def _from_redis(settings: Settings, morning: date | None, territory: str | None) -> list["Group"]:
    from ..briefing.reading import Reader
    from ..servers.redis_client import connected

    async def read(url: str) -> list["Group"]:
        async with connected(url) as client:
            reader = await Reader(Store(client, settings.redis_prefix), settings).begin()
            return [await reader.whole(one, morning) for one in reader.territories if territory in (None, one)]

    with stored_at(settings) as url:
        if not (groups := asyncio.run(read(url))):
            raise UserError(
                f"no {f'territory {territory!r}' if territory else 'region'} is stored under {settings.redis_prefix}"
            )
    return groups


@app.command()
@may_read_a_file
def briefing(
    source: Source | None,
    morning: Day = None,
    territory: TerritoryName = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    boundary_file: BoundaryFile = None,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    report: ReportFile = None,
    table: Annotated[
        str | None, typer.Option("--csv", metavar="TABLE", help="Print periods, watch, areas and so on.")
    ] = None,
    as_json: AsJson = False,
    config: Config = None,
) -> None:
    """What happened, whether it is more than noise, and where and when tonight. Of a FILE, or of a running service."""
    from ..briefing.compose import briefing_of, pages_of
    from ..briefing.page import html_of
    from ..briefing.shapes import shapes_of
    from ..briefing.tables import TABLES, csv_of

    asked = day(morning, "--day")
    if table is not None and table not in TABLES:
        raise UserError(f"--csv takes one of {', '.join(TABLES)}")
    if source and (redis or data_dir):
        raise UserError("give a FILE or --redis, not both")
    if source:
        settings = place_in_territory(source.file, source.settings, territory, holidays, covariates)
        groups = _from_file(source, settings, asked, [])
    elif holidays or covariates:
        raise UserError("--holidays and --covariates need a FILE")
    else:
        settings = load_settings(config, redis=redis, data_dir=data_dir)
        groups = _from_redis(settings, asked, territory)
    settings = with_boundaries(settings, boundary_file, source)
    found = briefing_of(groups, settings, asked)
    if report:
        shapes = {name: one for group in groups for name, one in shapes_of(group, settings).items()}
        try:
            report.write_text(html_of(found, shapes, simulated=settings.simulated), encoding="utf-8")
        except OSError as error:
            raise UserError(f"cannot write {report}: {error.strerror}") from None
    if as_json:
        write_json(found)
    elif table:
        sys.stdout.buffer.write(csv_of(found, table).encode())
    for name, section in () if as_json or table else pages_of(found):
        print(printable(f"{called(name or 'All regions')}, {spelled(found.day, year=True)}"))
        tried = (f"{one.name}: {' '.join(one.sentences)}" for one in section.interventions)
        print(*(f"- {printable(one)}" for one in (*section.sentences, *tried)), sep="\n")


def _records(name: str, regions: list[str], begins: str, ends: str, outline: Path | None) -> list[Intervention]:
    first, last, corners = day(begins, "--begins"), day(ends, "--ends"), outline_in(outline) if outline else ()
    if first is None or last is None or first > last:
        raise UserError("--ends must not be before --begins")
    try:
        return [Intervention(region=one, name=name, first=first, until=last, outline=corners) for one in regions]
    except BadEvent as error:
        raise UserError(str(error)) from None


@app.command()
def intervention(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    regions: Annotated[list[str], typer.Argument(metavar="REGION...", help="Those that it covers, or lies in.")],
    begins: Begins,
    ends: Ends,
    outline: Outline = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take these regions out of it.")] = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Record something that is being tried. The briefing then says what could be seen, and later whether it worked."""
    if len(name) > 256:
        raise UserError("NAME may have 256 characters")
    records = {one.region: one for one in _records(name, regions, begins, ends, outline)}
    done = f"{'no longer ' * undo}part of {tidy(name)}"
    send_to(lambda region: msgspec.structs.replace(records[region], undo=undo), regions, kafka, config, done)


@app.command()
@reads_a_file
def evaluate(
    source: Source,
    begins: Begins,
    ends: Ends,
    treated: Annotated[
        list[str] | None, typer.Option("--in", metavar="REGION", help="Where it was. Repeatable.")
    ] = None,
    outline: Outline = None,
    territory: TerritoryName = None,
    as_json: AsJson = False,
) -> None:
    """Did an intervention work, by a file? If it is still to come: how large an effect could be seen?"""
    from ..briefing.interventions import CANNOT_PROVE, evaluations

    if not treated and not outline:
        raise UserError("say where it was, with --in REGION or --outline FILE")
    settings = place_in_territory(source.file, source.settings, territory, None, None)
    records = _records("The intervention", treated or list(source.file.zones), begins, ends, outline)
    for record in (one for one in records if one.region not in source.file.zones):
        raise UserError(f"{source.path} has no region {record.region!r}")
    last = min(records[0].until.toordinal() + _REPORTING_DAYS, source.file.last or 1)
    settings = override(settings, disable=("attribution", "hotspots", "alerts"))
    groups = _from_file(source, settings, morning := date.fromordinal(last + 1), records)
    found = [one for group in groups for one in evaluations(group, morning)]
    if as_json:
        write_json(found)
    else:
        print(*(printable(sentence) for one in found for sentence in one.sentences), CANNOT_PROVE, sep="\n")
