"""One event as it is stored, and which of two records of an event stands."""

import math

import msgspec


class Incident(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """`day` is the local day of `time`, and `sides` is sorted. A retraction is kept, so a repeat cannot undo it."""

    time: float
    day: int
    revision: int = 0
    retracted: bool = False
    count: int = 1
    sides: tuple[str, ...] = ()
    lat: float | None = None
    lon: float | None = None
    deaths: float | None = None
    magnitude: float | None = None
    category: str | None = None
    discovered: bool = False

    def size(self) -> float:
        """The magnitude, which defaults to log10(1 + deaths)."""
        return math.log10(1 + (self.deaths or 0)) if self.magnitude is None else self.magnitude

    def supersedes(self, other: "Incident") -> bool:
        """The higher revision stands. Ties are settled by content, so that arrival order cannot change the result."""
        return self._rank() > other._rank()

    def conflicts_with(self, other: "Incident") -> bool:
        """The two differ, and the sender has not said which is newer."""
        return (self.revision, self.retracted) == (other.revision, other.retracted) and self != other

    def _rank(self) -> tuple[int, bool, int, float, float, bytes]:
        toll = -1 if self.deaths is None else self.deaths
        return self.revision, self.retracted, len(self.sides), toll, -self.time, msgspec.json.encode(self)
