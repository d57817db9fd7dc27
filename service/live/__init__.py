"""The models that run on the stream. To add one, subclass `LiveModel` and list it here."""

from typing import Any

from .attribution import LiveAttribution
from .base import LiveModel
from .forecast import LiveForecast

LIVE_MODELS: tuple[type[LiveModel[Any, Any]], ...] = (LiveForecast, LiveAttribution)
