"""From a Kafka record to the engine's input: decode it, refuse it, or pass it on to its region's partition."""

from typing import Any, Literal

import msgspec

from ...state.days import zone_named
from ...state.store import Outgoing
from ..contract.events import BadEvent, FutureEvent, decode_event
from ..contract.messages import Message, Rejection
from ..engine import Arrival
from ..servers.topics import TIMEZONE_HEADER, partition_of
from ..settings import Settings

_LOG_APPEND_TIME = 1
_LAST_INSTANT = 2.5e11  # A producer can set any timestamp, but a message's time must be a date.


def rejected(
    record: Any, reason: Literal["malformed", "oversized", "future", "limit", "expired"], cause: str
) -> Outgoing:
    position = {"source_topic": record.topic, "partition": record.partition, "offset": record.offset}
    rejection = Rejection(reason=reason, cause=cause, size=len(record.value or b""), **position)
    return Message(None, min(max(record.timestamp or 0, 0) / 1000, _LAST_INSTANT), rejection).outgoing()


def admit(record: Any, settings: Settings, home_partitions: int, now: float) -> Arrival | Outgoing:
    """Return the event for the engine, or the message that goes out in its place.

    The record's own timestamp stands for the wall clock, so that reading it again later decides the same.
    """
    value = record.value or b""
    stamp = max(record.timestamp or 0, 0) / 1000
    appended = record.timestamp_type == _LOG_APPEND_TIME

    if len(value) > settings.max_message_bytes:
        return rejected(record, "oversized", f"the value is over max_message_bytes, {settings.max_message_bytes}")
    try:
        event = decode_event(value)
        region, hint = str(event.region), _timezone_hint(record)
        zone = zone_named(settings.timezone_of(region) or hint or "UTC")
        settings.require_not_future(event.instant(zone), stamp if appended else now)
    except FutureEvent as error:
        return rejected(record, "future", str(error))
    except BadEvent as error:
        return rejected(record, "malformed", str(error) if value else "the value is empty")
    home = partition_of(region, home_partitions)
    if home != record.partition:
        headers = ((TIMEZONE_HEADER, hint),) if hint else ()
        return Outgoing("events", region, msgspec.Raw(msgspec.json.encode(event)), home, headers)
    if settings.clock == "events":
        return Arrival(event, None, hint, record)
    return Arrival(event, stamp if appended else min(stamp or now, now), hint, record)


def _timezone_hint(record: Any) -> str | None:
    for key, value in record.headers or ():
        if key == TIMEZONE_HEADER and value:
            try:
                return zone_named(value.decode()).key
            except ValueError:
                return None
    return None
