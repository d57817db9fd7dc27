"""Server-sent events. Each client reads Redis at its own pace, so the worker holds no queue for it."""

import asyncio
from contextlib import suppress

import msgspec
from aiohttp import web

from ....state.store import REDIS_FAILURES
from ..access import refusal
from ..routing import Call, Route
from .regions import locate

MOST_CLIENTS = 500
MESSAGES_PER_READ, STALLED_SECONDS = 20, 30

CLIENTS = web.AppKey("stream clients", set[int])


class _Envelope(msgspec.Struct, frozen=True):
    subject: str | None = None


async def stream(call: Call) -> web.StreamResponse:
    """Messages as they are published, resuming after `Last-Event-ID`. A `reset` event says that some were missed."""
    request, shared, clients = call.request, call.backend.shared, call.request.app[CLIENTS]
    region, position = request.query.get("region"), call.position(request.headers.get("Last-Event-ID") or None)
    if len(clients) >= MOST_CLIENTS:
        raise refusal(web.HTTPServiceUnavailable, f"this worker already has {MOST_CLIENTS} stream clients")

    async def newest() -> str:
        return next((at for at, _ in await shared.before("feed", None, 1)), "0-0")

    territory, inside = request.query.get("territory"), dict[str | None, bool]()

    async def is_wanted(body: bytes) -> bool:
        if region is None and territory is None:
            return True
        subject = msgspec.json.decode(body, type=_Envelope).subject
        if subject and territory not in (None, subject) and not inside.get(subject):  # It may join at any time.
            with suppress(web.HTTPNotFound):
                inside[subject] = (await locate(call, subject))[1].territory == territory
        return region in (None, subject) and (territory in (None, subject) or inside.get(subject, False))

    position = position or await newest()
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    clients.add(id(request))
    try:
        with suppress(*REDIS_FAILURES):  # The client comes back, and resumes.
            await response.prepare(request)
            await response.write(f"retry: 1000\nid: {position}\n\n".encode())
            while not call.backend.stopping():
                entries = await shared.after("feed", position, MESSAGES_PER_READ, wait_ms=1000)
                if position != "0-0" and not await shared.holds("feed", position):
                    position = await newest()
                    text = f"id: {position}\nevent: reset\ndata: {{}}\n\n".encode()
                else:
                    wanted = [one for one in entries if await is_wanted(one[1])]
                    position = entries[-1][0] if entries else position
                    text = (
                        b"".join(b"id: %s\ndata: %s\n\n" % (at.encode(), body) for at, body in wanted) or b": alive\n\n"
                    )
                async with asyncio.timeout(STALLED_SECONDS):
                    await response.write(text)
    finally:
        clients.discard(id(request))
        if request.transport and request.transport.get_write_buffer_size():
            request.transport.abort()
    return response


ROUTES = (
    Route(
        "GET",
        "/api/v1/stream",
        stream,
        "read",
        query={"region": "Only this region's.", "territory": "Only its own and its regions'."},
        media="text/event-stream",
    ),
)
