"""From a Kafka record to the engine's input: read it, refuse it, or pass it on to its region's partition."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from ...state.days import zone_named
from ...state.region import Partition, Placed
from ...state.store import Outgoing
from ..contract import headers
from ..contract.controls import Covariate, HistoryBegins, Join, Record, Transfer, key_of, time_of
from ..contract.events import BadEvent, Event, FutureEvent, instant_of
from ..contract.messages import DEFAULT_SOURCE, Message, Reason, Rejection
from ..engine import Arrival
from ..engine.keys import Keys, Reading, UnknownKey
from ..servers.batches import UNREADABLE
from ..servers.topics import partition_of
from ..settings import Settings

LOG_APPEND_TIME = 1
_LAST_INSTANT = 2.5e11  # A producer can set any timestamp, but a message's time must be a date.


class Source(NamedTuple):
    """Where a record lies, its size and its time."""

    topic: str
    partition: int
    offset: int
    size: int
    stamp: float


@dataclass
class Admitted:
    """What one record comes to: input for this partition's engine, and messages that go out in its place."""

    arrivals: list[Arrival] = field(default_factory=list)
    diverted: list[Outgoing] = field(default_factory=list)
    reading: Reading = field(default=Reading(()))


def rejected(source: Sequence[Any], reason: Reason, cause: str, sender: str = DEFAULT_SOURCE) -> Outgoing:
    topic, partition, offset, size, stamp = source
    rejection = Rejection(reason=reason, cause=cause, source_topic=topic, partition=partition, offset=offset, size=size)
    return Message(None, min(stamp, _LAST_INSTANT), rejection).outgoing(sender)


def admit(record: Any, settings: Settings, home_partitions: int, now: float, keys: Keys, state: Partition) -> Admitted:
    """The record's own timestamp stands for the wall clock, so that reading it again later decides the same."""
    stamp = max(record.timestamp or 0, 0) / 1000
    source = Source(record.topic, record.partition, record.offset, len(record.value or b""), stamp)
    received = stamp if record.timestamp_type == LOG_APPEND_TIME else min(stamp or now, now)
    hint, addressed = headers.hints(record) if record.headers else (None, None)

    def refused(reason: Any, cause: str) -> Admitted:
        return Admitted(diverted=[rejected(source, reason, cause, settings.source)])

    if record.headers and record.headers[0][0] == UNREADABLE:
        return refused(*record.headers[0][1].decode().split(":", 1))
    if max(source.size, len(record.key or b"")) > settings.max_message_bytes:
        part = "value" if source.size > settings.max_message_bytes else "key"
        return refused("oversized", f"the {part} is over max_message_bytes, {settings.max_message_bytes}")
    try:
        admitted = Admitted(reading=keys.read(record))
        for one in admitted.reading.records:
            zone = zone_named(settings.timezone_of(str(one.region)) or hint or "UTC")
            settings.require_not_future(time_of(one, zone), stamp if record.timestamp_type == LOG_APPEND_TIME else now)
            home, territory = _destination(one, addressed, record.partition, home_partitions, settings, state)
            if home != record.partition:
                admitted.diverted.append(forwarded(one, source, home, hint, territory))
            elif territory and _came_along(one, record, state):
                continue
            elif settings.clock == "wall":
                admitted.arrivals.append(Arrival(one, received, hint, source, territory))
            else:
                known = min(stamp or now, now)
                if isinstance(one, Event) and one.reported and instant_of(one.reported, zone) > known:
                    one.reported = datetime.fromtimestamp(known, UTC).isoformat()  # It must not move the clock so far.
                admitted.arrivals.append(Arrival(one, None, hint, source, territory))
    except FutureEvent as error:
        return refused("future", str(error))
    except UnknownKey as error:
        return refused("unknown_event", str(error))
    except BadEvent as error:
        return refused("malformed", str(error))
    return admitted


def _destination(
    record: Record, addressed: str | None, here: int, homes: int, settings: Settings, state: Partition
) -> tuple[int, str | None]:
    """The partition that it goes to next, and the territory for whose sake.

    A region's own partition decides which territory it is in, once, and passes its records on from then.
    """
    is_event, name = type(record) is Event, str(record.region)
    if is_event and not addressed and name in state.regions:
        return here, None
    if not is_event and isinstance(record, Covariate | Transfer):
        return partition_of(record.territory, homes), None
    placed, is_running = state.placed.get(name, Placed), name in state.regions
    if addressed and not isinstance(record, Join):
        # While its territory waits for a refit, the region is not running yet. Where its records go must not show that.
        if (
            partition_of(addressed, homes) == here
            and isinstance(record, Event | HistoryBegins)
            and not (placed or is_running)
        ):
            state.placed.set(name, Placed(addressed))
        return partition_of(addressed, homes), addressed
    home = partition_of(name, homes)
    if isinstance(record, Join) or (home != here and not (placed or is_running)):
        return home, None
    if is_running:
        return here, None
    if placed is None and isinstance(record, Event | HistoryBegins) and (territory := settings.territory_of(name)):
        state.placed.set(name, placed := Placed(territory))
    return (partition_of(placed.territory, homes), placed.territory) if placed else (here, None)


def _came_along(one: Record, record: Any, state: Partition) -> bool:
    """A copy, made by a rebuild, of a record that its region had taken in before it moved here."""
    placed = state.placed.get(str(one.region), Placed)
    if placed is None or placed.after is None:
        return False
    match = re.fullmatch(rb"(\d{1,9}):(\d{1,19})", headers.headers_of(record).get(headers.ORIGIN, b""))
    return match is not None and int(match[1]) == placed.after[0] and int(match[2]) < placed.after[1]


def forwarded(record: Record, source: Source, home: int, zone: str | None, territory: str | None) -> Outgoing:
    marks = {
        headers.ORIGIN: f"{source.partition}:{source.offset}",
        headers.TIMEZONE: zone,
        headers.TERRITORY: territory,
    }
    given = tuple((name, value) for name, value in marks.items() if value)
    return Outgoing("events", territory or key_of(record), msgspec.Raw(msgspec.json.encode(record)), home, given)
