"""A stated delay, for a file that does not say when its events were reported."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, tzinfo

from ...state.days import SECONDS_PER_DAY, day_of
from ..errors import UserError

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LONGEST_DAYS = 3650


@dataclass(frozen=True)
class Delay:
    """A lag in `seconds`; or a release at noon on each `weekday`, of the events up to `days_before` it."""

    seconds: float = 0.0
    weekday: int | None = None
    days_before: int = 1

    @classmethod
    def parse(cls, text: str) -> "Delay":
        lag = re.fullmatch(r"(\d+(?:\.\d+)?) *(d|days?|h|hours?)?", text.strip().lower())
        if lag and (days := float(lag[1]) / (24 if (lag[2] or "d")[0] == "h" else 1)) <= _LONGEST_DAYS:
            return cls(days * SECONDS_PER_DAY)
        named = [_weekday(part.strip()) for part in text.lower().split(":")]
        if len(weekdays := [one for one in named if one is not None]) != len(named) or len(named) > 2:
            raise UserError(
                f"--delay takes a lag such as 2d or 36h, a release day such as tue, or a release day and the last day "
                f"that it covers, such as tue:fri; not {text!r}"
            )
        return cls(weekday=weekdays[0], days_before=((weekdays[0] - weekdays[1]) % 7 or 7) if weekdays[1:] else 1)

    def reported(self, instant: float, zone: tzinfo) -> datetime:
        if self.weekday is None:
            return datetime.fromtimestamp(instant + self.seconds, zone)
        earliest = day_of(instant, zone) + self.days_before
        release = earliest + (self.weekday - date.fromordinal(earliest).weekday()) % 7
        return datetime.combine(date.fromordinal(release), time(12), zone)


def _weekday(text: str) -> int | None:
    return next((number for number, name in enumerate(_WEEKDAYS) if len(text) >= 3 and name.startswith(text)), None)
