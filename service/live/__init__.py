"""The models that run on the stream. To add one, subclass `LiveModel` or `FittedModel` and list it here."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from ...state.region import Region
from ..settings import DEFAULT_MODEL, Settings
from .alerts.model import LiveAlerts
from .attribution.model import LiveAttribution
from .attribution.rivalries import LiveRivalries
from .base import FittedModel, LiveModel
from .clustering import LiveClustering
from .forecast.category import LiveCategory, section_of
from .forecast.model import LiveForecast
from .hotspots.model import LiveHotspots, MemberHotspots
from .tail import LiveTail
from .territory.member import MemberForecast
from .territory.model import LiveTerritory, Members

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
} | {LiveTerritory.name: LiveTerritory}


def enabled_models(settings: Settings) -> list[type[LiveModel]]:
    """Disabling a model also disables those that need it."""
    found: dict[str, type[LiveModel]] = {}
    for kind in LIVE_MODELS:
        if kind.name not in settings.disable and all(name in found for name in kind.needs):
            found[kind.name] = kind
    return list(found.values())


class Recipe(NamedTuple):
    """One of a region's models. `make` is None if it does not run."""

    key: str
    kind: type[LiveModel]
    make: Callable[[Region, Settings, Mapping[str, LiveModel]], LiveModel] | None


def recipes(
    region: Region,
    settings: Settings,
    members: Members | None = None,
    lead: Callable[[], Mapping[str, LiveModel]] | None = None,
) -> list[Recipe]:
    """In order. A territory has `members`, and each of those has its territory's models as `lead`."""
    wanted, found = [] if region.header.retired else enabled_models(settings), []
    special: dict[type[LiveModel], Callable[..., LiveModel]] = {}
    if lead:
        special[LiveHotspots] = partial(MemberHotspots, lead=lead)
        special |= {LiveForecast: MemberForecast} if settings.model == DEFAULT_MODEL else {}
    for kind in LIVE_MODELS:
        if kind is LiveForecast and members:
            found.append(Recipe(kind.name, LiveTerritory, partial(LiveTerritory, members=members)))
        elif not members or kind in (LiveHotspots, LiveAlerts):
            found.append(Recipe(kind.name, kind, special.get(kind, kind) if kind in wanted else None))
    for key, name in {section_of(name): name for name in settings.categories}.items():
        found.append(Recipe(key, LiveCategory, partial(LiveCategory, category=name) if wanted else None))
    return found
