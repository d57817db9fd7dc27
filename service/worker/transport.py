"""Every override of Faust's and aiokafka's internals. Their versions are bounded for this module's sake.

Faust reads from the group's committed offsets, one message at a time, and acknowledges a message even when the
agent fails. Here, each partition says which offset it wants next, and the agent receives whole fetches that say
where they began. Faust's acknowledgements and buffers then decide nothing, so they cannot lose anything.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import faust
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.consumer import fetcher as aiokafka_fetcher
from aiokafka.errors import (
    BrokerResponseError,
    KafkaConnectionError,
    KafkaError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
    kafka_errors,
)
from aiokafka.record.memory_records import MemoryRecords
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from ..servers.batches import read_batches_here

log = logging.getLogger(__name__)

FETCH_WAIT_MS = 20
HEARTBEAT_SECONDS = 0.5
GROUP_COMMIT_SECONDS = 2.0
BOOTSTRAP_RETRY_SECONDS = 0.5
REFUSED_RETRY_SECONDS = 2.0

# aiokafka knows no code this high, and would call each an unknown error.
for _code, _name in ((81, "GroupMaxSizeReachedError"), (87, "InvalidRecordError")):
    kafka_errors.setdefault(_code, type(_name, (BrokerResponseError,), {"errno": _code}))


@dataclass(frozen=True)
class Fetched:
    """All of a partition's records from offset `start` up to `end`; offsets may have gaps.

    One comes every heartbeat even with no records. `newest` is the partition's last offset plus one as the
    broker reported it, no earlier than `polled`; both are None until the broker has answered. It counts the
    records that wait behind a producer's open transaction. `out_of_range` means
    that the broker does not have `start`.
    """

    partition: int
    start: int
    end: int
    records: Sequence[ConsumerRecord] = ()
    newest: int | None = None
    polled: float | None = None
    out_of_range: bool = False


class Reader(Protocol):
    wanted: int | None
    """The offset to fetch from, or None while busy. The consumer resets it when it delivers."""


class FetchSchema(faust.Schema[Any, Any]):
    """Nothing is decoded by Faust, where one malformed value would hang the stream."""

    def loads_key(self, app: Any, message: Any, **options: Any) -> Any:
        return None

    def loads_value(self, app: Any, message: Any, **options: Any) -> Any:
        return message.value


def _bootstrap_patiently(client: Any, stopping: Callable[[], bool]) -> None:
    """aiokafka tries its first connection once, so a broker that restarts just then would end the worker."""
    once = client.bootstrap

    async def bootstrap() -> None:
        while True:
            try:
                await once()
                return
            except KafkaConnectionError:
                if stopping():
                    raise
                await asyncio.sleep(BOOTSTRAP_RETRY_SECONDS)

    client.bootstrap = bootstrap


class PatientProducer(driver.Producer):
    def _new_producer(self, transactional_id: str | None = None) -> Any:
        producer = super()._new_producer(transactional_id)
        _bootstrap_patiently(producer.client, lambda: self.should_stop)
        return producer


class FetchThread(driver.AIOKafkaConsumerThread):
    app: "FetchApp"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._assignment: object = None
        self._positions: dict[TopicPartition, int] = {}
        self._reported: dict[TopicPartition, float] = {}
        self._answered: dict[TopicPartition, tuple[int | None, int | None]] = {}
        self._told_group: dict[TopicPartition, int] = {}
        self._telling: asyncio.Task[None] | None = None

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS  # Faust fixes it at 1,500, and each event would wait for it.
        consumer._isolation_level = "read_committed"  # Events of an aborted transaction did not happen.
        read_batches_here(aiokafka_fetcher, MemoryRecords, self.app.max_batch_bytes)
        _bootstrap_patiently(consumer._client, lambda: self.should_stop)
        return consumer

    async def on_start(self) -> None:
        try:
            await super().on_start()
        except KafkaConnectionError:
            if not self.should_stop:
                raise
        else:
            self._ensure_consumer()._coordinator._push_error_to_user = self._group_refused

    async def _group_refused(self, error: KafkaError) -> None:
        """aiokafka would wait to raise this from a fetch, and none is made before the group is joined."""
        self.app.refused(error)
        await asyncio.sleep(REFUSED_RETRY_SECONDS)
        self._ensure_consumer()._coordinator.request_rejoin()

    async def fetch(self, topic: str, wanted: Mapping[int, int], timeout: float) -> list[Fetched]:
        """Runs on the consumer's thread, so nothing moves a position between the seek and the fetch."""
        consumer = self._ensure_consumer()
        assignment = self._settled_assignment()
        if assignment is None:
            await asyncio.sleep(timeout)
            return []
        if assignment is not self._assignment:
            self._assignment, self._positions, self._told_group = assignment, {}, {}
        starts = {tp: at for number, at in wanted.items() if (tp := TopicPartition(topic, number)) in assignment.tps}
        for tp, offset in starts.items():
            if self._positions.get(tp) != offset:
                consumer.seek(tp, offset)
                self._positions[tp] = offset
        try:
            if not starts:
                await asyncio.sleep(timeout)
            records = await consumer.getmany(*starts, timeout_ms=1000 * timeout) if starts else {}
        except OffsetOutOfRangeError as error:
            self._positions.clear()
            return [
                Fetched(tp.partition, at, at, out_of_range=True) for tp, at in starts.items() if tp in error.args[0]
            ]
        except NoOffsetForPartitionError:  # A rebalance came during the fetch, and the seek is gone.
            self._positions.clear()
            return []
        except KafkaError as error:
            self.app.refused(error)
            self._positions.clear()
            await asyncio.sleep(BOOTSTRAP_RETRY_SECONDS)
            return []
        if self._settled_assignment() is not assignment:
            return []
        self._tell_group(starts)
        found, now = [], time.monotonic()
        for tp, start in starts.items():
            state = assignment.state_value(tp)
            self._positions[tp] = end = state.position
            polled = self._asked_after(tp, state.timestamp)
            if end != start or now - self._reported.get(tp, 0) > HEARTBEAT_SECONDS:
                self._reported[tp] = now
                found.append(Fetched(tp.partition, start, end, records.get(tp, ()), state.highwater, polled))
        return found

    def _asked_after(self, tp: TopicPartition, answered_ms: int | None) -> float | None:
        """When the answer before the latest was read, since the latest was asked for after that.

        The latest's own time is no bound: a starved or paused worker reads it long after the broker gave it.
        """
        before, latest = self._answered.get(tp, (None, None))
        if answered_ms != latest:
            self._answered[tp] = before, latest = latest, answered_ms
        return before / 1000 if before else None

    def _settled_assignment(self) -> Any:
        subscriptions = self._ensure_consumer()._subscription
        return None if subscriptions.reassignment_in_progress else subscriptions.subscription.assignment

    def _tell_group(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Copy offsets to the consumer group now and then, for tools that watch lag. They are never read back."""
        news = {tp: offset for tp, offset in offsets.items() if self._told_group.get(tp) != offset}

        async def tell() -> None:
            try:
                await self._ensure_consumer().commit(news)
                self._told_group.update(news)
            except KafkaError as error:
                log.debug("The consumer group's offsets were not updated: %r", error)
            await asyncio.sleep(GROUP_COMMIT_SECONDS)

        if news and (self._telling is None or self._telling.done()):
            self._telling = asyncio.create_task(tell())

    async def on_thread_stop(self) -> None:
        if self._telling:
            self._telling.cancel()
        await super().on_thread_stop()

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's alarm for offsets that it has not committed: it commits none here."""


class FetchConsumer(driver.Consumer):
    app: "FetchApp"
    _thread: FetchThread

    def _new_consumer_thread(self) -> FetchThread:
        return FetchThread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """Faust would seek to the group's offsets after a rebalance. Ours are in Redis."""

    async def _drain_messages(self, fetcher: Any) -> None:
        topic, readers = self.app.fetched_topic, self.app.readers
        while not (self.should_stop or fetcher.should_stop):
            wanted = {number: reader.wanted for number, reader in readers.items() if reader.wanted is not None}
            if not wanted or not self.flow_active:
                await asyncio.sleep(0.002 if readers else 0.05)
                continue
            timeout = 0.1 if len(wanted) == len(readers) else 0.005  # A busy partition will soon want more.
            for fetched in await self._thread.call_thread(self._thread.fetch, topic, wanted, timeout):
                if self.flow_active and (reader := readers.get(fetched.partition)):
                    reader.wanted = None
                    await self.callback(self._carrying(TP(topic, fetched.partition), fetched))

    def _carrying(self, tp: TP, fetched: Any) -> ConsumerMessage:
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            tp.topic,
            tp.partition,
            fetched.start,
            0,
            0,
            None,
            None,
            fetched,
            None,
            0,
            0,
            tp,
            generation_id=generation,
        )

    def track_message(self, message: Any) -> None:
        """Faust would hold a rebalance up until it saw an acknowledgement."""


class FetchTransport(driver.Transport):
    Consumer = FetchConsumer
    Producer = PatientProducer


class FetchApp(faust.App):
    """An app whose agent on `fetched_topic` receives one `Fetched` at a time for each of `readers`."""

    fetched_topic: str
    readers: Mapping[int, Reader]
    max_batch_bytes: int
    refused: Callable[[KafkaError], None]
    """Called on the consumer's thread whenever joining or fetching fails. Both are tried again."""

    def _create_directories(self) -> None:
        """Faust would make a folder for tables in the working directory, which may be read-only. There are none."""

    def _new_transport(self) -> FetchTransport:
        return FetchTransport(self.conf.broker_consumer, self)

    def _new_producer_transport(self) -> FetchTransport:
        return FetchTransport(self.conf.broker_producer, self)
