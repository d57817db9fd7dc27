"""Rows that share a case number, as one incident; and ids for rows that have none."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import msgspec

from ..contract.layout import Rows
from ..contract.names import spelling_key
from .account import Account
from .json_lines import Fields

_MOST_REUSES = 3
"""A number that comes back on more separate days than this, in one year, is a placeholder."""


@dataclass(slots=True)
class Row:
    """`content` is a hash of all its cells. `basis` is what an invented id is made from, if not from `fields`."""

    line: int
    fields: Fields
    case: str = ""
    content: int = 0
    basis: Fields | None = None


def invent_ids(rows: Iterable[Row], *, totals: bool) -> None:
    """Ids that survive sorting, cutting and sending again. Identical rows are separate events."""
    seen = Counter[tuple[str, str]]()
    for row in rows:
        basis = row.basis or row.fields
        content = msgspec.json.encode({key: basis[key] for key in basis if key != "reported"}, order="sorted")
        name = (
            basis["time"] if totals else f"{basis['time'][:10]}-{hashlib.blake2b(content, digest_size=6).hexdigest()}"
        )
        seen[key := (spelling_key(basis.get("region", "")), name)] += 1
        row.fields["id"], row.basis = name if seen[key] == 1 else f"{name}-{seen[key]}", None


def groups_of(rows: list[Row], *, surely: bool) -> list[list[Row]]:
    """Those of several rows, each with its earliest first.

    Unless they `surely` belong together, rows must also share their region and lie within a day of each other: case
    numbers start again each year, and in each district.
    """
    shared = {case for case, count in Counter(row.case for row in rows).items() if case and count > 1}
    found = defaultdict[tuple[object, ...], list[list[Row]]](list)
    for row in sorted((row for row in rows if row.case in shared), key=_order):
        fields = row.fields
        place = () if surely else (spelling_key(fields.get("region", "")),)
        runs = found[row.case, fields.get("revision", 0), *place]
        if runs and (surely or _days_apart(runs[-1][0], row) <= 1):
            runs[-1].append(row)
        else:
            runs.append([row])
    usable = (
        runs
        for runs in found.values()
        if len(runs) <= _MOST_REUSES or _days_apart(runs[0][0], runs[-1][0]) > 366 * (len(runs) - 2)
    )
    return [run for runs in usable for run in runs if len(run) > 1]


def _order(row: Row) -> tuple[str, str, str]:
    return row.fields["time"], row.fields.get("region", ""), str(row.fields.get("id")).zfill(20)


def _days_apart(first: Row, second: Row) -> int:
    return (date.fromisoformat(second.fields["time"][:10]) - date.fromisoformat(first.fields["time"][:10])).days


def kind_of(groups: list[list[Row]], column: str, account: Account, *, by_victim: bool) -> Rows:
    """Whether each row gives its own deaths or its incident's. `by_victim` is what the columns suggest."""
    tolls = [[row.fields.get("deaths") or 0 for row in group] for group in groups]
    matter = [(group, some) for group, some in zip(groups, tolls, strict=True) if sum(some) > max(some)]
    if max(map(max, tolls)) <= 1 and (by_victim or any(len(set(some)) > 1 for some in tolls)):
        return "victims"
    for group, _ in matter:
        if len({row.content for row in group}) > 1:
            lines = " and ".join(map(str, sorted(row.line for row in group)[:2]))
            raise account.refusal(
                f"lines {lines} have the same {column}, and both have deaths. Give --rows victims to add them up, "
                "--rows repeats if each has the incident's total, or --rows incidents if they are not one incident"
            )
    return "repeats"


def joined(rows: list[Row], groups: list[list[Row]], kind: Rows) -> list[Row]:
    """Each group becomes its earliest row, with all the deaths, and a place from the first row that has one."""
    for first, *rest in groups:
        for row in rest:
            if "deaths" in row.fields:
                both = first.fields.get("deaths", 0), row.fields["deaths"]
                first.fields["deaths"] = sum(both) if kind == "victims" else max(both)
            if "lat" not in first.fields and "lat" in row.fields:
                first.fields |= {"lat": row.fields["lat"], "lon": row.fields["lon"]}
    gone = {id(row) for group in groups for row in group[1:]}
    return [row for row in rows if id(row) not in gone]


def twins(rows: list[Row]) -> list[Row]:
    """Rows at the very time of day and position of an earlier one, if they are more than one in fifty."""
    first: dict[tuple[object, ...], Row] = {}
    exact = (row for row in rows if "lat" in row.fields and ":" in row.fields["time"])
    found = [row for row in exact if first.setdefault((*map(row.fields.get, ("time", "lat", "lon")),), row) is not row]
    return found if 50 * len(found) > len(rows) else []


def take_cases_as_ids(rows: list[Row]) -> None:
    """A number that several incidents have is followed by each one's day. A row without one keeps its invented id."""
    counts = Counter((spelling_key(row.fields.get("region", "")), row.case) for row in rows)
    seen = Counter[str]()
    for row in (row for row in rows if row.case):
        if counts[spelling_key(row.fields.get("region", "")), row.case] == 1 or "revision" in row.fields:
            row.fields["id"] = row.case
        else:
            seen[name := f"{row.case}-{row.fields['time'][:10]}"] += 1
            row.fields["id"] = name if seen[name] == 1 else f"{name}-{seen[name]}"
