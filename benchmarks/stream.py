"""The worker, with all models on, on Apache Kafka and redis-server. Needs AFTERSHOCK_TEST_KAFKA_JARS."""

import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import common
import faults
import msgspec
import numpy as np
from kafka import KafkaProducer
from servers import Deployment, apache_kafka, eventually, redis_server
from streams import changed, event

SERVERS = {}


@contextmanager
def deployed(**settings):
    with closing(Deployment(SERVERS["kafka"], SERVERS["redis"], SERVERS["folder"], partitions=12, **settings)) as one:
        yield one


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


def rate(progress, total, start=0):
    """A second, over the last nine tenths, so that starting up is left out."""
    first = eventually(lambda: (done := progress()) > start + total / 10 and (time.perf_counter(), done), 600)
    eventually(lambda: progress() >= start + total, 900)
    return (start + total - first[1]) / (time.perf_counter() - first[0])


def worker_rate(events, workers=1):
    """Events a second, and messages per event."""
    with deployed() as deployment:
        deployment.produce(*events)
        for _ in range(workers):
            deployment.start()
        speed = rate(deployment.offsets, len(events))
        return speed, sum(one.metric("messages_published_total") for one in deployment.workers) / len(events)


def published(deployment):
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(bootstrap_servers=deployment.settings.kafka)
    parts = [TopicPartition(deployment.settings.forecasts_topic, number) for number in range(12)]
    return lambda: sum(consumer.end_offsets(parts).values())


def throughput():
    """Once with solved events, and once with unsolved ones, each of which gets its own attribution."""
    solved = faults.incidents(40_000, 40, 6, random.Random(1))
    unsolved = [changed(one, sides=()) for one in solved]
    for name, events in (
        ("98% solved", solved),
        ("no sides", unsolved),
        (
            "a fifth unsolved",
            [rng[0] if n % 5 else rng[1] for n, rng in enumerate(zip(solved, unsolved, strict=True))][:15_000],
        ),
    ):
        ours, per_event = worker_rate(events)
        with deployed() as deployment:
            deployment.produce(*events)
            with bare_agent(deployment, per_event):
                theirs = rate(published(deployment), int(per_event * len(events)) - 1) / per_event
        print(
            f"{name}: {ours:,.0f} events/s, {per_event:.2f} messages each; bare agent {theirs:,.0f}; "
            f"ratio {ours / theirs:.2f}.",
            flush=True,
        )


def two_workers():
    events = faults.incidents(40_000, 40, 6, random.Random(1))
    one, two = (worker_rate(events, workers)[0] for workers in (1, 2))
    print(f"One worker {one:,.0f} events/s; two {two:,.0f}; ratio {two / one:.2f}.")


def latencies(deployment, ready):
    """From the broker's receipt of an event to its receipt of the answer, at 200 events a second."""
    from kafka.admin import ConfigResource

    deployment.produce(event("first", 0))
    with deployment.admin() as admin:
        admin.alter_configs(
            [ConfigResource("topic", deployment.settings.forecasts_topic, {"message.timestamp.type": "LogAppendTime"})]
        )
    ready()
    with closing(KafkaProducer(bootstrap_servers=deployment.settings.kafka)) as producer:
        began = time.perf_counter()
        for n in range(3000):
            time.sleep(max(began + n / 200 - time.perf_counter(), 0))
            producer.send(
                deployment.settings.events_topic,
                msgspec.json.encode(event(str(n), 0.5, f"R{n % 40}")),
                f"R{n % 40}".encode(),
            )
    time.sleep(2)
    sent = {json.loads(one.value)["id"]: one.timestamp for one in deployment.consume("events")}
    answers = ((json.loads(one.value)["data"].get("event_id", ""), one.timestamp) for one in deployment.consume())
    return np.quantile([time - sent[key] for key, time in answers if key.isdigit() and int(key) >= 600], [0.5, 0.99])


def latency():
    with deployed() as deployment:
        ours = latencies(deployment, lambda: (deployment.start(), deployment.wait_for(1)))
    with deployed() as deployment:
        deployment.produce()
        with bare_agent(deployment, 2):
            theirs = latencies(deployment, lambda: eventually(published(deployment)))
    print(
        f"Median and p99: {ours[0]:.0f} and {ours[1]:.0f} ms; "
        f"bare agent {theirs[0]:.0f} and {theirs[1]:.0f} ms; p99 ratio {ours[1] / theirs[1]:.2f}."
    )


def regions():
    for count in (10, 1000, 10_000):
        events = [event(str(n), n / 30_000, f"R{n % count}", sides=("a", "b")) for n in range(20_000)]
        with deployed() as deployment:
            deployment.produce(*events)
            worker = deployment.start()
            speed, before = rate(deployment.offsets, len(events)), time.perf_counter()
            deployment.produce(
                *(
                    {"value": msgspec.json.encode(event("midnight", 1, f"R{n}")), "key": f"R{n}".encode()}
                    for n in range(min(count, 200))
                )
            )
            eventually(
                lambda count=count, worker=worker, deployment=deployment: (
                    deployment.offsets() >= 20_000 + min(count, 200)
                ),
                300,
            )
            closing_time = time.perf_counter() - before
            memory = next(one.value for one in worker.samples() if one.name == "process_resident_memory_bytes")
            print(
                f"{count:,} regions: {speed:,.0f} events/s; midnight takes {closing_time:.1f} s; "
                f"the worker holds {memory / 1e6:.0f} MB.",
                flush=True,
            )


def history():
    """The same thirty days of events, after 400 days and after 4,000, sent as a backfill."""
    speeds = []
    for days in (400, 4000):
        rng = random.Random(1)
        past = [
            event(f"old {n}", -days + n / 2, f"R{region}", sides=("a", "b"), deaths=n % 2)
            for n in range(2 * days)
            for region in range(2)
        ]
        with deployed() as deployment:
            deployment.produce(*past)
            deployment.start()
            deployment.wait_for(len(past), 600)
            keys = [key for key in deployment.keys() if key.endswith((b":R0", b":R1"))]  # noqa: SIM118
            stored = sum(deployment.redis.memory_usage(key, 0) for key in keys) / 2
            deployment.workers[0].stop()
            deployment.produce(*(events := faults.incidents(20_000, 2, 30, rng)))
            deployment.start()
            speeds.append(rate(deployment.offsets, len(events), len(past)))
        print(f"After {days:,} days: {speeds[-1]:,.0f} events/s.")
        print(f"Redis held {stored / 1e3:,.0f} kB for a region's {2 * days:,} events.", flush=True)
    print(f"Cost per event, long history over short: {speeds[0] / speeds[1]:.2f}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, apache_kafka(Path(name)) as kafka, redis_server(Path(name)) as redis:
        SERVERS |= {"kafka": kafka.address, "redis": redis.url, "folder": Path(name)}
        common.main(throughput, two_workers, latency, regions, history)
