"""What Redis holds for the deployment as a whole: recent messages, the log of alerts, and what people did.

None of it decides a forecast. The feed and the alert log are written from the outbox, at least once.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, TypeVar

import msgspec
from redis.asyncio import Redis

T = TypeVar("T")
Entry = tuple[str, bytes]
"""A position in a log, and what is there."""

FEED_LENGTH, ALERTS_KEPT, AUDIT_LENGTH = 2000, 10_000, 1_000_000

# KEYS: feed. ARGV: its length, then messages.
_FEED = """
for at = 2, #ARGV do redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*', 'v', ARGV[at]) end
"""

# KEYS: log, ids seen. ARGV: how many ids to remember, then pairs of id and message.
_LOG_ONCE = """
for at = 2, #ARGV, 2 do
  if not redis.call('ZSCORE', KEYS[2], ARGV[at]) then
    local position = redis.call('XADD', KEYS[1], '*', 'v', ARGV[at + 1])
    redis.call('ZADD', KEYS[2], string.match(position, '%d+'), ARGV[at])
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -1 - tonumber(ARGV[1]))
"""


class _Timed(msgspec.Struct):
    time: datetime


def order_of(position: str) -> tuple[int, ...]:
    return tuple(map(int, position.split("-")))


class SharedStore:
    """Its keys have the hash tag `{board}`. The logs are `feed`, `alerts` and `audit`."""

    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis: Any = redis
        self._prefix = f"{prefix}:{{board}}:"

    async def announce(self, messages: Sequence[bytes], alerts: Sequence[tuple[str, bytes]]) -> None:
        """Add messages to the feed, and alerts, by their message ids, to their log."""
        if messages:
            await self._redis.eval(_FEED, 1, self._prefix + "feed", FEED_LENGTH, *messages)
        if alerts:
            keys, pairs = (
                (self._prefix + "alerts", self._prefix + "alert-ids"),
                (part for one in alerts for part in one),
            )
            await self._redis.eval(_LOG_ONCE, 2, *keys, 2 * ALERTS_KEPT, *pairs)

    async def audit(self, entry: object) -> None:
        await self._redis.xadd(self._prefix + "audit", {"v": msgspec.json.encode(entry)}, maxlen=AUDIT_LENGTH)

    async def after(self, log: str, position: str, most: int, wait_ms: int | None = None) -> list[Entry]:
        """Oldest first."""
        found = await self._redis.xread({self._prefix + log: position}, count=most, block=wait_ms)
        return _entries(found[0][1]) if found else []

    async def before(self, log: str, position: str | None, most: int) -> list[Entry]:
        """Newest first. Without a position, from the end."""
        return _entries(
            await self._redis.xrevrange(self._prefix + log, f"({position}" if position else "+", count=most)
        )

    async def holds(self, log: str, position: str) -> bool:
        return bool(await self._redis.xrange(self._prefix + log, position, position))

    async def trim_alerts(self, needed_from: Sequence[str]) -> None:
        """Keep the latest, and all that follow any of these positions."""
        excess = await self._redis.xlen(self._prefix + "alerts") - ALERTS_KEPT
        if excess > 100:
            oldest = _entries(await self._redis.xrange(self._prefix + "alerts", count=min(excess, 1000)))[-1][0]
            await self._redis.xtrim(self._prefix + "alerts", minid=min([oldest, *needed_from], key=order_of))

    async def trim_acknowledgements(self, longest_open: float) -> None:
        """Drop those of alerts that the log no longer mentions. An alert is open for at most that many seconds."""
        key = self._prefix + "acknowledgements"
        for position, _ in _entries(await self._redis.xrange(self._prefix + "alerts", count=1)):
            before = order_of(position)[0] / 1000 - longest_open
            async for alert_id, value in self._redis.hscan_iter(key, count=1000):
                if msgspec.json.decode(value, type=_Timed).time.timestamp() < before:
                    await self._redis.hdel(key, alert_id)

    async def put(self, table: str, key: str, value: object, *, replace: bool = True) -> None:
        await (self._redis.hset if replace else self._redis.hsetnx)(
            self._prefix + table, key, msgspec.json.encode(value)
        )

    async def discard(self, table: str, key: str) -> None:
        await self._redis.hdel(self._prefix + table, key)

    async def all_of(self, table: str, kind: type[T]) -> dict[str, T]:
        scan = self._redis.hscan_iter(self._prefix + table, count=1000)
        return {key.decode(): msgspec.json.decode(value, type=kind) async for key, value in scan}

    async def size_of(self, table: str) -> int:
        return int(await self._redis.hlen(self._prefix + table))

    async def get(self, table: str, keys: Sequence[str], kind: type[T]) -> list[T | None]:
        stored = await self._redis.hmget(self._prefix + table, keys) if keys else []
        return [msgspec.json.decode(value, type=kind) if value else None for value in stored]


def _entries(found: Any) -> list[Entry]:
    return [(position.decode(), fields[b"v"]) for position, fields in found]
