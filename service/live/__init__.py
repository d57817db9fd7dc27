"""The models that run on the stream. To add one, subclass `LiveModel` or `FittedModel` and list it here."""

from typing import Any

from .alerts.model import LiveAlerts
from .attribution.model import LiveAttribution
from .attribution.rivalries import LiveRivalries
from .base import FittedModel, LiveModel
from .clustering import LiveClustering
from .forecast.model import LiveForecast
from .hotspots import LiveHotspots
from .tail import LiveTail

LIVE_MODELS: tuple[type[LiveModel], ...] = (
    LiveForecast,
    LiveAttribution,
    LiveRivalries,
    LiveClustering,
    LiveHotspots,
    LiveTail,
    LiveAlerts,
)

FITTED_MODELS: dict[str, type[FittedModel[Any, Any]]] = {
    model.name: model for model in LIVE_MODELS if issubclass(model, FittedModel)
}
