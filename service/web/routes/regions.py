"""The routes that read regions."""

import time
from contextlib import suppress
from datetime import date
from typing import Any, TypeVar, cast

import msgspec
from aiohttp import web

from ....state.coverage import Coverage
from ....state.day_counts import DayCounts
from ....state.region import Header, is_territory, territory_key
from ....state.table import Slot, Slots, Table
from ...contract.messages import Attribution, Clustering, Forecast, Rivalry, Tail, TerritoryForecast
from ...engine.condition import Condition, condition_of
from ...engine.models import FAULTS
from ...live import clustering as live_clustering
from ...live import enabled_models
from ...live import tail as live_tail
from ...live.alerts.model import OPEN, open_alerts
from ...live.attribution.model import CASES, LiveAttribution
from ...live.attribution.rivalries import HEATS, rivalries_at
from ...live.forecast.category import section_of
from ...live.forecast.model import LATEST
from ...live.forecast.track_record import COUNTS, KNOWN, PUBLISHED, Outcomes, published_in
from ...live.hotspots import drawn
from ...live.territory.model import LATEST as TERRITORY
from ...servers.topics import partition_of
from ..access import refusal
from ..routing import PAGING, Call, Page, Route

T = TypeVar("T")


class RegionSummary(Condition, frozen=True, kw_only=True):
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
    territory: str | None


class Day(msgspec.Struct, frozen=True):
    """A published daily forecast, the events that the day has had, and the share of them that should be in."""

    day: date
    p_event: float
    p_normal: float
    events: int
    completeness: float


_SUMMARY: tuple[Slot[Any], ...] = (*LATEST.values(), OPEN, FAULTS)
_OPTIONAL = (drawn.DRAWN, drawn.LATEST, live_clustering.LATEST, live_tail.LATEST)


def _summary(name: str, header: Header, stored: Table) -> RegionSummary:
    alerts = len(open_alerts(stored))
    daily, update = (slot.get(stored) for slot in LATEST.values())
    has = [slot.key.partition(":")[0] for slot in _OPTIONAL if stored.get(slot.key, bool)]
    return RegionSummary(
        name=name,
        timezone=header.timezone,
        day=date.fromordinal(header.day),
        events=header.events,
        open_alerts=alerts,
        daily=daily,
        update=update,
        has=has,
        territory=header.territory,
        **msgspec.structs.asdict(condition_of(header, stored)),
    )


async def locate(call: Call, name: str) -> tuple[int, Header]:
    """A region, or a territory by its key. A region's own partition knows which territory it has gone to."""
    store = call.backend.store
    homes = await store.partitions() or 1
    header = await store.header(partition := partition_of(name.strip(), homes), name)
    if header is None and (territory := await store.territory_of(partition, name)):
        header = await store.header(partition := partition_of(territory, homes), name)
    if header is None:
        raise refusal(web.HTTPNotFound, f"there is no such {'territory' if is_territory(name) else 'region'}")
    return partition, header


async def find(call: Call) -> tuple[int, str, Header]:
    named = call.request.match_info
    name = territory_key(named["territory"]) if "territory" in named else named["region"].lstrip()
    partition, header = await locate(call, name)
    return partition, name, header


async def stored_under(call: Call, *groups: Slots[Any] | Slot[Any]) -> tuple[int, Header, Table]:
    partition, name, header = await find(call)
    return partition, header, await call.backend.store.model_state_under(partition, name, groups)


def require_enabled(call: Call, model: str) -> None:
    if all(kind.name != model for kind in enabled_models(call.backend.settings)):
        raise refusal(web.HTTPNotFound, f"the {model} model is disabled")


async def slots_of(call: Call, *slots: Slot[Any]) -> tuple[int, Header, Table]:
    """Of one model, which must have stored at least one of them."""
    partition, name, header = await find(call)
    require_enabled(call, slots[0].key.partition(":")[0].replace("territory", "forecast"))
    if not (stored := (await call.backend.store.model_state(partition, [name], slots))[0]):
        cause = "the region is retired" if header.retired else "the region has too few events for this, so far"
        raise refusal(web.HTTPNotFound, cause)
    return partition, header, stored


async def _latest(call: Call, slot: Slot[T]) -> T:
    return cast(T, slot.get((await slots_of(call, slot))[2]))


async def now_in(call: Call, partition: int, header: Header) -> float:
    """By the engine's clock."""
    if call.backend.settings.clock == "wall":
        return time.time()
    lead = header.territory and await call.backend.store.header(partition, territory_key(header.territory))
    return (lead or header).clock or await call.backend.store.clock(partition) or time.time()


async def regions(call: Call) -> Page[RegionSummary]:
    """All regions, the highest risk against their own normal first. Then those that are warming up, or are retired."""

    def rank(one: RegionSummary) -> tuple[int, float]:
        now = one.update or one.daily
        return (now.status == "warming_up", -now.relative_risk) if now else (1 + one.retired, 0)

    wanted, ranked = call.request.query.get("territory"), list[RegionSummary]()

    async def order() -> list[str]:
        found = await call.backend.store.each_region(_SUMMARY, _OPTIONAL)
        ranked[:] = sorted((_summary(*one) for one in found if wanted in (None, one[1].territory)), key=rank)
        return [one.name for one in ranked]

    # Only the order needs them all, so callers share it. A page's figures are always fresh.
    names = await call.backend.answers.get(f"regions {wanted!r}", order)
    if not ranked and len(names) <= call.limit:
        await order()
    if ranked or len(names) <= call.limit:
        return call.page(ranked)
    page, items = call.page(names), []
    for name in page.items:
        with suppress(web.HTTPNotFound):  # It has been erased since.
            items.append(await _summary_of(call, name, *await locate(call, name)))
    return Page(items, page.next)


async def _summary_of(call: Call, name: str, partition: int, header: Header) -> RegionSummary:
    return _summary(name, header, (await call.backend.store.model_state(partition, [name], _SUMMARY, _OPTIONAL))[0])


async def region(call: Call) -> RegionSummary:
    """One region, with its latest forecasts."""
    partition, name, header = await find(call)
    return await _summary_of(call, name, partition, header)


async def forecast(call: Call) -> Forecast:
    """The daily forecast for the region's open day."""
    return await _latest(call, LATEST["daily"])


async def categories(call: Call) -> dict[str, Forecast]:
    """The daily forecast for each of the setting `categories` that has had events here."""
    partition, name, header = await find(call)
    wanted = () if header.retired else call.backend.settings.categories
    slots = {category: Slot(section_of(category) + LATEST["daily"].key, Forecast) for category in wanted}
    stored = (await call.backend.store.model_state(partition, [name], list(slots.values())))[0] if slots else Table()
    return {category: daily for category, slot in slots.items() if (daily := slot.get(stored))}


class TerritorySummary(msgspec.Struct, frozen=True, kw_only=True):
    """`daily` is null until there is one."""

    name: str
    timezone: str
    day: date
    regions: list[str]
    events: int
    open_alerts: int
    daily: TerritoryForecast | None


async def _territory(call: Call, key: str, header: Header, stored: Table) -> TerritorySummary:
    store, name = call.backend.store, key.strip()
    headers = await store.headers(partition_of(name, await store.partitions() or 1))
    members = {region: one for region, one in sorted(headers.items()) if one.territory == name}
    return TerritorySummary(
        name=name,
        timezone=header.timezone,
        day=date.fromordinal(header.day),
        regions=list(members),
        events=sum(one.events for one in members.values()),
        open_alerts=len(open_alerts(stored)),
        daily=TERRITORY.get(stored),
    )


async def territories(call: Call) -> Page[TerritorySummary]:
    """All territories, by name."""
    page = call.page(await call.backend.store.each_region([TERRITORY, OPEN], territories=True))
    return Page([await _territory(call, *one) for one in page.items], page.next)


async def territory(call: Call) -> TerritorySummary:
    """One territory, with its regions and its latest forecast."""
    partition, key, header = await find(call)
    (stored,) = await call.backend.store.model_state(partition, [key], [TERRITORY, OPEN])
    return await _territory(call, key, header, stored)


async def territory_forecast(call: Call) -> TerritoryForecast:
    """The daily forecast for the territory's open day."""
    if (daily := (await territory(call)).daily) is None:
        raise refusal(web.HTTPNotFound, "the territory has no forecast yet")
    return daily


def _counts(stored: Table) -> DayCounts:
    counts = DayCounts()
    for day, count in COUNTS.items(stored):
        counts.add(int(day), count)
    return counts


async def forecasts(call: Call) -> Page[Day]:
    """The daily forecasts of the last year, newest first."""
    _, _, stored = await stored_under(call, PUBLISHED, COUNTS, KNOWN)
    counts, known = _counts(stored), KNOWN.get(stored) or Coverage()
    return call.page(
        [
            Day(date.fromordinal(one.day), one.p_event, one.p_normal, counts[one.day], known.share(one.day))
            for one in published_in(stored)[::-1]
        ]
    )


async def track_record(call: Call) -> dict[str, Any]:
    """How those forecasts did, by the scores of `aftershock backtest`."""
    _, header, stored = await stored_under(call, PUBLISHED, COUNTS, KNOWN)
    outcomes = Outcomes().add(published_in(stored), _counts(stored), header.day, KNOWN.get(stored) or Coverage())
    return outcomes.scores() if outcomes.forecasts else {"days": 0}


async def rivalries(call: Call) -> Page[Rivalry]:
    """The region's rivalries as they stand now, likeliest first."""
    partition, header, stored = await stored_under(call, HEATS)
    return call.page(rivalries_at(stored, await now_in(call, partition, header)))


async def attributions(call: Call) -> Page[Attribution]:
    """The latest attribution of each incident that had a rivalry to rank, newest incident first."""
    wanted, (_, header, stored) = call.request.query.get("case"), await stored_under(call, CASES)
    running = LiveAttribution in enabled_models(call.backend.settings) and not header.retired
    found = [one for one in CASES.values(stored) if running and wanted in (None, one.case)]
    return call.page(sorted(found, key=lambda one: (one.event_time, one.event_id), reverse=True))


async def clustering(call: Call) -> Clustering:
    """The latest cluster test."""
    return await _latest(call, live_clustering.LATEST)


async def tail(call: Call) -> Tail:
    """The region's large-event risk."""
    return await _latest(call, live_tail.LATEST)


async def pooled_tail(call: Call) -> Tail:
    """Large-event risk for all regions together."""
    require_enabled(call, "tail")
    (found,) = await call.backend.shared.get("pooled", ["tail"], Tail)
    if found is None:
        raise refusal(web.HTTPNotFound, "fewer than two regions have had a deadly event, so far")
    return found


ONE, WHOLE = "/api/v1/regions/{region}", "/api/v1/territories/{territory}"
ROUTES = (
    Route(
        "GET",
        "/api/v1/regions",
        regions,
        "read",
        Page[RegionSummary],
        query=PAGING | {"territory": "Only its regions."},
    ),
    Route("GET", ONE, region, "read", RegionSummary),
    Route("GET", f"{ONE}/forecast", forecast, "read", Forecast),
    Route("GET", f"{ONE}/forecasts", forecasts, "read", Page[Day], query=PAGING),
    Route("GET", f"{ONE}/track-record", track_record, "read"),
    Route("GET", f"{ONE}/rivalries", rivalries, "read", Page[Rivalry], query=PAGING),
    Route(
        "GET",
        f"{ONE}/attributions",
        attributions,
        "read",
        Page[Attribution],
        query=PAGING | {"case": "open, solved or retracted."},
    ),
    Route("GET", f"{ONE}/clustering", clustering, "read", Clustering),
    Route("GET", f"{ONE}/tail", tail, "read", Tail),
    Route("GET", f"{ONE}/categories", categories, "read", dict[str, Forecast]),
    Route("GET", "/api/v1/territories", territories, "read", Page[TerritorySummary], query=PAGING),
    Route("GET", WHOLE, territory, "read", TerritorySummary),
    Route("GET", f"{WHOLE}/forecast", territory_forecast, "read", TerritoryForecast),
    Route("GET", f"{WHOLE}/forecasts", forecasts, "read", Page[Day], query=PAGING),
    Route("GET", f"{WHOLE}/track-record", track_record, "read"),
    Route("GET", f"{WHOLE}/categories", categories, "read", dict[str, Forecast]),
    Route("GET", "/api/v1/tail", pooled_tail, "read", Tail),
)
