"""A region's forecast in a territory: its own memory, under the shared weights, and what the territory adds."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from itertools import accumulate
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import multiscale
from ....models.counts import NegativeBinomial
from ....state.coverage import Coverage
from ....state.table import Slot
from ...contract.messages import Drivers, Message
from ..base import Version
from ..forecast.forecasters import SURVIVAL_DAYS, Choice
from ..forecast.model import WARM_DAYS, WARM_EVENT_DAYS, LiveForecast, Status, Totals
from ..forecast.shifts import TwoDays
from . import shared
from .days import in_words
from .shared import TODAY

VERSION = Slot("territory:version", Version)

_OWN_WEIGHTS_DAYS = 365


class MemberForecast(LiveForecast):
    """It reads its territory's stored state, and is never refitted itself.

    A region that has just moved in keeps its own parameters until a shared fit has seen it.
    """

    regression_share = 1 / 2

    def _derive(self) -> None:
        assert self.region.lead is not None
        self._territory, choice = self.region.lead, Choice.of(self.settings)
        stored, own = VERSION.get(self._territory.model_state), self.version_slot().get(self.stored)
        common = shared.decoded(bytes(stored.parameters)) if stored else shared.prior(choice)
        self._following = stored.number if stored else 0
        self._alone = own is not None and self.region.name not in common.regions and self.suits_settings()
        if not self._alone:
            common = common if common.choice == choice else shared.prior(choice)
            vector = common.regions.get(self.region.name)
            weights = asdict(multiscale.Params.of(np.array(vector))) if vector else common.hurdle
            self.parameters, self.version = msgspec.structs.replace(common, hurdle=weights), self._following
            self.version_slot().discard(self.stored)
        self._together = multiscale.Together(rest=common.rest)
        self._weights = msgspec.convert(self.parameters.hurdle, multiscale.Params)
        self._added: tuple[float, ...] = (0.0, 0.0, 0.0)
        super()._derive()

    def follow(self) -> None:
        """The territory's parameters may have changed."""
        stored = VERSION.get(self._territory.model_state)
        if stored and stored.number != self._following:
            self._derive()
        self._cached = None

    def refit_days(self) -> int:
        return 0

    def history(self) -> tuple[int, int]:
        return 0, self.region.header.day

    def on_day(self) -> Iterable[Message]:
        self.follow()
        return super().on_day()

    def skip_day(self) -> None:
        self.follow()
        super().skip_day()

    def memory_as_known(self, day: int) -> NDArray[np.float64]:
        return self._memory.as_known(self._weights, day, self.known(day))

    def _compute(self, day: int, known: Coverage) -> multiscale.Outlook:
        today, memory = TODAY.get(self._territory.model_state), self.memory_as_known(day)
        if self._alone or today is None or not 0 <= (ahead := day - today.day) <= 1:
            self._added = (0.0, 0.0, 0.0)
            return multiscale.outlook(self._weights, memory, day, SURVIVAL_DAYS)
        own, rest = today.own.get(self.region.name), np.array(today.sums)
        others, rest = len(today.own) - (own is not None), rest - own if own else rest
        added = self._together.rest_path(memory, rest, others, SURVIVAL_DAYS + 1)[ahead : ahead + SURVIVAL_DAYS]
        holiday, covariates, _ = self._added = today.holiday[ahead], today.covariates[ahead], float(added[0])
        outlook = multiscale.outlook(
            self._weights, memory, day, SURVIVAL_DAYS, np.exp(today.of_days[ahead : ahead + SURVIVAL_DAYS] + added)
        )
        return outlook._replace(calendar=outlook.calendar * math.exp(holiday + covariates))

    def _totals(self, day: int, hazards: NDArray[np.float64]) -> tuple[Totals, float]:
        (totals, surge), today = super()._totals(day, hazards), TODAY.get(self._territory.model_state)
        if today is None or not 0 <= day - today.day <= 1:
            return totals, surge
        means = accumulate([one.m * scale for one, scale in zip(totals.values(), today.scales, strict=True)], max)
        scaled = zip(totals.items(), means, strict=True)
        return {span: NegativeBinomial(mean, one.k) for (span, one), mean in scaled}, surge * today.scales[0]

    def _drivers(self, day: int, outlook: multiscale.Outlook) -> Drivers:
        drivers, today = super()._drivers(day, outlook), TODAY.get(self._territory.model_state)
        holiday, covariates, rest = self._added
        current = today if today and today.day == day and not self._alone else None
        found = [
            *(current.phrases if current else [(holiday, "a holiday")]),
            *usual_phrases(math.log(drivers.calendar) - holiday - covariates),
            (
                own := math.log(drivers.recent_events) - rest,
                "recent incidents here" if own > 0 else "quiet here lately",
            ),
            (rest, f"{self._territory.title} is {'up' if rest > 0 else 'down'}"),
        ]
        return msgspec.structs.replace(
            drivers,
            holiday=math.exp(holiday),
            covariates=math.exp(covariates),
            territory=math.exp(rest),
            words=in_words(found),
            missing=current.missing if current else (),
        )

    def _wider_hours(self) -> TwoDays | None:
        today = TODAY.get(self._territory.model_state)
        return today.hours if today and today.day == self.region.header.day else None

    def _borrowed(self, day: int) -> tuple[Literal["weights", "level"], ...]:
        days = _OWN_WEIGHTS_DAYS if self._alone else self.known(day).days(self.first_day(day), day)
        return ("weights", "level") if days < WARM_DAYS else ("weights",) if days < _OWN_WEIGHTS_DAYS else ()

    def status(self, day: int) -> Status:
        """It needs days of its own, for its level. The event days that the weights need may be the others'."""
        status = super().status(day)
        warm = self.parameters.days >= WARM_DAYS and self.parameters.event_days >= WARM_EVENT_DAYS
        if status == "warming_up" and warm and not self._alone and self.counts.before(day)[0]:
            return "ok" if self.known(day).days(self.first_day(day), day) >= WARM_DAYS else status
        return status


def usual_phrases(calendar: float) -> list[tuple[float, str]]:
    return [(calendar, f"a {'busy' if calendar > 0 else 'quiet'} weekday or season")]
