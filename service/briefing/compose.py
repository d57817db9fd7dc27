"""A briefing, put together from groups of regions."""

from collections.abc import Sequence
from datetime import date

import msgspec
import numpy as np

from ...state.region import Region
from ..contract.briefings import Briefing, Heating, Period, Section
from ..contract.messages import Expected
from ..live.attribution.rivalries import rivalries_at
from ..live.forecast.track_record import PUBLISHED, SPANS
from ..settings import Settings
from .group import Floats, Group
from .interventions import evaluations
from .outlook import Outlook
from .periods import FALSE_ALARM_RATE, HISTORY_DAYS, periods_of, recently, tested_together
from .sentences import sentences_of

LISTED_RIVALRIES, ENDED_DAYS = 5, 90
_HEATING = 2.0, 0.15
"""At least this many times its background, and this chance within a week."""


def briefing_of(groups: Sequence[Group], settings: Settings, day: date | None = None) -> Briefing:
    """Without a day, for the latest that is open. Of another day it has what happened, and what was forecast then."""
    day = day or max(group.day for group in groups)
    territories, regions, others = {}, dict[str, Section](), None
    for group in groups:
        whole, own = _Composer(group, settings, day).sections()
        regions |= own
        if group.name is not None:
            territories[group.name] = whole
        elif len(own) > 1:
            others = whole
    return Briefing(day=day, false_alarm_rate=FALSE_ALARM_RATE, territories=territories, regions=regions, others=others)


class _Composer:
    def __init__(self, group: Group, settings: Settings, day: date) -> None:
        self._group, self._day, self._outlook = group, day, Outlook(group, settings, day)
        self._span = day.toordinal() - HISTORY_DAYS, day.toordinal()
        self._tried = evaluations(group, day, since=day.toordinal() - ENDED_DAYS)
        running = (one for one in group.members if self._outlook.daily(one))
        heats = (Heating(one.name, heat) for one in running for heat in rivalries_at(one.model_state, group.now))
        hot = (one for one in heats if one.rivalry.ratio >= _HEATING[0] and one.rivalry.p_7_days >= _HEATING[1])
        self._heating = sorted(hot, key=lambda one: -one.rivalry.p_7_days)

    def sections(self) -> tuple[Section, dict[str, Section]]:
        group = self._group
        daily = {name: (past.counts(*self._span), past.shares(*self._span)) for name, past in group.pasts.items()}
        periods = {name: periods_of(*series, self._day) for name, series in daily.items()}
        tested_together(periods)
        own = {one.name: self._section(one, [one.name], periods[one.name], *daily[one.name]) for one in group.members}
        summed = np.sum([counts for counts, _ in daily.values()], axis=0), group.shares(*self._span)
        standings = [
            msgspec.structs.replace(one, last_7_days=periods[one.name]["7"].count) for one in self._outlook.standings()
        ]
        whole = msgspec.structs.replace(
            self._section(group.lead, list(own), periods_of(*summed, self._day), *summed),
            watch=self._outlook.watch_list(standings),
            areas=self._outlook.spots(self._outlook.mapped(standings)),
            regions=[one.name for one in standings],
        )
        worded = {name: _worded(one, name, {}) for name, one in own.items()}
        return _worded(whole, group.name, own), worded

    def _section(
        self, region: Region | None, names: list[str], periods: dict[str, Period], counts: Floats, shares: Floats
    ) -> Section:
        daily = self._outlook.daily(region) if region else None
        past = PUBLISHED[self._day.toordinal()].get(region.model_state) if region else None
        expected = {span: daily.expected_counts[span] for span in ("1", "7", "28")} if daily else {}
        if past and past.totals and not daily:
            expected = {"7": Expected(past.totals[0][0], *past.intervals[SPANS.index(7)])}
        return Section(
            periods=periods,
            status="retired" if region and region.header.retired else daily.status if daily else None,
            p_event=daily.p_event if daily else past.p_event if past else None,
            expected=expected,
            drivers=daily.drivers.words if daily else None,
            tonight=self._outlook.tonight(region) if region else None,
            best_hours=self._outlook.best_hours(region) if region else None,
            watch=[],
            areas=self._outlook.spots([region] if region else []),
            rivalries=[one for one in self._heating if one.region in names][:LISTED_RIVALRIES],
            forecasts=recently(region.model_state, counts, shares, self._day) if region else None,
            interventions=[one for one in self._tried if set(one.regions) & set(names)],
        )


def _worded(section: Section, name: str | None, regions: dict[str, Section]) -> Section:
    return msgspec.structs.replace(section, sentences=sentences_of(section, name, regions))


def only(briefing: Briefing, region: str) -> Briefing:
    """Its changes stay as they were tested, among all its territory's regions."""
    return msgspec.structs.replace(briefing, territories={}, regions={region: briefing.regions[region]}, others=None)


def pages_of(briefing: Briefing) -> list[tuple[str | None, Section]]:
    """What there is a page for: each territory, and the regions in none. The name is None for several of those."""
    placed = {name for one in briefing.territories.values() for name in one.regions}
    alone = [(name, one) for name, one in briefing.regions.items() if name not in placed]
    return [*briefing.territories.items(), *([(None, briefing.others)] if briefing.others else alone)]
