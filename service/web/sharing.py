"""Answers that many callers want at once are worked out once."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

T = TypeVar("T")

FRESH_SECONDS, _MOST_OF_THE_TIME, _LONGEST_SECONDS, _MOST_KEPT = 1.0, 0.1, 30.0, 64


class SharedAnswers:
    """A costly answer is kept for longer, so that asking for it cannot take the worker's time from the stream."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[asyncio.Future[Any], list[float]]] = {}

    async def get(self, key: str, make: Callable[[], Awaitable[T]]) -> T:
        now = time.monotonic()
        self._kept = {name: one for name, one in list(self._kept.items())[-_MOST_KEPT:] if now < one[1][0]}
        if key not in self._kept:
            future, until = asyncio.ensure_future(make()), [float("inf")]

            def keep(_: object) -> None:
                done = time.monotonic()
                failed = future.cancelled() or future.exception() is not None
                until[0] = (
                    0 if failed else done + min(max(FRESH_SECONDS, (done - now) / _MOST_OF_THE_TIME), _LONGEST_SECONDS)
                )

            future.add_done_callback(keep)
            self._kept[key] = future, until
        found: T = await asyncio.shield(self._kept[key][0])
        return found

    def forget(self) -> None:
        """After a write that they should show."""
        self._kept = {}
