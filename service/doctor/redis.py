"""Redis: its version, rights, persistence and eviction, and the format of what it holds."""

import uuid
from typing import Any

from redis.exceptions import ResponseError

from ...state.store import Store
from ..errors import UserError
from ..servers.redis_client import CLUSTER_COMMANDS, COMMANDS, connected, may_evict, without_secrets
from ..settings import Settings
from .finding import Finding

_ARGUMENTS = {
    "hget hmget hdel hexists zscore": "field",
    "hset hsetnx": "field 1",
    "hscan rpush": "0",
    "lrange zremrangebyrank": "0 0",
    "xadd": "* v 1",
    "xrange xrevrange": "- +",
    "xtrim": "MAXLEN 0",
    "zadd": "0 member",
}


def acl_for(prefix: str, *, cluster: bool) -> str:
    return f"~{prefix}:* " + " ".join(f"+{name}" for name in (*COMMANDS, *CLUSTER_COMMANDS * cluster))


async def check_redis(settings: Settings) -> list[Finding]:
    if settings.redis is None:
        text = f"none is set, so one worker keeps the state in {settings.data_dir}"
        return [Finding("ok", "redis", text, "Set `redis` before you start a second worker.")]
    found: list[Finding] = []
    try:
        async with connected(settings.redis) as redis:
            server = await redis.follow()
            version = ".".join(map(str, server.version or ())) or "not given"
            found.append(Finding("ok", "redis", f"{without_secrets(settings.redis)}: {server.mode}, version {version}"))
            if refused := await _refused(redis, settings.redis_prefix):
                remedy = f"ACL SETUSER NAME {acl_for(settings.redis_prefix, cluster=server.mode == 'cluster')}"
                found.append(Finding("problem", "redis", f"this user may not run {', '.join(refused)}", remedy))
            else:
                found += await _state(Store(redis, settings.redis_prefix), settings)
            found += await _durability(redis)
    except UserError as error:
        found.append(Finding("problem", "redis", str(error), "Check `redis`, and that the server is running."))
    return found


async def _refused(redis: Any, prefix: str) -> list[str]:
    """Each command is tried on a key of its own. Those that write come last, and only if the key can be removed."""
    key, refused = f"{prefix}:{{doctor}}:{uuid.uuid4().hex}", list[str]()
    calls = {name: (name, key, *rest.split()) for names, rest in _ARGUMENTS.items() for name in names.split()}
    calls |= {"eval": ("eval", "return 1", "1", key), "time": ("time",), "xread": ("xread", "STREAMS", key, "0")}
    for name in sorted(COMMANDS, key=lambda name: name != "del"):
        if "del" in refused and name in ("hset", "hsetnx", "rpush", "xadd", "zadd"):
            continue
        command, *arguments = calls.get(name, (name, key))
        try:
            await (redis.time() if name == "time" else redis.execute_command(command.upper(), *arguments))
            if "del" not in refused:
                await redis.delete(key)
        except ResponseError:
            refused.append(name)
    return refused


async def _state(store: Store, settings: Settings) -> list[Finding]:
    regions, homes = await store.regions(), await store.partitions()
    found = [Finding("ok", "redis", f"regions under the prefix {settings.redis_prefix}: {len(regions):,}")]
    if moved := [one for one in regions if settings.timezone_of(one.name) not in (None, one.header.timezone)]:
        text = f"{moved[0].name!r} has its days in {moved[0].header.timezone}, and the settings give another zone"
        found.append(Finding("problem", "redis", text, "Restore the setting, or rebuild with a new redis_prefix."))
    if alone := [one.name for one in regions if not one.header.territory and settings.territory_of(one.name)]:
        text = f"regions that ran before their territory was set, and stay alone: {len(alone):,}"
        found.append(Finding("warning", "redis", text, f"aftershock join {settings.territory_of(alone[0])} REGION..."))
    if homes and settings.home_partitions not in (None, homes):
        text = f"its regions are on {homes} partitions, so a rebuild would move them"
        found.append(Finding("warning", "redis", text, f"Set home_partitions = {homes}."))
    return found


async def _durability(redis: Any) -> list[Finding]:
    try:
        memories, disks = await redis.info_of_each("memory"), await redis.info_of_each("persistence")
    except ResponseError:
        remedy = "Allow +info, or see for yourself that it has appendonly yes and maxmemory-policy noeviction."
        return [Finding("warning", "redis", "eviction and persistence were not checked: INFO is not allowed", remedy)]
    found = []
    if any(str(one.get("maxmemory_policy")).startswith("allkeys") for one in memories):
        text, remedy = "when full, it evicts part of the state", "CONFIG SET maxmemory-policy noeviction"
        found.append(Finding("problem" if any(map(may_evict, memories)) else "warning", "redis", text, remedy))
    if any(one.get("used_memory", 0) > 0.8 * (one.get("maxmemory") or float("inf")) for one in memories):
        found.append(Finding("warning", "redis", "it has used over 80% of its memory", "Raise maxmemory."))
    if not all(one.get("aof_enabled") for one in disks):
        text = "it has no append-only file: a restart means a rebuild, and loses acknowledgements and the audit trail"
        found.append(
            Finding("warning", "redis", text, "CONFIG SET appendonly yes, and keep that in its configuration.")
        )
    return found or [Finding("ok", "redis", "it keeps an append-only file, and evicts nothing")]
