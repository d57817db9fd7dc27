"""The Hawkes state of a region's rivalries."""

import math
from bisect import bisect_left
from collections.abc import Iterator

Pair = tuple[str, ...]
"""The two sides of a rivalry, sorted."""

MEMORY = 40
"""An event is forgotten no sooner than MEMORY / ω days on, when its share of the level is below e^-40."""


class Timeline:
    """The times, in days, of one rivalry's solved events, and the running level Σ exp(-ω (t - t_j)).

    The recursion always starts from a point that depends on t and ω alone, so its result does not depend on the
    order of arrival. In time order it resumes where it stopped; a late event costs a pass over recent memory.
    """

    def __init__(self) -> None:
        self.times: list[float] = []
        self._origin: tuple[float, float] | None = None
        self._summed = 0
        self._level = 0.0

    def add(self, time: float) -> None:
        self.times.insert(self._disturb(time), time)

    def remove(self, time: float) -> None:
        del self.times[self._disturb(time)]

    def _disturb(self, time: float) -> int:
        index = bisect_left(self.times, time)
        if index < self._summed or (self._origin and time < self._origin[1]):
            self._origin = None
        return index

    def level(self, time: float, omega: float) -> float:
        """The level from events strictly before `time`."""
        block = MEMORY / omega
        origin = omega, (math.floor(time / block) - 1) * block
        stop = bisect_left(self.times, time)
        if origin != self._origin or stop < self._summed:
            self._origin, self._summed, self._level = origin, bisect_left(self.times, origin[1]), 0.0
        for index in range(self._summed, stop):
            self._level = self._decayed(self.times[index], omega) + 1
            self._summed = index + 1
        return self._decayed(time, omega)

    def _decayed(self, time: float, omega: float) -> float:
        return self._level and self._level * math.exp(-omega * (time - self.times[self._summed - 1]))

    def between(self, start: float, end: float) -> list[float]:
        return self.times[bisect_left(self.times, start) : bisect_left(self.times, end)]


class Rivalries:
    """Every rivalry with a solved event. Only known labels enter; a score never does."""

    def __init__(self) -> None:
        self.timelines: dict[Pair, Timeline] = {}

    def add(self, pair: Pair, time: float) -> None:
        self.timelines.setdefault(pair, Timeline()).add(time)

    def remove(self, pair: Pair, time: float) -> None:
        self.timelines[pair].remove(time)
        if not self.timelines[pair].times:
            del self.timelines[pair]

    def candidates(self, known: tuple[str, ...], time: float) -> Iterator[tuple[Pair, Timeline]]:
        """The rivalries that were under way before `time` and include the known side, if there is one."""
        for pair, timeline in self.timelines.items():
            if timeline.times[0] < time and (not known or known[0] in pair):
                yield pair, timeline

    def before(self, time: float) -> tuple[int, float]:
        """The number of events before `time`, and the first of them (`time` if there are none)."""
        lists = [timeline.times for timeline in self.timelines.values()]
        return sum(bisect_left(times, time) for times in lists), min([time, *(times[0] for times in lists)])
