"""One partition's life on a worker: claim it, load it, then fetch, commit and publish until it is revoked."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from ...state.region import Outcome, is_territory
from ...state.shared_store import SharedStore
from ...state.store import REDIS_FAILURES, Fenced, Lease, Outgoing, Store
from ..contract.messages import Notice
from ..engine import Arrival, Engine, Tick
from ..engine.keys import Keys
from ..engine.refits import Submit
from ..errors import UserError
from ..servers.redis_client import explained
from ..servers.topics import BrokerUnavailable, TopicInfo, partition_of
from ..settings import Settings
from .copies import Copies
from .intake import LOG_APPEND_TIME, Source, admit, forwarded, rejected
from .metrics import Metrics
from .publisher import SILENT_BROKER_SECONDS
from .region_names import similar_regions
from .transport import Fetched

log = logging.getLogger(__name__)

TICK_GRACE_SECONDS = 2.0
"""An idle partition's clock runs this far behind, so that it never passes a record that is on its way."""

RETRY_SECONDS = 1.0
CHECK_SECONDS = 1.0
REFIT_PATIENCE_SECONDS = 5.0
"""A region whose day needs a refit is waited for this long, and then set aside so that the others can go on."""


@dataclass(frozen=True)
class WorkerServices:
    """What all of a worker's partitions share."""

    settings: Settings
    store: Store
    shared: SharedStore
    metrics: Metrics
    submit: Submit
    publish: Callable[[Sequence[Outgoing]], Awaitable[None]]
    describe_topic: Callable[[], TopicInfo]
    earliest_offset: Callable[[int], Awaitable[int]]
    copies: Copies
    redis_failed: Callable[[BaseException], Awaitable[None]]


class _Stopped(Exception):
    pass


def _read_to(engine: Engine, offset: int) -> None:
    progress = engine.state.progress
    progress.offset, progress.read_to = (progress.offset, offset) if engine.waiting else (offset, None)


def _follow_backlogs(engine: Engine) -> None:
    """Move the offset up to the first record that is still waiting."""
    if engine.waiting and all(engine.waiting.values()):
        engine.state.progress.offset = min(Source(*one.first()[0].source).offset for one in engine.waiting.values())


class PartitionRunner:
    """Memory is a copy of Redis. Whenever the two may differ, the runner claims the partition again and reloads."""

    def __init__(self, number: int, services: WorkerServices) -> None:
        self.number = number
        self.wanted: int | None = None
        self.engine: Engine | None = None
        self.lag = 0
        self.outbox_depth = 0
        self._services = services
        self._inbox = asyncio.Queue[Fetched | None]()
        self._stopping = False
        self._trouble: str | None = "loading its state"
        self._heard = self._checked = self._redis_time = 0.0
        self._homes = 1
        self._diverted: list[Outgoing] = []
        self._waiting_since: list[float] = []
        self._unchanged = 0
        self._named: set[str] = set()
        self._backlog_ends: int | None = None
        self._knows_copies = self._producers_time = False
        self._held_since: float | None = None
        self._first_record: Any = None

    def deliver(self, fetched: Fetched) -> None:
        self._inbox.put_nowait(fetched)

    def stop(self) -> None:
        """Finish the step in hand. Cancelling is as safe, but may publish that step's messages twice."""
        self._stopping = True
        self._inbox.put_nowait(None)

    def is_behind(self) -> bool:
        return self.lag > 0 or (self.engine is not None and bool(self.engine.waiting))

    def needs_copies(self) -> bool:
        return self._first_record is not None

    def problem(self) -> str | None:
        if self._trouble is None and self.wanted is not None and time.time() - self._heard > SILENT_BROKER_SECONDS:
            return "Kafka is not answering fetches"
        return self._trouble

    async def run(self) -> None:
        with suppress(_Stopped):
            while not self._stopping:
                try:
                    await self._own()
                except Fenced:
                    self._services.metrics.reloads.labels("fenced").inc()
                    self._report("Redis was wiped or rolled back, or another worker took over; reloading")
                except REDIS_FAILURES as error:
                    self._services.metrics.reloads.labels("redis_error").inc()
                    self._report(f"Redis failed: {explained(error)}")
                    await self._services.redis_failed(error)
                except BrokerUnavailable as error:
                    self._report(str(error))
                self.engine = self.wanted = None
                await asyncio.sleep(RETRY_SECONDS)

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("Partition %d: %s", self.number, trouble)
        self._trouble = trouble

    async def _own(self) -> None:
        topic = self._services.describe_topic()
        lease = await self._services.store.claim(self.number)
        self._homes = await self._services.store.home_partitions(
            self._services.settings.home_partitions or topic.partitions
        )
        if self.number == self._homes and self._services.settings.home_partitions != self._homes:
            log.warning(
                "Partitions were added. Set home_partitions = %d, so that a rebuild moves no region", self._homes
            )
        state = await lease.read()
        if self._homes > topic.partitions:
            raise UserError(
                f"the state in Redis is of a different topic, with {self._homes} partitions. Create "
                f"{self._services.settings.events_topic} with at least as many, or start with a new redis_prefix."
            )
        if replaced := state.progress.topic_id not in (None, topic.id):
            self._accept_gap("is a different topic from the one that the state in Redis was read from")
            state.progress.offset, state.progress.read_to = 0, None
        state.progress.topic_id = topic.id
        self.engine = engine = await asyncio.to_thread(
            Engine, state, self._services.settings, self._services.submit, may_defer=True, is_here=self._is_here
        )
        self._diverted, self._waiting_since, self._unchanged = [], [], 0
        self._backlog_ends, self._knows_copies, self._first_record = None, False, None
        self._named = set(state.alone_or_member())
        alone = (name for name in self._named if not state.regions[name].header.territory)
        if waiting := sorted(name for name in alone if self._services.settings.territory_of(name)):
            log.warning(
                "%s ran before its territory was set, and stays alone until `aftershock join`", ", ".join(waiting)
            )
        await similar_regions(self._services.shared, self._named, ())
        await self._publish(lease, await lease.outbox())
        if replaced:  # Remember the new topic now: it may stay idle.
            await self._commit(engine, lease)
        await self._check(lease)
        self._heard, self._trouble = time.time(), None
        while True:
            fetched = await self._next_fetch(engine)
            if fetched.out_of_range:
                await self._skip_gap(engine)
                await self._commit(engine, lease)
            else:
                await self._process(engine, lease, fetched)

    def _is_here(self, territory: str) -> bool:
        return partition_of(territory, self._homes) == self.number

    async def _next_fetch(self, engine: Engine) -> Fetched:
        """Ask again after a pause, so that a fetch dropped on its way costs time and nothing else."""
        offset, asked = engine.state.progress.next_offset, -math.inf
        while not self._stopping:
            if time.monotonic() - asked >= 2 * RETRY_SECONDS:
                self.wanted, asked = offset, time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(0.01 if engine.waiting else 2 * RETRY_SECONDS):
                    fetched = await self._inbox.get()
                if fetched and fetched.start == offset:
                    return fetched
                asked = -math.inf
            if engine.can_resume():
                return Fetched(self.number, offset, offset)
        raise _Stopped

    def _now(self) -> float:
        """The earlier of this machine's time and Redis's. A closed day cannot be reopened, so both must agree."""
        return min(time.time(), self._redis_time + time.monotonic() - self._checked)

    async def _check(self, lease: Lease) -> None:
        self._redis_time, self._checked = await lease.check(), time.monotonic()

    async def _process(self, engine: Engine, lease: Lease, fetched: Fetched) -> None:
        self._heard = max(fetched.polled or 0, self._heard)
        if fetched.newest is not None:
            self.lag = max(fetched.newest - fetched.start, 0)
        self._warn_of_producers(fetched)
        for refit in engine.run(self._inputs(engine, fetched)):
            await self._commit(engine, lease)
            if self._stopping:
                raise _Stopped
            if refit:
                await asyncio.wait([asyncio.wrap_future(refit)], timeout=REFIT_PATIENCE_SECONDS)
        progress = engine.state.progress
        behind = progress.read_to is not None
        _read_to(engine, progress.next_offset)
        if fetched.end > fetched.start or engine.state.touched or (behind and progress.read_to is None):
            await self._commit(engine, lease)
            self.lag = max(self.lag - (fetched.end - fetched.start), 0)
        if fetched.records:  # The time that they took is not Kafka's silence.
            self._heard = time.time()
        if time.monotonic() - self._checked > CHECK_SECONDS:  # An idle partition must notice a wipe too.
            await self._check(lease)

    def _warn_of_producers(self, fetched: Fetched) -> None:
        if fetched.records and fetched.records[0].timestamp_type != LOG_APPEND_TIME and not self._producers_time:
            self._producers_time = True
            log.warning(
                "Partition %d: its records have CreateTime, so the producers' clocks say when events arrived and when "
                "days end. Set message.timestamp.type=LogAppendTime on %s",
                self.number,
                self._services.settings.events_topic,
            )
        if fetched.end > fetched.start or not self.lag:
            self._held_since = None
        elif time.monotonic() - (since := self._held_since or time.monotonic()) < SILENT_BROKER_SECONDS:
            self._held_since = since
        else:
            self._held_since = math.inf
            log.warning("Partition %d: %d records wait behind a producer's open transaction", self.number, self.lag)

    def _inputs(self, engine: Engine, fetched: Fetched) -> Iterator[Arrival | Tick]:
        """The offset moves past a record only when the engine has finished with it and asks for the next."""
        now, keys = self._now(), Keys(engine.state.keys, self._services.settings)
        if fetched.records and self._backlog_ends is None:
            self._backlog_ends, self._first_record = fetched.newest, fetched.records[0]
        for record in fetched.records:
            admitted = admit(record, self._services.settings, self._homes, now, keys, engine.state)
            for arrival in admitted.arrivals:
                yield arrival
                self._waiting_since.append(record.timestamp / 1000)
            keys.remember(admitted.reading)
            for arrival, part in engine.take_transfers():  # Now, to go ahead of the region's later records.
                home = partition_of(part.territory, self._homes)
                self._diverted.append(forwarded(part, Source(*arrival.source), home, None, None))
            self._diverted += admitted.diverted
            self._unchanged += not (admitted.arrivals or admitted.diverted)
            _read_to(engine, record.offset + 1)
        _read_to(engine, fetched.end)
        caught_up = fetched.newest is not None and fetched.end >= fetched.newest
        if self._services.settings.clock == "wall" and fetched.polled and caught_up:
            yield Tick(min(fetched.polled, now) - TICK_GRACE_SECONDS)

    async def _commit(self, engine: Engine, lease: Lease) -> None:
        """The steps, in order. A crash before the second repeats the work; after it, the publishing."""
        # 1. Collect what the engine and the intake have to say.
        output, diverted, waiting_since = engine.take_output(), self._diverted, self._waiting_since
        self._diverted, self._waiting_since = [], []
        source, new = self._services.settings.source, engine.state.touched - self._named
        new = {name for name in new if not is_territory(name)}
        self._named |= new
        self._named -= engine.state.erased
        output.messages += await similar_regions(self._services.shared, new, engine.state.erased)
        diverted += [rejected(one.arrival.source, one.reason, one.cause, source) for one in output.refusals]
        messages = await self._not_yet_copied(diverted) + [message.outgoing(source) for message in output.messages]
        _follow_backlogs(engine)
        # 2. State, seen ids, offset and outbox go to Redis at once, unless this worker has been fenced.
        await lease.commit(engine.state, messages)
        diversions = Counter(Outcome.FORWARDED if one.topic == "events" else Outcome.REJECTED for one in diverted)
        diversions[Outcome.SUPERSEDED], self._unchanged = self._unchanged, 0
        self._services.metrics.committed(output.outcomes + diversions, output.refits)
        self._services.metrics.noticed(one.data for one in output.messages if isinstance(one.data, Notice))
        if engine.state.progress.next_offset >= (self._backlog_ends or math.inf):
            self._first_record = None
        # 3. The outbox goes to Kafka, then to the feed and the alert log, and is cleared once all have it.
        await self._publish(lease, messages)
        self._services.metrics.published(messages, waiting_since)

    async def _not_yet_copied(self, diverted: list[Outgoing]) -> list[Outgoing]:
        """Redis may be behind the topic. A record that came after this worker took the partition cannot have a copy."""
        if self._first_record is None or not any(one.topic == "events" for one in diverted):
            return diverted
        if not self._knows_copies:
            await self._services.copies.read_from(self._first_record)
            self._knows_copies, self._heard = True, time.time()
        return [one for one in diverted if one.topic != "events" or not self._services.copies.holds(one)]

    async def _publish(self, lease: Lease, messages: Sequence[Outgoing]) -> None:
        self.outbox_depth = len(messages)
        if messages:
            await self._services.publish(messages)
            alerts = [
                (msgspec.json.decode(one.value)["id"], bytes(one.value)) for one in messages if one.audience == "alerts"
            ]
            await self._services.shared.announce(
                [bytes(one.value) for one in messages if one.audience != "nobody"], alerts
            )
            await lease.clear_outbox()
        self.outbox_depth = 0

    async def _skip_gap(self, engine: Engine) -> None:
        progress = engine.state.progress
        earliest = await self._services.earliest_offset(self.number)
        wanted = progress.next_offset
        if earliest > wanted:
            self._accept_gap(f"no longer holds offsets {wanted} to {earliest - 1} of partition {self.number}")
        else:
            self._accept_gap(
                f"ends before offset {wanted} of partition {self.number}, where the state in Redis stands: "
                "it was truncated, or is a different topic of the same name"
            )
        progress.offset, progress.read_to = earliest, None

    def _accept_gap(self, what: str) -> None:
        settings = self._services.settings
        if not settings.accept_gap:
            raise UserError(
                f"{settings.events_topic} {what}. Events may be missing, so the worker has stopped. To go on with "
                "what there is, start it once with --accept-gap; sending the history again fills a gap."
            )
        log.warning("%s %s. Going on, as accept_gap is set.", settings.events_topic, what)
        self._services.metrics.gaps.inc()
