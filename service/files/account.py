"""What the reader has to say of a file: warnings as they arise, and a few lines on how it was read."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from ..errors import UserError

T = TypeVar("T")

LINES_PER_CAUSE, CAUSES = 3, 8

_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|[0-9][0-9T:.+-]*""")


class Track(Protocol):
    """Passes items through, for whoever wants to show progress."""

    def __call__(self, items: Iterable[T], total: int, label: str, /) -> Iterable[T]: ...


def untracked(items: Iterable[T], total: int, label: str) -> Iterable[T]:
    return items


def listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


class Account:
    """Rows' troubles are grouped by cause, and only the first few of each are shown."""

    def __init__(self, path: Path, warn: Callable[[str], None], *, strict: bool = False, track: Track = untracked):
        self.path, self.track, self._warn, self._strict = path, track, warn, strict
        self.skipped: dict[int, str] = {}
        self.facts: list[str] = []
        """How it was read, a line each."""
        self.joined = 0
        self._causes = Counter[str]()
        self._hidden: dict[str, str] = {}
        self._mended = defaultdict[str, list[int]](list)

    def warn(self, text: str) -> None:
        self._warn(f"{self.path}: {text}")

    def refusal(self, text: str) -> UserError:
        return UserError(f"{self.path}: {text}")

    def skip(self, line: int, cause: str) -> None:
        if self._strict:
            raise UserError(f"{self.path}, line {line}: {cause}")
        self.skipped[line] = cause
        self.trouble(line, f"skipped, {cause}")

    def trouble(self, line: int, text: str) -> None:
        kind = _PARTICULARS.sub("", text)
        if kind not in self._causes and len(self._causes) >= CAUSES:
            kind = ""
        self._causes[kind] += 1
        if kind and self._causes[kind] <= LINES_PER_CAUSE:
            self._warn(f"{self.path}, line {line}: {text}")
        else:
            self._hidden.setdefault(kind, f"line {line}: {text}")

    def mended(self, line: int, what: str) -> None:
        """The row is kept. It is said once for all such rows."""
        self._mended[what].append(line)

    def close(self) -> None:
        for kind, example in self._hidden.items():
            more = self._causes[kind] - LINES_PER_CAUSE * bool(kind)
            self.warn(f"{more:,} more {'like' if kind else 'with other causes, such as'} {example}")
        for what, lines in self._mended.items():
            self._warn(f"{self.path}, line {min(lines)}: {what} ({len(lines):,} in all)")
        self._hidden.clear()
        self._mended.clear()
