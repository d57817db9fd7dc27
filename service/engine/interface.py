"""What the engine takes and gives."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...state.region import Outcome
from ..contract.controls import Record
from ..contract.messages import Message, Reason
from .refits import Result


class Arrival(NamedTuple):
    """An event or a control record. `received` is the wall-clock time of arrival; without it, events are the clock.

    `timezone` is the sender's suggestion for a new region whose zone the settings leave open. `source` is the
    caller's own, and comes back with a refusal; it passes through JSON if its record has to wait. `territory` is the
    one that its region is in, if the region is new.
    """

    event: Record
    received: float | None = None
    timezone: str | None = None
    source: Any = None
    territory: str | None = None


class Refusal(NamedTuple):
    arrival: Arrival
    reason: Reason
    cause: str


class Tick(NamedTuple):
    """All that happened before this time, in every region, has been delivered."""

    time: float


@dataclass
class Output:
    messages: list[Message] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    refusals: list[Refusal] = field(default_factory=list)
    refits: list[tuple[str, Result]] = field(default_factory=list)

    def take(self) -> "Output":
        """Move the contents to a new one."""
        taken = replace(self)
        self.messages, self.outcomes, self.refusals, self.refits = [], Counter(), [], []
        return taken
