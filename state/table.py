"""A Redis hash in memory, which knows what has changed since the last commit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import msgspec

T = TypeVar("T")


class Table:
    """Values are stored as JSON, decoded when first read and encoded when committed. Treat them as frozen."""

    def __init__(self, stored: Mapping[bytes, bytes] | None = None) -> None:
        self._values: dict[str, Any] = {key.decode(): value for key, value in (stored or {}).items()}
        self._changed: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def get(self, key: str, kind: type[T]) -> T | None:
        value = self._values.get(key)
        if isinstance(value, bytes):
            value = self._values[key] = msgspec.json.decode(value, type=kind)
        return value

    def items(self, kind: type[T], prefix: str = "") -> Iterator[tuple[str, T]]:
        for key in self._values:
            if key.startswith(prefix):
                yield key, cast(T, self.get(key, kind))

    def set(self, key: str, value: object) -> None:
        self._values[key] = value
        self._changed.add(key)

    def discard(self, key: str) -> None:
        if self._values.pop(key, None) is not None:
            self._changed.add(key)

    def update(self, other: "Table") -> None:
        """For a reader that fetches a table in parts."""
        self._values |= other._values

    def encoded(self) -> dict[str, msgspec.Raw]:
        """All of it, as it is stored."""
        values = sorted(self._values.items())
        return {key: msgspec.Raw(one if isinstance(one, bytes) else msgspec.json.encode(one)) for key, one in values}

    @classmethod
    def unsaved(cls, values: Mapping[str, msgspec.Raw]) -> "Table":
        """From `encoded`, with every value still to be committed."""
        table = cls()
        for key, value in values.items():
            table.set(key, bytes(value))
        return table

    def take_changes(self) -> dict[str, bytes | None]:
        """Each changed key's encoded value, or None where it was removed."""
        changed, self._changed = self._changed, set()
        values = ((key, self._values.get(key)) for key in changed)
        return {key: one if one is None or isinstance(one, bytes) else msgspec.json.encode(one) for key, one in values}


class Section(Table):
    """The part of a table whose keys begin with `prefix`, as a table of its own."""

    def __init__(self, whole: Table, prefix: str) -> None:
        self._whole, self._prefix = whole, prefix

    def __iter__(self) -> Iterator[str]:
        return (key.removeprefix(self._prefix) for key in self._whole if key.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def get(self, key: str, kind: type[T]) -> T | None:
        return self._whole.get(self._prefix + key, kind)

    def items(self, kind: type[T], prefix: str = "") -> Iterator[tuple[str, T]]:
        found = self._whole.items(kind, self._prefix + prefix)
        return ((key.removeprefix(self._prefix), value) for key, value in found)

    def set(self, key: str, value: object) -> None:
        self._whole.set(self._prefix + key, value)

    def discard(self, key: str) -> None:
        self._whole.discard(self._prefix + key)


class Slot(msgspec.Struct, Generic[T], frozen=True, gc=False):
    """A key of a `Table` together with the type of its value, so that both are declared once."""

    key: str
    kind: type[T]

    def get(self, table: Table) -> T | None:
        return table.get(self.key, self.kind)

    def set(self, table: Table, value: T) -> None:
        table.set(self.key, value)

    def discard(self, table: Table) -> None:
        table.discard(self.key)


@dataclass(frozen=True)
class Slots(Generic[T]):
    """Keys that share a prefix and a type, such as one for each day. Index it for the `Slot` of one."""

    prefix: str
    kind: type[T]

    def __getitem__(self, suffix: object) -> Slot[T]:
        return Slot(f"{self.prefix}{suffix}", self.kind)

    def items(self, table: Table) -> list[tuple[str, T]]:
        """By suffix."""
        return [(key.removeprefix(self.prefix), value) for key, value in table.items(self.kind, self.prefix)]

    def values(self, table: Table) -> list[T]:
        return [value for _, value in table.items(self.kind, self.prefix)]
