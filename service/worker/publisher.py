"""From the outbox to Kafka, at least once."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Sequence

import faust
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from ...state.store import Outgoing
from ..settings import Settings

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class Publisher:
    def __init__(self, app: faust.App, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._waiting_since: dict[object, float] = {}

    def longest_wait(self) -> float:
        now = time.monotonic()
        return now - min(self._waiting_since.values(), default=now)

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Return when the broker has acknowledged every message, however long that takes."""
        self._waiting_since[ticket := object()] = time.monotonic()
        try:
            while failure := await self._attempt(messages):
                log.warning("Kafka did not take %d messages (%r); trying again", len(messages), failure)
                await asyncio.sleep(RETRY_SECONDS)
        finally:
            del self._waiting_since[ticket]

    async def _attempt(self, messages: Sequence[Outgoing]) -> BaseException | None:
        deliveries, failure = [], None
        try:
            for message in messages:
                deliveries.append(await self._queue(message))
        except (ProducerSendError, KafkaError) as error:
            failure = error
        results = await asyncio.gather(*deliveries, return_exceptions=True)
        return next((result for result in results if isinstance(result, BaseException)), failure)

    async def _queue(self, message: Outgoing) -> Awaitable[object]:
        """Faust's `send` returns once a message is queued. What it returns is the delivery."""
        headers = [(name, value.encode()) for name, value in message.headers]
        if message.topic != "events":
            headers.append(("content-type", b"application/cloudevents+json"))
        key = None if message.key is None else message.key.encode()
        topic = self._settings.topic(message.topic)
        return await self._app.producer.send(topic, key, bytes(message.value), message.partition, None, headers)
