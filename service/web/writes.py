"""Posting an event or a correction, and the audit trail of all writes."""

import asyncio
import logging
import time
from datetime import UTC, datetime
from typing import Any

import msgspec
from aiohttp import web

from ...state.days import zone_named
from ...state.store import Outgoing
from ..events import BadEvent, Event, decode_event
from .access import refusal
from .routes import PAGING, Call, Page, Route

log = logging.getLogger(__name__)

SEND_SECONDS = 10


async def recorded(call: Call, action: str, **details: object) -> None:
    """Call it before the write, so that none goes unrecorded. The log has a copy, which outlives Redis."""
    entry = {"time": datetime.now(UTC), "by": call.caller, "address": call.request.remote, "action": action, **details}
    await call.backend.board.audit(entry)
    log.info("Audit: %s", msgspec.json.encode(entry).decode())


async def post_event(call: Call) -> dict[str, object]:
    """Put an event, or a higher revision of one, on the events topic. The answer comes once Kafka has it."""
    settings = call.backend.settings
    try:
        event = decode_event(await call.body())
    except BadEvent as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    region = str(event.region)
    if (
        event.instant(zone_named(settings.timezone_of(region) or "UTC"))
        > time.time() + 3600 * settings.max_future_hours
    ):
        raise refusal(web.HTTPBadRequest, f"`time` is more than {settings.max_future_hours:g} hours in the future")
    named: dict[str, object] = {"region": region, "id": event.id, "revision": event.revision}
    await recorded(call, "retract" if event.retracted else "post", **named)
    try:
        async with asyncio.timeout(SEND_SECONDS):
            await call.backend.send([Outgoing("events", region, msgspec.Raw(msgspec.json.encode(event)))])
    except TimeoutError:
        raise refusal(web.HTTPServiceUnavailable, "Kafka did not answer. It is safe to send the event again") from None
    return named


async def audit(call: Call) -> Page[Any]:
    """Who wrote what, newest first."""
    entries = await call.backend.board.before("audit", call.position(call.request.query.get("cursor")), call.limit)
    return Page([msgspec.Raw(body) for _, body in entries], entries[-1][0] if len(entries) == call.limit else None)


ROUTES = (
    Route("POST", "/api/v1/events", post_event, "write", takes=Event, status=202),
    Route("GET", "/api/v1/audit", audit, "write", Page[dict[str, Any]], query=PAGING),
)
