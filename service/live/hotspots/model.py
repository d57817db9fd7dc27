"""The map of a territory, or of a region that is in none; and a region's part of its territory's."""

from collections.abc import Callable, Iterable, Mapping

from ....state.days import SECONDS_PER_DAY
from ....state.incident import Incident
from ....state.region import Region, is_territory
from ...contract.messages import Message
from ...contract.shifts import hours_of
from ...settings import Settings
from ..base import Fitted, FittedModel, LiveModel
from .events import DAY, KNOWN, LON
from .mapper import Mapper, Maps
from .publisher import MapPublisher
from .refit import FEWEST_EVENTS, FIT_DAYS, FIT_EVENTS, MIXTURE_EVENTS, Evidence, Parameters, refit

_OUTSIDE = 3, 0.03, 300
"""A refit comes forward if, since the last, this many and this share of the latest so many events are off the grid."""


class LiveHotspots(MapPublisher, FittedModel[Evidence, Parameters]):
    evidence_type = Evidence
    parameters_type = Parameters
    fit_settings = ("cell_km", "hotspots_model", "shifts")

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        self._mappers: list[Mapper] = []
        self._large: tuple[int, float] | None = None
        self._derive()

    def _derive(self) -> None:
        if self.parameters.grid():
            shifts, shared = hours_of(self.settings.shifts), is_territory(self.region.name)
            self._mappers.append(Mapper(self.parameters, self.version, self.events, self.region.zone, shifts, shared))

    def prior(self) -> Parameters:
        return Parameters()

    def adopt(self, parameters: bytes) -> None:
        super().adopt(parameters)
        self._derive()

    def mapper_of(self, version: int | None = None) -> Mapper | None:
        for one in self._mappers:
            if one.version == (version or self.version):
                return one
        return None

    def maps_on(self, mapper: Mapper, day: int) -> Maps:
        return mapper.maps(day, self.region.header.day)

    def _changed(self, row: list[float], sign: int) -> None:
        super()._changed(row, sign)
        self._large = None
        for mapper in self._mappers:
            mapper.change(row, sign)

    def large_share(self) -> float:
        if self._large is None or self._large[0] != self.region.header.day:
            self._large = self.region.header.day, super().large_share()
        return self._large[1]

    def is_due(self) -> bool:
        every = self.settings.hotspots_every_days or (1 if self.settings.clock == "wall" else 90)
        return self._newly_fitted or self.takes_its_turn(every)

    def on_day(self) -> Iterable[Message]:
        messages = list(super().on_day())
        for lat, lon in self.parameters.defaults if self._newly_fitted and messages else ():
            what = f"many events with {lat:g}, {lon:g}, which looks like a default,"
            messages.append(self._no_place(what, self.day_start(), []))
        self._newly_fitted, self._mappers = False, [one for one in self._mappers if one.version == self.version]
        for mapper in self._mappers:
            mapper.release()
        return messages

    def skip_day(self) -> None:
        self._mappers = self._mappers[-1:]

    def suits_settings(self) -> bool:
        return not self.parameters.grid() or self.parameters.asked_cell_km == self.settings.cell_km

    def sees(self, incident: Incident) -> object:
        return (place := incident.place()) and (incident.time, incident.size(), incident.count, place)

    def refit_days(self) -> int:
        return self.settings.refit_days and self.settings.hotspots_refit_days

    def history(self) -> tuple[int, int]:
        count = self.events.index_of(today := self.region.header.day)
        return (
            (0, today)
            if count < FEWEST_EVENTS[self.settings.hotspots_model]
            else (count, int(self.events.rows[0, DAY]))
        )

    def outdated(self) -> bool:
        """Its parameters are from format 1, or events have spread beyond its grid."""
        stored, today = self.version_slot().get(self.stored), self.region.header.day
        if not (stored and (today == stored.day + 1 or self.takes_its_turn(7)) and (mapper := self.mapper_of())):
            return False
        if self.parameters.mixture is None:
            return True
        fewest, share, latest = _OUTSIDE
        rows = mapper.usable(self.events.days(stored.day, today)[-latest:])
        if today <= stored.day + 28 or len(rows) < fewest:
            return False
        return int((mapper.cells_of(rows) < 0).sum()) >= max(fewest, share * len(rows))

    def evidence(self) -> Evidence:
        end, today, asked = self.day_start() / SECONDS_PER_DAY, self.region.header.day, self.settings
        recent = self.events.between(end - FIT_DAYS, end)[:, : LON + 1]
        rows = self.region.header.coverage.close_up(recent, end, self.region.zone)[-FIT_EVENTS:].tolist()
        events = self.events.days(0, today)[-MIXTURE_EVENTS:].astype("<f8")
        events[:, KNOWN] = 0  # The fit does not use it, and it depends on how the events came.
        return Evidence(
            rows, end, asked.cell_km, self.parameters, events.tobytes(), asked.hotspots_model, asked.shifts, today
        )

    @staticmethod
    def fit(evidence: Evidence) -> Fitted[Parameters]:
        return Fitted(refit(evidence))


class MemberHotspots(MapPublisher):
    """`lead` gives its territory's running models. It publishes on the days that the territory does."""

    def __init__(
        self,
        region: Region,
        settings: Settings,
        earlier: Mapping[str, LiveModel],
        lead: Callable[[], Mapping[str, LiveModel]],
    ) -> None:
        super().__init__(region, settings, earlier)
        self._lead = lead
        if LiveHotspots.version_slot().get(self.stored):  # It has moved in, and its own fits are no longer used.
            for key in ("version", "refit", "corrected", "recent"):
                self.stored.discard(f"{self.name}:{key}")

    def _whole(self) -> LiveHotspots | None:
        model = self._lead().get(self.name)
        return model if isinstance(model, LiveHotspots) else None

    def mapper_of(self, version: int | None = None) -> Mapper | None:
        return whole.mapper_of(version) if (whole := self._whole()) else None

    def maps_on(self, mapper: Mapper, day: int) -> Maps | None:
        rows, today = self.events.days(0, day), self.region.header.day
        return mapper.part_of(mapper.maps(day, today), rows[rows[:, KNOWN] < day] if day < today else rows)

    def is_due(self) -> bool:
        return bool((whole := self._whole()) and whole.is_due())

    def on_day(self) -> Iterable[Message]:
        lead = self.region.lead
        return super().on_day() if lead and lead.header.day == self.region.header.day else ()

    def _wider_large_share(self) -> float | None:
        return whole.large_share() if (whole := self._whole()) else None
