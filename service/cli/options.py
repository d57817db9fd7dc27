"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ...state.coverage import joined
from ..analysis.fits import Sample
from ..contract.layout import Rows
from ..errors import UserError
from ..files import EventFile, ReadOptions, read_events
from ..files.delay import Delay
from ..files.options import DateOrder, span
from ..files.options import day as day
from ..settings import Settings, load_settings, override
from .terminal import warn, with_progress

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The settings file, in TOML.")]
Kafka = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The broker. Without it, 127.0.0.1:9092.")]
RedisUrl = Annotated[str | None, typer.Option(metavar="URL", help="Redis. Without it, the embedded one.")]
DataDir = Annotated[str | None, typer.Option(metavar="DIR", help="Where the embedded Redis keeps its data.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a page of plots.")]
Forecaster = Annotated[str | None, typer.Option(metavar="NAME", help="multiscale (the default), BL1-BL6 or SE1-SE6.")]
BurnIn = Annotated[float | None, typer.Option(min=0, metavar="DAYS", help="For ETAS: first days, not scored.")]
CellKm = Annotated[float | None, typer.Option(min=0.001, metavar="KM", help="For ETAS: a cell's side.")]
LeastMagnitude = Annotated[float | None, typer.Option("--min-magnitude", help="For ETAS: leave smaller events out.")]
TerritoryName = Annotated[
    str | None, typer.Option("--territory", metavar="NAME", help="All the file's regions are this territory.")
]
Holidays = Annotated[str | None, typer.Option(metavar="CODE", help="The territory's calendar, such as US-NY.")]
Covariates = Annotated[Path | None, typer.Option(metavar="FILE", help="The territory's weather, or the like, by date.")]

BoundaryFile = Annotated[Path | None, typer.Option(metavar="FILE", help="GeoJSON of the regions, for the map.")]

_READING = "Reading the file"


@dataclass(frozen=True)
class Source:
    path: Path
    settings: Settings
    options: ReadOptions

    @functools.cached_property
    def file(self) -> EventFile:
        found = read_events(self.path, self.options, self.settings, warn, with_progress)
        warn("\n".join(found.reading))
        if not found.records:
            warn(f"{self.path}: no events were selected")
        return found


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=_READING)


def _pairs(items: list[str] | None, flag: str) -> list[tuple[str, str]]:
    parts = [item.partition("=") for item in items or ()]
    for name, equals, _ in parts:
        if not name or not equals:
            raise UserError(f"{flag} takes NAME=VALUE, not {name + equals!r}")
    return [(name.strip(), value.strip()) for name, _, value in parts]


def _read(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, xlsx, JSON, Parquet or zip; - for standard input.")
    ],
    first: Annotated[str | None, _option("--from", "DAY", "The first day to observe.")] = None,
    last: Annotated[str | None, _option("--until", "DAY", "The last day to observe.")] = None,
    region: Annotated[str | None, _option("--region", "NAME", "Keep this region, or name a file's only one.")] = None,
    timezone: Annotated[str | None, _option("--timezone", "ZONE", "The zone of local times and days.")] = None,
    columns: Annotated[list[str] | None, _option("--map", "FIELD=COLUMN", "Read a field from this column.")] = None,
    where: Annotated[list[str] | None, _option("--where", "COLUMN=VALUE", "Keep matching rows. Repeatable.")] = None,
    strict: Annotated[bool, _option("--strict", None, "Stop at a row that cannot be used.")] = False,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "If it is not UTF-8 or marked.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "Of a workbook or zip that has several.")] = None,
    date_order: Annotated[
        DateOrder | None, _option("--date-order", None, "Whether 03/04 is day or month first.")
    ] = None,
    delay: Annotated[
        str | None, _option("--delay", "DELAY", "When events became known: after 2d or 36h, each tue, or tue:fri.")
    ] = None,
    gaps: Annotated[list[str] | None, _option("--gap", "DAY..DAY", "Days that were not observed. Repeatable.")] = None,
    rows: Annotated[
        Rows | None, _option("--rows", None, "Rows of one case: add their deaths, count them once, or keep them apart.")
    ] = None,
    crs: Annotated[str | None, _option("--crs", "CODE", "Of projected coordinates, such as EPSG:2263.")] = None,
    boundaries: Annotated[
        Path | None, _option("--boundaries", "FILE", "GeoJSON whose polygons give each event its region.")
    ] = None,
    keep_positions: Annotated[
        bool, _option("--keep-positions", None, "Keep a point that looks like a geocoder's default.")
    ] = False,
    config: Config = None,
) -> Source:
    wanted: dict[str, list[str]] = {}
    for column, value in _pairs(where, "--where"):
        wanted.setdefault(column, []).append(value)
    settings = load_settings(config, timezone=timezone)
    options = ReadOptions(
        first=day(first, "--from"),
        last=day(last, "--until"),
        region=region,
        timezone=timezone,
        columns=dict(_pairs(columns, "--map")),
        where=wanted,
        strict=strict,
        encoding=encoding,
        sheet=sheet,
        date_order=date_order,
        delay=None if delay is None else Delay.parse(delay),
        gaps=joined(map(span, gaps or ())),
        rows=rows,
        crs=crs,
        boundaries=boundaries,
        keep_positions=keep_positions,
    )
    return Source(file, settings, options)


def reads_a_file(command: Callable[..., None], *, optional: bool = False) -> Callable[..., None]:
    """Give a command the file argument and its options, in place of its first parameter, a `Source`."""
    shared = dict(inspect.signature(_read).parameters)
    _, *own = inspect.signature(command).parameters.values()
    takes_config = any(one.name == "config" for one in own)  # It has a use for settings without a file.
    own = [one for one in own if one.name != "config"]
    if optional:
        shared["file"] = shared["file"].replace(default=None)

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in shared}
        arguments |= {"config": given["config"]} if takes_config else {}
        if given["file"] is None and any(value for name, value in given.items() if name not in arguments):
            raise UserError("the options for reading a file need a FILE")
        command(given["file"] and _read(**given), **arguments)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


may_read_a_file = functools.partial(reads_a_file, optional=True)


def with_boundaries(settings: Settings, named: Path | None, source: Source | None) -> Settings:
    """Those that gave a file its regions are drawn too."""
    path = named or (source and source.options.boundaries)
    return override(settings, boundary_file=str(path)) if path else settings


def sample_of(source: Source) -> Sample:
    sample = Sample(source.file, source.settings)
    if len(sample.regions) > 1:
        warn(f"The file's {len(sample.regions)} regions are pooled as one. For one, give --region NAME.")
    if sample.caution:
        warn(sample.caution)
    return sample


@contextmanager
def refusals(source: Source) -> Iterator[None]:
    """A model refuses data that it cannot use with a ValueError that says why."""
    try:
        yield
    except ValueError as error:
        raise UserError(f"{source.path}: {error}") from None
