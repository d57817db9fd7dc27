"""From the outbox to Kafka, at least once."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass

import faust
import msgspec
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from ...state.store import Outgoing
from ..servers.refusals import permanent
from ..settings import Settings

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
SILENT_BROKER_SECONDS = 10.0
WINDOW_BYTES = 200_000
"""Sent before waiting for the answers. It fits one batch, so that a failed message is not overtaken by the next."""

_RECORD_OVERHEAD = 100
_TOO_LARGE, _INVALID = (10, 18), (2, 87)


@dataclass(eq=False)
class _Wait:
    since: float
    cause: str | None = None


def _take(waiting: deque[Outgoing], room: int) -> list[Outgoing]:
    """As many as fit, and at least one."""
    taken: list[Outgoing] = []
    while waiting and ((room := room - len(waiting[0].value) - _RECORD_OVERHEAD) >= 0 or not taken):
        taken.append(waiting.popleft())
    return taken


class Publisher:
    """Only what Kafka has not acknowledged is sent again. Each topic goes on whatever the others do."""

    def __init__(self, app: faust.App, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._waits: set[_Wait] = set()
        self._needs_keys: set[str] = set()

    def longest_wait(self) -> float:
        now = time.monotonic()
        return now - min((wait.since for wait in self._waits), default=now)

    def problems(self) -> list[str]:
        silent = ["not acknowledging messages"] * (self.longest_wait() > SILENT_BROKER_SECONDS)
        return sorted({wait.cause for wait in self._waits if wait.cause}) or silent

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Return when the broker has acknowledged every message, however long that takes."""
        roles = dict.fromkeys(message.topic for message in messages)
        await asyncio.gather(*(self._drain(deque(one for one in messages if one.topic == role)) for role in roles))

    async def _drain(self, waiting: deque[Outgoing]) -> None:
        topic, window, said = self._settings.topic(waiting[0].topic), WINDOW_BYTES, None
        self._waits.add(wait := _Wait(time.monotonic()))
        try:
            while waiting:
                sent, keyed = _take(waiting, window), topic in self._needs_keys
                failed, error = await self._attempt(sent)
                waiting.extendleft(reversed(failed))
                code = getattr(error, "errno", None)
                if error is None:
                    wait.since, wait.cause = time.monotonic(), None
                elif code in _TOO_LARGE and len(sent) > 1:  # The topic limits a batch, and not only a message.
                    window //= 2
                elif code in _INVALID and failed[0].key is None and not keyed:
                    log.warning("%s takes no message without a key; is it compacted? Each is keyed by its id", topic)
                    self._needs_keys.add(topic)
                else:
                    wait.cause = permanent(error, self._settings, topic, "write")
                    if said != (said := wait.cause or repr(error)):
                        level = logging.ERROR if wait.cause else logging.WARNING
                        log.log(level, "Kafka did not take messages for %s, which wait in Redis: %s", topic, said)
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            self._waits.remove(wait)

    async def _attempt(self, messages: Sequence[Outgoing]) -> tuple[list[Outgoing], BaseException | None]:
        """Those that were not delivered, and the first error."""
        deliveries, unqueued = [], None
        try:
            for message in messages:
                deliveries.append(await self._queue(message))
        except (ProducerSendError, KafkaError) as error:
            unqueued = error.__cause__ or error
        results = [*await asyncio.gather(*deliveries, return_exceptions=True)]
        results += [unqueued] * (len(messages) - len(results))
        failures = [(one, why) for one, why in zip(messages, results, strict=True) if isinstance(why, BaseException)]
        return [one for one, _ in failures], failures[0][1] if failures else None

    async def _queue(self, message: Outgoing) -> Awaitable[object]:
        """Faust's `send` returns once a message is queued. What it returns is the delivery."""
        headers = [(name, value.encode()) for name, value in message.headers]
        if message.topic != "events":
            headers.append(("content-type", b"application/cloudevents+json"))
        topic, key = self._settings.topic(message.topic), message.key
        if key is None and topic in self._needs_keys:
            key = msgspec.json.decode(message.value)["id"]
        encoded = None if key is None else key.encode()
        return await self._app.producer.send(topic, encoded, bytes(message.value), message.partition, None, headers)
