"""A simulated city for the demo and the tests. Its districts, groups and events are all invented."""

from datetime import UTC, datetime, timedelta

import numpy as np

from ...models import hawkes
from ..contract.events import Event

CITY = "Port Example"

# For each district: its centre, then its rivalries with their background rates per day.
_DISTRICTS = {
    "Docklands": (
        (0.00, 0.05),
        [("Anchor", "Breakwater", 0.10), ("Anchor", "Cranes", 0.05), ("Cranes", "Ferry", 0.04)],
    ),
    "Old Town": (
        (0.03, 0.00),
        [("Belfry", "Lantern", 0.08), ("Lantern", "Market", 0.06), ("Belfry", "Wall", 0.02)],
    ),
    "Northfield": ((0.08, 0.02), [("Pylon", "Quarry", 0.05), ("Quarry", "Railyard", 0.03)]),
    "Riverside": ((-0.02, -0.04), [("Millrace", "Weir", 0.03), ("Towpath", "Weir", 0.015)]),
}
_CENTRE = (36.5, -40.0)  # Open ocean, so that nobody's street is on the map.
_UNSOLVED, _HALF_KNOWN = 0.15, 0.1


def simulate_city(start: datetime, days: int, seed: int) -> list[Event]:
    """Events in time order. Each rivalry is a Hawkes process around its own turf, and a quarter lack a side."""
    rng = np.random.default_rng(seed)
    events: list[Event] = []
    for district, (offset, rivalries) in _DISTRICTS.items():
        for one, other, rate in rivalries:
            turf = np.add(_CENTRE, offset) + rng.normal(0, 0.014, 2)
            params = hawkes.Params(mu=rate, alpha=0.6, omega=0.25)
            for day in hawkes.simulate(params, end=days, seed=int(rng.integers(2**32))):
                lat, lon = np.round(turf + rng.normal(0, 0.004, 2), 5).tolist()
                chance = rng.random()
                known = 0 if chance < _UNSOLVED else 1 if chance < _UNSOLVED + _HALF_KNOWN else 2
                event = Event(
                    id=f"simulated-{len(events) + 1}",
                    time=(start + timedelta(days=day)).astimezone(UTC).isoformat(timespec="seconds"),
                    region=district,
                    lat=lat,
                    lon=lon,
                    deaths=int(rng.zipf(3.0)) if rng.random() < 0.45 else 0,
                    category="simulated",
                    sides=tuple(rng.permutation([one, other]).tolist()[:known]),
                )
                events.append(event)
    return sorted(events, key=lambda event: event.time)
