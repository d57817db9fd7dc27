"""The sizes of events, from an event file or from a bare table or column of numbers."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ...state.coverage import covers, days_within
from ..errors import UserError
from ..settings import Settings
from . import cells
from .account import Account
from .cells import matches
from .content import read_text
from .layouts import FIELDS
from .options import ReadOptions
from .reader import read_events
from .tables import NoTimeColumn
from .text import DELIMITERS, plain, split_rows

_SIZE_COLUMNS = (*FIELDS["deaths"].split(), "size", "sizes", "severity", "severities", "value", "x")
UNLABELLED = "(none)"


@dataclass(frozen=True)
class SizeFile:
    """Sizes by group; without `--by` there is one group. `years` is the window's length, if the file has dates."""

    path: Path
    groups: dict[str, list[float]]
    years: float | None
    reading: tuple[str, ...] = ()


def read_sizes(
    path: Path, options: ReadOptions, by: str | None, settings: Settings, warn: Callable[[str], None]
) -> SizeFile:
    """Tolls in an event file are rounded to whole deaths."""
    columns = {**options.columns, "category": by} if by and by not in ("category", "region") else options.columns
    groups = defaultdict[str, list[float]](list)
    try:
        file = read_events(path, replace(options, columns=columns), settings, warn)
    except NoTimeColumn:
        if options.first or options.last or options.region:
            raise UserError(f"{path} has no dates or regions, so --from, --until and --region do not apply") from None
        account = Account(path, warn, strict=options.strict)
        return SizeFile(path, _bare(path, options, by, account), None, tuple(account.facts))
    for event, incident, _ in file.standing():
        if incident.deaths is not None and not covers(options.gaps, incident.day):
            label = str(event.region) if by == "region" else incident.category or UNLABELLED
            groups[label if by else UNLABELLED].append(int(incident.deaths + 0.5))
    if not groups or file.first is None or file.last is None:
        raise UserError(f"{path} has no event with a number of deaths; name the column with --map deaths=COLUMN")
    days = file.last - file.first + (365 if file.years_only and not options.last else 1)
    return SizeFile(
        path, groups, (days - days_within(options.gaps, file.first, file.last + 1)) / 365.25, tuple(file.reading)
    )


def _bare(path: Path, options: ReadOptions, by: str | None, account: Account) -> dict[str, list[float]]:
    text = read_text(path, options.encoding, options.sheet)
    first_line = text.strip().partition("\n")[0]
    named = any(letter.isalpha() and letter not in "eE" for letter in first_line)
    delimiter = max(DELIMITERS, key=first_line.count) if named and any(map(first_line.count, DELIMITERS)) else "\t"
    rows = list(split_rows(text, delimiter))
    points = cells.points_group_thousands((row for _, row in rows), delimiter)
    header = [plain(name) for name in rows.pop(0)[1]] if named else []

    def index(column: str) -> int:
        if plain(column) not in header:
            raise UserError(f"{path} has no column {column!r}")
        return header.index(plain(column))

    column = options.columns.get("deaths") or next((name for name in _SIZE_COLUMNS if name in header), None)
    if column is None and max((len(row) for _, row in rows), default=1) > 1:
        raise UserError(f"{path} has several columns; give it a header, and name the sizes with --map deaths=COLUMN")
    at, label = index(column) if column else 0, index(by) if by else None
    where = [(index(name), wanted) for name, wanted in options.where.items()]
    groups = defaultdict[str, list[float]](list)
    for line, row in rows:
        row += [""] * (len(header) - len(row))
        try:
            size = cells.number(row[at], "the size", whole=True, points=points)
            if size is not None and not 0 <= size < 1e300:
                raise cells.BadCell("the size is negative or infinite")
        except cells.BadCell as error:
            account.skip(line, str(error))
            continue
        if size is not None and all(matches(row[place], wanted) for place, wanted in where):
            groups[UNLABELLED if label is None else row[label] or UNLABELLED].append(size)
    account.close()
    sizes = sum(map(len, groups.values()))
    account.facts.append(
        f"{path}: {sizes:,} sizes with no dates, from the column {column or 1}; {len(account.skipped):,} skipped."
    )
    return groups
