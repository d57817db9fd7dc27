"""Who may read and write.

With tokens, every route that holds data wants one. Without them the worker listens on loopback only, where the danger
is another page in the user's own browser; its requests give themselves away by their Host, Origin or fetch headers.
"""

import hmac
import ipaddress
from typing import Literal

import msgspec
from aiohttp import web

from ..errors import UserError
from ..settings import Settings

Need = Literal["nothing", "read", "write"]


def refusal(kind: type[web.HTTPException], cause: str, **headers: str) -> web.HTTPException:
    return kind(text=msgspec.json.encode({"error": cause}).decode(), content_type="application/json", headers=headers)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def require_tokens(settings: Settings) -> None:
    if not is_loopback(settings.host) and not (settings.read_tokens and settings.write_tokens):
        raise UserError(f"listening on {settings.host} needs both read_tokens and write_tokens; see docs/api.md")


def caller(request: web.Request, need: Need, settings: Settings) -> str:
    """The name to record for the request. Raises a refusal unless it has what the route needs."""
    if need == "nothing":
        return "anyone"
    if not settings.read_tokens and not settings.write_tokens:
        _require_this_machines_user(request)
        return "local"
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    for kind, tokens in (("write", settings.write_tokens), ("read", settings.read_tokens)):
        for number, entry in enumerate(tokens, 1):
            name, _, token = entry.rpartition(":")
            if scheme.lower() == "bearer" and hmac.compare_digest(
                offered.strip().encode(errors="replace"), token.encode()
            ):
                if need == "write" and kind == "read":
                    raise refusal(web.HTTPForbidden, "this token can only read")
                return name or f"{kind} token {number}"
    raise refusal(
        web.HTTPUnauthorized, "send a token, as Authorization: Bearer TOKEN", **{"WWW-Authenticate": "Bearer"}
    )


def _require_this_machines_user(request: web.Request) -> None:
    try:
        named = request.url.host
    except ValueError:
        named = None
    if not is_loopback(named):  # Another site's name, pointed at this machine.
        raise refusal(web.HTTPForbidden, "without tokens, the address must be localhost or 127.0.0.1")
    own = f"http://{request.host}"
    if request.headers.get("Origin", own) != own or request.headers.get("Sec-Fetch-Site", "none") not in (
        "none",
        "same-origin",
    ):
        raise refusal(web.HTTPForbidden, "requests from other web pages are refused")
