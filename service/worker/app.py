"""The worker: a Faust app that gives each assigned partition to a runner."""

import asyncio
import logging
import math
import signal
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.types import TP
from mode import CrashingSupervisor
from redis.exceptions import NoPermissionError, ResponseError

from ...state.shared_store import SharedStore
from ...state.store import REDIS_FAILURES, Outgoing, Store, UnknownFormat
from ..engine.refits import Job, Result
from ..errors import UserError
from ..servers.redis_client import connect, explained, may_evict, without_secrets
from ..servers.refusals import permanent
from ..servers.topics import (
    BrokerUnavailable,
    TopicInfo,
    describe_events_topic,
    ensure_topics,
    in_background,
    retention_risks,
    tls_context,
)
from ..settings import Settings
from ..web.routing import Backend
from ..web.server import serving
from .copies import Copies
from .metrics import Metrics
from .partition import RETRY_SECONDS, PartitionRunner, WorkerServices
from .pooled_tail import PooledTail
from .publisher import Publisher
from .refit_processes import RefitProcesses
from .transport import FetchApp, Fetched, FetchSchema
from .warm_up import is_cold, warm_up, warm_up_refits
from .webhooks import Webhooks

log = logging.getLogger(__name__)

RECORDS_PER_FETCH = 2000
FINISH_SECONDS = 4.0
WATCH_SECONDS = 5.0
POOLING_SECONDS = 10.0


class Worker:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self._settings, self._redis_url = settings, redis_url
        self._redis = connect(redis_url)
        self._runners: dict[int, PartitionRunner] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._stop = asyncio.Event()
        self._failure: BaseException | None = None
        self._troubles = {"kafka": "not connected yet", "redis": "not connected yet"}
        self._joined = False
        self._refusal, self._refused_at = "", -math.inf
        self._topic: TopicInfo | None = None
        self._metrics = Metrics(settings, self._runners.values, lambda: not self._unready())
        self._pool = RefitProcesses(settings.refit_processes, settings.refit_timeout_seconds)
        self._app = self._faust_app()
        self._publisher = Publisher(self._app, settings)
        self._services = WorkerServices(
            settings,
            Store(self._redis, settings.redis_prefix),
            SharedStore(self._redis, settings.redis_prefix),
            self._metrics,
            lambda job: self._pool.see_through(job, self._refit_set_back),
            self._publisher.publish,
            self._describe_topic,
            self._earliest_offset,
            Copies(settings),
            self._redis.failed,
        )

    def _refit_set_back(self, job: Job, result: Result) -> None:
        log.warning("A %s refit will be tried again: %s", job.model, result.cause)
        self._metrics.refit_retries.labels(job.model).inc()

    def _faust_app(self) -> FetchApp:
        settings = self._settings
        app = FetchApp(
            settings.group,
            broker=[f"kafka://{address}" for address in settings.kafka.split(",")],
            broker_credentials=_credentials(settings),
            agent_supervisor=CrashingSupervisor,
            broker_session_timeout=settings.session_timeout_seconds,
            broker_heartbeat_interval=min(settings.session_timeout_seconds / 12, 3),
            broker_request_timeout=max(30.0, settings.session_timeout_seconds),
            broker_rebalance_timeout=25.0,
            broker_max_poll_records=RECORDS_PER_FETCH,
            consumer_auto_offset_reset="none",  # A missing offset must be an error, never a silent jump.
            consumer_metadata_max_age_ms=10_000,
            producer_acks=-1,
            producer_max_batch_size=256_000,
            producer_request_timeout=15.0,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        app.fetched_topic, app.readers = settings.events_topic, self._runners
        app.max_batch_bytes, app.refused = settings.max_batch_bytes, self._refused
        app.on_partitions_revoked.connect(self._revoked)
        app.on_partitions_assigned.connect(self._assigned)

        async def incidents(fetches: faust.StreamT[Fetched]) -> None:
            async for fetched in fetches:
                if runner := self._runners.get(fetched.partition):
                    runner.deliver(fetched)

        app.agent(app.topic(settings.events_topic, schema=FetchSchema(), acks=False))(incidents)
        return app

    def _refused(self, error: KafkaError) -> None:
        cause = permanent(error, self._settings, self._settings.events_topic, "read")
        text = cause or f"reading failed: {error!r}"
        if text != self._refusal or time.monotonic() - self._refused_at > WATCH_SECONDS:
            log.log(logging.ERROR if cause else logging.WARNING, "Kafka: %s; trying again", text)
        self._refusal, self._refused_at = text, time.monotonic()

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT, or until something fails that waiting will not mend."""
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        settings, store, shared = self._settings, self._services.store, self._services.shared
        checks = self._unhealthy, self._unready, self._stop.is_set
        webhooks = Webhooks(settings, shared, self._metrics, lambda: 0 in self._runners, store)
        async with serving(Backend(settings, store, shared, self._metrics.registry, *checks, self._send)) as address:
            log.info("The console, the API and the metrics are at %s", address)
            background = [
                self._guarded(work)
                for work in (self._watch_redis(), self._consume(), self._pool_regions(), webhooks.run())
            ]
            await self._stop.wait()
            log.info("Stopping")
            for task in background:
                task.cancel()
            await self._revoked()
            self._pool.close()
            if self._app.started:
                await self._app.stop()
        await self._redis.aclose()
        if isinstance(self._failure, UnknownFormat):
            raise UserError(str(self._failure))
        if self._failure:
            raise self._failure

    async def _send(self, messages: Sequence[Outgoing]) -> None:
        while not self._joined:
            await asyncio.sleep(0.05)
        await self._publisher.publish(messages)

    def _guarded(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A task that dies takes the worker with it, so that nothing stops unnoticed."""

        def done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._failure = self._failure or task.exception()
                self._stop.set()

        task = asyncio.create_task(work)
        task.add_done_callback(done)
        return task

    def _unhealthy(self) -> list[str]:
        """What a restart might mend. An outage of Kafka or Redis is not that."""
        failure = self._failure or self._app.crash_reason
        return [f"failed: {type(failure).__name__}"] if failure else []

    def _unready(self) -> list[str]:
        problems = self._unhealthy() + [f"{server}: {trouble}" for server, trouble in self._troubles.items()]
        if self._stop.is_set():
            problems.append("stopping")
        elif not self._joined or self._app.rebalancing:
            problems.append("joining the consumer group")
        refusals = [self._refusal] if time.monotonic() - self._refused_at < WATCH_SECONDS else []
        problems += [f"kafka: {cause}" for cause in (*refusals, *self._publisher.problems())]
        return problems + [f"partition {n}: {why}" for n, runner in self._runners.items() if (why := runner.problem())]

    def _note(self, server: str, trouble: str | None) -> None:
        if trouble is None:
            self._troubles.pop(server, None)
        elif self._troubles.get(server) != trouble:
            self._troubles[server] = trouble
            log.warning("%s; trying again", trouble)

    async def _watch_redis(self) -> None:
        may_ask = True
        while True:
            try:
                async with asyncio.timeout(WATCH_SECONDS):
                    await self._redis.follow()
                    may_ask = may_ask and await self._require_no_eviction()
            except REDIS_FAILURES as error:
                self._note("redis", f"Redis at {without_secrets(self._redis_url)} failed: {explained(error)}")
            else:
                self._note("redis", None)
            await asyncio.sleep(RETRY_SECONDS)

    async def _require_no_eviction(self) -> bool:
        """Returns whether Redis would say."""
        try:
            memories = await self._redis.info_of_each("memory")
        except ResponseError as error:
            if not isinstance(error, NoPermissionError) and "unknown command" not in str(error):
                raise
            log.warning("This user may not run INFO. See for yourself that Redis's maxmemory-policy is noeviction")
            return False
        if any(map(may_evict, memories)):
            raise UserError("Redis may evict part of the state; set its maxmemory-policy to noeviction")
        return True

    async def _pool_regions(self) -> None:
        pooled = PooledTail(self._services)
        while "tail" not in self._settings.disable:
            await asyncio.sleep(POOLING_SECONDS)
            if 0 in self._runners and not any(runner.is_behind() for runner in self._runners.values()):
                with suppress(*REDIS_FAILURES):  # `_watch_redis` reports it.
                    await pooled.refresh()

    def _warm_up(self) -> None:
        if is_cold():
            self._pool.start_with(partial(warm_up_refits, self._settings.disable))
        warm_up(self._settings)

    async def _consume(self) -> None:
        """Start Faust once Kafka is there, then watch that it lives and that the topic stays the same topic."""
        settings = self._settings
        warming = asyncio.create_task(asyncio.to_thread(self._warm_up))
        while self._topic is None:
            try:
                self._topic = await in_background(ensure_topics, settings)
            except BrokerUnavailable as error:
                self._note("kafka", str(error))
                await asyncio.sleep(RETRY_SECONDS)
        self._note("kafka", None)
        if risks := await in_background(retention_risks, settings):
            log.warning(
                "%s has %s: Redis cannot be rebuilt once events expire",
                settings.events_topic,
                ", ".join(risks),
            )
        await warming
        await self._app.start()
        while not self._app.crashed:
            await self._app.sleep(WATCH_SECONDS)
            if not any(runner.needs_copies() for runner in self._runners.values()):
                self._services.copies.forget()
            try:
                found = await in_background(describe_events_topic, settings)
            except BrokerUnavailable as error:
                self._note("kafka", str(error))
                continue
            self._note("kafka", None if found else f"{settings.events_topic} is missing or has no leader")
            if found and found.id != self._topic.id:
                raise UserError(
                    f"{settings.events_topic} was replaced by a different topic of the same name. Events may be "
                    "missing, so the worker has stopped. To go on with the new one, start it once with --accept-gap."
                )
        raise UserError(f"the Kafka consumer failed: {self._app.crash_reason!r}")

    def _describe_topic(self) -> TopicInfo:
        """The consumer's count of partitions is the fresher; every worker must see the same one after a wipe."""
        assert self._topic is not None
        known = self._app.consumer.topic_partitions(self._settings.events_topic)
        return self._topic._replace(partitions=max(self._topic.partitions, known or 0))

    async def _earliest_offset(self, partition: int) -> int:
        try:
            found = await self._app.consumer.earliest_offsets(TP(self._settings.events_topic, partition))
        except KafkaError as error:
            raise BrokerUnavailable(f"Kafka did not say where the partition begins: {error!r}") from None
        return next(iter(found.values()))

    async def _assigned(self, *arguments: Any, **_: Any) -> None:
        _app, partitions = arguments
        await self._revoked()
        if self._stop.is_set():
            return
        for number in sorted(tp.partition for tp in partitions):
            runner = self._runners[number] = PartitionRunner(number, self._services)
            self._tasks[number] = self._guarded(runner.run())
        self._joined = True
        log.info("Assigned partitions: %s", ", ".join(map(str, self._runners)) or "none")

    async def _revoked(self, *_: object, **__: object) -> None:
        tasks = list(self._tasks.values())
        for runner in self._runners.values():
            runner.stop()
        self._joined = False
        self._runners.clear()
        self._tasks.clear()
        if tasks:
            _done, unfinished = await asyncio.wait(tasks, timeout=FINISH_SECONDS)
            for task in unfinished:
                task.cancel()
            await asyncio.wait(tasks)


def _credentials(settings: Settings) -> Any:
    context = tls_context(settings)
    if settings.kafka_sasl:
        login = {"username": settings.kafka_username, "password": settings.kafka_password}
        return faust.SASLCredentials(**login, mechanism=settings.kafka_sasl, ssl_context=context)
    return context and faust.SSLCredentials(context)


def serve(settings: Settings, redis_url: str) -> None:
    async def main() -> None:
        await Worker(settings, redis_url).run()

    asyncio.run(main())
