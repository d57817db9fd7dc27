"""How many events had each toll, by category."""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import islice
from typing import Any

import msgspec

from .incident import Incident

_LARGEST = 3


class Tolls(msgspec.Struct, frozen=True):
    """Deadly events by category ("" for none) and toll, and all `incidents` with a known toll, deadly or not."""

    by_category: dict[str, dict[int, int]]
    incidents: int

    @classmethod
    def of(cls, by_category: Mapping[str, Mapping[int, int]], incidents: int) -> "Tolls":
        """In order, and without zeros, so that the same tolls are always the same bytes."""
        tidy = {
            name: {toll: n for toll, n in sorted(tolls.items()) if toll and n}
            for name, tolls in sorted(by_category.items())
        }
        return cls({name: tolls for name, tolls in tidy.items() if tolls}, incidents)


class Severities:
    """Running totals, and each event's day, so that those of today and later can be set aside."""

    def __init__(self) -> None:
        self._by_category = defaultdict[str, Counter[int]](Counter)
        self._incidents = 0
        self._events: list[tuple[int, str, int, int]] = []
        self._deadly_days: list[int] = []
        self._by_toll: list[tuple[int, int]] = []

    def change(self, incident: Incident, sign: int) -> None:
        if incident.deaths is None:
            return
        toll, category = int(incident.deaths + 0.5), incident.category or ""
        self._by_category[category][toll] += sign
        self._incidents += sign * incident.count
        _edit(self._events, (incident.day, category, toll, incident.count), sign)
        if toll:
            _edit(self._deadly_days, incident.day, sign)
        if toll > 1:
            _edit(self._by_toll, (toll, incident.day), sign)

    def deadly_before(self, day: int) -> tuple[int, int]:
        """How many deadly events there were before `day`, and the day of the first."""
        return bisect_left(self._deadly_days, day), self._deadly_days[0] if self._deadly_days else day

    def before(self, day: int) -> Tolls:
        by_category, incidents = {name: tolls.copy() for name, tolls in self._by_category.items()}, self._incidents
        for _, category, toll, count in self._events[bisect_left(self._events, (day, "", 0, 0)) :]:
            by_category[category][toll] -= 1
            incidents -= count
        return Tolls.of(by_category, incidents)

    def largest(self, day: int) -> list[int]:
        """The few largest tolls of more than one before `day`."""
        return list(islice((toll for toll, on in reversed(self._by_toll) if on < day), _LARGEST))

    @staticmethod
    def largest_of(tolls: Mapping[int, int]) -> list[int]:
        ranked = (toll for toll in sorted(tolls, reverse=True) if toll > 1 for _ in range(tolls[toll]))
        return list(islice(ranked, _LARGEST))


def _edit(ordered: list[Any], item: Any, sign: int) -> None:
    if sign > 0:
        insort(ordered, item)
    else:
        del ordered[bisect_left(ordered, item)]
