"""The briefing, and the interventions in it."""

import asyncio
from collections.abc import Callable
from datetime import date
from typing import TypeVar

from aiohttp import web

from ....state.region import is_territory
from ...briefing.compose import briefing_of, only
from ...briefing.group import Group
from ...briefing.interventions import evaluations
from ...briefing.page import html_of
from ...briefing.reading import Reader
from ...briefing.shapes import shapes_of
from ...briefing.tables import TABLES, csv_of
from ...contract.briefings import Briefing, Evaluation
from ..access import refusal
from ..routing import Call, Handler, Route
from .regions import ONE, WHOLE, find

T = TypeVar("T")


def _day(call: Call) -> date | None:
    try:
        day = date.fromisoformat(text) if (text := call.request.query.get("day")) is not None else None
    except ValueError:
        day = date.min
    if day and not 1000 <= day.year <= 9000:
        raise refusal(web.HTTPBadRequest, "day must be a date, as 2024-05-03")
    return day


async def _from_group(call: Call, make: Callable[[Group, str | None], T]) -> T:
    """`make` gets the group, and the region if the route names one. Without a name, it is those in no territory."""
    _, name, header = await find(call) if call.request.match_info else (0, "", None)
    territory = name.strip() if is_territory(name) else header and header.territory
    region = name if header and not is_territory(name) else None

    async def read() -> Group:
        reader = await Reader(call.backend.store, call.backend.settings).begin()
        if territory not in reader.territories:
            raise refusal(web.HTTPNotFound, "it has no regions" if header else "no region is outside a territory")
        return await reader.whole(territory or None, _day(call), None if territory else region)

    async def answer() -> T:
        return await asyncio.to_thread(make, await read(), region)

    return await call.shared(answer)


def _briefing(call: Call, group: Group, region: str | None) -> Briefing:
    found = briefing_of([group], call.backend.settings, _day(call))
    return only(found, region) if region else found


async def briefing(call: Call) -> Briefing:
    """What happened, whether it is more than noise, and where and when to look next."""
    return await _from_group(call, lambda group, region: _briefing(call, group, region))


async def briefing_page(call: Call) -> web.Response:
    """The same as a page that prints."""
    settings = call.backend.settings

    def page(group: Group, region: str | None) -> str:
        return html_of(_briefing(call, group, region), shapes_of(group, settings), simulated=settings.simulated)

    return web.Response(text=await _from_group(call, page), content_type="text/html")


async def briefing_table(call: Call) -> web.Response:
    """One of its tables."""
    if (table := call.request.query.get("table", "periods")) not in TABLES:
        raise refusal(web.HTTPBadRequest, f"table must be one of {', '.join(TABLES)}")
    return web.Response(text=csv_of(await briefing(call), table), content_type="text/csv")


async def interventions(call: Call) -> list[Evaluation]:
    """Each intervention here, the latest first, with what it seems to have prevented."""

    def listed(group: Group, region: str | None) -> list[Evaluation]:
        return [one for one in evaluations(group, _day(call) or group.day) if region in (None, *one.regions)]

    return await _from_group(call, listed)


_DAY = {"day": "Without it, the open day."}
_EACH: tuple[tuple[str, Handler, object, str, dict[str, str]], ...] = (
    ("briefing", briefing, Briefing, "application/json", _DAY),
    ("briefing.html", briefing_page, None, "text/html", _DAY),
    ("briefing.csv", briefing_table, None, "text/csv", _DAY | {"table": f"{', '.join(TABLES)}."}),
    ("interventions", interventions, list[Evaluation], "application/json", _DAY),
)
ROUTES = tuple(
    Route("GET", f"{base}/{path}", handler, "read", returns, query=query, media=media)
    for base in (ONE, WHOLE, "/api/v1")
    for path, handler, returns, media, query in _EACH
)
