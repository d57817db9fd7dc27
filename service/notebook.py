"""For notebooks: read a file or a data frame, replay it, backtest it. This is the commands' own code.

>>> rows = [{"date": f"2024-01-{day:02}", "region": "Harbour"} for day in range(1, 30, 2)]
>>> events = read(rows, timezone="America/New_York")
>>> len(events.records), sum(one["data"].get("kind") == "daily" for one in replay(events))
(15, 29)
>>> backtest(events, "2024-01-20")["days"]
10
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from ..state.coverage import joined
from .analysis.backtests.forecasts import Backtest
from .analysis.replay import Replay
from .contract.layout import DateOrder, Rows
from .errors import UserError
from .files import EventFile, ReadOptions, read_events
from .files.delay import Delay
from .files.options import day, span
from .files.territories import place_in_territory
from .settings import load_settings

__all__ = ["UserError", "backtest", "read", "replay"]

Where = str | PathLike[str]


def read(
    source: Where | Iterable[Mapping[str, Any]] | Any,
    *,
    first: date | str | None = None,
    last: date | str | None = None,
    region: str | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    rows: Rows | None = None,
    crs: str | None = None,
    boundaries: Where | None = None,
    keep_positions: bool = False,
    date_order: DateOrder | None = None,
    delay: str | None = None,
    gaps: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    strict: bool = False,
    territory: str | None = None,
    covariates: Where | None = None,
    config: Where | None = None,
) -> EventFile:
    """A path, a pandas or Polars data frame, or dictionaries. The rest are the commands' flags; `columns` is `--map`.

    The result's `reading` says how it was read, and each of its `records` has an `event`. Doubts are warnings.
    """
    options = ReadOptions(
        first=_day(first, "first"),
        last=_day(last, "last"),
        region=region,
        timezone=timezone,
        columns=columns or {},
        where={name: [one] if isinstance(one, str) else list(map(str, one)) for name, one in (where or {}).items()},
        strict=strict,
        encoding=encoding,
        sheet=sheet,
        date_order=date_order,
        delay=Delay.parse(delay) if delay else None,
        gaps=joined(map(span, gaps)),
        rows=rows,
        crs=crs,
        boundaries=_path(boundaries),
        keep_positions=keep_positions,
    )
    settings, doubts = load_settings(_path(config), timezone=timezone), list[str]()
    path, data = (Path(source), None) if isinstance(source, str | PathLike) else (Path("the data"), _bytes_of(source))
    try:
        found = read_events(path, options, settings, doubts.append, data=data)
        place_in_territory(found, settings, territory, None, _path(covariates))
        return found
    finally:
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)


def replay(events: EventFile, *, config: Where | None = None, **settings: Any) -> Iterator[dict[str, Any]]:
    """The messages that `aftershock replay` prints. Any setting can be given by name."""
    chosen = load_settings(_path(config), **settings)
    outputs = Replay(events, chosen)
    return (msgspec.json.decode(one.encode(chosen.source)) for output in outputs for one in output.messages)


def backtest(
    events: EventFile, test_from: date | str, *, seed: int = 0, config: Where | None = None, **settings: Any
) -> dict[str, Any]:
    """What `aftershock backtest --json` prints. Any setting can be given by name."""
    if (first := _day(test_from, "test_from")) is None:
        raise UserError("test_from must be a day")
    scores = Backtest(events, load_settings(_path(config), **settings), first, lambda run, _: run).report(seed)
    if scores["caution"]:
        warnings.warn(scores["caution"], stacklevel=2)
    return msgspec.json.decode(msgspec.json.encode(scores), type=dict[str, Any])


def _path(given: Where | None) -> Path | None:
    return None if given is None else Path(given)


def _day(given: date | str | None, name: str) -> date | None:
    return day(given.isoformat()[:10] if isinstance(given, date) else given, name)


def _bytes_of(table: Any) -> bytes:
    if hasattr(table, "to_csv"):
        return str(table.to_csv(index=any(table.index.names))).encode()
    if hasattr(table, "write_csv"):
        return str(table.write_csv()).encode()
    return msgspec.json.encode(
        list(table), enc_hook=lambda value: value.item() if hasattr(value, "item") else str(value)
    )
