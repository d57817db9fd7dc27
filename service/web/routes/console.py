"""The console's page, and what it needs to know of the deployment."""

from pathlib import Path
from typing import Any

from aiohttp import web

from ..access import refusal
from ..routing import Call, Route

STATIC = Path(__file__).parents[1] / "static"


async def console(call: Call) -> web.FileResponse:
    """The operations console. The page itself holds no data."""
    return web.FileResponse(STATIC / "index.html")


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


ROUTES = (
    Route("GET", "/", console, "nothing", media="text/html"),
    Route("GET", "/api/v1/deployment", deployment, "read"),
    Route("GET", "/api/v1/boundary", boundary, "read", media="application/geo+json"),
)
