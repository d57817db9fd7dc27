"""The routes for probes and for Prometheus."""

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from ..routing import Call, Route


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


ROUTES = (
    Route("GET", "/healthz", healthz, "nothing"),
    Route("GET", "/readyz", readyz, "nothing"),
    Route("GET", "/metrics", metrics, "read", media="text/plain"),
)
