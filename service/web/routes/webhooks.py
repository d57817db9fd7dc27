"""The routes for webhooks: how each is doing, and what an operator can do about it."""

from aiohttp import web

from ...errors import UserError
from ...receivers.ledger import Order, Receiver, ledgers
from ..access import refusal
from ..routing import Call, Route
from .writes import recorded


async def webhooks(call: Call) -> list[Receiver]:
    """Each receiver's state, and the alerts that are set aside for it."""
    return [await one.describe() for one in ledgers(call.backend.shared, call.backend.settings.webhooks)]


async def _give(call: Call, order: Order) -> dict[str, object]:
    await call.body()
    known = {str(one.number): one for one in ledgers(call.backend.shared, call.backend.settings.webhooks)}
    if (ledger := known.get(call.request.match_info["number"])) is None:
        raise refusal(web.HTTPNotFound, "there is no such webhook; they are numbered from 0")
    await recorded(call, order, webhook=ledger.number)
    try:
        await ledger.give(order)
    except UserError as error:
        raise refusal(web.HTTPConflict, str(error)) from None
    return {"webhook": ledger.number, "order": order}


async def resend(call: Call) -> dict[str, object]:
    """Send the alerts that are set aside again, and go on with a receiver that answered 410."""
    return await _give(call, "resend")


async def skip(call: Call) -> dict[str, object]:
    """Set aside the alert that the receiver keeps failing on."""
    return await _give(call, "skip")


ROUTES = (
    Route("GET", "/api/v1/webhooks", webhooks, "read", list[Receiver]),
    Route("POST", "/api/v1/webhooks/{number}/resend", resend, "write", status=202),
    Route("POST", "/api/v1/webhooks/{number}/skip", skip, "write", status=202),
)
