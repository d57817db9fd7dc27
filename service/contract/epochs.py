"""Times that are written as a count since 1970."""

import re
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = 315_532_800, 4_102_444_800
"""1980 and 2100, in seconds. No count is between them in two units, and no date such as 202405032240 is in any."""

_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]{1,9})?")


def since_1970(count: float, per_second: float) -> datetime:
    """Raises ValueError outside the calendar."""
    try:
        return _EPOCH + timedelta(seconds=count // per_second, microseconds=1e6 * (count % per_second) / per_second)
    except OverflowError:
        raise ValueError("the count is outside the calendar") from None


def epoch_moment(value: object) -> datetime | None:
    """Seconds, milliseconds, microseconds or nanoseconds, where the size leaves no doubt of the unit."""
    if isinstance(value, str) and _COUNT.fullmatch(value):
        value = float(value) if "." in value else int(value)
    if isinstance(value, int | float):
        for per_second in (1, 10**3, 10**6, 10**9):
            if _EARLIEST * per_second <= value < _LATEST * per_second:
                return since_1970(value, per_second)
    return None
