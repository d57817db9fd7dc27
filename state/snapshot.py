"""A deployment's state in one file that any Redis or Valkey can take: gzipped JSON Lines, a key to a line.

Each partition is read in one transaction, so it is whole even while workers run.
"""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import msgspec
from redis.asyncio import Redis

from .store import FORMAT, MODEL_STATE, check_format

_CHUNK = 1000


class BadSnapshot(Exception):
    pass


class _Key(msgspec.Struct, frozen=True, array_like=True):
    """`name` is without the prefix. An item is a field and value, a list's element, a member and score, or an entry."""

    name: str
    kind: Literal["hash", "list", "zset", "stream"]
    items: list[list[str]]


class _Mark(msgspec.Struct, frozen=True):
    """The first line; and, with the number of keys, the last."""

    aftershock_format: int
    keys: int | None = None


def _kind(name: str) -> Any:
    part = name.partition("}:")[2]
    return {"outbox": "list", "alert-ids": "zset", "feed": "stream", "alerts": "stream", "audit": "stream"}.get(
        part, "hash"
    )


async def _read(redis: Any, prefix: str, names: Sequence[str]) -> list[_Key]:
    commands = {
        "hash": ["HGETALL"],
        "list": ["LRANGE", 0, -1],
        "zset": ["ZRANGE", 0, -1, "WITHSCORES"],
        "stream": ["XRANGE", "-", "+"],
    }
    script = "local found = {} for at, key in ipairs(KEYS) do local c = cjson.decode(ARGV[at]) "
    script += "found[at] = redis.call(c[1], key, unpack(c, 2)) end return found"
    calls = [msgspec.json.encode(commands[_kind(name)]) for name in names]
    keys = []
    for name, flat in zip(
        names, await redis.eval(script, len(names), *(prefix + name for name in names), *calls), strict=True
    ):
        if (kind := _kind(name)) == "stream":
            flat = [part for position, (_, value) in flat for part in (position, value)]
        width = 1 if kind == "list" else 2
        keys.append(
            _Key(name, kind, [[part.decode() for part in flat[at : at + width]] for at in range(0, len(flat), width)])
        )
    return keys


async def _partition(redis: Any, prefix: str, number: int) -> list[_Key]:
    tag, regions = f":{{{number}}}:", list[str]()
    while True:  # Read again until the list of regions is the one whose keys were read.
        names = [tag + part for part in ("regions", "outbox", "partition", "keys", "placed")]
        keys = await _read(
            redis, prefix, names + [f"{tag}{part}:{name}" for name in regions for part in ("incidents", MODEL_STATE)]
        )
        check_format(next((value for field, value in keys[2].items if field == "format"), str(FORMAT)).encode())
        if regions == (regions := sorted(name for name, _ in keys[0].items)):
            return keys[::-1]


async def save(redis: Redis, prefix: str, path: Path) -> int:
    """The file appears only once it is whole, and only its owner can read it."""
    client: Any = redis
    found = {key.decode().removeprefix(prefix) async for key in client.scan_iter(f"{prefix}:{{*", 1000)}
    if not found:
        raise BadSnapshot(f"Redis holds nothing under the prefix {prefix}")
    numbers = sorted({int(tag) for name in found if (tag := name[2:].partition("}")[0]).isdigit()})
    shared = sorted(name for name in found if name.startswith((":{board}", ":{layout}")))
    partial, count = path.with_name(path.name + ".partial"), 0
    try:
        partial.touch(0o600)
        with gzip.open(partial, "wb") as file:
            file.write(msgspec.json.encode(_Mark(FORMAT)) + b"\n")
            for part in (*numbers, *shared):
                reading = (
                    _partition(client, prefix, part) if isinstance(part, int) else _read(client, prefix, [str(part)])
                )
                keys = [key for key in await reading if key.items]
                file.writelines(msgspec.json.encode(key) + b"\n" for key in keys)
                count += len(keys)
            file.write(msgspec.json.encode(_Mark(FORMAT, count)) + b"\n")
        partial.replace(path)
    except OSError as error:
        raise BadSnapshot(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
    return count


def _keys_in(path: Path) -> Iterator[_Key]:
    try:
        with gzip.open(path) as file:
            check_format(str(msgspec.json.decode(file.readline(), type=_Mark).aftershock_format).encode())
            for count, line in enumerate(file):
                if line.startswith(b"["):
                    yield msgspec.json.decode(line, type=_Key)
                elif msgspec.json.decode(line, type=_Mark).keys == count:
                    return
    except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise BadSnapshot(f"cannot read the snapshot {path}: {error}") from None
    raise BadSnapshot(f"the snapshot {path} is cut short")


async def restore(redis: Redis, prefix: str, path: Path) -> int:
    """Nothing is written unless the whole file is sound and the prefix is unused."""
    client: Any = redis
    count = sum(1 for _ in _keys_in(path))
    async for _ in client.scan_iter(f"{prefix}:{{*", 1000):
        raise BadSnapshot(f"Redis already holds state under the prefix {prefix}; use another redis_prefix or database")
    for key in _keys_in(path):
        for start in range(0, len(key.items), _CHUNK):
            async with client.pipeline(transaction=False) as each:
                for item in key.items[start : start + _CHUNK]:
                    command = {"hash": ("HSET", item), "list": ("RPUSH", item), "zset": ("ZADD", item[::-1])}
                    name, arguments = command.get(key.kind, ("XADD", [item[0], "v", item[-1]]))
                    each.execute_command(name, prefix + key.name, *arguments)
                await each.execute()
    return count
