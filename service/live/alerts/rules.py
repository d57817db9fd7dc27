"""What each alert rule watches. A rule gives signals; `model` decides when one fires and resolves.

To add a rule, list its function in `RULES`, and its thresholds in `settings.DEFAULT_RULES`.
"""

import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from ....models.counts import NegativeBinomial
from ....state.coverage import covers
from ....state.region import is_territory
from ....state.rivalries import Pair
from ...wording import called, percent
from ..attribution.rivalries import LiveRivalries
from ..base import LiveModel
from ..clustering import LATEST as LATEST_CLUSTER_TEST
from ..forecast.model import LiveForecast
from ..forecast.track_record import PUBLISHED
from ..hotspots.drawn import DRAWN
from ..tail import LiveTail


class Signal(NamedTuple):
    """`value` is what the rule's thresholds apply to. `p` is the chance of an event within `days`.

    `key` tells a region's alerts of one rule apart. `words` is a template: users' text enters only as values.
    """

    key: str
    value: float
    p: float
    days: int
    words: str
    more: dict[str, Any]

    def evidence(self) -> dict[str, Any]:
        return {"value": self.value, "p": self.p, "horizon_days": self.days, **self.more}

    def sentence(self, region: str) -> str:
        chances = {key: percent(value) for key, value in self.evidence().items() if key in ("p", "p_normal")}
        return self.words.format_map(self.evidence() | chances | {"region": called(region)})


class Moment(NamedTuple):
    """When rules are checked: at the start of a day, or after an event, whose rivalries are `pairs`."""

    models: Mapping[str, LiveModel]
    forecast: LiveForecast
    now: float
    pairs: tuple[Pair, ...] | None = None


def _day(at: Moment) -> int:
    """The day that a rule is about: today at its start, and tomorrow after an event."""
    return at.forecast.region.header.day + (at.pairs is not None)


@lru_cache(maxsize=64)
def _written(day: int) -> str:
    return date.fromordinal(day).isoformat()


def risk_high(at: Moment) -> Iterator[Signal]:
    if at.forecast.status(number := _day(at)) == "ok":
        (p, normal), day = at.forecast.chance(number), _written(number)
        words = "The chance of an incident in {region} on {day} is {p}, against {p_normal} on a normal day."
        yield Signal("", p / normal, p, 1, words, {"day": day, "p_normal": normal})


def rivalry_heating(at: Moment) -> Iterator[Signal]:
    source = None if at.pairs == () else at.models.get("rivalries")
    heats = source.heats() if isinstance(source, LiveRivalries) and source.warm() else {}
    words = (
        "The chance of an incident between {sides[0]} and {sides[1]} in {region} within 7 days is {p}, "
        "against {p_normal} when they are quiet."
    )
    for pair in sorted(heats) if at.pairs is None else (pair for pair in at.pairs if pair in heats):
        (intensity, p), params = heats[pair].faded(at.now), heats[pair].params
        calm = params.chance_within(7, 0)
        yield Signal(repr(pair), intensity / params.mu, p, 7, words, {"sides": pair, "p_normal": calm})


def clustering(at: Moment) -> Iterator[Signal]:
    daily = at.forecast.today()
    if daily and "clustering" in at.models and (test := LATEST_CLUSTER_TEST.get(at.forecast.stored)):
        finding = "have been coming in bursts" if test.clustered else "no longer clearly come in bursts"
        words = "Incidents in {region} " + finding + ", and the chance of one within 7 days is {p}."
        yield Signal("", 1 / test.p_value, 1 - daily.survival[6], 7, words, {"p_value": test.p_value})


def hot_spot(at: Moment) -> Iterator[Signal]:
    """A territory's hottest cell is one of its regions', and has its alert there."""
    watched = "hotspots" in at.models and not is_territory(at.forecast.region.name)
    if watched and (drawn := DRAWN.get(at.forecast.stored)) and (latest := drawn.message).status == "ok":
        (p, (west, south, east, north)), areas = drawn.hottest(), latest.areas.features
        name = next((one.properties.name for one in areas if drawn.cells[0] in one.properties.cells), None)
        place = (
            f"near {name}"
            if name and name != latest.region
            else f"at {(south + north) / 2:.4f}, {(west + east) / 2:.4f}"
        )
        words = "The chance of an incident within 7 days is {p} in the hottest part of {region}, the {place}."
        more = {"bbox": (west, south, east, north), "place": f"{latest.cell_km:.3g} km cell {place}"}
        yield Signal("", p, p, 7, words, more)


def large_event_risk(at: Moment) -> Iterator[Signal]:
    source = at.models.get("tail")
    if isinstance(source, LiveTail) and (latest := source.latest()) and latest.status == "ok" and source.recent()[1:]:
        risk, (*earlier, p) = latest.estimates[0], source.recent()
        before = max(statistics.median(earlier), 1e-9)
        words = (
            "The chance of an event with {size} or more deaths in {region} within {horizon_days} days is {p}, "
            "against {p_normal} lately."
        )
        rise = math.log(max(1 - p, 1e-12)) / math.log(max(1 - before, 1e-12))  # A ratio of rates, not of chances.
        yield Signal("", rise, p, risk.horizon_days, words, {"size": risk.size, "p_normal": before})


def feed_silent(at: Moment) -> Iterator[Signal]:
    if covers(at.forecast.region.header.declared.gaps, _day(at)):
        yield Signal("", 0, at.forecast.chance(_day(at))[0], 1, "An outage has been declared for {region}.", {})
    elif at.forecast.status(_day(at)) != "stale_feed":
        yield Signal("", 0, at.forecast.chance(_day(at))[0], 1, "Events for {region} are arriving again.", {})
    elif at.pairs is None:  # Not after an event: it may be the first of a release whose others are about to come.
        last = _written(at.forecast.counts.before(_day(at))[2])
        words = (
            "Nothing has been reported for {region} since {last_event_day}, so its feed may be down "
            f"and its forecast of {{p}} {'out of date' if at.forecast.in_outage(_day(at)) else 'too low'}."
        )
        yield Signal("", 1, at.forecast.chance(_day(at))[0], 1, words, {"last_event_day": last})


def surge(at: Moment) -> Iterator[Signal]:
    """The last seven days' count, against the forecast that was published as they began."""
    forecast, stop = at.forecast, _day(at)
    published = PUBLISHED[stop - 7].get(forecast.stored)
    if published and published.totals and published.trusted and (daily := forecast.today()):
        count, week = forecast.counts.total(stop - 7, stop), NegativeBinomial(*published.totals[0])
        p_value = max(week.tail(count - 1), 1e-300) if count > max(week.m, 2) else 1.0
        words = (
            "{region} has had {count} incidents since {since}, where about {expected:g} were forecast. "
            "The chance of another within 7 days is {p}."
        )
        since, expected = _written(stop - 7), round(week.m, week.m < 10)
        more = {"count": count, "expected": expected, "since": since, "p_value": p_value}
        yield Signal("", 1 / p_value, 1 - daily.survival[6], 7, words, more)


RULES: dict[str, Callable[[Moment], Iterator[Signal]]] = {
    rule.__name__: rule
    for rule in (risk_high, rivalry_heating, clustering, hot_spot, large_event_risk, feed_silent, surge)
}
