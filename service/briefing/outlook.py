"""Where and when tonight: the watch list, and the hot areas."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from string import ascii_uppercase

import numpy as np

from ...state.days import fixed, start_of
from ...state.region import Region
from ..contract.briefings import Spot, Standing, Tonight
from ..contract.messages import Drivers, Forecast, TerritoryForecast
from ..contract.shifts import Hours, hours_of
from ..engine.models import FAULTS
from ..live.alerts.model import open_alerts
from ..live.forecast.shifts import Hourly, mean_of_day
from ..live.forecast.track_record import COUNTS
from ..live.hotspots.drawn import DRAWN
from ..settings import Settings
from ..wording import called
from .group import Group, daily_of
from .towns import with_towns

WATCHED, MAPPED_REGIONS, SPOTS = 5, 8, 6

_LATE = 23.5
_ALERTS = {
    "surge": "far more incidents than forecast",
    "rivalry_heating": "a rivalry is heating",
    "large_event_risk": "a raised risk of a large event",
    "hot_spot": "a very hot spot",
}


class Outlook:
    """With `rest`, tonight is what is left of it at the group's time."""

    def __init__(self, group: Group, settings: Settings, day: date, *, rest: bool = False) -> None:
        self._group, self._day, self._rest = group, day, rest
        dailies = [daily for one in group.members if (daily := self.daily(one)) and daily.status != "warming_up"]
        late = (one for one in hours_of(settings.shifts) if (_LATE - one.start) % 24 < one.end - one.start)
        self._shift = next(late, None) if all(one.hours for one in dailies) else None

    def daily(self, region: Region) -> Forecast | TerritoryForecast | None:
        """A region in another zone may be a day behind."""
        daily = daily_of(region)
        behind = int(self._group.lead is None and self._day == self._group.day)
        return daily if daily and 0 <= (self._day - daily.day).days <= behind else None

    def tonight(self, region: Region) -> Tonight | None:
        if (daily := self.daily(region)) is None:
            return None
        day, zone = daily.day.toordinal(), region.zone
        if not (self._shift and daily.hours and daily.hours_next_day):
            start, end = (fixed(datetime.fromtimestamp(start_of(one, zone), zone)) for one in (day, day + 1))
            return Tonight(None, start, end, daily.p_event, mean_of_day(daily))
        name, start_hour, end_hour = self._shift
        if self._rest and start_of(day, zone) <= self._group.now < start_of(day + 1, zone):
            local = datetime.fromtimestamp(self._group.now, zone)
            hour = local.hour + local.minute // 15 / 4
            start_hour, end_hour = (hour, end_hour - 24) if hour < end_hour - 24 else (max(hour, start_hour), end_hour)
        hourly = Hourly(daily, daily.hours, daily.hours_next_day, region.header)
        found = hourly.over(Hours(name, start_hour, end_hour), daily.day, zone)
        return Tonight(name, found.start, found.end, found.p_event, found.expected)

    def best_hours(self, region: Region) -> tuple[int, int] | None:
        if not ((daily := self.daily(region)) and daily.hours and daily.hours_next_day):
            return None
        start = 6 + int(np.convolve([*daily.hours, *daily.hours_next_day][6:30], np.ones(4), "valid").argmax())
        return start % 24, (start + 4) % 24

    def standings(self) -> list[Standing]:
        """The day's rate weighs most. How far it is above normal, and an open alert, can lift a region."""
        found = [self._standing(one) for one in self._group.members]
        usual = {one.name: daily.p_normal for one in self._group.members if (daily := self.daily(one))}
        places = {name: at for at, name in enumerate(sorted(usual, key=lambda name: -usual[name]))}
        for one in (one for one in found if one.name in usual and one.status == "ok"):
            one.reasons.append(_usually(places[one.name], len(places)))

        def rank(one: Standing) -> tuple[int, float]:
            if one.p_event is None:
                return 2 + (one.status == "retired"), 0
            rate, normal = (-math.log1p(-p) for p in (one.p_event, usual[one.name]))
            lift = 3 if _ALERTS["surge"] in one.reasons else 1.5 if one.open_alerts else 1
            return one.status == "warming_up", -rate * min(math.sqrt(rate / normal), 2) * lift

        return sorted(found, key=rank)

    @staticmethod
    def watch_list(standings: Sequence[Standing]) -> list[Standing]:
        return [one for one in standings if one.p_event is not None][:WATCHED]

    def _standing(self, region: Region) -> Standing:
        daily, tonight, stored = self.daily(region), self.tonight(region), region.model_state
        alerts = [one for one in open_alerts(stored) if one.severity != "info"] if daily else []
        today = self._day.toordinal()
        lately = sum(COUNTS[day].get(stored) or 0 for day in range(today - 7, today + self._rest))
        reasons = [words for rule, words in _ALERTS.items() if any(one.rule == rule for one in alerts)]
        if daily and daily.status != "ok":
            reasons.append("little history" if daily.status == "warming_up" else "its feed is silent")
        elif daily and daily.relative_risk >= 1.15:
            reasons.append(f"{daily.relative_risk:.1f} times normal, {_because(daily.drivers)}")
        elif daily and daily.relative_risk <= 0.8:
            reasons.append("quieter than usual")
        return Standing(
            name=region.name,
            status="retired" if region.header.retired else daily.status if daily else None,
            p_tonight=tonight.p_event if tonight and (tonight.shift or not self._shift) else None,
            p_event=daily.p_event if daily else None,
            relative_risk=daily.relative_risk if daily else None,
            last_7_days=lately,
            open_alerts=len(alerts),
            faults=bool(FAULTS.get(stored)),
            reasons=reasons,
        )

    def spots(self, mapped: Sequence[Region]) -> list[Spot]:
        """Of these regions' maps, the likeliest first. An older map's shares are applied to today's counts."""
        found = []
        for region in mapped:
            drawn, tonight, daily = DRAWN.get(region.model_state), self.tonight(region), self.daily(region)
            if drawn and tonight and daily:
                message = with_towns(drawn.message)
                shift = next((one for one in message.shifts if one.name == tonight.shift), None)
                scale = tonight.expected / max(shift.expected if shift else message.expected["1"], 1e-12)
                weekly = (daily.expected_counts["7"].mean or 0) / max(message.expected["7"], 1e-12)
                for area in message.areas.features:
                    p = area.properties.shifts[shift.name] if shift else area.properties.p["1"]
                    found.append((1 - (1 - p) ** scale, 1 - (1 - area.properties.p["7"]) ** weekly, area, message.day))
        return [
            Spot(
                letter=letter,
                place=self._place(facts.name, facts.regions),
                region=next(iter(facts.regions), None),
                lat=facts.lat,
                lon=facts.lon,
                outline=area.geometry.coordinates[0],
                km2=facts.km2,
                p_tonight=round(p, 5),
                p_7_days=round(max(p, p_7_days), 5),
                best_hours=facts.best_hours,
                incidents_28_days=facts.incidents_28_days,
                incidents_365_days=facts.incidents_365_days,
                map_day=day,
            )
            for letter, (p, p_7_days, area, day) in zip(
                ascii_uppercase[:SPOTS], sorted(found, key=lambda one: -one[0]), strict=False
            )
            for facts in [area.properties]
        ]

    def mapped(self, standings: Sequence[Standing]) -> list[Region]:
        """Whose maps are the group's."""
        by_name = {one.name: one for one in self._group.members}
        return [self._group.lead] if self._group.lead else [by_name[one.name] for one in standings[:MAPPED_REGIONS]]

    def _place(self, name: str | None, regions: Sequence[str]) -> str:
        """A name from `boundary_file` may be just a region's."""
        within = called(regions[0]) if regions else None
        own = name and not name.isdigit() and all(name.casefold() != one.name.casefold() for one in self._group.members)
        if own and len(self._group.members) == 1:
            return str(name)
        return f"{name}, {within}" if own and within else within or name or "Unnamed"


def _usually(place: int, among: int) -> str:
    ordinals = "", "second ", "third ", "fourth ", "fifth "
    if place < len(ordinals):
        return f"usually the {ordinals[place]}busiest"
    part = "busiest quarter" if place < among / 4 else "busier half" if place < among / 2 else "quieter half"
    return f"usually in the {part}"


def _because(drivers: Drivers) -> str:
    wider, holiday, weather = (one or 1 for one in (drivers.territory, drivers.holiday, drivers.covariates))
    factors = {
        "after recent incidents": drivers.recent_events / wider,
        "as the territory is up": wider,
        "for the holiday": holiday,
        "by today's conditions": weather,
        "for the weekday and season": drivers.calendar / holiday / weather,
    }
    return max(factors, key=factors.__getitem__)
