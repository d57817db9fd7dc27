"""The daily forecast for the events of one category, where the setting `categories` asks for it."""

from collections.abc import Iterable, Mapping
from urllib.parse import quote

import msgspec

from ....state.incident import Incident
from ....state.region import Region, is_territory
from ....state.table import Section
from ...contract.messages import CategoryForecast, Forecast, Message
from ...contract.names import spelling_key
from ...settings import Settings
from ..base import LiveModel, Reading
from .model import LiveForecast


def section_of(category: str) -> str:
    return f"forecast:category:{quote(spelling_key(category), safe='')}:"


class LiveCategory(LiveForecast):
    """It is fitted alone, on its own part of the region's model state, from the category's first event."""

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel], category: str) -> None:
        part = Region(region.name, region.header, region.incidents, Section(region.model_state, section_of(category)))
        super().__init__(part, settings, earlier)
        self._category, self._key = category, spelling_key(category)

    def _own(self, incident: Incident | None) -> Incident | None:
        return incident if incident and incident.category and spelling_key(incident.category) == self._key else None

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if self._own(incident):
            super().change(event_id, incident, sign)

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        return super().on_event(event_id, self._own(removed), self._own(added), now)

    def on_batch(self) -> Iterable[Message]:
        return super().on_batch() if self.counts.days else ()

    def _has_events_before(self, day: int) -> bool:
        return self.counts.before(day)[0] > 0

    def sees(self, incident: Incident) -> object:
        return super().sees(incident) if self._own(incident) else None

    def _as_published(self, forecast: Forecast) -> Forecast:
        territory = self.region.title if is_territory(self.region.name) else forecast.territory
        fields = msgspec.structs.asdict(msgspec.structs.replace(forecast, territory=territory))
        return CategoryForecast(**fields, category=self._category)

    def readings(self) -> Iterable[Reading]:
        return ()

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        for key in [key for key in region.model_state if key.startswith("forecast:category:")]:
            if key.endswith((":forecast:daily", ":forecast:update")):
                region.model_state.discard(key)
        return ()
