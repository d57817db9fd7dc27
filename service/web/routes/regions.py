"""The routes that read regions."""

import time
from datetime import date
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from ....state.day_counts import DayCounts
from ....state.region import Header
from ....state.table import Slot, Slots, Table
from ...contract.messages import Attribution, Cells, Clustering, Forecast, Rivalry, Tail
from ...live import clustering as live_clustering
from ...live import hotspots as live_hotspots
from ...live import tail as live_tail
from ...live.alerts.model import OPEN, open_alerts
from ...live.attribution.model import CASES
from ...live.attribution.rivalries import HEATS, rivalries_at
from ...live.forecast.model import LATEST
from ...live.forecast.track_record import COUNTS, PUBLISHED, Outcomes, published_in
from ...servers.topics import partition_of
from ..access import refusal
from ..routing import PAGING, Call, Page, Route

T = TypeVar("T")


class RegionSummary(msgspec.Struct, frozen=True):
    """`daily` is for the region's open day, and `update` for the next. Either is null until there is one.

    `has` lists which of `hotspots`, `clustering` and `tail` the region has so far.
    """

    name: str
    timezone: str
    day: date
    events: int
    open_alerts: int
    daily: Forecast | None
    update: Forecast | None
    has: list[str]


class Day(msgspec.Struct, frozen=True):
    """A published daily forecast, and the events that the day has had."""

    day: date
    p_event: float
    p_normal: float
    events: int


_SUMMARY: tuple[Slot[Any], ...] = (*LATEST.values(), OPEN)
_OPTIONAL = (live_hotspots.LATEST, live_clustering.LATEST, live_tail.LATEST)


def _summary(name: str, header: Header, stored: Table) -> RegionSummary:
    alerts = len(open_alerts(stored))
    daily, update = (slot.get(stored) for slot in LATEST.values())
    has = [slot.key.partition(":")[0] for slot in _OPTIONAL if stored.get(slot.key, bool)]
    return RegionSummary(name, header.timezone, date.fromordinal(header.day), header.events, alerts, daily, update, has)


async def _find(call: Call) -> tuple[int, str, Header]:
    store, name = call.backend.store, call.request.match_info["region"]
    partition = partition_of(name, await store.partitions() or 1)
    if (header := await store.header(partition, name)) is None:
        raise refusal(web.HTTPNotFound, "there is no such region")
    return partition, name, header


async def _stored(call: Call, *groups: Slots[Any]) -> Table:
    partition, name, _ = await _find(call)
    return await call.backend.store.model_state_under(partition, name, groups)


async def _latest(call: Call, slot: Slot[T]) -> T:
    partition, name, _ = await _find(call)
    if (found := slot.get((await call.backend.store.model_state(partition, [name], [slot]))[0])) is None:
        raise refusal(web.HTTPNotFound, "the region has too few events for this, so far")
    return found


async def regions(call: Call) -> Page[RegionSummary]:
    """All regions, the highest risk against their own normal first. Those that are warming up come after the rest."""

    def rank(one: RegionSummary) -> tuple[bool, float]:
        now = one.update or one.daily
        return (now.status == "warming_up", -now.relative_risk) if now else (True, 0)

    found = [_summary(*one) for one in await call.backend.store.each_region(_SUMMARY, _OPTIONAL)]
    return call.page(sorted(found, key=rank))


async def region(call: Call) -> RegionSummary:
    """One region, with its latest forecasts."""
    partition, name, header = await _find(call)
    return _summary(name, header, (await call.backend.store.model_state(partition, [name], _SUMMARY, _OPTIONAL))[0])


async def forecast(call: Call) -> Forecast:
    """The daily forecast for the region's open day."""
    return await _latest(call, LATEST["daily"])


def _counts(stored: Table) -> DayCounts:
    counts = DayCounts()
    for day, count in COUNTS.items(stored):
        counts.add(int(day), count)
    return counts


async def forecasts(call: Call) -> Page[Day]:
    """The daily forecasts of the last year, newest first."""
    counts = _counts(stored := await _stored(call, PUBLISHED, COUNTS))
    return call.page(
        [
            Day(date.fromordinal(one.day), one.p_event, one.p_normal, counts[one.day])
            for one in published_in(stored)[::-1]
        ]
    )


async def track_record(call: Call) -> dict[str, Any]:
    """How those forecasts did, by the scores of `aftershock backtest`."""
    stored, (_, _, header) = await _stored(call, PUBLISHED, COUNTS), await _find(call)
    outcomes = Outcomes().add(published_in(stored), _counts(stored), header.day)
    return outcomes.scores() if outcomes.forecasts else {"days": 0}


async def rivalries(call: Call) -> Page[Rivalry]:
    """The region's rivalries as they stand now, likeliest first."""
    clock = None if call.backend.settings.clock == "wall" else await call.backend.store.clock((await _find(call))[0])
    return call.page(rivalries_at(await _stored(call, HEATS), time.time() if clock is None else clock))


async def attributions(call: Call) -> Page[Attribution]:
    """The latest attribution of each incident that had a rivalry to rank, newest incident first."""
    wanted, stored = call.request.query.get("case"), await _stored(call, CASES)
    found = [one for one in CASES.values(stored) if wanted in (None, one.case)]
    return call.page(sorted(found, key=lambda one: (one.event_time, one.event_id), reverse=True))


async def hotspots(call: Call) -> dict[str, Any]:
    """The hottest cells as GeoJSON, with the rest of the hot-spot message beside `features`."""
    fields = msgspec.structs.asdict(await _latest(call, live_hotspots.LATEST))
    return msgspec.structs.asdict(fields.pop("cells")) | fields


async def clustering(call: Call) -> Clustering:
    """The latest cluster test."""
    return await _latest(call, live_clustering.LATEST)


async def tail(call: Call) -> Tail:
    """The region's large-event risk."""
    return await _latest(call, live_tail.LATEST)


async def pooled_tail(call: Call) -> Tail:
    """Large-event risk for all regions together."""
    (found,) = await call.backend.shared.get("pooled", ["tail"], Tail)
    if found is None:
        raise refusal(web.HTTPNotFound, "fewer than two regions have had a deadly event, so far")
    return found


_ONE = "/api/v1/regions/{region}"
ROUTES = (
    Route("GET", "/api/v1/regions", regions, "read", Page[RegionSummary], query=PAGING),
    Route("GET", _ONE, region, "read", RegionSummary),
    Route("GET", f"{_ONE}/forecast", forecast, "read", Forecast),
    Route("GET", f"{_ONE}/forecasts", forecasts, "read", Page[Day], query=PAGING),
    Route("GET", f"{_ONE}/track-record", track_record, "read"),
    Route("GET", f"{_ONE}/rivalries", rivalries, "read", Page[Rivalry], query=PAGING),
    Route(
        "GET",
        f"{_ONE}/attributions",
        attributions,
        "read",
        Page[Attribution],
        query=PAGING | {"case": "open, solved or retracted."},
    ),
    Route("GET", f"{_ONE}/hotspots", hotspots, "read", Cells, media="application/geo+json"),
    Route("GET", f"{_ONE}/clustering", clustering, "read", Clustering),
    Route("GET", f"{_ONE}/tail", tail, "read", Tail),
    Route("GET", "/api/v1/tail", pooled_tail, "read", Tail),
)
