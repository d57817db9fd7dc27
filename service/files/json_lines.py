"""From JSON Lines, or one JSON array, to the fields of events."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from ..errors import UserError
from .cells import matches
from .options import ReadOptions

Fields = dict[str, Any]
Skip = Callable[[int, str], None]


def is_json(text: str) -> bool:
    """A damaged first line does not hide the format."""
    return bool(re.match(r'\s*(\[\s*[{\]]|\{)|[^\n,;\t]*\s*\{\s*"', text[:100_000]))


def json_events(path: Path, text: str, options: ReadOptions, skip: Skip) -> list[tuple[int, Fields]]:
    """In an array, an event's place in it stands for its line."""
    rows = list(_objects(path, text, skip))
    present = {key for _, row in rows for key in row}
    for key in (*options.columns.values(), *options.where):
        if rows and key not in present:
            raise UserError(f"no event in {path} has the field {key!r}")
    return [
        (line, row | {name: row.get(key) for name, key in options.columns.items()})
        for line, row in rows
        if all(matches(str(row.get(key, "")), wanted) for key, wanted in options.where.items())
    ]


def _objects(path: Path, text: str, skip: Skip) -> Iterator[tuple[int, Fields]]:
    if text.lstrip().startswith("["):
        try:
            lines = [bytes(item).decode() for item in msgspec.json.decode(text, type=list[msgspec.Raw])]
        except (msgspec.DecodeError, RecursionError) as error:
            raise UserError(f"{path} is not a JSON array of events: {error}") from None
    else:
        lines = text.split("\n")
    for line, content in enumerate(lines, 1):
        if content := content.strip().lstrip("\ufeff"):
            try:
                yield line, msgspec.json.decode(content, type=Fields)
            except (msgspec.DecodeError, RecursionError) as error:
                skip(line, str(error))
