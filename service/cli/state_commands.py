"""Commands that talk to Redis: `status`, `webhooks`, `snapshot` and `restore`."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...state import snapshot as snapshots
from ...state.shared_store import SharedStore
from ...state.store import Store
from ..contract.names import alike, alike_sentence
from ..engine.condition import condition_of
from ..errors import UserError
from ..live import LIVE_MODELS
from ..live.alerts.model import LiveAlerts
from ..live.territory.model import LiveTerritory
from ..receivers.ledger import Order, Receiver, ledgers
from ..servers import embedded
from ..servers.redis_client import connected
from ..settings import Settings, load_settings
from ..wording import counted, percent
from .options import AsJson, Config, DataDir, RedisUrl
from .terminal import printable, show_table, warn, write_json

app = typer.Typer()

SnapshotFile = Annotated[Path, typer.Argument(metavar="FILE", help="The snapshot: gzipped JSON Lines.")]


@contextmanager
def stored_at(settings: Settings, *, may_be_new: bool = False) -> Iterator[str]:
    """The URL of the deployment's Redis. The embedded one is started for the purpose if no worker has it."""
    folder = Path(settings.data_dir)
    if url := settings.redis or embedded.running_valkey(folder):
        yield url
    elif not may_be_new and not (folder / "redis.url").exists():
        raise UserError(f"there is no state in {folder}; give --redis URL, or --data-dir where `serve` keeps it")
    else:
        with embedded.valkey(folder) as url:
            yield url


async def read_status(url: str, prefix: str) -> dict[str, Any]:
    async with connected(url) as redis:
        store = Store(redis, prefix)
        regions, territories = await store.regions(), await store.regions(territories=True)
    return {
        "territories": {one.title: LiveTerritory.summary(one) | LiveAlerts.summary(one) for one in territories},
        "regions": {
            region.name: {
                "events": region.header.events,
                "incidents": region.header.incidents,
                "timezone": region.header.timezone,
                "territory": region.header.territory,
                "day": date.fromordinal(region.header.day),
                **msgspec.structs.asdict(condition_of(region.header, region.model_state)),
                **{model.name: model.summary(region) for model in LIVE_MODELS},
            }
            for region in regions
        },
    }


@app.command()
def status(redis: RedisUrl = None, data_dir: DataDir = None, as_json: AsJson = False, config: Config = None) -> None:
    """Show what Redis holds of each region."""
    settings = load_settings(config, redis=redis, data_dir=data_dir)
    with stored_at(settings) as url:
        report = asyncio.run(read_status(url, settings.redis_prefix))
    if as_json:
        write_json(report)
    elif not report["regions"]:
        print(printable(f"No regions are stored under the prefix {settings.redis_prefix} yet."))
    else:
        rows = []
        for name, region in report["regions"].items():
            daily = region["forecast"]["daily"]
            today: tuple[object, ...] = (percent(daily.p_event), daily.status, daily.parameter_version) if daily else ()
            today = ("", "retired", "") if region["retired"] else today
            rows.append(
                (
                    name,
                    f"{region['events']:,}",
                    len(region["rivalries"]["state"]),
                    region["day"],
                    *today,
                )
            )
        show_table("", ("Region", "Events", "Rivalries", "Day", "Chance", "Status", "Version"), rows)
        for name, daily in ((name, one["daily"]) for name, one in report["territories"].items()):
            chance = f"{daily.day}: {percent(daily.p_event)}, {daily.status}" if daily else "no forecast yet"
            print(printable(f"Territory {name}, {chance}."))
        for names in alike(report["regions"]):
            warn(alike_sentence(names, "regions"))
        for name, region in report["regions"].items():
            if region["strays"]:
                warn(f"{name}: {counted(region['strays'], 'event')} from before its observation began, not counted.")
            if region["faults"]:
                warn(f"{name}: out until the next day, after a fault: {', '.join(region['faults'])}.")


@app.command()
def webhooks(
    resend: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Send this one's set-aside alerts again; go on after a 410.")
    ] = None,
    skip: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Set aside the alert that this one keeps failing on.")
    ] = None,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
    config: Config = None,
) -> None:
    """Show how each webhook is doing, and the alerts that it refused. They are numbered from 0."""
    settings = load_settings(config, redis=redis, data_dir=data_dir)
    if len(settings.webhooks) <= max(resend or 0, skip or 0):
        raise UserError(f"the settings have {counted(len(settings.webhooks), 'webhook')}; give the workers' --config")
    orders: dict[Order, int | None] = {"skip": skip, "resend": resend}

    async def run(url: str) -> list[Receiver]:
        async with connected(url) as client:
            each = ledgers(SharedStore(client, settings.redis_prefix), settings.webhooks)
            for order, number in orders.items():
                if number is not None:
                    await each[number].give(order)
                    warn(f"Webhook {number}: the worker that delivers has been told to {order}.")
            return [await one.describe() for one in each]

    with stored_at(settings) as url:
        receivers = asyncio.run(run(url))
    if as_json:
        write_json(receivers)
        return
    for one in receivers:
        state = f"{one.state} ({one.failure})" if one.failure else one.state
        print(f"Webhook {one.number}: {state}, {counted(len(one.set_aside), 'alert')} set aside")
        for refused in one.set_aside:
            print(printable(f"  {refused.time:%Y-%m-%d %H:%M} {refused.cause}: {refused.alert.sentence}"))


@app.command()
def snapshot(file: SnapshotFile, redis: RedisUrl = None, data_dir: DataDir = None, config: Config = None) -> None:
    """Save all that Redis holds of a deployment. Workers can keep running."""
    settings = load_settings(config, redis=redis, data_dir=data_dir)

    async def save(url: str) -> int:
        async with connected(url) as client:
            return await snapshots.save(client, settings.redis_prefix, file)

    with stored_at(settings) as url:
        print(f"Saved {asyncio.run(save(url)):,} keys.")


@app.command()
def restore(file: SnapshotFile, redis: RedisUrl = None, data_dir: DataDir = None, config: Config = None) -> None:
    """Load a snapshot into a Redis that holds nothing under the prefix. Stop the workers first."""
    settings = load_settings(config, redis=redis, data_dir=data_dir)

    async def load(url: str) -> int:
        async with connected(url) as client:
            return await snapshots.restore(client, settings.redis_prefix, file)

    with stored_at(settings, may_be_new=True) as url:
        print(f"Restored {asyncio.run(load(url)):,} keys.")
