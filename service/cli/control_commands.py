"""Commands that write control records: `observe`, `gap`, `retire`, `erase`, `join` and `covariates`."""

import difflib
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...state.days import zone_named
from ..contract.controls import Control, Erase, Gap, Join, Observation, Retire
from ..contract.events import BadEvent, tidy
from ..errors import UserError
from ..files.covariates import covariate_records
from ..settings import load_settings
from ..wording import counted
from .options import Config, Kafka, day
from .process import start_logging
from .terminal import confirmed, printable

app = typer.Typer()

Regions = Annotated[list[str] | None, typer.Argument(metavar="REGION...", show_default=False)]
Region = Annotated[str, typer.Argument(metavar="REGION")]
Everywhere = Annotated[bool, typer.Option("--all", help="Every region that is not retired.")]


def send_to(
    make: Callable[[str], Control], regions: Sequence[str] | None, kafka: str | None, config: Path | None, done: str
) -> None:
    """To these regions, or to all. A name that the topic does not know is refused here, and not by the worker."""
    from ..sending.held import Held
    from ..servers.topics import send_events

    start_logging()
    settings = load_settings(config, kafka=kafka)
    held = Held(settings).read_on()
    names = sorted(held.events.keys() - held.retired) if regions is None else [tidy(name) for name in regions]
    for name in (name for name in names if name not in held.events):
        near = difflib.get_close_matches(name, held.events, n=1)
        raise UserError(
            f"{settings.events_topic} has no region {name!r}" + (f"; did you mean {near[0]!r}?" if near else "")
        )
    try:
        controls = [make(name) for name in names]
    except BadEvent as error:
        raise UserError(str(error)) from None
    for name in (
        one.region for one in controls if one.region in held.retired and not isinstance(one, Retire | Erase | Join)
    ):
        raise UserError(f"{name!r} is retired; bring it back first, with `aftershock retire --undo`")
    joining = {
        one.region: one.territory for one in controls if isinstance(one, Join) and one.region in held.territories
    }
    send_events(controls, settings, None, held.direct(joining, names))
    print(printable(f"{', '.join(names) if 0 < len(names) <= 5 else f'{len(names):,} regions'}: {done}."))


def _chosen(regions: list[str] | None, everywhere: bool) -> list[str] | None:
    if bool(regions) == everywhere:
        raise UserError("name the regions, or give --all")
    return regions or None


@app.command()
def observe(
    regions: Regions = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day observed.")] = None,
    infer: Annotated[bool, typer.Option("--infer", help="Go back to inferring it from the events.")] = False,
    everywhere: Everywhere = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Say when a region's observation began. Quiet days since then count, and earlier events do not."""
    start = day(first, "--from")
    if (start is not None) == infer:
        raise UserError("give either --from DAY or --infer")
    if start and start > date.today():
        raise UserError(f"--from {start} is in the future")
    done = f"observed from {start}" if start else "the first day observed is inferred"
    send_to(lambda name: Observation(region=name, first=start), _chosen(regions, everywhere), kafka, config, done)


@app.command()
def gap(
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day.")],
    regions: Regions = None,
    last: Annotated[str | None, typer.Option("--until", metavar="DAY", help="The last. Without it, no end.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="These days are observed. This also ends an outage.")] = False,
    everywhere: Everywhere = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Declare an outage: days that were not observed, and so were not quiet."""
    start, end = day(first, "--from"), day(last, "--until")
    assert start is not None
    done = f"{'observed' if undo else 'not observed'} from {start} {f'to {end}' if end else 'on'}"
    make = partial(Gap, first=start, until=end, undo=undo)
    send_to(lambda name: make(region=name), _chosen(regions, everywhere), kafka, config, done)


@app.command()
def retire(
    region: Region,
    undo: Annotated[bool, typer.Option("--undo", help="Run it again. The days between become a gap.")] = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Stop a region's forecasts and alerts, and reject its new events. What it holds is kept."""
    send_to(lambda name: Retire(region=name, undo=undo), [region], kafka, config, "running" if undo else "retired")


@app.command()
def erase(
    region: Region,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Remove a region from Redis. Its events stay on the topic, and a new one starts it anew."""
    if not yes and not confirmed(f"Erase the events, parameters and track record of {region}?"):
        raise UserError("nothing was erased; agree with --yes")
    send_to(lambda name: Erase(region=name), [region], kafka, config, "erased")


@app.command()
def join(
    territory: Annotated[str, typer.Argument(metavar="TERRITORY")],
    regions: Regions = None,
    everywhere: Everywhere = False,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Move running regions into a territory, with their events, track records and open alerts. It cannot be undone."""
    make = partial(Join, territory=territory)
    send_to(lambda name: make(region=name), _chosen(regions, everywhere), kafka, config, f"in {territory}")


@app.command()
def covariates(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A `date` column, numbers, and perhaps `known`.")],
    territory: Annotated[str, typer.Option(metavar="NAME", help="Whose they are.")],
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of times in `known` that give none.")] = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Send a territory's weather, or any other numbers by day. Sending them again changes nothing."""
    from ..servers.topics import send_events

    start_logging()
    settings = load_settings(config, kafka=kafka, timezone=timezone)
    records = covariate_records(file, territory, zone_named(settings.timezone or "UTC"), None)
    print(printable(f"Sent {counted(send_events(records, settings, None), 'row')} for {territory}."))
