"""Alerts to webhooks, signed as the Standard Webhooks specification says, in order and at least once.

Each receiver has its own place in the alert log, so one that is down holds up neither the others nor the stream.
"""

import asyncio
import base64
import hashlib
import hmac
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

import aiohttp
import msgspec
from redis import RedisError

from ...state.shared_store import SharedStore
from ..live.alerts.model import LIFETIME
from ..settings import Settings, Webhook
from .metrics import Metrics

log = logging.getLogger(__name__)

ANSWER_SECONDS, LONGEST_PAUSE_SECONDS = 10, 30


class Place(msgspec.Struct, frozen=True):
    """The last alert delivered. A new receiver is spared those from before `since`."""

    position: str = "0-0"
    since: float | None = None


def signed_headers(secret: str, message_id: str, body: bytes, now: float) -> dict[str, str]:
    key = base64.b64decode(secret.removeprefix("whsec_")) if secret.startswith("whsec_") else secret.encode()
    digest = hmac.digest(key, f"{message_id}.{int(now)}.".encode() + body, "sha256")
    return {
        "content-type": "application/cloudevents+json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now)),
        "webhook-signature": "v1," + base64.b64encode(digest).decode(),
    }


class Webhooks:
    """Only the worker for which `on_duty` holds delivers. A URL may hold a secret, so logs give its number."""

    def __init__(self, settings: Settings, shared: SharedStore, metrics: Metrics, on_duty: Callable[[], bool]) -> None:
        self._settings, self._shared, self._metrics, self._on_duty = settings, shared, metrics, on_duty
        self._keys = [hashlib.sha256(hook.url.encode()).hexdigest()[:16] for hook in settings.webhooks]

    async def run(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=ANSWER_SECONDS)) as session:
            await asyncio.gather(
                self._trim(), *(self._serve(session, *one) for one in enumerate(self._settings.webhooks))
            )

    async def _trim(self) -> None:
        while True:
            await asyncio.sleep(60)
            with suppress(RedisError, OSError):
                places = await self._shared.get("webhooks", self._keys, Place)
                await self._shared.trim_alerts([(place or Place()).position for place in places])
                await self._shared.trim_acknowledgements((LIFETIME + timedelta(days=1)).total_seconds())

    async def _serve(self, session: aiohttp.ClientSession, number: int, hook: Webhook) -> None:
        pause = 0.25
        while True:
            try:
                failure = await self._catch_up(session, number, hook) if self._on_duty() else None
            except (RedisError, OSError):  # The worker reports Redis itself.
                failure = None
            if failure:
                self._metrics.webhooks.labels(str(number), "failed").inc()
                log.warning("Webhook %d did not take an alert (%s); it will be sent again", number, failure)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS) if failure else 0.25
            await asyncio.sleep(pause)

    async def _catch_up(self, session: aiohttp.ClientSession, number: int, hook: Webhook) -> str | None:
        """Deliver what is waiting, and return what went wrong if anything did."""
        (place,) = await self._shared.get("webhooks", [self._keys[number]], Place)
        if place is None:
            place = Place(since=time.time() - 86_400 if self._settings.clock == "wall" else None)
            await self._shared.put("webhooks", self._keys[number], place)
        while self._on_duty() and (entries := await self._shared.after("alerts", place.position, 50)):
            for position, body in entries:
                message = msgspec.json.decode(body)
                if place.since is None or datetime.fromisoformat(message["time"]).timestamp() >= place.since:
                    headers = signed_headers(hook.secret, message["id"], body, time.time())
                    try:
                        async with session.post(hook.url, data=body, headers=headers, allow_redirects=False) as answer:
                            if not 200 <= answer.status < 300:
                                return f"status {answer.status}"
                    except (aiohttp.ClientError, TimeoutError) as error:
                        return type(error).__name__
                    self._metrics.webhooks.labels(str(number), "delivered").inc()
                await self._shared.put("webhooks", self._keys[number], place := Place(position, place.since))
        return None
