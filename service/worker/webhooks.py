"""Alerts to webhooks, in order and at least once.

Each receiver has its own place in the alert log, so one that is down holds up neither the others nor the stream.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import msgspec
from msgspec.structs import replace

from ...state.shared_store import ALERTS_KEPT, Entry, SharedStore
from ...state.store import REDIS_FAILURES, Store
from ..live.alerts.model import LIFETIME
from ..receivers.ledger import Ledger, Place, SetAside, ledgers
from ..receivers.requests import request_for
from ..settings import Settings, Webhook
from . import briefings
from .metrics import Metrics

log = logging.getLogger(__name__)

ANSWER_SECONDS, POLL_SECONDS, LONGEST_PAUSE_SECONDS, LONGEST_RETRY_AFTER = 10, 0.25, 30, 86_400
BRIEFING_SECONDS = 5.0

_PASSING = (407, 408, 409, 421, 423, 425, 429)
_IN_DOUBT = (401, 403, 404, 405)
"""Of the receiver, as a rule. If it takes the next alert, then it was this one that it refused."""

_TRIES_IN_DOUBT = 3


class _Answer(NamedTuple):
    """Status 0 if there was none."""

    status: int
    cause: str
    wait: float = 0.0

    @property
    def taken(self) -> bool:
        return 200 <= self.status < 300

    @property
    def refuses_the_alert(self) -> bool:
        return 400 <= self.status < 500 and self.status not in (*_PASSING, *_IN_DOUBT, 410)


def seconds_to_wait(retry_after: str, now: float) -> float:
    """The header is a number of seconds or a date."""
    try:
        seconds = int(retry_after) if retry_after.isdigit() else parsedate_to_datetime(retry_after).timestamp() - now
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), LONGEST_RETRY_AFTER)


def proxy_for(url: str) -> str | None:
    """By HTTP_PROXY, HTTPS_PROXY and NO_PROXY. aiohttp's own way would also send the logins in ~/.netrc."""
    parts = urlsplit(url)
    proxy = None if proxy_bypass(parts.netloc.rpartition("@")[2]) else getproxies().get(parts.scheme)
    return proxy if not proxy or "://" in proxy else f"http://{proxy}"


class Webhooks:
    """Only the worker for which `on_duty` holds delivers. Briefings need the `store`."""

    def __init__(
        self,
        settings: Settings,
        shared: SharedStore,
        metrics: Metrics,
        on_duty: Callable[[], bool],
        store: Store | None = None,
    ) -> None:
        self._store = store
        self._settings, self._shared, self._metrics, self._on_duty = settings, shared, metrics, on_duty
        self._ledgers = ledgers(shared, settings.webhooks)

    async def run(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=ANSWER_SECONDS)) as session:
            couriers = [
                _Courier(self._settings, hook, ledger, self._shared, self._metrics, session, self._on_duty)
                for hook, ledger in zip(self._settings.webhooks, self._ledgers, strict=True)
            ]
            daily = [courier.brief(self._store) for courier in couriers if self._store]
            await asyncio.gather(self._trim(), *(courier.run() for courier in couriers), *daily)

    async def _trim(self) -> None:
        while True:
            await asyncio.sleep(60)
            with suppress(*REDIS_FAILURES):
                await self._shared.trim_alerts([(await one.place() or Place()).position for one in self._ledgers])
                await self._shared.trim_acknowledgements((LIFETIME + timedelta(days=1)).total_seconds())


class _Courier:
    """For one receiver. A URL may hold a secret, so logs give its number."""

    def __init__(
        self,
        settings: Settings,
        hook: Webhook,
        ledger: Ledger,
        shared: SharedStore,
        metrics: Metrics,
        session: aiohttp.ClientSession,
        on_duty: Callable[[], bool],
    ) -> None:
        self._settings, self._hook, self._ledger, self._shared = settings, hook, ledger, shared
        self._metrics, self._session, self._on_duty = metrics, session, on_duty
        self._label, self._proxy = str(ledger.number), proxy_for(hook.url)
        self._place, self._failures, self._one_signature = Place(), 0, False
        self._may_have_resends = True

    async def run(self) -> None:
        while True:
            with suppress(*REDIS_FAILURES):  # The worker reports Redis itself.
                if self._on_duty():
                    await self._round()
                else:
                    self._may_have_resends = True
                    self._metrics.receiver(self._label, 0, gone=False)
            await asyncio.sleep(POLL_SECONDS)

    async def brief(self, store: Store) -> None:
        pause = BRIEFING_SECONDS

        async def post(body: bytes) -> bool:
            nonlocal pause
            if not (answer := await self._post(body)).taken:
                pause = max(LONGEST_PAUSE_SECONDS, answer.wait)
                log.warning("Webhook %s did not take a briefing (%s)", self._label, answer.cause)
            return answer.taken or answer.refuses_the_alert or answer.status == 410

        while self._hook.briefing:
            await asyncio.sleep(pause)
            pause = BRIEFING_SECONDS
            try:
                if self._on_duty() and not self._place.gone:
                    await briefings.send_due(store, self._settings, self._ledger, self._hook.briefing, post)
            except REDIS_FAILURES:
                continue
            except Exception:  # It must not stop the worker.
                pause = 600
                log.exception("Webhook %s: a briefing could not be made", self._label)

    async def _round(self) -> None:
        since = time.time() - 86_400 if self._settings.clock == "wall" else None
        self._place = await self._ledger.place() or await self._ledger.move(Place(since=since))
        await self._obey()
        if self._may_send() and self._may_have_resends:
            await self._send_again()
        while self._may_send() and (entries := await self._shared.after("alerts", self._place.position, 50)):
            for at, entry in enumerate(entries):
                if not self._may_send() or not await self._deal_with(entry, entries[at + 1 :]):
                    break
        self._metrics.receiver(self._label, await self._ledger.count_set_aside(), gone=self._place.gone)

    def _may_send(self) -> bool:
        return self._on_duty() and not self._place.gone and time.time() >= self._place.not_before

    async def _obey(self) -> None:
        resend, skip_after = await self._ledger.orders()
        if resend:
            for one in await self._ledger.all_set_aside():
                await self._ledger.set_aside(replace(one, again=True))
            self._place = await self._ledger.move(Place(self._place.position, self._place.since))
            self._may_have_resends = True
            await self._ledger.done("resend")
        if skip_after is not None:
            if skip_after == self._place.position and self._place.failure:
                for entry in await self._shared.after("alerts", skip_after, 1):
                    await self._set_aside(entry, f"skipped after {self._place.failure}")
                    await self._pass(entry[0])
            await self._ledger.done("skip")

    async def _send_again(self) -> None:
        """One that fails again stays set aside, and holds up nothing."""
        for one in (one for one in await self._ledger.all_set_aside() if one.again):
            answer = await self._post(bytes(one.message))
            if answer.taken:
                await self._ledger.delivered(one)
            elif answer.wait or answer.status in (410, 429):
                await self._failed(answer)
                return
            else:
                await self._set_aside((one.position, bytes(one.message)), answer.cause)
        self._may_have_resends = False
        await self._pass(self._place.position)

    def _wants(self, body: bytes) -> bool:
        message, since = msgspec.json.decode(body), self._place.since
        recent = since is None or datetime.fromisoformat(message["time"]).timestamp() >= since
        return recent and self._hook.wants(message["data"]["rule"], message["data"]["severity"])

    async def _deal_with(self, entry: Entry, following: list[Entry]) -> bool:
        """Returns whether the entry after it is the next to deal with."""
        if self._wants(entry[1]) and not (answer := await self._post(entry[1])).taken:
            has_room = await self._ledger.count_set_aside() < ALERTS_KEPT
            in_doubt = has_room and answer.status in _IN_DOUBT and self._failures >= _TRIES_IN_DOUBT
            other = next((one for one in following if self._wants(one[1])), None) if in_doubt else None
            if other and (await self._post(other[1])).taken:
                await self._set_aside(entry, answer.cause)
                await self._pass(other[0])
                return False
            if not (has_room and answer.refuses_the_alert):
                await self._failed(answer)
                return False
            await self._set_aside(entry, answer.cause)
        await self._pass(entry[0])
        return True

    async def _pass(self, position: str) -> None:
        self._place, self._failures = await self._ledger.move(Place(position, self._place.since)), 0

    async def _set_aside(self, entry: Entry, cause: str) -> None:
        await self._ledger.set_aside(SetAside(entry[0], msgspec.Raw(entry[1]), cause, datetime.now(UTC)))
        log.warning("Webhook %s: an alert is set aside (%s). See `aftershock webhooks`", self._label, cause)

    async def _failed(self, answer: _Answer) -> None:
        self._failures += 1
        pause = max(min(POLL_SECONDS * 2 ** min(self._failures, 10), LONGEST_PAUSE_SECONDS), answer.wait)
        gone = answer.status == 410
        place = replace(self._place, failure=answer.cause, not_before=time.time() + pause, gone=gone)
        self._place = await self._ledger.move(place)
        then = f"its alerts wait for `aftershock webhooks --resend {self._label}`" if gone else "it will be sent again"
        log.warning("Webhook %s did not take an alert (%s); %s", self._label, answer.cause, then)

    async def _post(self, logged: bytes) -> _Answer:
        """A receiver that compares the whole signature header, and not each signature in it, gets the first alone."""
        body, headers = request_for(self._hook, logged, time.time(), simulated=self._settings.simulated)
        first, _, others = headers.get("webhook-signature", "").partition(" ")
        ways = [headers, headers | {"webhook-signature": first}] if others else [headers]
        ways = ways[::-1] if self._one_signature else ways
        answer = await self._request(body, ways[0])
        if others and answer.status in (400, 401, 403) and (second := await self._request(body, ways[1])).taken:
            answer, self._one_signature = second, not self._one_signature
        self._metrics.webhooks.labels(self._label, "delivered" if answer.taken else "failed").inc()
        return answer

    async def _request(self, body: bytes, headers: dict[str, str]) -> _Answer:
        try:
            async with self._session.post(
                self._hook.url, data=body, headers=headers, allow_redirects=False, proxy=self._proxy
            ) as answer:
                wait = seconds_to_wait(answer.headers.get("Retry-After", "").strip(), time.time())
                return _Answer(answer.status, f"status {answer.status}", wait)
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            return _Answer(0, type(error).__name__)
