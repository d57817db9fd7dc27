"""The worker, with all models on, on Apache Kafka and redis-server. Needs AFTERSHOCK_TEST_KAFKA_JARS."""

import asyncio
import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import aiohttp
import common
import numpy as np
import redis_setups
from cities import MIXES, Cities
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from servers import Deployment, apache_kafka, eventually, redis_server

EVENTS = 30_000
SERVERS = {}


@contextmanager
def deployed(redis=None, client=None, **settings):
    servers = SERVERS["kafka"], redis or SERVERS["redis"], SERVERS["folder"], client
    with closing(Deployment(*servers, partitions=12, **settings)) as one:
        yield one


@contextmanager
def fitted(cities, workers=1, **servers):
    """A deployment that has taken the history, and has fitted every region."""
    with deployed(**servers, session_timeout_seconds=30, **cities.settings) as deployment:
        deployment.produce()
        for _ in range(workers):
            deployment.start().wait_ready()
        deployment.produce(*map(cities.keyed, cities.history()))
        settle(deployment, cities)
        yield deployment


def settle(deployment, cities):
    def is_live():
        found = deployment.workers[-1].api("territories?limit=100")["items"]
        live = [one for one in found if one["daily"] and one["daily"]["day"] == cities.day]
        return sum(len(one["regions"]) for one in live if one["daily"]["parameter_version"]) == len(cities.placed)

    eventually(lambda: time.sleep(0.5) or is_live(), 900)
    deployment.wait_for(written(deployment, "events")())


@contextmanager
def bare_agent(deployment, per_event):
    settings = deployment.settings
    arguments = [settings.kafka, settings.events_topic, settings.forecasts_topic, str(per_event)]
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("bare_agent.py"), *arguments], cwd=SERVERS["folder"]
    ) as agent:
        try:
            yield
        finally:
            agent.kill()


def written(deployment, role):
    consumer = KafkaConsumer(bootstrap_servers=deployment.settings.kafka)
    parts = [TopicPartition(deployment.settings.topic(role), number) for number in range(12)]
    return lambda: sum(consumer.end_offsets(parts).values())


def rate(progress, total, start=0):
    """A second, over the last nine tenths, so that starting up is left out."""
    first = eventually(lambda: (done := progress()) > start + total / 10 and (time.perf_counter(), done), 600)
    eventually(lambda: progress() >= start + total, 900)
    return (start + total - first[1]) / (time.perf_counter() - first[0])


def committed(deployment):
    """As `offsets`, without searching the keys each time."""
    keys = [key for key in deployment.keys() if key.endswith(b"}:partition")]  # noqa: SIM118
    return lambda: sum(json.loads(deployment.redis.hget(key, "progress") or '{"offset": 0}')["offset"] for key in keys)


def worker_rate(deployment, records, forwarded=0):
    """Events a second, and messages for each. The workers are paused while the records are written."""
    messages, progress = written(deployment, "forecasts"), committed(deployment)
    before, start = messages(), progress()
    for worker in deployment.workers:
        worker.process.send_signal(signal.SIGSTOP)
    deployment.produce(*records)
    for worker in deployment.workers:
        worker.process.send_signal(signal.SIGCONT)
    speed = rate(progress, len(records) + forwarded, start) * len(records) / (len(records) + forwarded)
    deployment.wait_for(written(deployment, "events")())
    return speed, (messages() - before) / len(records)


def bare_rate(records, per_event):
    with deployed() as deployment:
        deployment.produce(*records)
        with bare_agent(deployment, per_event):
            return rate(written(deployment, "forecasts"), int(per_event * len(records)) - 1) / per_event


def throughput():
    rows = []
    for name, solved, by_territory in (*((*mix, True) for mix in MIXES.items()), ("The same, forwarded", 0.8, False)):
        cities = Cities(solved)
        with fitted(cities) as deployment:
            records = [cities.keyed(one, by_territory) for one in cities.today(EVENTS)]
            ours, per_event = worker_rate(deployment, records, 0 if by_territory else cities.away(records, 12))
        theirs = bare_rate(records, per_event)
        rows.append((name, per_event, round(ours), round(theirs), ours / theirs))
    common.table("Fitted regions in territories", ("", "Messages an event", "Events/s", "Bare agent", "Ratio"), rows)


def two_workers():
    rows = []
    with redis_setups.cluster(SERVERS["folder"]) as cluster:
        for workers in (1, 2):
            cities = Cities(0.8, territories=12)
            with fitted(cities, workers, redis=cluster.url, client=cluster.client) as deployment:
                rows.append((workers, worker_rate(deployment, [*map(cities.keyed, cities.today(2 * EVENTS))])[0]))
    common.table("On Cluster", ("Workers", "Events/s", "Ratio"), [(n, round(one), one / rows[0][1]) for n, one in rows])


def latencies(deployment, records, pace):
    """From the broker's receipt of an event to its receipt of the first answer, at `pace` events a second."""
    topic = ConfigResource("topic", deployment.settings.forecasts_topic, {"message.timestamp.type": "LogAppendTime"})
    with deployment.admin() as admin:
        admin.alter_configs([topic])
    with closing(KafkaProducer(bootstrap_servers=deployment.settings.kafka)) as producer:
        began = time.perf_counter()
        for n, record in enumerate(records):
            time.sleep(max(began + n / pace - time.perf_counter(), 0))
            producer.send(deployment.settings.events_topic, **record)
    time.sleep(2)
    sent = {json.loads(one.value).get("id"): one.timestamp for one in deployment.consume("events")[::-1]}
    answered = {json.loads(one.value)["data"].get("event_id", ""): one.timestamp for one in deployment.consume()[::-1]}
    waits = [time - sent[key] for key, time in answered.items() if key.isdigit() and int(key) >= 3 * pace]
    return np.quantile(waits, [0.5, 0.99]).tolist()


def latency():
    rows = []
    for pace, count in ((200, 6000), (20, 1200)):
        cities = Cities(0.8)
        with fitted(cities) as deployment:
            ours = latencies(deployment, records := [*map(cities.keyed, cities.today(count))], pace)
        with deployed() as deployment:
            deployment.produce(cities.keyed(next(one for one in cities.history() if hasattr(one, "id"))))
            with bare_agent(deployment, 1):
                eventually(written(deployment, "forecasts"))
                rows.append((pace, *ours, *latencies(deployment, records, pace)))
    common.table("Latency, ms", ("Events/s", "Median", "p99", "Bare agent's median", "Its p99"), rows)


async def _watch(url, consoles, is_done):
    """Each asks what the console's first page does, as often. Returns the seconds that each answer took."""
    waits = []

    async def console(number):
        await asyncio.sleep(1.5 * number / consoles)
        tags = {}
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            while not is_done.is_set():
                for path in ("deployment", f"overview?territory=City {number % 4}"):
                    started = time.perf_counter()
                    async with session.get(f"{url}/api/v1/{path}", headers=tags.get(path)) as response:
                        await response.read()
                    tags[path] = {"If-None-Match": response.headers["ETag"]}
                    waits.append(time.perf_counter() - started)
                await asyncio.sleep(1.5)

    await asyncio.gather(*map(console, range(consoles)))
    return waits


def consoles():
    """Four territories are live and watched, while eight more arrive with their histories."""
    rows = []
    for count in (1, 200):
        live, every = Cities(0.8), Cities(0.8, territories=12)
        live.settings = every.settings
        with fitted(live) as deployment, ThreadPoolExecutor() as threads:
            is_done = threading.Event()
            watching = threads.submit(asyncio.run, _watch(deployment.workers[0].url, count, is_done))
            records = [every.keyed(one) for one in every.history() if one.region not in live.placed]
            try:
                seconds = common.timed(lambda d=deployment, r=records, e=every: (d.produce(*r), settle(d, e)))[1]
            finally:
                is_done.set()
            waits = watching.result()
        rows.append((count, seconds, len(waits), *np.quantile(waits, [0.5, 0.99, 1]).tolist()))
    common.table("Consoles during a backfill, in seconds", ("", "Backfill", "Answers", "Median", "p99", "Most"), rows)


def memory():
    rows = []
    for territories in (2, 12):
        with fitted(Cities(0.8, territories)) as deployment:
            held = next(one.value for one in deployment.workers[0].samples() if "resident_memory" in one.name)
            own = [key for key in deployment.keys() if b":{" in key]  # noqa: SIM118
            rows.append((10 * territories, held / 1e6, sum(deployment.redis.memory_usage(key, 0) for key in own) / 1e6))
    common.table("Regions with 400 events, MB", ("Regions", "Worker", "Redis"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, apache_kafka(Path(name)) as kafka, redis_server(Path(name)) as redis:
        SERVERS |= {"kafka": kafka.address, "redis": redis.url, "folder": Path(name)}
        common.main(throughput, two_workers, latency, consoles, memory)
