"""From a Kafka record, whoever wrote it, to ours; and which event each Kafka key stands for.

All records with one key are on one partition, in order. So that partition can tell what a tombstone or a database's
delete withdraws, and which region a corrected row has left, although neither record says so.
"""

import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from ...state.table import Table
from ..contract.changes import Change, change_in
from ..contract.controls import Record, Retract, decode_record
from ..contract.envelopes import Unwrapped, unwrap
from ..contract.events import BadEvent, Event, event_from, tidy
from ..contract.headers import ORIGIN, headers_of
from ..contract.mapping import mapped
from ..contract.names import Aliases
from ..settings import Settings

_WRAPPED = re.compile(rb'"(specversion|__deleted|__op)"')
"""An event's own fields can stand beside these, so decoding it as one would succeed."""


class UnknownKey(BadEvent):
    """A tombstone or delete that names no event."""


class Keyed(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """What a key last stood for. It has no `region` once deleted, and is `shared` if events of two regions had it.

    The first `given` numbers of `position` are the source's own.
    """

    offset: int
    id: str | None = None
    region: str | None = None
    position: tuple[int, ...] = ()
    given: int = 0
    shared: bool = False


class Reading(NamedTuple):
    """No `records` means that it says nothing new. `note` is for `Keys.remember`, once they have taken effect."""

    records: Sequence[Record]
    note: tuple[str, Keyed] | None = None


class Keys:
    """Keys are stored as hashes, since they are not in the schema. The newest `max_events` are kept."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self._table, self._fields, self._most = table, settings.fields, settings.max_events
        self._aliases = Aliases(settings.aliases)
        self._key_fields = lru_cache(maxsize=64)(self._read_key)  # A territory's records all have one key.

    def read(self, record: Any) -> Reading:
        """Changes nothing. Raises BadEvent."""
        value, headers = record.value, headers_of(record) if record.headers else {}
        if value is None:
            return self._tombstone(record)
        if ORIGIN in headers:
            return self._plain(record, decode_record(value), in_order=False)
        if not (self._fields or "ce_specversion" in headers or _WRAPPED.search(value)):
            try:
                return self._plain(record, decode_record(value), in_order=False)
            except BadEvent:
                pass
        found = unwrap(value, headers)
        if change := change_in(found):
            return self._change(record, change, found)
        if "control" in found.body and "id" not in found.body and self._fields.get("id") not in found.body:
            return Reading([decode_record(msgspec.json.encode(found.body))])
        fields = self._ours(found.body, found, from_database=False)
        unordered = not fields.keys() & {"revision", "as_of"}
        return self._plain(record, self._event(fields), in_order=unordered and (found.typed or bool(self._fields)))

    def remember(self, reading: Reading) -> None:
        if reading.note:
            self._table.set(*reading.note)
            if len(self._table) > self._most:
                oldest_first = sorted((keyed.offset, name) for name, keyed in self._table.items(Keyed))
                for _, name in oldest_first[: len(oldest_first) - self._most * 9 // 10]:
                    self._table.discard(name)

    def _ours(self, row: dict[str, Any], found: Unwrapped, *, from_database: bool) -> dict[str, Any]:
        row = {f"ce_{name}": value for name, value in found.attributes.items()} | row
        return mapped(row, self._fields, local_counts=from_database and not found.typed, local_types=from_database)

    def _event(self, fields: dict[str, Any]) -> Event:
        try:
            return event_from(fields)
        except BadEvent as error:
            if missing := next((name for name in ("id", "time", "region") if name not in fields), None):
                source = self._fields.get(missing)
                advice = f"nor a value for `{source}`" if source else "if it has another name, give that in `fields`"
                raise BadEvent(f"{error}{',' if source else ';'} {advice}") from None
            raise

    def _last(self, key: bytes | None) -> tuple[str, Keyed | None]:
        name = hashlib.blake2b(key, digest_size=12).hexdigest() if key else ""
        return name, self._table.get(name, Keyed)

    def _plain(self, record: Any, event: Record, *, in_order: bool) -> Reading:
        """With `in_order`, its source has no revisions, so that the later record stands."""
        if not isinstance(event, Event):
            return Reading([event])
        keyed = record.key and record.key != str(event.region).encode() and self._names(record.key, event)
        self._aliases.rename(event)
        if not (keyed or in_order):
            return Reading([event])
        name, last = self._last(record.key if keyed else None)
        given = len(event.source_position)
        if not given and (in_order or (last and last.position)):  # It may follow a tombstone.
            event.source_position, given = _following(last, record), last.given if last else 0
        shared = last is not None and (last.shared or last.region not in (None, event.region))
        now = Keyed(record.offset, str(event.id), str(event.region), event.source_position, given, shared)
        return Reading([event], (name, now) if keyed else None)

    def _names(self, key: bytes, event: Event) -> bool:
        """The key is the event's id: alone, after its region, or as a field."""
        named, own = self._key_fields(key).get("id", ""), str(event.id)
        return named.endswith(own) and named in (own, *(f"{event.region}{mark}{own}" for mark in "/:|"))

    def _read_key(self, key: bytes) -> dict[str, str]:
        """Its `id` and `region`, as far as it has them. A key that is no object is taken for an id."""
        try:
            found = unwrap(key, {})
            fields = self._ours(found.body, found, from_database=False)
        except BadEvent:
            try:
                bare = msgspec.json.decode(key[5:] if key.startswith(b"\x00") else key)
            except (ValueError, RecursionError):
                bare = None
            bare = bare.get("payload") if isinstance(bare, dict) else bare
            fields = {"id": bare if isinstance(bare, str | int) else key.decode(errors="replace")}
        return _identity(fields)

    def _tombstone(self, record: Any) -> Reading:
        name, last = self._last(record.key)
        if last and not last.region:
            return Reading([])
        if last and last.shared:
            raise UnknownKey("a tombstone whose key stands for events of several regions: nothing was retracted")
        if last and last.region and last.id:
            position = _following(last, record)
            retract = Retract(region=last.region, event_id=last.id, source_position=position)
            return Reading([retract], (name, Keyed(record.offset, last.id, None, position, last.given)))
        named = self._key_fields(record.key or b"")
        if len(named) == 1 and len(parts := re.split("[/:|]", named.get("id", ""))) == 2:
            named = _identity({"region": parts[0], "id": parts[1]})
        if len(named) < 2:
            raise UnknownKey(
                "a tombstone whose key identifies no event: nothing was retracted. Key it as REGION/ID, or key both "
                "it and its event by the id"
            )
        return Reading([Retract(region=self._aliases(named["region"]), event_id=named["id"])])

    def _change(self, record: Any, change: Change, found: Unwrapped) -> Reading:
        before = self._ours(change.before, found, from_database=True)
        event = None if change.after is None else self._event(self._ours(change.after, found, from_database=True))
        event = event and self._aliases.rename(event)
        before |= {"region": self._aliases(region)} if (region := _identity(before).get("region")) else {}
        named, (name, last) = _identity(before), self._last(record.key)
        row_id = str(event.id) if event else named.get("id")
        if last and last.id not in (row_id, named.get("id")) and (change.is_new or "id" in named):
            last = None  # Another row has the same key, so it is not the primary key.
        position = change.position or _following(last, record)
        if last and position < last.position:
            return Reading([])
        stays = event and (event.region, event.id)
        records: list[Record] = []
        if last and last.region and last.id and (last.region, last.id) != stays:
            records.append(Retract(region=last.region, event_id=last.id, source_position=position))
        elif last is None and len(named) == 2 and (named["region"], named["id"]) != stays:
            records.append(_withdrawn(before, named, position))
        if event:  # The source's order decides, whatever a column called `revision` holds.
            event.revision, event.source_position = 0, position
            records.append(event)
        elif not records and last is None:
            raise UnknownKey(
                "a delete that gives no region, of a row that this topic has not held: nothing was retracted"
            )
        if not name or (event and record.key == str(event.region).encode()):
            return Reading(records)
        given = len(change.position) or (last.given if last else 0)
        now = Keyed(record.offset, row_id or (last.id if last else None), str(event.region) if event else None)
        return Reading(records, (name, msgspec.structs.replace(now, position=position, given=given)))


def _identity(fields: dict[str, Any]) -> dict[str, str]:
    texts = {name: str(value).strip() for name in ("id", "region") if type(value := fields.get(name)) in (str, int)}
    return {name: tidy(text) if name == "region" else text for name, text in texts.items() if 0 < len(text) <= 256}


def _withdrawn(before: dict[str, Any], named: dict[str, str], position: tuple[int, ...]) -> Record:
    """A whole row can be retracted before it has arrived. Columns that the database did not log are null, "" or 0."""
    try:
        event = event_from(before | {"revision": 0, "retracted": True, "source_position": position})
        if not event.time.startswith("1970-01-01"):
            return event
    except BadEvent:
        pass
    return Retract(region=named["region"], event_id=named["id"], source_position=position)


def _following(last: Keyed | None, record: Any) -> tuple[int, ...]:
    """A position for a record that has none: after its key's last one, and before the source's next."""
    stamp = max(record.timestamp or 0, 0)
    if last and last.given:
        return *last.position[: last.given], record.offset
    return 0, max([stamp, *(last.position[1:2] if last else ())]), record.offset
