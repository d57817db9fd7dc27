"""JSON that is a table, as CSV: GeoJSON, Esri's features, and arrays of rows, bare or inside an API's reply."""

import csv
import io
import json
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from ..contract.epochs import since_1970
from ..contract.events import Event
from ..wording import counted
from .account import Account
from .layouts import GENERIC, layout_of
from .options import ReadOptions
from .text import plain

DEEPEST = 4
"""Rows are looked for this far into a reply, and their fields this far into a row."""

MOST_COLUMNS = 2000

GEOMETRY_X, GEOMETRY_Y = "geometry.x", "geometry.y"

_ROWS = ("features", "data", "records", "results", "result", "rows", "items", "events", "incidents", "value")
_ABOUT_ROWS = ("fields", "columns", "links", "messages", "errors", "filters")
_TOTALS = ("total", "total_count", "totalCount", "TotalCount", "numberMatched", "nhits", "count")

_OF_EVENTS = {*Event.__struct_fields__}

Row = dict[str, Any]


def json_table(text: str, options: ReadOptions, account: Account) -> tuple[str, str | None] | None:
    """The CSV and its coordinate system; or None where the file's lines, or its bare array, hold our own events."""
    document: Any
    try:
        document = _decoded(text)
    except (ValueError, RecursionError) as error:
        document = list(_lines(text))
        if text.lstrip().startswith("[") or 2 * sum(isinstance(one, dict) for one in document) < len(document[:1000]):
            if '"features"' in text[:10_000] or not any(isinstance(one, dict) for one in document):
                why = "it is nested too deeply" if isinstance(error, RecursionError) else error
                raise account.refusal(f"this is not JSON that can be read: {why}") from None
            return None
    reply, items = ({}, document) if isinstance(document, list) else _rows_in(document, account)
    objects = [one for one in items if isinstance(one, dict)]
    if not reply and _are_events(objects, options):
        return None
    _warn_if_cut_short([document, reply] if reply else [], len(items), account)
    columns = reply.get("meta", {}).get("view", {}).get("columns") if _is_socrata(reply) else None
    rows = []
    for place, item in enumerate(items, 1):
        if columns and isinstance(item, list):
            item = {str(one.get("fieldName")): value for one, value in zip(columns, item, strict=False)}
        if item is not None and not isinstance(item, dict):
            account.skip(place, "it is not a JSON object")
        rows.append(_flat(item, place, account) if isinstance(item, dict) else {})
    _read_esri_dates(reply, rows)
    header = list(dict.fromkeys(name for row in rows for name in row))
    if not header or len(header) > MOST_COLUMNS:
        raise account.refusal(f"it holds more than {MOST_COLUMNS:,} fields" if header else "it holds no rows")
    return as_csv(header, ([row.get(name) for name in header] for row in rows)), crs_of(reply)


def _decoded(text: str) -> object:
    """Python and pandas write a missing number as NaN, which is not JSON."""
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        if "NaN" not in text or '"time"' in text[:200]:
            raise
        return json.loads(text, parse_constant=lambda _: None)


def _lines(text: str) -> Iterator[object]:
    """None for a blank line, so that each keeps its number."""
    for line in text.split("\n"):
        try:
            yield msgspec.json.decode(line) if (line := line.strip().lstrip("\ufeff\x1e")) else None
        except (msgspec.DecodeError, RecursionError):
            yield line


def _are_events(objects: Sequence[Row], options: ReadOptions) -> bool:
    keys = {key for one in objects[:1000] for key in one}
    ours = {"id", "time"} <= keys | options.columns.keys() and options.columns.keys() <= _OF_EVENTS
    table = "date" in keys and any(":" in str(one.get("time"))[:3] for one in objects[:1000])
    return not objects or (ours and not table and layout_of(set(map(plain, keys))) is GENERIC and not options.crs)


def _is_socrata(reply: Row) -> bool:
    with suppress(KeyError, TypeError):
        return all(isinstance(one, dict) for one in reply["meta"]["view"]["columns"])
    return False


def _rows_in(document: object, account: Account) -> tuple[Row, list[Any]]:
    """The object that holds the list of rows, and the list. A lone event or feature is a list of one."""
    if not isinstance(document, dict) or {"id", "time"} <= document.keys() or document.get("type") == "Feature":
        return {}, [document]
    found, queue = [], deque([(document, 0)])
    while queue:
        holder, depth = queue.popleft()
        for name, value in holder.items():
            if isinstance(value, dict) and depth < DEEPEST:
                queue.append((value, depth + 1))
            elif isinstance(value, list) and name not in _ABOUT_ROWS:
                known = name.lower() in _ROWS
                if known or any(isinstance(one, dict) for one in value[:10]):
                    found.append(((known, -depth * known, len(value)), holder, value))
    if found:
        return max(found, key=lambda one: one[0])[1:]
    if document.get("error") or document.get("success") is False:
        raise account.refusal(f"this is a server's error, and no export: {str(document.get('error'))[:200]!r}")
    return {}, [document]


def _warn_if_cut_short(holders: list[Row], rows: int, account: Account) -> None:
    holders += [part for one in holders if isinstance(part := one.get("properties"), dict)]
    total = max((value for one in holders for name in _TOTALS if type(value := one.get(name)) is int), default=0)
    if total > rows or any(
        one.get(name) for one in holders for name in ("exceededTransferLimit", "next", "NextPageUrl")
    ):
        where = counted(rows, "row") + f" of {total:,}" * (total > rows)
        account.warn(
            f"the server cut this export short, at {where}, so days will look quieter than they were. Fetch the other "
            "pages, or the whole file"
        )


def _flat(item: Row, place: int, account: Account) -> Row:
    """A nested field is called by its own name, or by its whole path where that name is taken."""
    inner = next(
        (item[name] for name in ("properties", "attributes", "fields") if isinstance(item.get(name), dict)), None
    )
    row: Row = {}
    queue = deque([("", item if inner is None else inner)])
    while queue:
        prefix, fields = queue.popleft()
        for name, value in fields.items():
            if name == "geometry" and not prefix and isinstance(value, dict):
                continue
            if isinstance(value, dict) and value.get("type") == "Point" and (point := _point(value)):
                row[prefix + name] = "POINT ({} {})".format(*point)
            elif isinstance(value, dict) and prefix.count(".") < DEEPEST - 1:
                queue.append((f"{prefix}{name}.", value))
            elif value is not None or not prefix:
                row[prefix + name if name in row or plain(name) in ("id", "date", "time") else name] = value
    if item.get("type") == "Feature" and isinstance(item.get("id"), str) and "id" not in map(plain, row):
        row["feature id"] = item["id"]
    if isinstance(geometry := item.get("geometry"), dict) and geometry:
        if point := _point(geometry):
            row[GEOMETRY_X], row[GEOMETRY_Y] = point
        elif geometry.get("coordinates") or geometry.keys() & {"rings", "paths"}:
            account.mended(place, "a geometry that is no point was dropped and its event kept")
    return row


def _point(geometry: Row) -> tuple[object, object] | None:
    pair = geometry.get("coordinates", [geometry.get("x"), geometry.get("y")])
    pair = pair[0] if geometry.get("type") == "MultiPoint" and isinstance(pair, list) and len(pair) == 1 else pair
    is_pair = isinstance(pair, list) and len(pair) > 1 and all(isinstance(one, int | float | str) for one in pair[:2])
    return (pair[0], pair[1]) if is_pair else None


def _read_esri_dates(reply: Row, rows: list[Row]) -> None:
    """Their type gives the unit, so they can be of any year."""
    fields = reply["fields"] if isinstance(reply.get("fields"), list) else []
    for name in (str(f.get("name")) for f in fields if isinstance(f, dict) and f.get("type") == "esriFieldTypeDate"):
        for row in (row for row in rows if type(row.get(name)) in (int, float)):
            with suppress(ValueError):
                row[name] = since_1970(row[name], 1000).isoformat()


def crs_of(reply: Row) -> str | None:
    with suppress(KeyError, TypeError, AttributeError):
        esri = reply["spatialReference"]
        return str(esri.get("latestWkid") or esri.get("wkid") or esri["wkt"])
    with suppress(KeyError, TypeError):
        return str(reply["crs"]["properties"]["name"])
    return None


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, list):
        return msgspec.json.encode([one for one in value if isinstance(one, str)]).decode()
    if value is None or isinstance(value, dict | bytes):
        return ""
    return " ".join(str(value.isoformat() if hasattr(value, "isoformat") else value).splitlines())
