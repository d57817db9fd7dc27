"""A file as a history: the control records that go before and after its events. `send` and `replay` share them."""

from datetime import UTC, date, datetime

from ...state.coverage import FOREVER, Span
from ...state.days import start_of
from ..contract.controls import Gap, HistoryBegins
from .event_file import EventFile, FileEvent


def opening(file: EventFile, region: str, as_of: datetime | None = None, opens: date | None = None) -> HistoryBegins:
    assert file.last is not None
    observed_from = file.observed_from.get(region)
    return HistoryBegins(
        region=region,
        first=date.fromordinal(file.starts.get(region, file.last)),
        until=date.fromordinal(file.last),
        observed_from=date.fromordinal(observed_from) if observed_from else None,
        as_of=as_of,
        opens=opens,
    )


def gap(region: str, span: Span, *, undo: bool = False, as_of: datetime | None = None) -> Gap:
    until = date.fromordinal(span[1] - 1) if span[1] < FOREVER else None
    return Gap(region=region, first=date.fromordinal(span[0]), until=until, undo=undo, as_of=as_of)


def time_of(file: EventFile, record: FileEvent) -> float | None:
    """Where the event takes the clock: to when it became known, but not past the file's end. A stray, nowhere."""
    if file.last is None or not file.in_window(record):
        return None
    return min(record.incident.known_at(), start_of(file.last + 1, file.zones[str(record.event.region)]))


def through(file: EventFile) -> datetime | None:
    """Where the clock stands after all of them. A stated delay cannot take it past the present."""
    times = [time for record in file.stream() if (time := time_of(file, record)) is not None]
    return min(datetime.fromtimestamp(max(times), UTC), datetime.now(UTC)) if times else None
