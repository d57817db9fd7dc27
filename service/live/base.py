"""What the engine asks of a model that runs on the stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Generic, TypeVar

import msgspec

from ...state.incident import Incident
from ...state.region import Region
from ..messages import Message
from ..settings import Settings

Evidence = TypeVar("Evidence")
Parameters = TypeVar("Parameters")


class FitFailed(Exception):
    """The fit gave nothing usable."""


class Fitted(msgspec.Struct, Generic[Parameters], frozen=True):
    """`explosive` counts the parts that keep their previous parameters, because the new ones grow without end."""

    parameters: Parameters
    explosive: int = 0


class LiveModel(ABC, Generic[Evidence, Parameters]):
    """One model's view of one region.

    What it holds in memory must follow from the incidents that it was shown and its parameters, whatever their
    order, because that is how it is restored. Anything else goes in `region.notes`, under keys that begin with
    `name` and a colon.
    """

    name: ClassVar[str]
    evidence_type: type[Evidence]
    parameters_type: type[Parameters]
    prior: Parameters

    def __init__(self, region: Region, settings: Settings, version: int, parameters: Parameters) -> None:
        self.region = region
        self.settings = settings
        self.version = version
        self.parameters = parameters

    def drives(self, incident: Incident) -> bool:
        """Patrols find events where patrols are, so by default those do not send patrols back."""
        return self.settings.count_discovered or not incident.discovered

    @abstractmethod
    def change(self, incident: Incident, sign: int) -> None:
        """Take in an incident (+1) or take one out (-1). It may be of any day, past or future."""

    def on_event(self, event_id: str, gone: Incident | None, come: Incident | None, now: float) -> Iterable[Message]:
        """An event arrived, was revised or was retracted. `change` has been called."""
        return ()

    def on_day(self) -> Iterable[Message]:
        """`region.header.day` has just begun."""
        return ()

    def on_batch(self) -> Iterable[Message]:
        """The events at hand are all in."""
        return ()

    def adopt(self, version: int, parameters: Parameters) -> None:
        """New parameters take effect, between the start of a day and its `on_day`."""
        self.version, self.parameters = version, parameters

    @abstractmethod
    def history(self) -> tuple[int, int]:
        """How many observations precede the open day, and the day of the first: the refit schedule's input."""

    @abstractmethod
    def evidence(self) -> Evidence:
        """All that `fit` needs, from before the open day."""

    @staticmethod
    @abstractmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        """Runs in another process, and must give the same result for the same evidence. May raise `FitFailed`."""

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        """What `aftershock status` shows, from the notes alone."""
        return {}
