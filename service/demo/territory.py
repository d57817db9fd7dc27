"""The demo's territory: the simulated city's rivalries, among twelve districts with corners, nights and summers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..contract.controls import Intervention
from ..contract.events import Event
from .city import simulate_city

Points = NDArray[np.float64]

# For each district: its centre, in km east and north; incidents a day; and its named corners.
_DISTRICTS = {
    "Docklands": ((4.6, -0.6), 0.45, ("Ferry Terminal", "Crane Street")),
    "Old Town": ((0.6, 0.4), 0.55, ("Market Square", "Lantern Lane", "Belfry Steps")),
    "Northfield": ((1.2, 5.0), 0.20, ("Railyard Gate",)),
    "Riverside": ((-3.2, -1.6), 0.12, ("Weir Bridge",)),
    "Central": ((-1.4, 2.0), 0.70, ("Central Station", "Arcade Row", "Bus Depot")),
    "Eastgate": ((3.6, 2.4), 0.35, ("Eastgate Mall", "Tollhouse Road")),
    "Saltmarsh": ((1.6, -2.8), 0.25, ("The Boardwalk",)),
    "Westbrook": ((-4.8, 1.4), 0.10, ("Brook Park",)),
    "Highcliff": ((-2.6, 5.2), 0.06, ("Cliff Road",)),
    "Foundry": ((-1.2, -3.8), 0.40, ("Furnace Yard", "Slag Lane")),
    "Orchards": ((4.6, 5.2), 0.05, ("Cider Mill",)),
    "Southbank": ((-4.2, -4.4), 0.15, ("South Pier",)),
}
_COAST = np.array(
    [(-6.4, -1), (-5.6, -5.6), (-1, -5.8), (3, -4.4), (6.4, -1.6), (6.4, 6), (1, 7), (-4.4, 6.6), (-6.4, 3)]
)
_ORIGIN, _KM_PER_DEGREE = np.array((-40.0, 36.5)), np.array((89.4, 111.2))  # Open ocean, so that it is nobody's street.
_PATROLLED, _SURGING = "Foundry", "Saltmarsh"


@dataclass(frozen=True)
class Simulated:
    """`boundaries` and `places` are GeoJSON."""

    events: list[Event]
    intervention: Intervention
    boundaries: bytes
    places: bytes


def _outline(centre: Points, others: Points) -> Points:
    """What is nearer to this centre than to any other."""
    ring = _COAST
    for other in others:
        beyond, kept = (ring - (centre + other) / 2) @ (other - centre), []
        for start, end, a, b in zip(ring, np.roll(ring, -1, axis=0), beyond, np.roll(beyond, -1), strict=True):
            kept += [start] * bool(a <= 0) + ([start + (end - start) * a / (a - b)] if a * b < 0 else [])
        ring = np.array(kept)
    return np.vstack((ring, ring[:1]))


def _degrees(km: Points) -> Any:
    return (_ORIGIN + km / _KM_PER_DEGREE).round(5).tolist()


def _named(features: list[tuple[str, str, object]]) -> bytes:
    each = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": kind, "coordinates": coordinates}}
        for name, kind, coordinates in features
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": each})


def simulate_territory(start: datetime, days: int, today: int, seed: int) -> Simulated:
    """Before the day `today`, patrols halve one district's incidents for four months, and another has a bad week."""
    rng, centres = np.random.default_rng(seed), np.array([centre for centre, _, _ in _DISTRICTS.values()])
    ages, events, boundaries, places = today - np.arange(days), list[Event](), list[Any](), list[Any]()
    dates = [start + timedelta(day) for day in range(days)]
    calendar = np.array(
        [(1 + 0.4 * (one.weekday() >= 4)) * (1 + 0.25 * np.cos((one.month - 7) / 1.91)) for one in dates]
    )
    feuds = simulate_city(start, days, seed)

    def at_night(day: int) -> str:
        hour = rng.normal(23, 2.5) % 24 if rng.random() < 0.7 else rng.uniform(0, 24)
        return (dates[day] + timedelta(hours=hour)).isoformat(timespec="seconds")

    for at, (name, (centre, rate, corners)) in enumerate(_DISTRICTS.items()):
        ring, spots = (
            _outline(centres[at], np.delete(centres, at, axis=0)),
            centre + rng.uniform(-0.8, 0.8, (len(corners), 2)),
        )
        boundaries.append((name, "Polygon", [_degrees(ring)]))
        places += [(corner, "Point", _degrees(spot)) for corner, spot in zip(corners, spots, strict=True)]
        rates = rate * calendar / calendar.mean()
        rates *= 1 - 0.5 * (name == _PATROLLED) * ((ages > 10) & (ages <= 130))
        rates += 2.0 * (name == _SURGING) * ((ages > -4) & (ages <= 6))
        for day in np.repeat(np.arange(days), rng.poisson(rates)).tolist():
            anywhere = centre + rng.random() ** 0.7 * (rng.dirichlet([0.3] * len(ring)) @ ring - centre)
            lon, lat = _degrees(rng.normal(rng.choice(spots), 0.1) if rng.random() < 0.5 else anywhere)
            deaths = int(rng.zipf(3.0)) if rng.random() < 0.2 else 0
            number = f"simulated-{len(feuds) + len(events) + 1}"
            events.append(Event(id=number, time=at_night(day), region=name, lat=lat, lon=lon, deaths=deaths))
    for name in dict.fromkeys(str(one.region) for one in feuds):
        own = [one for one in feuds if one.region == name]
        km = np.array([(one.lon, one.lat) for one in own]) * _KM_PER_DEGREE
        km = _DISTRICTS[name][0] + 1.3 * (km - km.mean(axis=0)) / np.abs(km - km.mean(axis=0)).max()
        pairs = np.array([" and ".join(sorted(filter(None, one.sides or ()))) for one in own])
        for pair in sorted({pair for pair in pairs.tolist() if " and " in pair}):
            places.append((f"{pair} Streets", "Point", _degrees(km[pairs == pair].mean(axis=0))))
        for one, (lon, lat) in zip(own, _degrees(km), strict=True):
            day = min((datetime.fromisoformat(str(one.time)) - start).days, days - 1)
            events.append(msgspec.structs.replace(one, time=at_night(day), lat=lat, lon=lon))
    first, until = (dates[today - age].date() for age in (130, 11))
    tried = Intervention(region=_PATROLLED, name="Night patrols", first=first, until=until)
    return Simulated(sorted(events, key=lambda one: one.time), tried, _named(boundaries), _named(places))
