"""Commands that need no broker: `events`, `replay` and `schema`."""

import sys
from collections import Counter
from typing import Annotated

import msgspec
import typer

from ..contract.controls import Covariate
from ..contract.events import Event
from ..contract.messages import Forecast, Notice
from ..errors import UserError
from ..files.territories import place_in_territory
from ..settings import override
from ..wording import percent
from .options import AsJson, Covariates, Forecaster, Holidays, Source, TerritoryName, reads_a_file
from .terminal import show_table, warn, with_progress, write_lines

app = typer.Typer()


@app.command()
@reads_a_file
def events(source: Source) -> None:
    """Print a file's events as they are read: one JSON object a line, in time order."""
    write_lines(msgspec.json.encode(record.event) for record in source.file.records)


@app.command()
@reads_a_file
def replay(
    source: Source,
    model: Forecaster = None,
    territory: TerritoryName = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    as_json: AsJson = False,
) -> None:
    """Run the engine over a file: its messages as JSON lines when piped, a summary on a terminal."""
    from ..analysis.replay import Replay
    from ..live.forecast.model import LATEST

    settings = place_in_territory(source.file, source.settings, territory, holidays, covariates)
    run = Replay(source.file, override(settings, model=model))
    tally = Counter[tuple[str | None, str]]()
    piped, said = as_json or not sys.stdout.isatty(), set[str]()
    for output in with_progress(run, len(run), "Replaying"):
        for refusal in output.refusals:
            if isinstance(refusal.arrival.event, Event):
                warn(f"Event {refusal.arrival.event.id} was refused: {refusal.cause}")
            elif isinstance(refusal.arrival.event, Covariate) and refusal.cause not in said:
                said.add(refusal.cause)
                warn(f"The covariates of {refusal.arrival.event.day}, and any like them, were refused: {refusal.cause}")
        for notice in (one.data for one in output.messages if isinstance(one.data, Notice)):
            if notice.kind != "stray" and notice.sentence not in said:  # Reading the file has named the strays.
                said.add(notice.sentence)
                warn(notice.sentence)
        if piped:
            write_lines(message.encode(source.settings.source) for message in output.messages)
        else:
            tally.update(
                (one.subject, one.data.kind if type(one.data) is Forecast else one.data.type) for one in output.messages
            )
    if piped:
        return
    rows = []
    for name, region in sorted(run.engine.state.alone_or_member().items()):
        totals = region.header.events, tally[name, "daily"], tally[name, "aftershock.attribution.v1"]
        last = LATEST["daily"].get(region.model_state)
        latest = (last.day, percent(last.p_event), last.status) if last else ()
        rows.append((name, *(f"{total:,}" for total in totals), *latest))
    columns = "Region", "Events", "Forecasts", "Attributions", "Last day", "Chance", "Status"
    show_table("Pipe this command, or add --json, for the messages themselves.", columns, rows)


@app.command()
def schema(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the names.")] = None,
) -> None:
    """Print the JSON Schema of the event, the control records or a message."""
    from ..contract.schemas import schemas

    known = schemas()
    if name is None:
        print("\n".join(known))
    elif name in known:
        write_lines([msgspec.json.format(msgspec.json.encode(known[name]))])
    else:
        raise UserError(f"there is no schema {name!r}; there are {', '.join(known)}")
