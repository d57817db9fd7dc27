"""What the engine takes and gives."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ...state.region import Outcome
from ..contract.events import Event
from ..contract.messages import Message
from .refits import Result


class Arrival(NamedTuple):
    """`received` is the wall-clock time of arrival; without it, the event's own time is the clock.

    `timezone` is the sender's suggestion for a new region whose zone the settings leave open. `source` is the
    caller's own, and comes back with a refusal.
    """

    event: Event
    received: float | None = None
    timezone: str | None = None
    source: Any = None


class Refusal(NamedTuple):
    arrival: Arrival
    reason: Literal["limit", "expired"]
    cause: str


class Tick(NamedTuple):
    time: float


@dataclass
class Output:
    messages: list[Message] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    refusals: list[Refusal] = field(default_factory=list)
    refits: list[tuple[str, Result]] = field(default_factory=list)
