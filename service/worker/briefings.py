"""The daily briefing, for the webhooks that ask for it: at least once, and apart from their alerts."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime

import msgspec

from ...state.store import Store
from ..briefing.compose import briefing_of
from ..briefing.group import daily_of
from ..briefing.reading import Reader
from ..contract.messages import Message
from ..receivers.ledger import DueBriefing, Ledger
from ..settings import Settings


async def send_due(
    store: Store, settings: Settings, ledger: Ledger, at: str, post: Callable[[bytes], Awaitable[bool]]
) -> None:
    """Each territory's, once its day has reached the local time `at`. One that is not taken gives way to the next."""
    reader, known = await Reader(store, settings).begin(), await ledger.briefings()
    for territory in reader.territories:
        due = known.get(territory or "")
        if due is None or due.day < reader.day_of(territory):
            group = await reader.glance(territory)
            units = [group.lead] if group.lead else group.members
            clock = max(units, key=lambda one: one.header.day)
            reached = f"{datetime.fromtimestamp(group.now, clock.zone):%F %H:%M}" >= f"{group.day} {at}"
            if reached and any(map(daily_of, units)) and clock.header.day >= clock.header.live_from:
                briefing = await asyncio.to_thread(briefing_of, [await reader.whole(territory)], settings)
                body = Message(territory, group.now, briefing, clock.header.timezone).encode(settings.source)
                await ledger.note_briefing(territory or "", due := DueBriefing(briefing.day, msgspec.Raw(body)))
        if due and bytes(due.message) != b"null" and await post(bytes(due.message)):
            await ledger.note_briefing(territory or "", DueBriefing(due.day))
