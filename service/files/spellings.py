"""One spelling for each region and group of a file."""

from collections import Counter
from collections.abc import Collection, Sequence

from ..contract.events import tidy
from ..contract.names import Aliases, alike
from .account import Account, listed
from .json_lines import Fields


def join_spellings(rows: Sequence[Fields], aliases: Aliases, known: Collection[str], account: Account) -> None:
    """In place. A name that is already stored is kept, and so are two that are stored side by side."""
    regions = Counter(row["region"] for row in rows if isinstance(row.get("region"), str))
    sided = [row for row in rows if isinstance(row.get("sides"), list) and row["sides"]]
    sides = Counter(name for row in sided for name in row["sides"] if isinstance(name, str))
    if names := _spellings(regions, aliases, known, account, "region"):
        for row in (row for row in rows if isinstance(row.get("region"), str)):
            row["region"] = names.get(row["region"], row["region"])
    if names := _spellings(sides, aliases, known, account, "group"):
        for row in sided:
            row["sides"] = [names.get(name, name) if isinstance(name, str) else name for name in row["sides"]]


def _spellings(
    written: Counter[str], aliases: Aliases, known: Collection[str], account: Account, what: str
) -> dict[str, str]:
    """Those that change."""
    meant, counts = {name: aliases(tidy(name)) for name in written}, Counter[str]()
    for name, count in written.items():
        counts[meant[name]] += count
    chosen, notes = dict[str, str](), []
    for group in alike([*counts, *(name for name in known if aliases(name) == name)]):
        best = max(group, key=lambda name: (name in known, counts[name], *_neatness(name)))
        if others := [name for name in group if name != best and name not in known]:
            chosen |= dict.fromkeys(others, best)
            notes.append(f"{' and '.join(map(repr, others))} as {best!r}")
    if notes:
        account.warn(f"spellings of one {what} were joined: {listed(notes)}")
    return {name: final for name in written if (final := chosen.get(meant[name], meant[name])) != tidy(name)}


def _neatness(name: str) -> tuple[bool, bool, bool, int]:
    return not name.endswith("."), name not in (name.upper(), name.lower()), name.isascii(), -name.count("  ")
