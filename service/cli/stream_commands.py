"""Commands that talk to Kafka: `demo`, `serve` and `watch`."""

import sys
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import typer

from ..errors import UserError
from ..files.territories import place_in_territory
from ..settings import Settings, load_settings
from .options import (
    AsJson,
    BoundaryFile,
    Config,
    Covariates,
    DataDir,
    Forecaster,
    Holidays,
    Kafka,
    RedisUrl,
    Seed,
    Source,
    TerritoryName,
    day,
    may_read_a_file,
    with_boundaries,
)
from .process import start_logging, until_interrupted
from .terminal import describe, warn, write_lines

app = typer.Typer()

Port = Annotated[int | None, typer.Option(metavar="N", help="For the console, the API and /metrics. Without it, 6066.")]


Clock = Literal["wall", "events"]


@app.command()
@may_read_a_file
def demo(
    source: Source | None,
    port: Port = None,
    speed: Annotated[float, typer.Option(min=0.001, help="Days a second.")] = 0.3,
    play_from: Annotated[
        str | None, typer.Option(metavar="DAY", help="A file's earlier days are sent at once.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    territory: TerritoryName = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    boundary_file: BoundaryFile = None,
    seed: Seed = 1,
) -> None:
    """Play a simulated city, or a file, through an embedded broker, Redis, the real worker and the console."""
    from ..demo.player import Script, compiling_meanwhile, running_demo

    start_logging()
    with compiling_meanwhile():
        if source:
            asked = place_in_territory(source.file, source.settings, territory, holidays, covariates)
            asked = with_boundaries(asked, boundary_file, source)
            script = Script.of_file(source.file, day(play_from, "--play-from"), asked)
        elif territory or holidays or covariates or boundary_file:
            raise UserError("--territory, --holidays, --covariates and --boundary-file need a FILE")
        else:
            script = Script.of_city(seed)
        what = (
            f"{source.path} is played from {script.plays_from:%Y-%m-%d}"
            if source
            else "The city and its events are simulated"
        )
        warn(f"Starting a broker, Redis and the worker. {what}. Ctrl-C stops it.")
        with until_interrupted(), running_demo(script, port, speed) as running:
            _narrate(running.settings, running.messages(seconds), script.plays_from)


def _narrate(settings: Settings, messages: Iterator[bytes], plays_from: datetime) -> None:
    print(f"Console: http://127.0.0.1:{settings.port}/")
    print(f"Messages: aftershock watch --kafka {settings.kafka}")
    print(f"State: aftershock status --redis {settings.redis}", flush=True)
    for value in messages:
        message = msgspec.json.decode(value)
        data, played = message["data"], message["time"] >= f"{plays_from:%Y-%m-%d}"
        daily = "regions" in data or (data.get("kind") == "daily" and not data["territory"])
        if played and (daily or data.get("scores") or "sentence" in data):
            print(describe(message), flush=True)


@app.command()
def serve(
    kafka: Kafka = None,
    redis: RedisUrl = None,
    port: Port = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on. Without it, loopback.")] = None,
    clock: Annotated[Clock | None, typer.Option(help="What closes days: the real time, or the newest event's.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Where days end. Without it, UTC.")] = None,
    model: Forecaster = None,
    data_dir: DataDir = None,
    accept_gap: Annotated[bool, typer.Option("--accept-gap", help="Go on although the topic has lost events.")] = False,
    config: Config = None,
) -> None:
    """Run a worker. Start more with the same Kafka and Redis to share the load."""
    from ..servers import embedded
    from ..web.access import require_tokens
    from ..worker import app as worker

    flags = {
        "kafka": kafka,
        "redis": redis,
        "port": port,
        "host": host,
        "timezone": timezone,
        "data_dir": data_dir,
    }
    settings = load_settings(config, **flags, clock=clock, model=model, accept_gap=accept_gap or None)
    require_tokens(settings)
    start_logging(settings.log_level)
    if settings.redis:
        worker.serve(settings, settings.redis)
    else:
        with embedded.valkey(Path(settings.data_dir)) as url:
            warn(f"Keeping state in {Path(settings.data_dir).resolve()}")
            worker.serve(settings, url)


@app.command()
def watch(
    kafka: Kafka = None,
    region: Annotated[str | None, typer.Option(metavar="NAME", help="Only this region's messages.")] = None,
    from_start: Annotated[bool, typer.Option("--from-start/--new", help="Begin with what is there.")] = True,
    rejected: Annotated[bool, typer.Option("--rejected", help="Follow the rejected records instead.")] = False,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many.")] = None,
    idle: Annotated[float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long a lull.")] = None,
    as_json: AsJson = False,
    config: Config = None,
) -> None:
    """Follow the output: JSON lines when piped, a line of words each on a terminal."""
    from ..servers.topics import follow

    start_logging()
    settings = load_settings(config, kafka=kafka)
    topic = settings.rejected_topic if rejected else settings.forecasts_topic
    values = chain.from_iterable(follow(settings, topic, from_start=from_start, idle_seconds=idle))
    with until_interrupted():
        for value, message in islice(_once_each(values, region), limit):
            if as_json or not sys.stdout.isatty():
                write_lines([value])
            else:
                print(describe(message))
            sys.stdout.flush()


def _once_each(values: Iterator[bytes], region: str | None) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """Delivery is at least once, so drop repeats, as every consumer should."""
    recent: set[str] = set()
    older: set[str] = set()
    for value in values:
        try:
            message = msgspec.json.decode(value)
            message_id = str(message["id"])
        except (ValueError, KeyError, TypeError):
            warn("A record on the topic is not one of Aftershock's messages; it was passed over.")
            continue
        if message_id not in recent and message_id not in older and region in (None, message.get("subject")):
            recent.add(message_id)
            if len(recent) > 500_000:
                recent, older = set(), recent
            yield value, message
