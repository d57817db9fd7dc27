"""What each alert rule watches. A rule gives signals; `alerts` decides when one fires and resolves."""

import statistics
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from ...state.rivalries import Pair
from ..messages import Clustering
from ..wording import percent
from .base import LiveModel
from .forecast import LiveForecast
from .hotspots import LiveHotspots
from .rivalries import LiveRivalries
from .tail import LiveTail


class Signal(NamedTuple):
    """`value` is what the rule's thresholds apply to. `p` is the chance of an event within `days`.

    `key` tells a region's alerts of one rule apart. `words` is called only when an alert needs the sentence.
    """

    key: str
    value: float
    p: float
    days: int
    words: Callable[[], str]
    evidence: dict[str, Any]


class Moment(NamedTuple):
    """When rules are checked: at the start of a day, or after an event, whose rivalries are `pairs`."""

    models: Mapping[str, LiveModel]
    forecast: LiveForecast
    now: float
    pairs: tuple[Pair, ...] | None = None

    @property
    def region(self) -> str:
        return self.forecast.region.name


def risk_high(at: Moment) -> Iterator[Signal]:
    day = at.forecast.region.header.day + (at.pairs is not None)
    if at.forecast.status(day) == "ok":
        p, normal = at.forecast.chance(day)
        yield Signal(
            "",
            p / normal,
            p,
            1,
            lambda: (
                f"The chance of an incident in {at.region} on {date.fromordinal(day)} is {percent(p)}, against {percent(normal)} on a normal day."
            ),
            {"day": date.fromordinal(day).isoformat(), "p_normal": normal},
        )


def rivalry_heating(at: Moment) -> Iterator[Signal]:
    source = at.models.get("rivalries")
    heats = source.heats() if isinstance(source, LiveRivalries) and source.warm() else {}
    for pair in sorted(heats) if at.pairs is None else (pair for pair in at.pairs if pair in heats):
        one, calm = heats[pair].at(at.now), heats[pair].params.chance_within(7, 0)

        def words(sides: Pair = pair, p: float = one.p_7_days, calm: float = calm) -> str:
            return f"The chance of an incident between {sides[0]} and {sides[1]} in {at.region} within 7 days is {percent(p)}, against {percent(calm)} when they are quiet."

        yield Signal(repr(pair), one.ratio, one.p_7_days, 7, words, {"sides": pair, "p_normal": calm})


def clustering(at: Moment) -> Iterator[Signal]:
    notes, daily = at.forecast.region.notes, at.forecast.today()
    if daily and "clustering" in at.models and (test := notes.get("clustering:latest", Clustering)):
        p = 1 - daily.survival[6]
        yield Signal(
            "",
            1 / test.p_value,
            p,
            7,
            lambda: (
                f"Incidents in {at.region} have {'' if test.clustered else 'no longer clearly '}been coming in bursts (p = {test.p_value:.3f}), and the chance of one within 7 days is {percent(p)}."
            ),
            {"p_value": test.p_value},
        )


def hot_spot(at: Moment) -> Iterator[Signal]:
    source = at.models.get("hotspots")
    if isinstance(source, LiveHotspots) and (latest := source.latest()):
        cell = latest.cells.features[0]
        (west, south), _, (east, north), *_ = cell.geometry.coordinates[0]
        p, middle = cell.properties["p_7"], f"{(south + north) / 2:.4f}, {(west + east) / 2:.4f}"
        yield Signal(
            "",
            p,
            p,
            7,
            lambda: (
                f"The chance of an incident within 7 days is {percent(p)} in the hottest {latest.cell_km:.2g} km cell of {at.region}, at {middle}."
            ),
            {"bbox": (west, south, east, north)},
        )


def large_event_risk(at: Moment) -> Iterator[Signal]:
    source = at.models.get("tail")
    if (
        isinstance(source, LiveTail)
        and len(recent := source.recent()) > 1
        and (latest := source.latest())
        and latest.status == "ok"
    ):
        risk, p, before = latest.estimates[0], recent[-1], max(statistics.median(recent[:-1]), 1e-9)
        yield Signal(
            "",
            p / before,
            p,
            risk.horizon_days,
            lambda: (
                f"The chance of an event with {risk.size} or more deaths in {at.region} within {risk.horizon_days} days is {percent(p)}, against {percent(before)} lately."
            ),
            {"size": risk.size, "p_normal": before},
        )


def feed_silent(at: Moment) -> Iterator[Signal]:
    day = at.forecast.region.header.day + (at.pairs is not None)
    event_days, _, last = at.forecast.counts.before(day)
    if event_days:
        silent, since = at.forecast.status(day) == "stale_feed", date.fromordinal(last)

        def words() -> str:
            if not silent:
                return f"Events for {at.region} are arriving again."
            return f"Nothing has been reported for {at.region} since {since}, so its feed may be down and its forecast of {percent(p)} too low."

        p = at.forecast.chance(day)[0] if silent else 1.0
        yield Signal("", float(silent), p, 1, words, {"last_event_day": since.isoformat()})


RULES: dict[str, Callable[[Moment], Iterator[Signal]]] = {
    rule.__name__: rule for rule in (risk_high, rivalry_heating, clustering, hot_spot, large_event_risk, feed_silent)
}
AFTER_EVENTS = ("risk_high", "rivalry_heating", "feed_silent")
"""The rules that an event can move. The others change only at the start of a day."""
