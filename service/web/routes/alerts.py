"""The routes for alerts: lists, acknowledgement, and an Atom feed of CAP 1.2 messages."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec
from aiohttp import web

from ....state.table import Table
from ...briefing.towns import town_near
from ...contract.messages import Alert
from ...live.alerts.model import OPEN, SIGNALS, heat_slots, open_alerts, signal_now
from ...live.alerts.rules import Signal
from ..access import refusal
from ..routing import PAGING, Call, Page, Route
from .regions import locate, now_in
from .writes import recorded

_CAP, _ATOM = "urn:oasis:names:tc:emergency:cap:1.2", "http://www.w3.org/2005/Atom"
_SEVERITIES = {"info": "Minor", "warning": "Moderate", "critical": "Severe"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Remark(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    note: Annotated[str, msgspec.Meta(max_length=500)] = ""


class Acknowledgement(msgspec.Struct, frozen=True):
    by: str
    time: datetime
    note: str


class Now(msgspec.Struct, frozen=True):
    sentence: str
    evidence: dict[str, Any]


class ListedAlert(Alert, frozen=True, kw_only=True):
    """`sentence` and `evidence` are as it fired. While it is open, `now` has them as they stand."""

    acknowledgement: Acknowledgement | None
    now: Now | None = None


Open = tuple[Alert, Table, float]
"""With its region's model state, and the time there."""


class _Logged(msgspec.Struct, frozen=True):
    id: str
    time: datetime
    data: Alert


async def _open(call: Call) -> list[Alert]:
    regions = await call.backend.store.each_region([OPEN], territories=None)
    return [alert for _, _, stored in regions for alert in open_alerts(stored)]


async def _listed(call: Call, page: Page[Alert]) -> Page[ListedAlert]:
    seen = await call.backend.shared.get("acknowledgements", [one.alert_id for one in page.items], Acknowledgement)
    return Page(
        [
            ListedAlert(**msgspec.structs.asdict(one), acknowledgement=ack)
            for one, ack in zip(page.items, seen, strict=True)
        ],
        page.next,
    )


def in_order(found: Iterable[Open]) -> list[Open]:
    """The most severe first, and then the newest."""
    severities = list(_SEVERITIES)
    return sorted(
        found, key=lambda one: (severities.index(one[0].severity), one[0].fired, one[0].alert_id), reverse=True
    )


def _named(signal: Signal) -> Signal:
    size, bare, _ = str(signal.more.get("place", "")).partition(" km cell at ")
    if bare:
        west, south, east, north = signal.more["bbox"]
        if town := town_near((south + north) / 2, (west + east) / 2, float(size)):
            return signal._replace(more=signal.more | {"place": f"{size} km cell near {town.removeprefix('Near ')}"})
    return signal


async def listed_now(call: Call, found: Sequence[Open]) -> list[ListedAlert]:
    listed = (await _listed(call, Page([alert for alert, _, _ in found], None))).items
    return [
        msgspec.structs.replace(
            one, now=Now(_named(signal).sentence(one.region), signal.evidence()) if signal else None
        )
        for one, signal in zip(listed, (signal_now(*each) for each in found), strict=True)
    ]


async def alerts(call: Call) -> Page[ListedAlert]:
    """The open alerts, the most severe first and then the newest."""
    store, found = call.backend.store, list[Open]()
    for name, header, stored in await store.each_region([OPEN, SIGNALS], territories=None):
        own, now = [one for one in open_alerts(stored) if call.request.query.get("region") in (None, one.region)], 0.0
        if slots := heat_slots(own):
            partition = (await locate(call, name))[0]
            stored.update((await store.model_state(partition, [name], slots))[0])
            now = await now_in(call, partition, header)
        found += [(one, stored, now) for one in own]
    page = call.page(in_order(found))
    return Page(await listed_now(call, page.items), page.next)


async def alert_history(call: Call) -> Page[ListedAlert]:
    """Each firing and resolution, newest first."""
    page = await call.log_page("alerts", _Logged)
    return await _listed(call, Page([one.data for one in page.items], page.next))


async def acknowledge(call: Call) -> Acknowledgement | None:
    """Say that an open alert has been seen. The first acknowledgement stands."""
    alert_id, shared = call.request.match_info["alert_id"], call.backend.shared
    try:
        remark = msgspec.json.decode(await call.body() or b"{}", type=Remark)
    except ValueError as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    if not any(one.alert_id == alert_id for one in await _open(call)):
        raise refusal(web.HTTPNotFound, "there is no such open alert; it may have resolved")
    await recorded(call, "acknowledge", alert_id=alert_id)
    await shared.put(
        "acknowledgements", alert_id, Acknowledgement(call.caller, datetime.now(UTC), remark.note), replace=False
    )
    call.backend.answers.forget()
    return (await shared.get("acknowledgements", [alert_id], Acknowledgement))[0]


def _fill(parent: Element, **children: Any) -> Element:
    for tag, value in children.items():
        if isinstance(value, dict):
            _fill(SubElement(parent, tag), **value)
        elif value is not None:
            SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", value)
    return parent


def _moment(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}-00:00"  # CAP spells UTC this way, and allows no fractions.


def _cap(logged: _Logged, simulated: bool) -> Element:
    alert, resolved = logged.data, logged.data.state == "resolved"
    area = {"areaDesc": alert.region}
    if box := alert.evidence.get("bbox"):
        area["polygon"] = " ".join(
            f"{box[north]},{box[east]}" for north, east in ((1, 0), (1, 2), (3, 2), (3, 0), (1, 0))
        )
    return _fill(
        Element("alert", xmlns=_CAP),
        identifier=f"{alert.alert_id}.{alert.state}",
        sender="aftershock",
        sent=_moment(logged.time),
        status="Exercise" if simulated else "Actual",
        msgType="Cancel" if resolved else "Alert",
        scope="Restricted",
        restriction="For the recipients of this deployment's alerts.",
        references=f"aftershock,{alert.alert_id}.firing,{_moment(alert.fired)}" if resolved else None,
        info={
            "category": "Security",
            "event": alert.rule.replace("_", " ").capitalize(),
            "urgency": "Past" if resolved else "Future",
            "severity": _SEVERITIES[alert.severity],
            "certainty": "Likely" if alert.evidence["p"] > 0.5 else "Possible",
            "expires": _moment(alert.expires),
            "description": alert.sentence,
            "area": area,
        },
    )


async def alert_feed(call: Call) -> web.Response:
    """The same history as an Atom feed, with a CAP 1.2 message in each entry."""
    page, name = await call.log_page("alerts", _Logged), call.backend.settings.redis_prefix
    updated = max((one.time for one in page.items), default=datetime.now(UTC)).isoformat()
    feed = _fill(
        Element("feed", xmlns=_ATOM),
        id=f"urn:aftershock:{name}:alerts",
        title="Aftershock alerts",
        updated=updated,
        author={"name": "Aftershock"},
    )
    SubElement(feed, "link", rel="self", href=str(call.request.rel_url))
    if page.next:
        SubElement(feed, "link", rel="next", href=str(call.request.rel_url.update_query(cursor=page.next)))
    for one in page.items:
        title = f"{'Resolved' if one.data.state == 'resolved' else one.data.severity.capitalize()}: {one.data.region}"
        entry = _fill(
            SubElement(feed, "entry"),
            id=f"urn:aftershock:message:{one.id}",
            title=title,
            updated=one.time.isoformat(),
            summary=one.data.sentence,
        )
        SubElement(entry, "content", type="application/cap+xml").append(_cap(one, call.backend.settings.simulated))
    return web.Response(body=tostring(feed, "utf-8", xml_declaration=True), content_type="application/atom+xml")


ROUTES = (
    Route("GET", "/api/v1/alerts", alerts, "read", Page[ListedAlert], query=PAGING | {"region": "Only this region's."}),
    Route("GET", "/api/v1/alerts/history", alert_history, "read", Page[ListedAlert], query=PAGING),
    Route("GET", "/api/v1/alerts.atom", alert_feed, "read", query=PAGING, media="application/atom+xml"),
    Route("POST", "/api/v1/alerts/{alert_id}/acknowledgement", acknowledge, "write", Acknowledgement, Remark),
)
