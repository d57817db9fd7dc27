"""One event as it is stored, and which of two records of an event stands."""

import math

import msgspec

from .places import is_placeholder


class Incident(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """`day` is the local day of `time`, and `sides` is sorted. A retraction is kept, so a repeat cannot undo it.

    `reported` is when the incident first became known, and `as_of` when the export that this version came from was
    made. Either may be unknown. `position` is its place in a change feed, if it came from one.
    """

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
    reported: float | None = None
    as_of: float | None = None
    position: tuple[int, ...] = ()
    time_error_days: int = 0

    def is_dated(self) -> bool:
        """Well enough for the models of days."""
        return self.time_error_days <= 3

    def place(self) -> tuple[float, float] | None:
        known = self.lat is not None and self.lon is not None and not is_placeholder(self.lat, self.lon)
        return (self.lat or 0.0, self.lon or 0.0) if known else None

    def known_at(self) -> float:
        return self.time if self.reported is None else max(self.reported, self.time)

    def content(self) -> "Incident":
        """What is said of the incident, without when it was said."""
        undated = self.reported is None and self.as_of is None and not self.position
        return self if undated else msgspec.structs.replace(self, reported=None, as_of=None, position=())

    def size(self) -> float:
        """The magnitude, which defaults to log10(1 + deaths)."""
        return math.log10(1 + (self.deaths or 0)) if self.magnitude is None else self.magnitude

    def supersedes(self, other: "Incident") -> bool:
        """The higher revision stands, then the later change or export. Content settles ties, so order cannot."""
        return self._rank() > other._rank()

    def conflicts_with(self, other: "Incident") -> bool:
        """The two differ, and the sender has not said which is newer."""
        said = (self.revision, self.retracted, self.as_of) == (other.revision, other.retracted, other.as_of)
        return said and self.position == other.position and self.content() != other.content()

    def _rank(self) -> tuple[int, bool, tuple[int, ...], float, bool, int, float, float, bytes]:
        # A retraction that belongs to no export or change feed outranks them all: only a higher revision undoes it.
        final = self.retracted and self.as_of is None and not self.position
        export = -math.inf if self.as_of is None else self.as_of
        toll, content = -1 if self.deaths is None else self.deaths, msgspec.json.encode(self.content())
        return self.revision, final, self.position, export, self.retracted, len(self.sides), toll, -self.time, content
