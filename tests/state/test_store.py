"""The store, on a real server."""

import asyncio
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from aftershock.service.servers.redis_client import connect
from aftershock.state.region import Partition
from aftershock.state.shared_store import SharedStore
from aftershock.state.store import Fenced, Store
from redis import ResponseError
from redis.crc import key_slot
from servers import redis_server
from streams import Stream, at, city, event


def with_store(url, work):
    async def main():
        async with connect(url) as redis:
            prefix = uuid.uuid4().hex
            await work(Store(redis, prefix), redis, prefix)

    asyncio.run(main())


def test_an_engine_reloaded_after_every_batch_says_the_same(valkey):
    events = city(150)
    batches = [events[start : start + 7] for start in range(0, len(events), 7)]
    unbroken = Stream()

    async def work(store, *_):
        for batch in batches:
            lease = await store.claim(0)
            reloaded = Stream(await store.read(0))
            assert reloaded.feed(*batch) == unbroken.feed(*batch)
            await lease.commit(reloaded.engine.state, [])

    with_store(valkey, work)
    assert unbroken.refits


def test_a_fenced_commit_writes_nothing_and_the_outbox_survives_its_owner(valkey):
    async def work(store, *_):
        stream, old = Stream(), await store.claim(0)
        stream.feed(event("1", 0), at(1))
        stream.engine.state.progress.offset = 1
        outgoing = [message.outgoing() for message in stream.model("A", "forecast").on_day()]
        await old.commit(stream.engine.state, outgoing)
        new = await store.claim(0)
        stream.feed(event("2", 0))
        stream.engine.state.progress.offset = 2
        for attempt in (old.commit(stream.engine.state, outgoing), old.clear_outbox(), old.check()):
            with pytest.raises(Fenced):
                await attempt
        state = await store.read(0)
        assert (state.progress.offset, list(state.regions["A"].incidents)) == (1, ["1"])
        assert outgoing
        assert await new.outbox() == outgoing
        await new.clear_outbox()
        assert await new.outbox() == []

    with_store(valkey, work)


def test_any_region_name_keeps_a_partition_in_one_cluster_slot(valkey):
    names = ["}{", "{other}", "a:b", "regions", "*", "two\nlines", "<b>ü</b>"]

    async def work(store, redis, prefix):
        stream = Stream()
        stream.feed(
            *(event(str(n), 0, region=name) for name in names for n in range(1500 if name == "*" else 1)), at(1)
        )
        await (await store.claim(0)).commit(stream.engine.state, [])
        assert len({key_slot(key) for key in await redis.keys(f"{prefix}:*")}) == 1
        stored = (await store.read(0)).regions
        assert {name: len(list(region.incidents)) for name, region in stored.items()} == dict.fromkeys(names, 1) | {
            "*": 1500
        }

    with_store(valkey, work)


def test_a_full_redis_takes_all_of_a_commit_or_none(tmp_path):
    async def work(store, redis, _):
        stream, lease = Stream(), await store.claim(0)
        stream.feed(event("1", 0))
        await redis.config_set("maxmemory", 1)
        with pytest.raises(ResponseError):
            await lease.commit(stream.engine.state, [])
        assert await store.read(0) == Partition()

    with redis_server(tmp_path) as server:
        with_store(server.url, work)


def test_acknowledgements_go_once_the_log_has_forgotten_their_alerts(valkey):
    async def work(_, redis, prefix):
        shared, now = SharedStore(redis, prefix), datetime.now(UTC)
        for name, days in (("old", 40), ("recent", 20)):
            await shared.put("acknowledgements", name, {"time": now - timedelta(days)})
        await shared.announce([], [("1", b"{}")])
        await shared.trim_acknowledgements(31 * 86_400)
        assert [bool(one) for one in await shared.get("acknowledgements", ["old", "recent"], dict)] == [False, True]

    with_store(valkey, work)
