"""The server. It answers from the moment that the worker starts, before Kafka or Redis does."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from prometheus_client.exposition import choose_encoder
from redis import RedisError

from ..errors import UserError
from . import alerts, regions, stream, writes
from .access import caller, refusal
from .routes import Backend, Call, Route, openapi

_STATIC = Path(__file__).parents[1] / "static"
_POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"


def _verdict(problems: list[str]) -> web.Response:
    return web.json_response({"ok": not problems, "problems": problems}, status=503 if problems else 200)


async def healthz(call: Call) -> web.Response:
    """503 if a restart might help. An outage of Kafka or Redis is not that."""
    return _verdict(call.backend.unhealthy())


async def readyz(call: Call) -> web.Response:
    """503, with the reasons, unless the worker is in its group and reaches Kafka and Redis."""
    return _verdict(call.backend.unready())


async def metrics(call: Call) -> web.Response:
    """For Prometheus."""
    encode, content_type = choose_encoder(call.request.headers.get("Accept", ""))
    return web.Response(body=encode(call.backend.registry), headers={"Content-Type": content_type})


async def console(call: Call) -> web.FileResponse:
    """The operations console. The page itself holds no data."""
    return web.FileResponse(_STATIC / "index.html")


async def description(call: Call) -> dict[str, Any]:
    """This description."""
    return openapi(ROUTES)


async def deployment(call: Call) -> dict[str, Any]:
    """What a console needs to know of the deployment."""
    settings = call.backend.settings
    shown = {name: getattr(settings, name) for name in ("simulated", "clock", "tile_url", "tile_attribution")}
    return shown | {
        "boundary": settings.boundary_file is not None,
        "caller": call.caller,
        "problems": call.backend.unready(),
    }


async def boundary(call: Call) -> web.FileResponse:
    """The GeoJSON file named by the setting `boundary_file`."""
    if call.backend.settings.boundary_file is None:
        raise refusal(web.HTTPNotFound, "no boundary_file is set")
    return web.FileResponse(call.backend.settings.boundary_file, headers={"Content-Type": "application/geo+json"})


ROUTES: tuple[Route, ...] = (
    Route("GET", "/", console, "nothing", media="text/html"),
    Route("GET", "/healthz", healthz, "nothing"),
    Route("GET", "/readyz", readyz, "nothing"),
    Route("GET", "/metrics", metrics, "read", media="text/plain"),
    Route("GET", "/api/v1/openapi.json", description, "nothing"),
    Route("GET", "/api/v1/deployment", deployment, "read"),
    Route("GET", "/api/v1/boundary", boundary, "read", media="application/geo+json"),
    *regions.ROUTES,
    *alerts.ROUTES,
    *writes.ROUTES,
    *stream.ROUTES,
)


def _guarded(route: Route, backend: Backend) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
    async def handle(request: web.Request) -> web.StreamResponse:
        call = Call(request, backend, caller(request, route.need, backend.settings))
        if unknown := set(request.query) - set(route.query) if route.need != "nothing" else None:
            raise refusal(web.HTTPBadRequest, f"unknown parameter {min(unknown)!r}")
        try:
            result = await route.handler(call)
        except (RedisError, OSError):
            raise refusal(web.HTTPServiceUnavailable, "Redis is not answering") from None
        if isinstance(result, web.StreamResponse):
            return result
        return web.Response(body=msgspec.json.encode(result), status=route.status, content_type=route.media)

    return handle


def application(backend: Backend) -> web.Application:
    tiles = urlsplit(backend.settings.tile_url or "")
    images = f" {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    safeguards = {
        "Content-Security-Policy": f"{_POLICY}; img-src 'self' data:{images}",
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
    app.router.add_static("/static", _STATIC)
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
