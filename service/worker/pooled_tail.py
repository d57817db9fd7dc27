"""Large-event risk pooled over all regions. It spans partitions, so it is a view of their state and not part of it."""

import asyncio

import msgspec

from ..engine.refits import Job
from ..live.tail import SHARE, Parameters, Share, pooled_evidence, pooled_message
from .partition import WorkerServices


class PooledTail:
    """Whichever worker has partition 0 keeps it up. Publishing it twice repeats a message with the same id."""

    def __init__(self, services: WorkerServices) -> None:
        self._services = services
        self._done: list[Share] = []

    async def refresh(self) -> None:
        store, settings = self._services.store, self._services.settings
        shares = [one for _, _, stored in await store.each_region([SHARE]) if (one := SHARE.get(stored))]
        if len(shares) < 2:  # Regions may have been retired or erased since the last estimate.
            await self._services.shared.discard("pooled", "tail")
            self._done = []
        if len(shares) < 2 or shares == self._done:
            return
        evidence = msgspec.json.encode(pooled_evidence(shares, settings))
        result = await asyncio.wrap_future(self._services.submit(Job("tail", evidence)))
        self._services.metrics.committed({}, [("tail", result)])
        if result.parameters is not None:
            message = pooled_message(shares, msgspec.json.decode(result.parameters, type=Parameters), settings)
            await self._services.publish([message.outgoing(settings.source)])
            await self._services.shared.put("pooled", "tail", message.data)
        self._done = shares
