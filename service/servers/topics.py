"""Kafka through kafka-python: creating and describing the topics, sending events and following output."""

import asyncio
import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import msgspec
from aiokafka.record.util import calc_crc32c
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.consumer import fetcher
from kafka.errors import KafkaError, TopicAlreadyExistsError
from kafka.partitioner import murmur2
from kafka.record import MemoryRecords, default_records

from ..contract.controls import Join, Record, key_of
from ..contract.headers import ORIGIN, TERRITORY, TIMEZONE
from ..errors import UserError
from ..settings import Settings
from .batches import read_batches_here
from .refusals import permanent

log = logging.getLogger(__name__)


T = TypeVar("T")

# Redis is rebuilt from this topic, so it keeps everything. The broker's timestamps are the wall clock's record.
KEEPS_EVERYTHING = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_EVENTS_CONFIG = KEEPS_EVERYTHING | {"message.timestamp.type": "LogAppendTime"}
_PATIENCE_SECONDS = 10


class BrokerUnavailable(UserError):
    """Kafka did not answer, or refused."""


class TopicInfo(NamedTuple):
    id: str
    partitions: int


@lru_cache(maxsize=65_536)
def partition_of(region: str, partitions: int) -> int:
    """Where Kafka's default partitioner puts a record keyed by `region`."""
    return int(murmur2(region.encode()) & 0x7FFFFFFF) % partitions


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """It checks the broker's certificate and name."""
    if not settings.kafka_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        if settings.kafka_certificate_file:
            context.load_cert_chain(settings.kafka_certificate_file)
    except OSError as error:
        raise UserError(f"cannot use kafka_ca_file or kafka_certificate_file: {error}") from None
    return context


def _security(settings: Settings) -> dict[str, object]:
    return {
        "security_protocol": "SASL_" * bool(settings.kafka_sasl) + ("SSL" if settings.kafka_tls else "PLAINTEXT"),
        "ssl_context": tls_context(settings),
        "sasl_mechanism": settings.kafka_sasl,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password,
    }


@contextmanager
def kafka_client(kind: Callable[..., Any], settings: Settings, **options: object) -> Iterator[Any]:
    read_batches_here(fetcher, MemoryRecords, settings.max_batch_bytes)
    # kafka-python would work out each batch's CRC in pure Python, which costs more than all the rest.
    default_records.calc_crc32c = lambda view: calc_crc32c(bytes(view))
    try:
        client = kind(
            bootstrap_servers=settings.kafka.split(","),
            bootstrap_timeout_ms=1000 * _PATIENCE_SECONDS,
            **_security(settings),
            **options,
        )
        with closing(client):
            yield client
    except KafkaError as error:
        cause = permanent(error, settings) or f"Kafka at {settings.kafka} did not answer as expected: {error}"
        raise BrokerUnavailable(cause) from None


async def in_background(work: Callable[[Settings], T], settings: Settings) -> T:
    """As `asyncio.to_thread`, but a call that is waiting for a dead broker does not delay the worker's exit."""
    future: Future[T] = Future()

    def call() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work(settings))
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return await asyncio.wrap_future(future)


def _describe(admin: Any, name: str) -> TopicInfo | None:
    (topic,) = admin.describe_topics([name])
    partitions = topic["partitions"]
    ready = not topic["error_code"] and partitions and all(part["leader_id"] >= 0 for part in partitions)
    return TopicInfo(str(topic.get("topic_id")), len(partitions)) if ready else None


def describe_events_topic(settings: Settings) -> TopicInfo | None:
    with kafka_client(KafkaAdminClient, settings) as admin:
        return _describe(admin, settings.events_topic) if settings.events_topic in admin.list_topics() else None


def ensure_topics(settings: Settings) -> TopicInfo:
    """Create whichever topics are missing, and describe the events topic."""
    wanted = {
        settings.events_topic: _EVENTS_CONFIG,
        settings.forecasts_topic: {},
        settings.rejected_topic: {},
    }
    with kafka_client(KafkaAdminClient, settings) as admin:
        for name in sorted(set(wanted) - set(admin.list_topics())):
            layout = {
                "num_partitions": 1 if name == settings.rejected_topic else settings.partitions,
                "replication_factor": settings.replication or -1,
                "configs": wanted[name],
            }
            try:
                admin.create_topics({name: layout})
            except TopicAlreadyExistsError:
                log.debug("Another process created %s first", name)
            except KafkaError as error:
                if cause := permanent(error, settings, name, "create or describe"):
                    raise BrokerUnavailable(cause) from None
                raise
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            events, *others = (_describe(admin, name) for name in wanted)
            if events and all(others):
                return events
            time.sleep(0.1)
    raise BrokerUnavailable(f"Kafka at {settings.kafka} has no leader for some of Aftershock's partitions")


def topic_config(admin: Any, name: str) -> dict[str, str]:
    """Empty without the right to see it."""
    try:
        described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
    except KafkaError as error:
        log.info("Could not read the configuration of %s: %s", name, error)
        return {}
    return {key: entry["value"] for key, entry in described.get("topic", {}).get(name, {}).items()}


def retention_risks(settings: Settings) -> list[str]:
    """The events topic's settings that would let the broker discard what a rebuild needs."""
    try:
        with kafka_client(KafkaAdminClient, settings) as admin:
            config = topic_config(admin, settings.events_topic)
    except BrokerUnavailable:
        return []
    return [f"{key}={config[key]}" for key, safe in KEEPS_EVERYTHING.items() if config.get(key, safe) != safe]


def send_events(
    events: Iterable[Record], settings: Settings, timezone: str | None, territories: Mapping[str, str] | None = None
) -> int:
    """Return once the broker has acknowledged every record. Those of regions in `territories` go straight there."""
    ensure_topics(settings)
    headers = [(ORIGIN, b"send"), *([(TIMEZONE, timezone.encode())] if timezone else [])]
    failures: list[Exception] = []
    sent = 0
    with kafka_client(KafkaProducer, settings, acks="all", linger_ms=10, batch_size=60_000) as producer:
        for sent, event in enumerate(events, 1):
            territory = territories and not isinstance(event, Join) and territories.get(str(event.region))
            key, value = (territory or key_of(event)).encode(), msgspec.json.encode(event)
            marks = [*headers, (TERRITORY, key)] if territory else headers
            producer.send(settings.events_topic, value, key, marks).add_errback(failures.append)
            if sent % 10_000 == 0:  # The producer's buffer has no limit of its own.
                producer.flush()
            if failures:
                break
        producer.flush()
    if failures:
        cause = permanent(failures[0], settings, settings.events_topic, "write") or failures[0]
        raise BrokerUnavailable(f"Kafka did not take every event ({cause}). It is safe to send them all again.")
    return sent


def read_events_topic(
    settings: Settings, offsets: dict[int, int], since: float = 0, isolation: str = "read_committed"
) -> Iterator[Any]:
    """Its committed records, from `offsets` up to its present end. It moves `offsets` on, and creates no topic.

    A partition that is not in `offsets` is read from the time `since`, or from its start.
    """
    if (topic := describe_events_topic(settings)) is None:
        return
    options = {"auto_offset_reset": "earliest", "enable_auto_commit": False, "isolation_level": isolation}
    with kafka_client(KafkaConsumer, settings, fetch_max_wait_ms=50, **options) as consumer:
        parts = [TopicPartition(settings.events_topic, number) for number in range(topic.partitions)]
        consumer.assign(parts)
        if since and (new := [tp for tp in parts if tp.partition not in offsets]):
            last = consumer.end_offsets(new)
            found = consumer.offsets_for_times(dict.fromkeys(new, int(1000 * since)))
            offsets |= {tp.partition: found[tp].offset if found.get(tp) else last[tp] for tp in new}
        for tp in (tp for tp in parts if tp.partition in offsets):
            consumer.seek(tp, offsets[tp.partition])
        ends: dict[TopicPartition, int] = {}  # From the fetches: some brokers answer `end_offsets` wrongly.
        heard = time.monotonic()
        while any(tp not in ends or consumer.position(tp) < ends[tp] for tp in parts):
            for tp, records in consumer.poll(timeout_ms=100, max_records=10_000).items():
                yield from records
                offsets[tp.partition], heard = records[-1].offset + 1, time.monotonic()
            ends = {tp: end for tp in parts if (end := consumer.highwater(tp)) is not None} | ends
            if time.monotonic() - heard > _PATIENCE_SECONDS:
                if len(ends) < len(parts):
                    raise BrokerUnavailable(f"Kafka at {settings.kafka} did not give all of {settings.events_topic}")
                return  # The rest is behind a producer's open transaction.


def follow(
    settings: Settings, topic: str, *, from_start: bool, idle_seconds: float | None = None
) -> Iterator[list[bytes]]:
    """Yield each poll's messages, which may be none, until there have been none for `idle_seconds`."""
    ensure_topics(settings)
    reset = "earliest" if from_start else "latest"
    with kafka_client(KafkaConsumer, settings, auto_offset_reset=reset, enable_auto_commit=False) as consumer:
        consumer.assign([TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)])
        last = time.monotonic()
        while idle_seconds is None or time.monotonic() - last < idle_seconds:
            polled = consumer.poll(timeout_ms=200, max_records=5000).values()
            values = [record.value for records in polled for record in records if record.value]
            yield values
            last = time.monotonic() if values else last
