"""What Redis holds of each receiver: its place in the alert log, the alerts set aside, and operators' orders.

Only the worker that delivers writes a place. Others leave an order, which it carries out.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...state.shared_store import SharedStore, order_of
from ..contract.messages import Alert
from ..errors import UserError
from ..settings import Webhook

Order = Literal["resend", "skip"]


class Place(msgspec.Struct, frozen=True, omit_defaults=True):
    """The last alert dealt with. A new receiver is spared those from before `since`.

    `failure` is why the next one waits. Nothing is sent before `not_before`, or to a receiver that is `gone`.
    """

    position: str = "0-0"
    since: float | None = None
    failure: str | None = None
    not_before: float = 0.0
    gone: bool = False


class SetAside(msgspec.Struct, frozen=True):
    position: str
    message: msgspec.Raw
    cause: str
    time: datetime
    again: bool = False


class DueBriefing(msgspec.Struct, frozen=True):
    """The latest day's. `message` is kept until it is delivered, so that every try has the same body."""

    day: date
    message: msgspec.Raw = msgspec.Raw(b"null")


class RefusedAlert(msgspec.Struct, frozen=True):
    alert: Alert
    cause: str
    time: Annotated[datetime, Meta(description="When it was set aside.")]


class Receiver(msgspec.Struct, frozen=True):
    """Its URL may hold a secret, and is not shown."""

    number: Annotated[int, Meta(description="Its place in the settings, from 0.")]
    state: Literal["ok", "failing", "gone"]
    failure: str | None
    set_aside: list[RefusedAlert]


class _Logged(msgspec.Struct, frozen=True):
    data: Alert


class Ledger:
    """One receiver's. It is known by its URL, so the settings can be put in another order."""

    def __init__(self, shared: SharedStore, number: int, key: str) -> None:
        self.number, self._shared, self._key, self._aside = number, shared, key, f"set-aside:{key}"

    async def place(self) -> Place | None:
        return (await self._shared.get("webhooks", [self._key], Place))[0]

    async def move(self, place: Place) -> Place:
        await self._shared.put("webhooks", self._key, place)
        return place

    async def set_aside(self, one: SetAside) -> None:
        await self._shared.put(self._aside, msgspec.json.decode(one.message)["id"], one)

    async def delivered(self, one: SetAside) -> None:
        await self._shared.discard(self._aside, msgspec.json.decode(one.message)["id"])

    async def all_set_aside(self) -> list[SetAside]:
        """Oldest first."""
        return sorted((await self._shared.all_of(self._aside, SetAside)).values(), key=lambda a: order_of(a.position))

    async def count_set_aside(self) -> int:
        return await self._shared.size_of(self._aside)

    async def give(self, order: Order) -> None:
        """A skip names the place that it is for, so that it cannot hit a later alert."""
        place = await self.place() or Place()
        if order == "skip" and not place.failure:
            raise UserError(f"webhook {self.number} is not held up by an alert")
        await self._shared.put("webhook-orders", f"{self._key}:{order}", place.position)

    async def orders(self) -> tuple[bool, str | None]:
        """Whether to send again, and the place after which an alert is to be skipped."""
        resend, skip = await self._shared.get("webhook-orders", [f"{self._key}:resend", f"{self._key}:skip"], str)
        return resend is not None, skip

    async def done(self, order: Order) -> None:
        await self._shared.discard("webhook-orders", f"{self._key}:{order}")

    async def briefings(self) -> dict[str, DueBriefing]:
        """By territory; the regions in none have an empty name."""
        return await self._shared.all_of(f"briefings:{self._key}", DueBriefing)

    async def note_briefing(self, territory: str, due: DueBriefing) -> None:
        await self._shared.put(f"briefings:{self._key}", territory, due)

    async def describe(self) -> Receiver:
        place = await self.place() or Place()
        refused = [
            RefusedAlert(msgspec.json.decode(one.message, type=_Logged).data, one.cause, one.time)
            for one in await self.all_set_aside()
        ]
        return Receiver(
            self.number, "gone" if place.gone else "failing" if place.failure else "ok", place.failure, refused
        )


def ledgers(shared: SharedStore, hooks: Sequence[Webhook]) -> list[Ledger]:
    found, seen = [], Counter[str]()
    for number, hook in enumerate(hooks):
        key = hashlib.sha256(hook.url.encode()).hexdigest()[:16]
        found.append(Ledger(shared, number, f"{key}-{seen[key]}" if seen[key] else key))
        seen[key] += 1
    return found
