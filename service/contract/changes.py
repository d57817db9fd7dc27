"""Debezium's records of a database's changes: whole, flattened, or as CloudEvents."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .envelopes import Unwrapped
from .events import BadEvent, decode_object

_ORDER_AT_ONE_POSITION = {"r": 0, "d": 1, "c": 2, "u": 2}
"""A snapshot precedes the changes at its position. A new primary key is a delete and then a create, at one position."""

_POSITIONS = (
    ("lsn",),  # PostgreSQL. Transactions interleave, but a row's own changes are in order.
    ("file", "pos", "row"),  # MySQL and MariaDB.
    ("commit_lsn", "change_lsn", "event_serial_no"),  # SQL Server and Db2.
    ("scn",),  # Oracle.
    ("ord",),  # MongoDB, where it counts within `ts_ms`.
)


class Change(NamedTuple):
    """`after` is None for a delete. `before` may hold the primary key alone, or nothing. No `position` is ()."""

    before: dict[str, Any]
    after: dict[str, Any] | None
    position: tuple[int, ...]
    is_new: bool


def change_in(found: Unwrapped) -> Change | None:
    body = found.body
    if "op" in body and ("before" in body or "after" in body or isinstance(body.get("source"), dict)):
        if "id" in body and "region" in body:  # An event, with fields of its own by those names.
            return None
        operation, source = body["op"], body.get("source")
    elif "iodebeziumop" in found.attributes:
        operation, source = found.attributes["iodebeziumop"], _with_prefix(found.attributes, "iodebezium")
    elif "__deleted" in body or "__op" in body:
        deleted = str(body.get("__deleted")).lower() == "true"
        operation = "d" if deleted else body.get("__op") or "u"
        source = _with_prefix(body, "__") | _with_prefix(body, "__source_")
        body = {"before": body} if operation == "d" else {"before": body, "after": body}
    else:
        return None
    if operation == "t":
        raise BadEvent("the table was truncated, which retracts nothing: erase its regions if that was meant")
    if not isinstance(operation, str) or operation not in _ORDER_AT_ONE_POSITION:
        raise BadEvent("`op` is none of Debezium's c, u, d and r")
    position = _position(source) if isinstance(source, dict) else ()
    return Change(
        _row(body.get("before")),
        None if operation == "d" else _row(body.get("after")),
        position and (*position, _ORDER_AT_ONE_POSITION[operation]),
        operation in ("c", "r"),
    )


def _with_prefix(fields: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): value for name, value in fields.items() if name.startswith(prefix)}


def _row(row: object) -> dict[str, Any]:
    """MongoDB's is a string of JSON."""
    return decode_object(row) if isinstance(row, str) else row if isinstance(row, dict) else {}


def _position(source: Mapping[str, Any]) -> tuple[int, ...]:
    """An incremental snapshot leaves its position's fields empty."""
    names: tuple[str, ...] = next((names for names in _POSITIONS if names[0] in source), ())
    if names == ("ord",):
        names = ("ts_ms", "ord")
    if not names or source.get(names[0]) in (None, "", 0):
        return ()
    parts = [part for name in names for part in _numbers(name, source.get(name))]
    if not all(0 <= part < 2**63 for part in parts):
        raise BadEvent("`source` has a position that cannot be read")
    return tuple(parts)


def _numbers(name: str, value: object) -> list[int]:
    text = "" if value in (None, "NULL") else str(value)
    if name.endswith("_lsn"):  # Such as 00000027:00000758:0005.
        if match := re.fullmatch(r"([0-9a-f]{1,16}):([0-9a-f]{1,16}):([0-9a-f]{1,16})", text or "0:0:0", re.I):
            return [int(part, 16) for part in match.groups()]
    elif match := re.fullmatch(r"(?:.*\.)?([0-9]{1,19})" if name == "file" else r"([0-9]{1,19})", text or "0"):
        return [int(match[1])]
    return [-1]
