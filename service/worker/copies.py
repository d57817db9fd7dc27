"""Which records have been forwarded already. The topic itself says, so a rebuild forwards nothing twice."""

import asyncio
import hashlib
import math
from array import array
from typing import Any

import numpy as np

from ...state.store import Outgoing
from ..contract.headers import ORIGIN, headers_of
from ..servers.topics import in_background, read_events_topic
from ..settings import Settings
from .intake import LOG_APPEND_TIME

CLOCK_ERROR_SECONDS = 300
"""Between brokers: a copy may be stamped this long before its original."""


def _digest(origin: bytes, value: bytes) -> int:
    """With the value, since a record that is read otherwise under new settings needs a new copy."""
    return int.from_bytes(hashlib.blake2b(origin + b" " + value, digest_size=8).digest(), signed=True)


class Copies:
    """One for each worker, whose partitions share one reading of the topic. It takes eight bytes a copy."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, asyncio.Lock()
        self._since, self._offsets, self._digests = math.inf, dict[int, int](), np.empty(0, np.int64)

    def forget(self) -> None:
        if not self._lock.locked():
            self._since, self._offsets, self._digests = math.inf, {}, np.empty(0, np.int64)

    async def read_from(self, record: Any) -> None:
        """Learn of every copy, so far, of this record and of those that follow it."""
        since = record.timestamp / 1000 - CLOCK_ERROR_SECONDS if record.timestamp_type == LOG_APPEND_TIME else 0
        async with self._lock:
            offsets, known = {} if since < self._since else dict(self._offsets), self._digests
            since = min(since, self._since)

            def read(settings: Settings) -> Any:
                records = read_events_topic(settings, offsets, since, "read_uncommitted")  # Past open transactions.
                marked = ((headers_of(one).get(ORIGIN, b""), one.value) for one in records)
                found = array("q", (_digest(origin, value or b"") for origin, value in marked if b":" in origin))
                return np.union1d(known, np.array(found, np.int64))

            self._digests = await in_background(read, self._settings)
            self._since, self._offsets = since, offsets

    def holds(self, copy: Outgoing) -> bool:
        digest = _digest(dict(copy.headers)[ORIGIN].encode(), bytes(copy.value))
        at = self._digests.searchsorted(digest)
        return bool(at < len(self._digests) and self._digests[at] == digest)
