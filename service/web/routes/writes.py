"""Posting an event or a correction, and the audit trail of all writes."""

import asyncio
import logging
import time
from datetime import UTC, datetime
from typing import Any

import msgspec
from aiohttp import web

from ....state.days import zone_named
from ....state.store import Outgoing
from ...contract.events import BadEvent, Event, decode_event
from ..access import refusal
from ..routing import PAGING, Call, Page, Route

log = logging.getLogger(__name__)

SEND_SECONDS = 10


async def recorded(call: Call, action: str, **details: object) -> None:
    """Call it before the write, so that none goes unrecorded. The log has a copy, which outlives Redis."""
    entry = {"time": datetime.now(UTC), "by": call.caller, "address": call.request.remote, "action": action, **details}
    await call.backend.shared.audit(entry)
    log.info("Audit: %s", msgspec.json.encode(entry).decode())


async def post_event(call: Call) -> dict[str, object]:
    """Put an event, or a higher revision of one, on the events topic. The answer comes once Kafka has it."""
    settings = call.backend.settings
    try:
        event = decode_event(await call.body())
        region = str(event.region)
        settings.require_not_future(event.instant(zone_named(settings.timezone_of(region) or "UTC")), time.time())
    except BadEvent as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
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
    return await call.log_page("audit", msgspec.Raw)


ROUTES = (
    Route("POST", "/api/v1/events", post_event, "write", takes=Event, status=202),
    Route("GET", "/api/v1/audit", audit, "write", Page[dict[str, Any]], query=PAGING),
)
