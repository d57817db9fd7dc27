"""Spellings of a region's or a group's name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from .events import Event, tidy

_SPARE = re.compile(r"(?<![0-9])[\s.。]+|[\s.。]+(?![0-9\s.。])")
"""Spaces and full stops, but for those between digits: 1.1 is not 11."""


@lru_cache(maxsize=65_536)
def spelling_key(name: str) -> str:
    """The same for names that differ only in case, spacing, width or a stray stop."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return (folded if re.fullmatch(r"\.[0-9]+", folded) else _SPARE.sub("", folded)) or name


def alike(names: Iterable[str]) -> list[list[str]]:
    """Each set of names that look like spellings of one."""
    groups = defaultdict[str, list[str]](list)
    for name in sorted(set(names)):
        groups[spelling_key(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]


def names_in(events: Iterable[Event]) -> set[str]:
    """Of regions and of groups."""
    return {str(name) for event in events for name in (event.region, *(event.sides or ()))}


def alike_sentence(names: Iterable[str], what: str) -> str:
    spelled = " and ".join(map(repr, names))
    return f"{spelled} are counted as different {what}. If they are one, say so in the setting `aliases`."


class Aliases:
    """The setting `aliases`. An entry stands for every spelling of its name."""

    def __init__(self, aliases: Mapping[str, str]) -> None:
        self._names = {spelling_key(name): tidy(meant) for name, meant in aliases.items()}
        for name, meant in aliases.items():
            if not 0 < len(tidy(meant)) <= 256 or self(name) != tidy(meant) or self(meant) != tidy(meant):
                raise ValueError(f"aliases: {name!r} must lead to one name, which is not itself an alias")

    def __bool__(self) -> bool:
        return bool(self._names)

    def __call__(self, name: str) -> str:
        return self._names.get(spelling_key(name), name)

    def rename(self, event: Event) -> Event:
        """In place."""
        if self._names:
            event.region, event.sides = self(str(event.region)), tuple(self(one) for one in event.sides or () if one)
        return event
