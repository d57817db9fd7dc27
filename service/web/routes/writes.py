"""Posting an event, a correction or a control record, and the audit trail of all writes."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from ....state.days import zone_named
from ....state.store import Outgoing
from ...contract.controls import (
    Control,
    HistoryBegins,
    HistoryEnds,
    Join,
    Record,
    Transfer,
    decode_control,
    key_of,
    time_of,
)
from ...contract.events import BadEvent, Event, decode_event
from ...contract.headers import ORIGIN
from ..access import refusal
from ..routing import PAGING, Call, Page, Route
from .regions import locate

log = logging.getLogger(__name__)

SEND_SECONDS = 10

R = TypeVar("R", bound=Record)


async def recorded(call: Call, action: str, **details: object) -> None:
    """Call it before the write, so that none goes unrecorded. The log has a copy, which outlives Redis."""
    entry = {"time": datetime.now(UTC), "by": call.caller, "address": call.request.remote, "action": action, **details}
    await call.backend.shared.audit(entry)
    log.info("Audit: %s", msgspec.json.encode(entry).decode())


async def _checked(call: Call, decode: Callable[[bytes], R]) -> R:
    settings = call.backend.settings
    try:
        record = decode(await call.body())
        zone = zone_named(settings.timezone_of(str(record.region)) or "UTC")
        settings.require_not_future(time_of(record, zone), time.time())
    except BadEvent as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    return record


async def _send(call: Call, record: Record) -> None:
    try:
        async with asyncio.timeout(SEND_SECONDS):
            value = msgspec.Raw(msgspec.json.encode(record))
            await call.backend.send([Outgoing("events", key_of(record), value, headers=((ORIGIN, "api"),))])
    except TimeoutError:
        raise refusal(web.HTTPServiceUnavailable, "Kafka did not answer. It is safe to send it again") from None


async def post_event(call: Call) -> dict[str, object]:
    """Put an event, or a higher revision of one, on the events topic. The answer comes once Kafka has it."""
    event = await _checked(call, decode_event)
    named: dict[str, object] = {"region": event.region, "id": event.id, "revision": event.revision}
    await recorded(call, "retract" if event.retracted else "post", **named)
    await _send(call, event)
    return named


async def post_control(call: Call) -> dict[str, object]:
    """Put a control record on the events topic: a history's mark, a start of observation, a gap, and the rest."""
    control: Control = await _checked(call, decode_control)
    if isinstance(control, Transfer):
        raise refusal(web.HTTPBadRequest, "only workers write a transfer; post a join")
    if not isinstance(control, HistoryBegins | HistoryEnds | Join):
        await locate(call, control.region)
    fields: dict[str, object] = msgspec.json.decode(msgspec.json.encode(control))
    await recorded(call, str(fields["control"]), **{key: fields[key] for key in fields if key != "control"})
    await _send(call, control)
    return fields


async def audit(call: Call) -> Page[Any]:
    """Who wrote what, newest first."""
    return await call.log_page("audit", msgspec.Raw)


ROUTES = (
    Route("POST", "/api/v1/events", post_event, "write", takes=Event, status=202),
    Route("POST", "/api/v1/controls", post_control, "write", takes=Control, status=202),
    Route("GET", "/api/v1/audit", audit, "write", Page[dict[str, Any]], query=PAGING),
)
