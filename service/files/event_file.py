"""A file's events as they were read, and what it says of the days that were observed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...state.coverage import Span
from ...state.incident import Incident
from ..contract.controls import Covariate
from ..contract.events import Event
from ..errors import UserError


class FileEvent(NamedTuple):
    """An event, what it is in its region's time zone, and the version of the same id that stands in the file."""

    event: Event
    incident: Incident
    latest: Incident


class EmptyDay(NamedTuple):
    """A row of a table of totals with no incident: a quiet day, or one that was not `observed`."""

    row: Event
    day: int
    observed: bool


@dataclass
class EventFile:
    """`first` and `last` are the observation window's days, None only if nothing says what they are.

    `timezone` is the zone that the options or the file's layout name, if they name one. By region, `starts` has the
    day of the first event that is no stray, `observed_from` any earlier day that is known to be observed, and `gaps`
    the days that were not. `skipped` has the lines that could not be used, each with its id if it has one.
    `reading` says, for people, how it was read.
    """

    path: Path
    records: list[FileEvent] = field(default_factory=list)
    zones: dict[str, ZoneInfo] = field(default_factory=dict)
    timezone: str | None = None
    first: int | None = None
    last: int | None = None
    years_only: bool = False
    totals: bool = False
    own_ids: bool = True
    starts: dict[str, int] = field(default_factory=dict)
    observed_from: dict[str, int] = field(default_factory=dict)
    gaps: dict[str, tuple[Span, ...]] = field(default_factory=dict)
    empty_days: list[EmptyDay] = field(default_factory=list)
    skipped: dict[int, str | None] = field(default_factory=dict)
    reading: list[str] = field(default_factory=list)
    territory: str | None = None
    """The one that all its regions are in, if the user says so."""
    covariates: list[Covariate] = field(default_factory=list)
    undated: str | None = None
    """Why it cannot serve where days are needed, if it cannot."""

    def in_window(self, record: FileEvent) -> bool:
        start = self.starts.get(str(record.event.region))
        return start is not None and start <= record.latest.day <= (self.last or 0)

    def standing(self) -> list[FileEvent]:
        """The events that count: each once, as last revised, unless retracted or a stray."""
        return [r for r in self.records if r.incident is r.latest and not r.latest.retracted and self.in_window(r)]

    def stream(self) -> list[FileEvent]:
        """What to send or replay, in the order in which it became known.

        A version that a correction moved in time is left out: it never happened then.
        """
        kept = [record for record in self.records if record.incident.time == record.latest.time]
        return sorted(kept, key=lambda record: record.incident.known_at())

    def require_days(self) -> None:
        if self.years_only:
            raise UserError(f"{self.path} gives only the year of each event, and this needs its day")
        if self.undated:
            raise UserError(f"{self.path}: {self.undated}, and this needs the day of each event")
