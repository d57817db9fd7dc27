"""The stream benchmarks' input: territories of ten districts, with a history and then a busy day, on the wall clock."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
from aftershock.service.contract.controls import HistoryBegins, HistoryEnds
from aftershock.service.contract.events import Event
from aftershock.service.servers.topics import partition_of

NOW = datetime.now(UTC)
ZONE = f"Etc/GMT{NOW.hour - 12:+d}"
"""It is about noon there, so that no day closes during a run."""

MIXES = {"No sides": 0.0, "98% solved": 0.98, "A fifth unsolved": 0.8}
"""The share of events that name both sides."""


class Cities:
    """Every event has a position and a toll, and one in a hundred is corrected."""

    day = f"{NOW.astimezone(ZoneInfo(ZONE)):%F}"

    def __init__(self, solved, territories=4, seed=1):
        self._rng, self._solved = random.Random(seed), solved
        self.placed = {f"{city}-{n}": f"City {city}" for city in range(territories) for n in range(10)}
        self._regions = list(self.placed)
        self.settings = {
            "clock": "wall",
            "timezone": ZONE,
            "territories": {f"City {city}": {"regions": [f"{city}-*"]} for city in range(territories)},
        }

    def keyed(self, record, by_territory=True):
        """For `Deployment.produce`. A record that is keyed by its region must be forwarded."""
        key = self.placed[record.region] if by_territory else record.region
        return {"key": key.encode(), "value": msgspec.json.encode(record)}

    def away(self, records, partitions):
        """How many of these, keyed by region, land on another partition than their territory's."""
        names = (one["key"].decode() for one in records)
        return sum(partition_of(name, partitions) != partition_of(self.placed[name], partitions) for name in names)

    def _event(self, key, time, region):
        rng, (city, district) = self._rng, map(int, region.split("-"))
        return Event(
            id=key,
            time=time.isoformat(timespec="seconds"),
            region=region,
            lat=round(rng.gauss(30 + city + district // 3 / 30, 0.01), 5),
            lon=round(rng.gauss(-80 + district % 3 / 30, 0.01), 5),
            deaths=rng.choice([0, 0, 0, 1, 2]),
            sides=rng.choice([("a", "b"), ("b", "c"), ("c", "d")]) if rng.random() < self._solved else (),
        )

    def history(self, days=400):
        """An event a day in each district."""
        first, until = ((NOW - timedelta(back)).astimezone(ZoneInfo(ZONE)).date() for back in (days, 1))
        for region in self._regions:
            yield HistoryBegins(region=region, first=first, until=until)
            ages = sorted((self._rng.uniform(0.6, days - 1) for _ in range(days)), reverse=True)
            yield from (self._event(f"old {n}", NOW - timedelta(age), region) for n, age in enumerate(ages))
        yield from (HistoryEnds(region=region) for region in self._regions)

    def today(self, count):
        """Over the last six hours."""
        for n in range(count):
            time = NOW - timedelta(hours=6 * (1 - n / count))
            yield (one := self._event(str(n), time, self._rng.choice(self._regions)))
            if self._rng.random() < 0.01:
                yield msgspec.structs.replace(one, revision=1, count=2)
