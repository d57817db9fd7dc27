"""Groups from Redis. A reader may read any partition; only a worker's engine may not."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from ...state.region import Header, Region, is_territory, territory_key
from ...state.store import Store
from ...state.table import Slot, Table
from ..engine.models import FAULTS
from ..live.alerts.model import OPEN, SIGNALS
from ..live.attribution.rivalries import HEATS
from ..live.forecast.model import LATEST
from ..live.forecast.track_record import COUNTS, KNOWN, PUBLISHED
from ..live.hotspots.drawn import DRAWN, PINS
from ..live.interventions import TRIED
from ..live.territory.model import LATEST as TERRITORY
from ..settings import Settings
from .group import Group
from .periods import SCORED_DAYS


class Reader:
    """Call `begin` first. `territories` then has their names, and None if any region is in none."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._headers: dict[str, tuple[int, Header]] = {}
        self.territories: list[str | None] = []

    async def begin(self) -> "Reader":
        for partition in range(await self._store.partitions()):
            self._headers |= {name: (partition, one) for name, one in (await self._store.headers(partition)).items()}
        names = {one.territory for name, (_, one) in self._headers.items() if not is_territory(name)}
        self.territories = sorted(names, key=lambda name: (name is None, name))
        return self

    def day_of(self, territory: str | None) -> date:
        return date.fromordinal(max(self._headers[name][1].day for name in self._names(territory)))

    async def add(self, regions: Iterable[Region], slots: Sequence[Slot[Any]]) -> None:
        by_partition = defaultdict(list)
        for region in regions:
            by_partition[self._headers[region.name][0]].append(region)
        for partition, own in by_partition.items() if slots else ():
            for region, stored in zip(
                own, await self._store.model_state(partition, [one.name for one in own], slots), strict=True
            ):
                region.model_state.update(stored)

    async def glance(self, territory: str | None, only: str | None = None) -> Group:
        """With what a watch list needs, and no incidents."""
        members = [self._region(name) for name in self._names(territory) if only in (None, name)]
        lead = self._region(territory_key(territory)) if territory else None
        group = Group(lead, members, await self._now([lead] if lead else members))
        counts = [COUNTS[group.day.toordinal() - ago] for ago in range(8)]
        await self.add(members, [LATEST["daily"], OPEN, SIGNALS, FAULTS, *counts, *[PINS] * (lead is None)])
        await self.add([lead] if lead else [], [TERRITORY, OPEN, SIGNALS, DRAWN, PINS])
        return group

    async def whole(self, territory: str | None, day: date | None = None, only: str | None = None) -> Group:
        """With all that a briefing needs."""
        group = await self.with_incidents(await self.glance(territory, only))
        published = [PUBLISHED[(day or group.day).toordinal() - ago] for ago in range(SCORED_DAYS + 1)]
        await self.add([*group.members, *filter(None, [group.lead])], [KNOWN, DRAWN, TRIED, *published])
        for one in group.members:
            one.model_state.update(await self._store.model_state_under(self._headers[one.name][0], one.name, [HEATS]))
        return group

    async def with_incidents(self, group: Group) -> Group:
        for one in group.members:
            one.incidents = await self._store.incidents(self._headers[one.name][0], one.name)
        return group

    def _names(self, territory: str | None) -> list[str]:
        return sorted(
            name for name, (_, one) in self._headers.items() if one.territory == territory and not is_territory(name)
        )

    def _region(self, name: str) -> Region:
        return Region(name, self._headers[name][1], Table(), Table())

    async def _now(self, units: Sequence[Region]) -> float:
        latest = max(units, key=lambda one: one.header.day)
        if self._settings.clock == "wall":
            return time.time()
        return latest.header.clock or await self._store.clock(self._headers[latest.name][0]) or time.time()
