"""A foreign record's fields as ours, by the setting `fields`."""

import re
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from ...state.days import zone_named
from .envelopes import day_since_1970, decimal
from .epochs import epoch_moment
from .events import TIMES, BadEvent, Event

MAPPABLE = (*(name for name in Event.__struct_fields__ if name != "source_position"), "date", "side_a", "side_b")
ZONE = "timezone"

_DAYS = range(3_652, 47_482)
"""1980 to 2100, as Debezium writes a date."""


def require_usable(fields: Mapping[str, str]) -> None:
    for name, path in fields.items():
        if name not in (*MAPPABLE, ZONE):
            raise ValueError(f"fields.{name} is not a field; there are {', '.join((*MAPPABLE, ZONE))}")
        if not path.strip("="):
            raise ValueError(f"fields.{name} is empty")
    if ZONE in fields:
        zone_named(fields[ZONE])


def mapped(
    row: Mapping[str, Any], fields: Mapping[str, str], *, local_counts: bool, local_types: bool
) -> dict[str, Any]:
    """A field that is not mapped, or whose source is absent, keeps our name.

    A database's timestamp without a zone is written as if it were UTC, though it is a wall clock's reading. The two
    flags say that bare counts, and the times of a schema, are such readings.
    """
    found = {name: row[name] for name in Event.__struct_fields__ if name in row}
    for name, path in fields.items():
        if name != ZONE and (value := _at(row, path)) is not _ABSENT:
            found[name] = value
    found = {name: plain for name, value in found.items() if (plain := _plain(value)) not in (None, "")}
    zone = zone_named(fields[ZONE]) if ZONE in fields else None
    if "date" in found:
        day = _moment(found.pop("date"), local_counts, local=True)
        found["time"] = f"{str(day)[:10]}T{_clock(found['time'])}" if "time" in found else day
    for name in (name for name in TIMES if name in found):
        local = local_types if isinstance(found[name], datetime) else local_counts
        found[name] = _in_zone(_moment(found[name], local_counts, local=local), zone)
    if sides := [found.pop(name) for name in ("side_a", "side_b") if name in found]:
        found["sides"] = sides
    if "sides" in found:
        found["sides"] = list(map(_text, found["sides"])) if isinstance(found["sides"], list) else [found["sides"]]
    if isinstance(found.get("deaths"), bool):
        found["deaths"] = int(found["deaths"])
    return found | {"category": _text(found.get("category"))}


_ABSENT = object()


def _at(row: Mapping[str, Any], path: str) -> object:
    """`=text` is that text. Full stops lead into objects and lists."""
    if path.startswith("="):
        return path[1:]
    if path in row:
        return row[path]
    value: Any = row
    for step in path.split("."):
        if isinstance(value, list) and re.fullmatch(r"[0-9]{1,6}", step) and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, Mapping) and step in value:
            value = value[step]
        else:
            return _ABSENT
    return value


def _plain(value: Any) -> Any:
    """Debezium's decimals of no fixed scale, and MongoDB's {"$oid": ...} and the like."""
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        try:
            return decimal(value["value"], value["scale"])
        except (ValueError, TypeError):
            return value
    if isinstance(value, dict) and len(value) == 1 and (name := next(iter(value))).startswith("$"):
        moment = epoch_moment(value[name]) if name == "$date" else None
        return moment.isoformat() if moment else value[name]
    return value


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _moment(value: object, counts_days: bool, *, local: bool) -> object:
    if counts_days and type(value) is int and value in _DAYS:
        return day_since_1970(value)
    moment = value if isinstance(value, datetime) else None if isinstance(value, str) else epoch_moment(value)
    return (moment.replace(tzinfo=None) if local else moment).isoformat() if moment else _text(value)


def _in_zone(text: object, zone: tzinfo | None) -> object:
    """A bare date stays a day of its region."""
    try:
        moment = datetime.fromisoformat(text) if zone and isinstance(text, str) and ":" in text else None
    except ValueError:
        return text
    return moment.replace(tzinfo=zone).isoformat() if moment and not moment.tzinfo else text


def _clock(value: object) -> str:
    """A time of day: 22:40, or HHMM, in which 30 is 00:30."""
    if re.fullmatch(r"[0-9]{1,4}", text := str(value)):
        return f"{text:0>4}"[:2] + ":" + f"{text:0>4}"[2:]
    if not re.match(r"[0-9]{1,2}:", text):
        raise BadEvent("with `date` mapped, `time` must be a time of day, as 22:40 or 2240")
    return text if text[2] == ":" else f"0{text}"
