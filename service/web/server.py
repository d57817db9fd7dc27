"""The server. It answers from the moment that the worker starts, before Kafka or Redis does."""

import base64
import hashlib
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from ...state.store import REDIS_FAILURES
from ..briefing.page import STYLE
from ..errors import UserError
from .access import caller, refusal
from .routes import alerts, briefings, console, health, maps, overview, regions, stream, webhooks, writes
from .routing import Backend, Call, Route, openapi

_POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"


async def description(call: Call) -> dict[str, Any]:
    """This description."""
    return openapi(ROUTES)


ROUTES: tuple[Route, ...] = (
    *health.ROUTES,
    *console.ROUTES,
    Route("GET", "/api/v1/openapi.json", description, "nothing"),
    *regions.ROUTES,
    *maps.ROUTES,
    *overview.ROUTES,
    *briefings.ROUTES,
    *alerts.ROUTES,
    *writes.ROUTES,
    *webhooks.ROUTES,
    *stream.ROUTES,
)


def _unless_unchanged(request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
    if (
        request.method == "GET"
        and response.status == 200
        and isinstance(body := getattr(response, "body", None), bytes)
    ):
        tag = response.headers["ETag"] = f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'
        if tag in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers={"ETag": tag})
    return response


def _guarded(route: Route, backend: Backend) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
    async def handle(request: web.Request) -> web.StreamResponse:
        call = Call(request, backend, caller(request, route.need, backend.settings))
        if unknown := set(request.query) - set(route.query) if route.need != "nothing" else None:
            raise refusal(web.HTTPBadRequest, f"unknown parameter {min(unknown)!r}")
        try:
            result = await route.handler(call)
        except REDIS_FAILURES:
            raise refusal(web.HTTPServiceUnavailable, "Redis is not answering") from None
        if not isinstance(result, web.StreamResponse):
            result = web.Response(body=msgspec.json.encode(result), status=route.status, content_type=route.media)
        return _unless_unchanged(request, result)

    return handle


def application(backend: Backend) -> web.Application:
    tiles = urlsplit(backend.settings.tile_url or "")
    style = base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()  # The briefing's page carries its own.
    images = f" {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    safeguards = {
        "Content-Security-Policy": f"{_POLICY}; style-src 'self' 'sha256-{style}'; img-src 'self' data:{images}",
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "origin",
    }

    async def safeguard(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(safeguards)
        response.headers["Cache-Control"] = "no-cache" if request.path.startswith("/static/") else "no-store"

    app = web.Application(client_max_size=backend.settings.max_message_bytes)
    app[stream.CLIENTS] = set()
    app.on_response_prepare.append(safeguard)
    for route in ROUTES:
        app.router.add_route(route.method, route.path.replace("}", ":[^/]+}"), _guarded(route, backend))
    app.router.add_static("/static", console.STATIC)
    return app


@asynccontextmanager
async def serving(backend: Backend) -> AsyncIterator[str]:
    """Yields the address."""
    host, port = backend.settings.host, backend.settings.port
    runner = web.AppRunner(application(backend), access_log=None, shutdown_timeout=1.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise UserError(f"cannot listen on {host}:{port}: {error.strerror}. Choose another with --port") from None
        host, port, *_ = runner.addresses[0]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        await runner.cleanup()
