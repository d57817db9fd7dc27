"""Each rivalry's heat: its intensity against its background, and its chance of an event within seven days."""

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import msgspec

from ....models import attribution, hawkes
from ....state.days import SECONDS_PER_DAY
from ....state.incident import Incident
from ....state.region import Region
from ....state.rivalries import Pair
from ....state.table import Slot, Slots, Table
from ...contract.messages import Message, Rivalries, Rivalry
from ...settings import Settings
from ..base import LiveModel
from .cases import WARM_EVENTS
from .model import LiveAttribution

LISTED, FAINTEST_LISTED = 50, 0.01


class Heat(msgspec.Struct, frozen=True):
    """A rivalry's Hawkes state just after its latest event, which was at `time`, in days."""

    sides: Pair
    events: int
    time: float
    level: float
    params: hawkes.Params

    def faded(self, now: float) -> tuple[float, float]:
        """At an instant, the intensity and the chance within seven days. A long silence fades the background too."""
        params, silence = self.params, max(now / SECONDS_PER_DAY - self.time, 0.0)
        level = self.level * math.exp(-params.omega * silence)
        if silence:
            params = hawkes.Params(params.mu * attribution.activity(params.mu, silence), params.alpha, params.omega)
        return params.intensity(level), params.chance_within(7, level)

    def at(self, now: float) -> Rivalry:
        (intensity, p), mu = self.faded(now), self.params.mu
        last = datetime.fromtimestamp(round(self.time * SECONDS_PER_DAY), UTC)
        return Rivalry(self.sides, intensity, mu, intensity / mu, p, self.events, last)


HEATS = Slots("rivalries:heat:", Heat)


def heat_slot(sides: Pair) -> Slot[Heat]:
    return HEATS[msgspec.json.encode(sides).decode()]


def rivalries_at(stored: Table, now: float) -> list[Rivalry]:
    """Likeliest first."""
    return sorted((heat.at(now) for heat in HEATS.values(stored)), key=lambda one: (-one.p_7_days, one.sides))


class LiveRivalries(LiveModel):
    name = "rivalries"
    needs = ("attribution",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        source = LiveAttribution.among(earlier)
        self._source, self._version = source, source.version
        self._heats = {heat.sides: heat for heat in HEATS.values(region.model_state)}
        self._changed = set(self._heats)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if len(incident.sides) == 2:
            self._changed.add(incident.sides)

    def heats(self) -> Mapping[Pair, Heat]:
        if self._version != self._source.version:
            self._version, self._changed = self._source.version, self._changed | set(self._heats)
        for pair in self._changed:
            slot = heat_slot(pair)
            if line := self._source.timelines.get(pair):
                params, latest = self._source.params(pair), line.keys[-1][0]
                level = line.level(latest, params.omega) + len(line) - line.before(latest)
                self._heats[pair] = Heat(pair, len(line), latest, level, params)
                slot.set(self.stored, self._heats[pair])
            elif self._heats.pop(pair, None):
                slot.discard(self.stored)
        self._changed.clear()
        return self._heats

    def warm(self) -> bool:
        return self._source.parameters.events >= WARM_EVENTS

    def on_batch(self) -> Iterable[Message]:
        self.heats()
        return ()

    def on_day(self) -> Iterable[Message]:
        """Daily while any rivalry is at twice its background, and weekly otherwise."""
        if not (heats := self.heats()):
            return ()
        now, weekly = self.day_start(), self.takes_its_turn(7)
        listed = [one for heat in heats.values() if (one := heat.at(now)).p_7_days >= FAINTEST_LISTED]
        if not weekly and all(one.ratio < 2 for one in listed):
            return ()
        listed.sort(key=lambda one: (-one.p_7_days, one.sides))
        data = Rivalries(region=self.region.name, rivalries=listed[:LISTED], parameter_version=self._version)
        return (Message(self.region.name, now, data),)

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        for pair, _ in HEATS.items(region.model_state):
            HEATS[pair].discard(region.model_state)
        return ()

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return {"state": sorted((heat for heat in HEATS.values(region.model_state)), key=lambda heat: heat.sides)}
