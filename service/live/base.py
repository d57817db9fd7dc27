"""What the engine asks of a model that runs on the stream."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import msgspec

from ...state.days import start_of
from ...state.incident import Incident
from ...state.region import Region
from ...state.table import Slot
from ..contract.messages import Message, Notice
from ..settings import Settings

Evidence = TypeVar("Evidence")
Parameters = TypeVar("Parameters")


class FitFailed(Exception):
    """The fit gave nothing usable."""


class Fitted(msgspec.Struct, Generic[Parameters], frozen=True):
    """`explosive` counts the parts that keep their previous parameters, because the new ones grow without end."""

    parameters: Parameters
    explosive: int = 0


class Gauge(NamedTuple):
    """A Prometheus gauge, `aftershock_region_<name>`, labelled by region and by `labels`."""

    name: str
    description: str
    labels: tuple[str, ...] = ()


Reading = tuple[Gauge, tuple[str, ...], float]


class LiveModel:
    """One model's view of one region.

    The engine restores a model by creating it and showing it every incident again. So what it holds in memory must
    follow from those incidents in any order, and from `stored`. It reaches `stored` through `Slot`s, whose keys begin
    with `name` and a colon.

    `earlier` holds the region's models that are registered before it, by name. Those that it `needs` are always
    there, because disabling one of them disables this model too.
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    key: str
    """Its place among its region's models: as a rule, its name."""

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, "LiveModel"]) -> None:
        self.region = region
        self.stored = region.model_state
        self.settings = settings

    @classmethod
    def among(cls, models: Mapping[str, "LiveModel"]) -> Self:
        model = models[cls.name]
        assert isinstance(model, cls)
        return model

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        """Take in an incident (+1) or take one out (-1). It may be of any day, but is never a stray."""

    def within_limits(self, incident: Incident) -> tuple[Incident, Notice] | None:
        """If the incident would take the model past a limit: the part of it that can be kept, and why."""
        return None

    def forget(self, event_id: str) -> None:
        """The event has expired. `change` has been called."""

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        """An event arrived, was revised or was retracted. `change` has been called."""
        return ()

    def on_coverage(self, now: float) -> None:
        """`region.header.coverage` has changed, or the strays have. `change` has been called for those."""

    def on_day(self) -> Iterable[Message]:
        """`region.header.day` has just begun."""
        return ()

    def skip_day(self) -> None:
        """In place of `on_day`, in a rehearsal."""

    def on_batch(self) -> Iterable[Message]:
        """The events at hand are all in."""
        return ()

    def readings(self) -> Iterable[Reading]:
        """Its metrics, at a scrape."""
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        """What `aftershock status` shows, from the stored state alone."""
        return {}

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        """The model does not run here for now. Remove the results that would be served as if they were current."""
        return ()

    def takes_its_turn(self, every: int) -> bool:
        """True on one day in `every`. Regions differ in which, so that their work does not all fall on one night."""
        return (self.region.header.day + zlib.crc32(self.region.name.encode())) % every == 0

    def catching_up(self) -> bool:
        """A new region's history is still arriving, its last days are being opened in arrears, or it is a rehearsal."""
        header = self.region.header
        return header.backfill is not None or header.day < header.live_from or self.region.rehearsing

    def day_start(self) -> float:
        return start_of(self.region.header.day, self.region.zone)


class Version(msgspec.Struct, frozen=True):
    """Parameters in force since `day`."""

    number: int
    day: int
    parameters: msgspec.Raw


class FittedModel(LiveModel, ABC, Generic[Evidence, Parameters]):
    """A model whose parameters are refitted. Version 0 is its prior."""

    evidence_type: type[Evidence]
    parameters_type: type[Parameters]
    fit_settings: ClassVar[tuple[str, ...]] = ()
    """The settings that its evidence depends on, besides `count_discovered`. A change of one starts a refit."""

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        stored = self.version_slot().get(region.model_state)
        self.version = stored.number if stored else 0
        self.parameters = msgspec.json.decode(stored.parameters, type=self.parameters_type) if stored else self.prior()
        self._newly_fitted = False

    @classmethod
    def version_slot(cls) -> Slot[Version]:
        return Slot(f"{cls.name}:version", Version)

    def adopt(self, parameters: bytes) -> None:
        """New parameters take effect, between the start of a day and its `on_day`."""
        self.version, self.parameters = self.version + 1, msgspec.json.decode(parameters, type=self.parameters_type)
        self.version_slot().set(self.stored, Version(self.version, self.region.header.day, msgspec.Raw(parameters)))
        self._newly_fitted = True

    def due_to_publish(self, every: int, *, has_current: bool) -> bool:
        """For `on_day`, once: one day in `every`, and as soon as a fitted model has no result, or a newer fit."""
        due, self._newly_fitted = self._newly_fitted or self.takes_its_turn(every), False
        return due or (self.version > 0 and not has_current)

    @abstractmethod
    def prior(self) -> Parameters: ...

    @abstractmethod
    def history(self) -> tuple[int, int]:
        """How many observations precede the open day, and the day of the first: the refit schedule's input."""

    def refit_days(self) -> int:
        """The longest time between refits; 0 for none."""
        return self.settings.refit_days

    def suits_settings(self) -> bool:
        """If not, the parameters give way to the prior until the refit is in."""
        return True

    def outdated(self) -> bool:
        """The model has a reason of its own to be refitted now."""
        return False

    def sees(self, incident: Incident) -> object:
        """What a fit uses of an incident, or None. A change in anything else is no reason to refit."""
        return incident.content()

    @abstractmethod
    def evidence(self) -> Evidence:
        """All that `fit` needs, from before the open day."""

    @staticmethod
    @abstractmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        """Runs in another process, and must give the same result for the same evidence. May raise `FitFailed`."""

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        stored = cls.version_slot().get(region.model_state)
        return {"parameter_version": stored.number if stored else 0}
