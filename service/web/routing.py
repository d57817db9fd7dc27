"""The route table: what each route needs and returns. The server, the access check and the OpenAPI page all read it."""

import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Generic, TypeVar

import msgspec
from aiohttp import web
from prometheus_client import CollectorRegistry

from ...state.shared_store import SharedStore
from ...state.store import Outgoing, Store
from ..settings import Settings
from .access import Need, refusal
from .sharing import SharedAnswers

T = TypeVar("T")

PAGING = {"limit": "At most this many items: 1 to 1000, or 100 without it.", "cursor": "`next` from the page before."}


@dataclass(frozen=True)
class Backend:
    """What the worker lends to its routes."""

    settings: Settings
    store: Store
    shared: SharedStore
    registry: CollectorRegistry
    unhealthy: Callable[[], list[str]]
    unready: Callable[[], list[str]]
    stopping: Callable[[], bool]
    send: Callable[[Sequence[Outgoing]], Awaitable[None]]
    answers: SharedAnswers = field(default_factory=SharedAnswers)


class Page(msgspec.Struct, Generic[T], frozen=True):
    items: list[T]
    next: str | None


@dataclass(frozen=True)
class Call:
    request: web.Request
    backend: Backend
    caller: str

    def whole_number(self, name: str, default: int, low: int, high: int) -> int:
        text = self.request.query.get(name, str(default))
        if not re.fullmatch(r"[0-9]{1,12}", text) or not low <= int(text) <= high:
            raise refusal(web.HTTPBadRequest, f"{name} must be a whole number from {low} to {high}")
        return int(text)

    @property
    def limit(self) -> int:
        return self.whole_number("limit", 100, 1, 1000)

    def page(self, items: Sequence[T]) -> Page[T]:
        start = self.whole_number("cursor", 0, 0, 10**11)
        stop = start + self.limit
        return Page(list(items[start:stop]), str(stop) if stop < len(items) else None)

    def position(self, text: str | None) -> str | None:
        """A place in one of the shared store's logs."""
        if text is not None and not re.fullmatch(r"[0-9]{1,18}-[0-9]{1,18}", text):
            raise refusal(web.HTTPBadRequest, "that is not a cursor or event id that this API gave")
        return text

    async def log_page(self, log: str, kind: type[T]) -> Page[T]:
        """A page of one of the shared store's logs, newest first."""
        entries = await self.backend.shared.before(log, self.position(self.request.query.get("cursor")), self.limit)
        items = [msgspec.json.decode(body, type=kind) for _, body in entries]
        return Page(items, entries[-1][0] if len(entries) == self.limit else None)

    async def shared(self, make: Callable[[], Awaitable[T]]) -> T:
        """With every caller that asks for the same address at about the same time."""
        try:
            return await self.backend.answers.get(self.request.path_qs, make)
        except web.HTTPError as error:  # A response can be sent only once.
            raise type(error)(text=error.text, content_type=error.content_type) from None

    async def body(self) -> bytes:
        """Require JSON's content type. A browser will not send it from another site without our consent."""
        if self.request.content_type != "application/json":
            raise refusal(web.HTTPUnsupportedMediaType, "send Content-Type: application/json")
        return await self.request.read()


Handler = Callable[[Call], Awaitable[Any]]


@dataclass(frozen=True)
class Route:
    """A handler returns a response, or a value of type `returns` to be sent as JSON."""

    method: str
    path: str
    handler: Handler
    need: Need
    returns: Any = None
    takes: Any = None
    query: Mapping[str, str] = field(default_factory=dict)
    status: int = 200
    media: str = "application/json"


def _operation_id(routes: Sequence[Route], route: Route) -> str:
    """A handler that serves a region may serve a territory too, and then the regions that are in none."""
    earlier = sum(one.handler is route.handler for one in routes[: routes.index(route)])
    return ("", "territory_", "others_")[earlier] + route.handler.__name__


def openapi(routes: Sequence[Route]) -> dict[str, Any]:
    types = [kind for route in routes for kind in (route.returns, route.takes) if kind]
    references, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schemas, paths = dict(zip(types, references, strict=True)), dict[str, Any]()
    for route in routes:
        named = [(name, "path", "Percent-encoded.") for name in re.findall(r"{(\w+)}", route.path)]
        named += [(name, "query", text) for name, text in route.query.items()]
        operation: dict[str, Any] = {
            "operationId": _operation_id(routes, route),
            "description": route.handler.__doc__,
            "security": [] if route.need == "nothing" else [{"token": [route.need]}],
            "parameters": [
                {
                    "name": name,
                    "in": place,
                    "required": place == "path",
                    "description": text,
                    "schema": {"type": "string"},
                }
                for name, place, text in named
            ],
            "responses": {
                str(route.status): {
                    "description": "Done.",
                    "content": {route.media: {"schema": schemas.get(route.returns, {})}},
                },
                "default": {"description": 'A refusal, as {"error": "the cause"}.'},
            },
        }
        if route.takes:
            operation["requestBody"] = {
                "required": True,
                "content": {"application/json": {"schema": schemas[route.takes]}},
            }
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "Aftershock", "version": version("aftershock")},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
