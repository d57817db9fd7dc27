"""Signs, in a file's dates as a whole, that they are not what they seem."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

from .account import Account
from .event_file import EventFile

_FEWEST_PERIODS, _FEWEST_DAYS = 4, 12


def _period(days: Sequence[date]) -> str | None:
    """Of dates in order, each once."""
    steps = [(b - a).days for a, b in pairwise(days)]
    if all(day.day == 1 for day in days) or all((day + timedelta(1)).day == 1 for day in days):
        return "yearly" if min(steps) > 360 else "monthly"
    if len({day.day for day in days}) == 1 and min(steps) <= 31:
        return "monthly"
    return "weekly" if all(step % 7 == 0 for step in steps) and 2 * steps.count(7) > len(steps) else None


def check_days(found: EventFile, account: Account, *, counted: bool) -> None:
    """`counted` says that rows have counts."""
    standing = [record.incident for record in found.records if record.incident.is_dated()]
    per_day = Counter(one.day for one in standing)
    days = [date.fromordinal(day) for day in sorted({*per_day, *(one.day for one in found.empty_days)})]
    if found.years_only or not found.records:
        return
    if not standing:
        found.undated = "its dates are known only to the month or year"
    elif len(days) >= _FEWEST_PERIODS and (period := _period(days)):
        if counted:
            raise account.refusal(
                f"these are {period} totals, and forecasts need daily ones: the days between would count as quiet. If "
                "they were, list them with a count of 0"
            )
        if period != "weekly" and len(standing) >= 2 * len(days):
            found.undated = f"its dates are {period}, as if only that much of each were known"
            account.warn(found.undated)
        elif len(days) >= _FEWEST_DAYS:
            account.warn(f"its dates are {period}. If each stands for a whole period, its forecasts will be wrong")
    elif len(days) >= _FEWEST_DAYS:
        for name, period_days, piled in (
            ("1 January", 365, [day for day in days if (day.month, day.day) == (1, 1)]),
            ("the first of a month", 30, [day for day in days if day.day == 1]),
        ):
            count = sum(per_day[day.toordinal()] for day in piled)
            usual = (len(standing) - count) / max((days[-1] - days[0]).days, period_days) * len(piled)
            if count >= max(15, 0.03 * len(standing), 6 * usual, 2 * len(piled)):
                account.warn(
                    f"{count:,} events are on {name}, where {usual:,.0f} would be usual. If that stands for an unknown "
                    "day, leave them out: they would look like a burst"
                )
                break


def check_zone(found: EventFile, account: Account) -> None:
    """For a file that has no zone of its own, and was given none."""
    stamped = [
        record
        for record in found.records[:5000]
        if (record.event.time[-6:-5] in "+-" and ":" in record.event.time) or record.event.time[-1:] == "Z"
    ]
    if 2 * len(stamped) > len(found.records[:5000]):
        places = [place for record in stamped if (place := record.incident.place())]
        hours = round(sorted(lon for _, lon in places)[len(places) // 2] / 15) if places else None
        if hours != 0:
            where = f", which is about {hours % 24:02}:00 where these events are" if hours else ""
            account.warn(
                f"its times are absolute and it has no zone, so days end at midnight UTC{where}. Give --timezone"
            )
