"""The records of a region that waits for a refit. They are stored with it, so that its partition can read on."""

from collections import deque
from typing import Any

import msgspec

from ...state.region import Region
from ...state.table import Slots
from ..contract.controls import decode_record
from .interface import Arrival


class _Kept(msgspec.Struct, frozen=True):
    record: msgspec.Raw
    now: float
    received: float | None
    source: Any


_KEPT = Slots("engine:backlog:", _Kept)


class Backlog:
    """First in, first out. Each record keeps the time at which it came, so waiting changes no result."""

    def __init__(self, region: Region) -> None:
        self._stored = region.model_state
        self._numbers = deque(sorted(int(number) for number, _ in _KEPT.items(self._stored)))

    def __len__(self) -> int:
        return len(self._numbers)

    def append(self, arrival: Arrival, now: float) -> None:
        self._numbers.append(self._numbers[-1] + 1 if self._numbers else 0)
        kept = _Kept(msgspec.Raw(msgspec.json.encode(arrival.event)), now, arrival.received, arrival.source)
        _KEPT[self._numbers[-1]].set(self._stored, kept)

    def first(self) -> tuple[Arrival, float]:
        kept = _KEPT[self._numbers[0]].get(self._stored)
        assert kept is not None
        return Arrival(decode_record(bytes(kept.record)), kept.received, None, kept.source), kept.now

    def drop_first(self) -> None:
        _KEPT[self._numbers.popleft()].discard(self._stored)
