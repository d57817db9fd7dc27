"""The routes that say where and when, for a region or a territory."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from ....models.clustering import NearRepeat
from ....state.days import zone_named
from ....state.region import territory_key
from ...briefing.towns import with_towns
from ...contract.messages import Areas, Cells, Hotspots
from ...contract.shifts import hours_of
from ...live.forecast.model import LATEST as FORECASTS
from ...live.forecast.shifts import ShiftOutlook, outlook_at
from ...live.hotspots.drawn import DRAWN, LATEST, latest_in
from ...live.hotspots.model import LiveHotspots
from ...live.hotspots.refit import Parameters
from ...live.hotspots.track_record import SCORED, summed
from ...live.territory.model import LATEST as TERRITORY
from ..access import refusal
from ..routing import Call, Route
from .regions import ONE, WHOLE, find, now_in, require_enabled, slots_of, stored_under


async def _map(call: Call) -> Hotspots:
    found = latest_in((await slots_of(call, DRAWN, LATEST))[2])
    assert found is not None
    return await asyncio.to_thread(with_towns, found)


async def hotspots(call: Call) -> dict[str, Any]:
    """The hottest cells as GeoJSON, with the rest of the hot-spot message beside `features`."""
    message = await _map(call)
    fields, cells = msgspec.structs.asdict(message), message.cells.features
    if (name := call.request.query.get("shift")) is not None:
        if all(one.name != name for one in message.shifts):
            raise refusal(web.HTTPNotFound, "the map has no such shift")
        cells = sorted(cells, key=lambda cell: -cell.properties[f"p_shift_{name}"])
    return msgspec.structs.asdict(fields.pop("cells")) | {"features": cells} | fields


async def areas(call: Call) -> Areas:
    """The hot areas as GeoJSON."""
    return (await _map(call)).areas


async def map_record(call: Call) -> dict[str, Any]:
    """How the published maps did, beside a decayed density map."""
    require_enabled(call, LiveHotspots.name)
    return summed(SCORED.values((await stored_under(call, SCORED))[2]))


async def near_repeats(call: Call) -> list[NearRepeat]:
    """After an incident, how much likelier another was nearby and soon. A region in a territory has the territory's."""
    require_enabled(call, LiveHotspots.name)
    partition, name, header = await find(call)
    slot, name = LiveHotspots.version_slot(), territory_key(header.territory) if header.territory else name
    version = slot.get((await call.backend.store.model_state(partition, [name], [slot]))[0])
    return list(msgspec.json.decode(version.parameters, type=Parameters).near_repeats) if version else []


async def shift(call: Call) -> ShiftOutlook:
    """The chance of an incident in the rest of this shift and in the next, by the daily forecast."""
    slot = TERRITORY if "territory" in call.request.match_info else FORECASTS["daily"]
    partition, header, stored = await slots_of(call, slot)
    now, shifts, daily = await now_in(call, partition, header), hours_of(call.backend.settings.shifts), slot.get(stored)
    if daily is None or (found := outlook_at(daily, now, shifts, header, zone_named(header.timezone))) is None:
        raise refusal(web.HTTPNotFound, "too few of its incidents have a time of day")
    return found


_GEOJSON = "application/geo+json"
ROUTES = tuple(
    route
    for base in (ONE, WHOLE)
    for route in (
        Route(
            "GET", f"{base}/hotspots", hotspots, "read", Cells, media=_GEOJSON, query={"shift": "Rank for this one."}
        ),
        Route("GET", f"{base}/areas", areas, "read", Areas, media=_GEOJSON),
        Route("GET", f"{base}/map-record", map_record, "read"),
        Route("GET", f"{base}/near-repeats", near_repeats, "read", list[NearRepeat]),
        Route("GET", f"{base}/shift", shift, "read", ShiftOutlook),
    )
)
