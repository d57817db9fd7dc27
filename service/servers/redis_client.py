"""Connecting to Redis: one server, a primary that Sentinel or a managed endpoint names, or a Cluster."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, NoPermissionError, RedisError, ResponseError
from redis.exceptions import ConnectionError as NotConnected

from ...state.snapshot import BadSnapshot
from ...state.store import REDIS_FAILURES, UnknownFormat
from ..errors import UserError

LOWEST_VERSION = 6, 2

COMMANDS = [
    "eval",
    "time",
    "hget",
    "hmget",
    "hset",
    "hsetnx",
    "hdel",
    "hexists",
    "hlen",
    "hscan",
    "rpush",
    "lrange",
    "del",
    "unlink",
    "xadd",
    "xread",
    "xrange",
    "xrevrange",
    "xlen",
    "xtrim",
    "zadd",
    "zscore",
    "zremrangebyrank",
]
"""All that a worker needs on keys under its prefix. `snapshot` and `restore` need `SNAPSHOT_COMMANDS` too."""

SNAPSHOT_COMMANDS = ["scan", "hgetall", "zrange"]
CLUSTER_COMMANDS = ["cluster|slots", "command", "asking"]

_SENTINEL_PORT = 26379
# A commit whose answer was lost must not be sent again blindly. Replies are read in the shapes of protocol 2.
_OPTIONS: dict[str, Any] = {"socket_timeout": 30, "socket_connect_timeout": 5, "max_connections": 2000, "protocol": 2}
_FIXED = ("protocol", "decode_responses", "legacy_responses", "sentinel_username", "sentinel_password")


class Server(NamedTuple):
    """As HELLO describes it. A proxy may not answer HELLO."""

    version: tuple[int, ...] | None = None
    mode: str = "standalone"
    role: str = "master"


class Link:
    """Has a client's methods. `follow` finds the server, and must be called again to follow a failover."""

    def __init__(self, url: str) -> None:
        self._client: Any = None
        self._url = self._sentinel = None
        try:
            scheme, _, rest = url.partition("://")
            place, _, query = rest.partition("?")
            options = dict(parse_qsl(query))
            self._query = urlencode({name: value for name, value in options.items() if name not in _FIXED})
            if scheme.endswith("+sentinel"):
                self._sentinel = _Sentinels(scheme.removesuffix("+sentinel"), place, options)
            else:
                self._url = f"{scheme}://{place}?{self._query}"
                self._client = self._single(self._url)
        except ValueError:
            raise UserError(
                "redis must be a URL such as redis://127.0.0.1:6379/0 or redis+sentinel://HOST:26379,HOST:26379/NAME"
            ) from None

    def __getattr__(self, name: str) -> Any:
        if self._client is None:
            raise NotConnected("Sentinel has not named a primary yet")
        return getattr(self._client, name)

    @staticmethod
    def _single(url: str) -> Redis:
        client: Redis = Redis.from_url(url, retry=None, **_OPTIONS)
        return client

    async def follow(self) -> Server:
        """Raises one of `REDIS_FAILURES` while there is no primary, and UserError for a server that will never do."""
        if self._sentinel:
            try:
                url = f"{await self._sentinel.primary()}?{self._query}"
            except REDIS_FAILURES:
                if self._url is None:
                    raise
                url = self._url  # The primary may outlive its Sentinels.
            if url != self._url:
                self._url = url
                await self._replace(self._single(url))
        assert self._url is not None
        if isinstance(self._client, RedisCluster):
            return (await asyncio.gather(*(self._hello(node) for node in await self._primaries())))[0]
        server = await self._hello()
        if server.mode == "sentinel":
            raise UserError("that is a Sentinel: give redis as redis+sentinel://HOST:PORT,HOST:PORT/NAME")
        if server.version and server.version < LOWEST_VERSION:
            raise UserError(f"Redis is version {'.'.join(map(str, server.version))}; it must be 6.2 or later")
        if server.mode == "cluster":
            if urlsplit(self._url).path.strip("/0"):
                raise UserError("Redis Cluster has only database 0: end its URL with /0")
            await self._replace(RedisCluster.from_url(self._url, retry=Retry(NoBackoff(), 0), **_OPTIONS))
            await self._client.initialize()
        elif server.role != "master":  # A managed endpoint's name leads to the new primary; its connections do not.
            await self._replace(self._single(self._url))
            raise NotConnected("it is a read-only replica; give the primary's endpoint, or a redis+sentinel:// URL")
        return server

    async def _primaries(self) -> list[Any]:
        await self._client.initialize()
        return list(self._client.get_primaries())

    async def _hello(self, node: Any = None) -> Server:
        try:
            reply = await self._client.execute_command("HELLO", **({"target_nodes": node} if node else {}))
        except ResponseError as error:
            if "unknown command" not in str(error):
                raise
            return Server()
        said = dict(zip(reply[::2], reply[1::2], strict=True))
        version = tuple(int(part) for part in said[b"version"].split(b".") if part.isdigit())
        return Server(version, said[b"mode"].decode(), said.get(b"role", b"").decode())

    async def failed(self, error: BaseException) -> None:
        """Tell it of a failure. Connections to an old primary may remain beside those to the new one."""
        if self._url and "read only" in str(error).replace("-", " ") and isinstance(self._client, Redis):
            await self._replace(self._single(self._url))

    async def _replace(self, client: Any) -> None:
        old, self._client = self._client, client
        if old is not None:
            with suppress(*REDIS_FAILURES):
                await old.aclose()

    async def info_of_each(self, section: str) -> list[dict[str, Any]]:
        """One for each primary."""
        if isinstance(self._client, RedisCluster):
            return [await self._client.info(section, target_nodes=node) for node in await self._primaries()]
        return [await self.info(section)]

    async def aclose(self) -> None:
        await self._replace(None)
        if self._sentinel:
            await self._sentinel.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


class _Sentinels:
    """`place` is [USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME[/DATABASE]. The login is the primary's."""

    def __init__(self, scheme: str, place: str, options: dict[str, str]) -> None:
        hosts, name, *database = place.rstrip("/").split("/")
        login, at, hosts = hosts.rpartition("@")
        self._name, self._around = unquote(name), (f"{scheme}://{login}{at}", "/" + "".join(database))
        addresses = [
            (one.hostname, one.port or _SENTINEL_PORT) for one in (urlsplit(f"//{h}") for h in hosts.split(","))
        ]
        own: dict[str, Any] = {name: value for name, value in options.items() if name.startswith("ssl_")}
        own |= {key: options.get(f"sentinel_{key}") for key in ("username", "password")}
        own |= {"ssl": scheme == "rediss", "socket_timeout": 1, "socket_connect_timeout": 1, "protocol": 2}
        self._sentinel: Any = Sentinel(addresses, sentinel_kwargs=own | {"retry": None})  # type: ignore[no-untyped-call,arg-type,unused-ignore]

    async def primary(self) -> str:
        try:
            host, port = await self._sentinel.discover_master(self._name)
        except RedisError:  # Its text lists the clients, with their options.
            raise NotConnected(f"no Sentinel names a primary for {self._name!r}; check the name and login") from None
        return f"{self._around[0]}{f'[{host}]' if ':' in host else host}:{port}{self._around[1]}"

    async def aclose(self) -> None:
        for one in self._sentinel.sentinels:
            await one.aclose()


def connect(url: str) -> Any:
    """A `Link`, which passes for a client."""
    return Link(url)


def without_secrets(url: str) -> str:
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}" if "@" not in rest.partition("?")[2] else scheme


def explained(error: BaseException) -> str:
    """With the remedy, if it needs a person."""
    text = str(error) or "no answer"
    if isinstance(error, AuthenticationError):
        return f"{text}; check the user and password in `redis`"
    if isinstance(error, NoPermissionError) or "NOPERM" in text or "user executing the script" in text:
        return f"{text}; `aftershock doctor` gives the ACL that is needed"
    return text


def may_evict(memory: dict[str, Any]) -> bool:
    """From INFO's section on memory. No key has an expiry, so the volatile policies evict nothing."""
    return bool(memory.get("maxmemory")) and str(memory.get("maxmemory_policy")).startswith("allkeys")


@asynccontextmanager
async def connected(url: str) -> AsyncIterator[Any]:
    """For a command: whatever goes wrong with Redis or its content becomes a sentence."""
    try:
        async with Link(url) as redis:
            await redis.follow()
            yield redis
    except REDIS_FAILURES as error:
        raise UserError(f"cannot read Redis at {without_secrets(url)}: {explained(error)}") from None
    except (UnknownFormat, BadSnapshot) as error:
        raise UserError(str(error)) from None
