"""What the console opens on: a territory's regions, areas, incidents and alerts in one answer, and their outlines."""

import asyncio
from datetime import UTC, date, datetime

import msgspec
from aiohttp import web

from ....state.region import Region
from ...briefing.group import Group
from ...briefing.outlook import Outlook
from ...briefing.reading import Reader
from ...briefing.shapes import Shape, shapes_of
from ...contract.briefings import Spot, Standing, Status, Tonight
from ...contract.messages import Expected
from ...contract.shifts import hours_of
from ...live.alerts.model import heat_slots, open_alerts
from ...live.forecast.shifts import ShiftOutlook, outlook_at
from ...live.hotspots.drawn import DRAWN, PINS
from ..access import refusal
from ..routing import Call, Route
from .alerts import ListedAlert, in_order, listed_now

_MOST_PINS = 300


class Overview(msgspec.Struct, frozen=True, kw_only=True):
    """`territories` has null for the regions that are in none. `regions` begins with the `watched` ones.

    `incidents` has the time, latitude and longitude of the last week's. Unless it is its `own`, `tonight` is the first
    region's.
    """

    territory: str | None = None
    territories: list[str | None] = []
    day: date | None = None
    timezone: str = "UTC"
    status: Status | None = None
    shift: ShiftOutlook | None = None
    tonight: Tonight | None = None
    own: bool = False
    best_hours: tuple[int, int] | None = None
    week: Expected | None = None
    drivers: str | None = None
    watched: int = 0
    regions: list[Standing] = []
    areas: list[Spot] = []
    incidents: list[tuple[datetime, float, float]] = []
    alerts: list[ListedAlert] = []


async def _group(call: Call) -> tuple[Reader, Group | None]:
    """An empty name asks for the regions that are in none."""
    reader, asked = await Reader(call.backend.store, call.backend.settings).begin(), call.request.query.get("territory")
    if asked and asked not in reader.territories:
        raise refusal(web.HTTPNotFound, "there is no such territory")
    wanted = [name for name in reader.territories if asked is None or name == (asked or None)] or reader.territories
    return reader, await reader.glance(wanted[0]) if wanted else None


async def _alerts(call: Call, reader: Reader, group: Group) -> list[ListedAlert]:
    found = []
    for region in filter(None, [group.lead, *group.members]):
        alerts = open_alerts(region.model_state)
        await reader.add([region], heat_slots(alerts))
        found += [(one, region.model_state, group.now) for one in alerts]
    return await listed_now(call, in_order(found))


async def _overview(call: Call) -> Overview:
    (reader, group), settings = await _group(call), call.backend.settings
    if group is None:
        return Overview()
    outlook = Outlook(group, settings, group.day, rest=True)
    standings = outlook.standings()
    mapped = outlook.mapped(standings)
    await reader.add([] if group.lead else mapped, [DRAWN])
    first: Region = group.whole or mapped[0]
    daily = outlook.daily(first) if group.whole else None
    pins = sorted(
        pin for one in ([group.lead] if group.lead else group.members) for pin in PINS.get(one.model_state) or ()
    )
    quarter = group.now - group.now % 900  # So that the answer changes only when it matters.
    return Overview(
        territory=group.name,
        territories=reader.territories,
        day=group.day,
        timezone=first.header.timezone,
        status=daily.status if daily else None,
        shift=outlook_at(daily, quarter, hours_of(settings.shifts), first.header, first.zone) if daily else None,
        tonight=outlook.tonight(first),
        own=group.whole is not None,
        best_hours=outlook.best_hours(first) if daily else None,
        week=daily.expected_counts["7"] if daily else None,
        drivers=daily.drivers.words if daily else None,
        watched=len(outlook.watch_list(standings)),
        regions=standings,
        areas=outlook.spots(mapped),
        incidents=[(datetime.fromtimestamp(time, UTC), lat, lon) for time, lat, lon in pins[-_MOST_PINS:]],
        alerts=await _alerts(call, reader, group),
    )


async def overview(call: Call) -> Overview:
    """A territory at a glance. Callers share an answer that may be a second old."""
    return await call.shared(lambda: _overview(call))


async def shapes(call: Call) -> dict[str, Shape]:
    """An outline for each of its regions."""

    async def draw() -> dict[str, Shape]:
        reader, group = await _group(call)
        return (
            await asyncio.to_thread(shapes_of, await reader.with_incidents(group), call.backend.settings)
            if group
            else {}
        )

    return await call.shared(draw)


_WHICH = {"territory": "Without it, the first. If it is empty, the regions that are in none."}
ROUTES = (
    Route("GET", "/api/v1/overview", overview, "read", Overview, query=_WHICH),
    Route("GET", "/api/v1/shapes", shapes, "read", dict[str, Shape], query=_WHICH),
)
