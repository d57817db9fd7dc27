"""The models that run on the stream. To add one, subclass `LiveModel` or `FittedModel` and list it here."""

from typing import Any

from .alerts import LiveAlerts
from .attribution import LiveAttribution
from .base import FittedModel, LiveModel
from .clustering import LiveClustering
from .forecast import LiveForecast
from .hotspots import LiveHotspots
from .rivalries import LiveRivalries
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
