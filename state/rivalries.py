"""The Hawkes state of a rivalry."""

import math
from collections.abc import Sequence

from .event_rows import EventRows

Pair = tuple[str, ...]
"""The two sides of a rivalry, sorted."""

MEMORY = 40
"""An event is forgotten no sooner than MEMORY / ω days on, when its share of the level is below e^-40."""


class Timeline(EventRows):
    """One rivalry's solved events with their places, and the running level Σ exp(-ω (t - t_j)).

    The recursion always starts from a point that depends on t and ω alone, so its result does not depend on the
    order of arrival. In time order it resumes where it stopped; a late event costs a pass over recent memory.
    """

    def __init__(self) -> None:
        super().__init__(3)
        self._origin: tuple[float, float] | None = None
        self._summed = 0
        self._level = 0.0

    def change(self, time: float, event_id: str, values: Sequence[float], sign: int) -> int:
        index = super().change(time, event_id, values, sign)
        if index < self._summed or (self._origin and time < self._origin[1]):
            self._origin = None
        return index

    def level(self, time: float, omega: float) -> float:
        """The level from events strictly before `time`."""
        block = MEMORY / omega
        origin, stop = (omega, (math.floor(time / block) - 1) * block), self.before(time)
        if origin != self._origin or stop < self._summed:
            self._origin, self._summed, self._level = origin, self.before(origin[1]), 0.0
        for index in range(self._summed, stop):
            self._level = self._decayed(self.keys[index][0], omega) + 1
            self._summed = index + 1
        return self._decayed(time, omega)

    def _decayed(self, time: float, omega: float) -> float:
        return self._level and self._level * math.exp(-omega * (time - self.keys[self._summed - 1][0]))
