"""A map's located events, as rows."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from ....state.days import SECONDS_PER_DAY, day_of
from ....state.event_rows import EventRows
from ....state.incident import Incident
from ...contract.shifts import Hours

Floats = NDArray[np.float64]

TIME, SIZE, LAT, LON, DAY, COUNT, HOUR, KNOWN = range(8)
"""The columns. ETAS takes the first four. `HOUR` is -1 where the time may stand for a date, and `KNOWN` is a day."""

_DATES = {(0, 0), (0, 1), (11, 59)}

FOR_DENSITY = [DAY, COUNT, LAT, LON]


class LocatedEvents(EventRows):
    def __init__(self, zone: tzinfo) -> None:
        super().__init__(KNOWN)
        self._zone = zone

    def take(self, event_id: str, incident: Incident, place: tuple[float, float], sign: int) -> list[float]:
        """Returns its row."""
        local = datetime.fromtimestamp(incident.time, self._zone)
        hour = -1 if (local.hour % 12, local.minute) in _DATES else local.hour + local.minute / 60
        known = incident.day if incident.reported is None else day_of(incident.known_at(), self._zone)
        row = [incident.time / SECONDS_PER_DAY, incident.size(), *place, incident.day, incident.count, hour, known]
        self.change(row[TIME], event_id, row[1:], sign)
        return row

    def index_of(self, day: int) -> int:
        """Of the first event of this day or later."""
        return int(self.rows[:, DAY].searchsorted(float(day))) if day else 0

    def days(self, first: int, stop: int) -> Floats:
        return self.rows[self.index_of(first) : self.index_of(stop)]


def away_from(points: Iterable[tuple[float, float]], rows: Floats) -> Floats:
    for lat, lon in points:
        rows = rows[(rows[:, LAT] != lat) | (rows[:, LON] != lon)]
    return rows


def in_shifts(rows: Floats, shifts: Sequence[Hours]) -> Floats:
    """A column for each shift."""
    starts, ends = np.reshape([one[1:] for one in shifts], (-1, 2)).T
    return np.asarray(((rows[:, HOUR, None] - starts) % 24 < ends - starts) & (rows[:, HOUR, None] >= 0), dtype=float)
