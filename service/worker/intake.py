"""From a Kafka record to the engine's input: decode it, refuse it, or pass it on to its region's partition."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from ...state.days import zone_named
from ...state.store import Outgoing
from ..contract.controls import decode_record, time_of
from ..contract.events import BadEvent, Event, FutureEvent, instant_of
from ..contract.messages import Message, Reason, Rejection
from ..engine import Arrival
from ..servers.topics import TIMEZONE_HEADER, partition_of, timezone_hint
from ..settings import Settings

_LOG_APPEND_TIME = 1
_LAST_INSTANT = 2.5e11  # A producer can set any timestamp, but a message's time must be a date.


def rejected(source: Sequence[Any], reason: Reason, cause: str) -> Outgoing:
    """`source` is the record's topic, partition, offset, size and time."""
    topic, partition, offset, size, stamp = source
    rejection = Rejection(reason=reason, cause=cause, source_topic=topic, partition=partition, offset=offset, size=size)
    return Message(None, min(stamp, _LAST_INSTANT), rejection).outgoing()


def admit(record: Any, settings: Settings, home_partitions: int, now: float) -> Arrival | Outgoing:
    """Return the record for the engine, or the message that goes out in its place.

    The record's own timestamp stands for the wall clock, so that reading it again later decides the same.
    """
    value = record.value or b""
    stamp = max(record.timestamp or 0, 0) / 1000
    appended = record.timestamp_type == _LOG_APPEND_TIME
    source = record.topic, record.partition, record.offset, len(value), stamp

    if len(value) > settings.max_message_bytes:
        return rejected(source, "oversized", f"the value is over max_message_bytes, {settings.max_message_bytes}")
    try:
        decoded = decode_record(value)
        region, hint = str(decoded.region), timezone_hint(record)
        zone = zone_named(settings.timezone_of(region) or hint or "UTC")
        settings.require_not_future(time_of(decoded, zone), stamp if appended else now)
    except FutureEvent as error:
        return rejected(source, "future", str(error))
    except BadEvent as error:
        return rejected(source, "malformed", str(error) if value else "the value is empty")
    home = partition_of(region, home_partitions)
    if home != record.partition:
        headers = ((TIMEZONE_HEADER, hint),) if hint else ()
        return Outgoing("events", region, msgspec.Raw(msgspec.json.encode(decoded)), home, headers)
    if settings.clock == "events":
        if (
            isinstance(decoded, Event)
            and decoded.reported
            and instant_of(decoded.reported, zone) > (known := min(stamp or now, now))
        ):
            decoded.reported = datetime.fromtimestamp(known, UTC).isoformat()  # It must not move the clock that far.
        return Arrival(decoded, None, hint, source)
    return Arrival(decoded, stamp if appended else min(stamp or now, now), hint, source)
