"""Output for people and for pipes. Users' text is shown as text: no markup or control code in it takes effect."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import msgspec
import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ..wording import percent

T = TypeVar("T")

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def warn(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def confirmed(question: str) -> bool:
    """No, unless somebody at a terminal says yes."""
    return sys.stdin.isatty() and typer.confirm(printable(question), err=True)


def write_lines(lines: Iterable[bytes]) -> None:
    sys.stdout.buffer.writelines(line + b"\n" for line in lines)


def write_json(value: object) -> None:
    write_lines([msgspec.json.encode(value)])


def show_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column names the row, and the rest are aligned right."""
    if title:
        print(printable(title))
    table = Table(box=None, pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(column, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """The bar shows only where standard error is a terminal."""
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    with bar:
        yield from bar.track(items, total)


def _hottest(data: dict[str, Any]) -> str:
    if not (areas := data.get("areas", {}).get("features")):
        cell = data["cells"]["features"][0]
        lon, lat = cell["geometry"]["coordinates"][0][0]
        return f"hottest near {lat:.3f}, {lon:.3f}: {percent(cell['properties']['p_7'])} within 7 days"
    area = areas[0]["properties"]
    text = f"hottest near {area['name'] or '{lat:.3f}, {lon:.3f}'.format_map(area)}: {percent(area['p']['7'])}"
    return f"{text} within 7 days" + (
        ", most from {:02}:00 to {:02}:00".format(*at) if (at := area["best_hours"]) else ""
    )


def describe(message: dict[str, Any]) -> str:
    """One line for a published message."""
    data, kind = message["data"], message["type"]
    if kind == "aftershock.forecast.v1":
        wait = data["expected_days_to_next"]
        text = f"{data['day']} {data['kind']:<6} chance of an event {percent(data['p_event']):>4}"
        text += f" ({data['relative_risk']:.1f}× normal)"
        text += f", within 7 days {percent(1 - data['survival'][6]):>4}"
        text += f", expected wait {wait:.1f} days" if wait is not None else ""
        text += f" ({data['status'].replace('_', ' ')})" if data["status"] != "ok" else ""
    elif kind in ("aftershock.territory.v1", "aftershock.category.v1"):
        week, what = data["expected_counts"]["7"], data.get("category", "in all")
        text = f"{data['day']} {what:<6} chance of an event {percent(data['p_event']):>4}"
        text += f", {week['low']} to {week['high']} within 7 days"
        text += f"; {words}" if (words := data["drivers"].get("words")) else ""
        text += f" ({data['status'].replace('_', ' ')})" if data["status"] != "ok" else ""
    elif kind == "aftershock.attribution.v1":
        ranked = ", ".join(f"{' v '.join(score['sides'])} {percent(score['p'])}" for score in data["scores"][:2])
        verdict = data["case"] if data["case"] != "open" else "unclear" if data["abstain"] else "lead"
        text = f"{message['time'][:10]} {verdict:<6} {data['event_id']}: {ranked or 'no rivalry'}"
    elif kind == "aftershock.rivalries.v1":
        hottest = (f"{' v '.join(one['sides'])} {percent(one['p_7_days'])}" for one in data["rivalries"][:2])
        text = f"{message['time'][:10]} heat   an event within 7 days: {', '.join(hottest) or 'no active rivalry'}"
    elif kind == "aftershock.hotspots.v1":
        text = f"{data['day']} place  {_hottest(data)}"
    elif kind == "aftershock.tail.v1":
        risk = data["estimates"][0]
        chance = (
            percent(law["p"])
            if (law := risk["models"]["powerlaw"])
            else f"unknown ({data['status'].replace('_', ' ')})"
        )
        text = (
            f"{message['time'][:10]} large  {risk['size']} or more deaths within {risk['horizon_days']} days: {chance}"
        )
    elif kind == "aftershock.clustering.v1":
        verdict = "events are clustering" if data["clustered"] else "no clear clustering"
        text = f"{message['time'][:10]} test   {verdict} (p = {data['p_value']:.3f})"
    elif kind == "aftershock.alert.v1":
        text = f"{message['time'][:10]} {'ALERT' if data['state'] == 'firing' else 'clear':<6} {data['sentence']}"
    elif kind == "aftershock.notice.v1":
        text = f"{message['time'][:10]} NOTICE {data['sentence']}"
    elif kind == "aftershock.rejected.v1":
        text = f"{data['topic']} partition {data['partition']} offset {data['offset']}: {data['cause']}"
    else:
        text = f"{message['time'][:10]} {kind}"
    return printable(f"{message.get('subject', 'rejected'):<14} {text}")
