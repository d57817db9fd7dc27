"""The models that run on the stream. To add one, subclass `LiveModel` or `FittedModel` and list it here."""

from typing import Any

from ..settings import Settings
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


def enabled_models(settings: Settings) -> list[type[LiveModel]]:
    """Disabling a model also disables those that need it."""
    found: dict[str, type[LiveModel]] = {}
    for kind in LIVE_MODELS:
        if kind.name not in settings.disable and all(name in found for name in kind.needs):
            found[kind.name] = kind
    return list(found.values())
