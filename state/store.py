"""Redis: the keys, the format version, and the one atomic, fenced commit.

All of a partition's keys share a hash tag, so a commit stays in one Redis Cluster slot. A region's name comes
last in a key, after the tag, so no name can move a key to another slot or collide with another key.
"""

import uuid
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

import msgspec
from redis.asyncio import Redis
from redis.exceptions import RedisClusterException, RedisError

from .region import Header, Partition, Placed, Progress, Region, is_territory
from .table import Slot, Slots, Table

FORMAT = 2
READABLE = (b"1", b"2")
"""Format 2 only adds fields, so format 1 is read as it is. A partition becomes format 2 when it is claimed."""

REDIS_FAILURES = RedisError, RedisClusterException, OSError

MODEL_STATE = "notes"
"""What keys call a region's model state."""

# KEYS: partition. ARGV: format, token. Refuses a newer format before it writes anything.
_CLAIM = """
local format = redis.call('HGET', KEYS[1], 'format')
if format and format ~= ARGV[1] and format ~= '1' then return format end
redis.call('HSET', KEYS[1], 'format', ARGV[1], 'token', ARGV[2])
return ARGV[1]
"""

# KEYS: partition, then the keys written. ARGV: token, next token, progress, then for each write: command, key
# number, argument count, arguments. A full Redis refuses a script at its first write or not at all.
_COMMIT = """
if redis.call('HGET', KEYS[1], 'token') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'token', ARGV[2], 'progress', ARGV[3])
local at = 4
while at <= #ARGV do
  local last = at + 2 + tonumber(ARGV[at + 2])
  redis.call(ARGV[at], KEYS[tonumber(ARGV[at + 1])], unpack(ARGV, at + 3, last))
  at = last + 1
end
return 1
"""

# KEYS: partition, outbox. ARGV: token.
_CLEAR_OUTBOX = """
if redis.call('HGET', KEYS[1], 'token') ~= ARGV[1] then return 0 end
redis.call('DEL', KEYS[2])
return 1
"""

# KEYS: partition, and the key that is read. ARGV: token, then the command and its arguments after the key.
_READ = """
if redis.call('HGET', KEYS[1], 'token') ~= ARGV[1] then return false end
return {redis.call(ARGV[2], KEYS[2], unpack(ARGV, 3))}
"""

# KEYS: partition. ARGV: token.
_CHECK = """
if redis.call('HGET', KEYS[1], 'token') ~= ARGV[1] then return false end
return redis.call('TIME')
"""

_ARGUMENTS_PER_COMMAND = 2000  # Lua's unpack takes fewer than 8,000.


class Fenced(Exception):
    """Redis no longer holds what this worker last wrote: another worker owns it, or it was wiped or rolled back."""


class UnknownFormat(Exception):
    def __init__(self, found: bytes) -> None:
        super().__init__(
            f"Redis holds state in format {found.decode(errors='replace')}, and this version of Aftershock reads "
            f"formats up to {FORMAT}. The state was left untouched; run the version that wrote it, or a later one."
        )


class Outgoing(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A message in the outbox. `topic` is a role, which the settings map to a name."""

    topic: str
    key: str | None
    value: msgspec.Raw
    partition: int | None = None
    headers: tuple[tuple[str, str], ...] = ()
    audience: str = "nobody"


class Store:
    """One deployment's state."""

    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis: Any = redis
        self._prefix = prefix
        self._layout = f"{prefix}:{{layout}}"

    def key(self, partition: int, part: str) -> str:
        return f"{self._prefix}:{{{partition}}}:{part}"

    async def home_partitions(self, available: int) -> int:
        """The number of partitions that regions are spread over. It is fixed when the first worker starts."""
        await self._redis.hsetnx(self._layout, "partitions", available)
        return await self.partitions() or available

    async def claim(self, partition: int) -> "Lease":
        """Take a partition over. From here on, its last owner's commits fail."""
        token = uuid.uuid4().hex
        check_format(await self._redis.eval(_CLAIM, 1, self.key(partition, "partition"), FORMAT, token))
        return Lease(self._redis, self, partition, token)

    async def read(self, partition: int, *, incidents: bool = True) -> Partition:
        stored, progress = await self._redis.hmget(self.key(partition, "partition"), "format", "progress")
        if stored is not None:
            check_format(stored)
        return await _partition_from(progress, partial(self._table, partition), incidents=incidents)

    async def partitions(self) -> int:
        return int(await self._redis.hget(self._layout, "partitions") or 0)

    async def clock(self, partition: int) -> float | None:
        progress = await self._redis.hget(self.key(partition, "partition"), "progress")
        return msgspec.json.decode(progress, type=Progress).clock if progress else None

    async def header(self, partition: int, name: str) -> Header | None:
        stored = await self._redis.hget(self.key(partition, "regions"), name)
        return msgspec.json.decode(stored, type=Header) if stored else None

    async def territory_of(self, partition: int, name: str) -> str | None:
        stored = await self._redis.hget(self.key(partition, "placed"), name)
        return msgspec.json.decode(stored, type=Placed).territory if stored else None

    async def headers(self, partition: int) -> dict[str, Header]:
        return dict((await self._table(partition, "regions")).items(Header))

    async def model_state(
        self, partition: int, names: Sequence[str], slots: Sequence[Slot[Any]], flags: Sequence[Slot[Any]] = ()
    ) -> list[Table]:
        """A few slots of each of these regions. A slot among `flags` is not read: its value is `true` if it exists."""
        keys, flagged = [slot.key for slot in slots], [slot.key for slot in flags]
        async with self._redis.pipeline(transaction=False) as each:
            for name in names:
                each.hmget(self.key(partition, f"{MODEL_STATE}:{name}"), keys)
                for flag in flagged:
                    each.hexists(self.key(partition, f"{MODEL_STATE}:{name}"), flag)
            answers = iter(await each.execute())
        found = ([*values, *(next(answers) and b"true" for _ in flags)] for values in answers)
        return [
            Table({key.encode(): value for key, value in zip((*keys, *flagged), values, strict=True) if value})
            for values in found
        ]

    async def model_state_under(self, partition: int, name: str, groups: Sequence[Slots[Any] | Slot[Any]]) -> Table:
        where = self.key(partition, f"{MODEL_STATE}:{name}")
        patterns = (f"{group.prefix}*" if isinstance(group, Slots) else group.key for group in groups)
        scans = (self._redis.hscan_iter(where, pattern, 5000) for pattern in patterns)
        return Table({key: value for scan in scans async for key, value in scan})

    async def incidents(self, partition: int, name: str) -> Table:
        return await self._table(partition, f"incidents:{name}")

    async def each_region(
        self, slots: Sequence[Slot[Any]], flags: Sequence[Slot[Any]] = (), *, territories: bool | None = False
    ) -> list[tuple[str, Header, Table]]:
        """Every region by name, with a few slots of its model state. Or every territory; or with None, both."""
        found: list[tuple[str, Header, Table]] = []
        for partition in range(await self.partitions()):
            headers = await self.headers(partition)
            headers = {name: one for name, one in headers.items() if territories in (None, is_territory(name))}
            stored = await self.model_state(partition, list(headers), slots, flags)
            found += zip(headers, headers.values(), stored, strict=True)
        return sorted(found, key=lambda one: one[0])

    async def regions(self, *, territories: bool = False) -> list[Region]:
        """Every region by name, without its incidents; or every territory."""
        found = [(await self.read(number, incidents=False)).regions for number in range(await self.partitions())]
        wanted = (region for part in found for name, region in part.items() if is_territory(name) == territories)
        return sorted(wanted, key=lambda region: region.name)

    async def _table(self, partition: int, part: str) -> Table:
        scan = self._redis.hscan_iter(self.key(partition, part), count=5000)
        return Table({field: value async for field, value in scan})


async def _partition_from(
    progress: bytes | None, table: Callable[[str], Awaitable[Table]], *, incidents: bool = True
) -> Partition:
    state = Partition(msgspec.json.decode(progress, type=Progress) if progress else Progress())
    for name, header in (await table("regions")).items(Header):
        records = await table(f"incidents:{name}") if incidents else Table()
        state.regions[name] = Region(name, header, records, await table(f"{MODEL_STATE}:{name}"))
    if incidents:
        state.keys, state.placed = await table("keys"), await table("placed")
    return state


def check_format(stored: bytes) -> None:
    if stored not in READABLE:
        raise UnknownFormat(stored)


class Lease:
    """The right to write one partition. Each commit replaces the token, so it fences a rollback as well."""

    def __init__(self, redis: Any, store: Store, partition: int, token: str) -> None:
        self._redis = redis
        self._store = store
        self._partition = partition
        self._token = token
        self._root = store.key(partition, "partition")
        self._outbox = store.key(partition, "outbox")

    async def check(self) -> float:
        """Raises unless the lease holds. Returns Redis's time."""
        if not (time := await self._redis.eval(_CHECK, 1, self._root, self._token)):
            raise Fenced
        return int(time[0]) + int(time[1]) / 1e6

    async def read(self) -> Partition:
        """Each part comes from a server that holds this lease, so a failover cannot mix two states."""
        return await _partition_from(await self._read("HGET", "partition", "progress"), self._table)

    async def _read(self, command: str, part: str, *arguments: object) -> Any:
        key = self._store.key(self._partition, part)
        if (answer := await self._redis.eval(_READ, 2, self._root, key, self._token, command, *arguments)) is None:
            raise Fenced
        return answer[0]

    async def _table(self, part: str) -> Table:
        """A cursor means nothing on another server, and the key may move to one. So a scan in pages is counted."""
        found: dict[bytes, bytes] = {}
        cursor, paged = 0, False
        while True:
            cursor, page = await self._read("HSCAN", part, cursor, "COUNT", 5000)
            found.update(zip(page[::2], page[1::2], strict=True))
            if int(cursor):
                paged = True
            elif not paged or len(found) == await self._read("HLEN", part):
                return Table(found)

    async def commit(self, state: Partition, messages: Sequence[Outgoing]) -> None:
        """Write the state's changes, its offset and `messages`, all or none. After any error, claim and reload."""
        keys, token = [self._root], uuid.uuid4().hex
        arguments: list[object] = [self._token, token, msgspec.json.encode(state.progress)]

        def write(command: str, part: str, values: Sequence[object]) -> None:
            for start in range(0, len(values), _ARGUMENTS_PER_COMMAND):
                chunk = values[start : start + _ARGUMENTS_PER_COMMAND]
                keys.append(self._store.key(self._partition, part))
                arguments.extend((command, len(keys), len(chunk), *chunk))

        def write_changes(part: str, table: Table) -> None:
            changes = table.take_changes()
            write("HSET", part, [item for pair in changes.items() if pair[1] is not None for item in pair])
            write("HDEL", part, [field for field, value in changes.items() if value is None])

        for name in state.erased:
            write("HDEL", "regions", [name])
            for part in ("incidents", MODEL_STATE):
                keys.append(self._store.key(self._partition, f"{part}:{name}"))
                arguments.extend(("UNLINK", len(keys), 0))
        state.erased.clear()
        for name in state.touched:
            region = state.regions[name]
            write("HSET", "regions", [name, msgspec.json.encode(region.header)])
            write_changes(f"incidents:{name}", region.incidents)
            write_changes(f"{MODEL_STATE}:{name}", region.model_state)
        write_changes("keys", state.keys)
        write_changes("placed", state.placed)
        state.touched.clear()
        write("RPUSH", "outbox", [msgspec.json.encode(message) for message in messages])
        if not await self._redis.eval(_COMMIT, len(keys), *keys, *arguments):
            raise Fenced
        self._token = token

    async def outbox(self) -> list[Outgoing]:
        return [msgspec.json.decode(item, type=Outgoing) for item in await self._read("LRANGE", "outbox", 0, -1)]

    async def clear_outbox(self) -> None:
        """Call once Kafka has acknowledged everything in the outbox."""
        if not await self._redis.eval(_CLEAR_OUTBOX, 2, self._root, self._outbox, self._token):
            raise Fenced
