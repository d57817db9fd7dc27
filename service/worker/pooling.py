"""Large-event risk pooled over all regions. It spans partitions, so it is a view of their state and not part of it."""

import asyncio

import msgspec

from ..live.tail import Parameters, Share, pooled_evidence, pooled_message
from ..refits import Job
from .partition import Surroundings


class PooledTail:
    """Whichever worker has partition 0 keeps it up. Publishing it twice repeats a message with the same id."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._with = surroundings
        self._done: list[Share] = []

    async def refresh(self) -> None:
        store, settings = self._with.store, self._with.settings
        shares = [
            one for _, _, notes in await store.each_region(["tail:share"]) if (one := notes.get("tail:share", Share))
        ]
        if len(shares) < 2 or shares == self._done:
            return
        evidence = msgspec.json.encode(pooled_evidence(shares, settings))
        result = await asyncio.wrap_future(self._with.submit(Job("tail", evidence)))
        self._with.metrics.committed({}, [("tail", result)])
        if result.parameters is not None:
            message = pooled_message(shares, msgspec.json.decode(result.parameters, type=Parameters), settings)
            await self._with.publish([message.outgoing()])
            await self._with.board.put("pooled", "tail", message.data)
        self._done = shares
