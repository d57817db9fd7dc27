"""The one refit for all of a territory's regions, and what it leaves for them to read."""

from functools import cached_property, lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import levels, multiscale
from ....state.coverage import Coverage, Span
from ....state.table import Slot
from ...settings import DEFAULT_MODEL
from ..forecast import forecasters
from ..forecast.forecasters import HORIZONS, Choice, InSample
from ..forecast.track_record import COUNT_SPANS
from . import days as day_terms
from .days import Known, Normal

MOST_REGION_DAYS = 600_000
"""The window shortens in a territory of many regions, so that a refit's time and memory are bounded."""

_TOGETHER_PRIOR = np.linspace(0.5, 1.2, 36)


class MemberEvidence(msgspec.Struct, frozen=True):
    """Its days from `start` days into the window, as the offsets and counts of its event days."""

    name: str
    start: int
    days: list[int]
    counts: list[int]
    memory: list[float]
    gaps: tuple[Span, ...]


class Evidence(msgspec.Struct, frozen=True):
    choice: Choice
    first_day: int
    stop: int
    members: list[MemberEvidence]
    known: Known
    gaps: tuple[Span, ...]


class Parameters(forecasters.Parameters, frozen=True):
    """The inherited ones are shared by the regions, and `regions` has each one's own weights.

    `whole` is for the territory's counts. Its rate is `together` times the sum of its regions'.
    """

    regions: dict[str, list[float]] = msgspec.field(default_factory=dict)
    rest: tuple[float, ...] = multiscale.Together().rest
    effects: dict[str, float] = msgspec.field(default_factory=dict)
    normals: dict[str, Normal] = msgspec.field(default_factory=dict)
    whole: levels.Params = levels.Params()
    together: float = 1.0


class Today(msgspec.Struct, frozen=True, dict=True):
    """What the regions take from the territory, fixed as the day opens. So an event costs the same among any number.

    `holiday` and `covariates` add to the log rate from `day` on. `sums` is the total of the regions' `own`. `scales`
    moves their counts over each of `COUNT_SPANS` toward the territory's own level.
    """

    day: int
    holiday: list[float]
    covariates: list[float]
    phrases: list[tuple[float, str]]
    missing: tuple[str, ...]
    sums: list[float]
    own: dict[str, list[float]]
    hours: list[list[float]] | None = None
    scales: tuple[float, ...] = (1.0,) * len(COUNT_SPANS)

    @cached_property
    def of_days(self) -> NDArray[np.float64]:
        return np.add(self.holiday, self.covariates)


TODAY = Slot("territory:today", Today)


@lru_cache(maxsize=16)
def decoded(parameters: bytes) -> Parameters:
    """Once for all the regions."""
    return msgspec.json.decode(parameters, type=Parameters)


def prior(choice: Choice) -> Parameters:
    alone = msgspec.structs.asdict(forecasters.prior(choice))
    shared = {"hurdle": msgspec.to_builtins(multiscale.Together().shared)} if choice.model == DEFAULT_MODEL else {}
    return Parameters(**alone | shared)


def refit(evidence: Evidence) -> Parameters:
    first, length = evidence.first_day, evidence.stop - evidence.first_day
    members, totals = [], np.zeros(length)
    for told in evidence.members:
        series = np.bincount(np.array(told.days, dtype=int), told.counts, length).astype(float)
        observed = Coverage(gaps=told.gaps).shares(first + told.start, evidence.stop) > 0
        members.append(multiscale.Member(told.start, series[told.start :], observed, np.array(told.memory)))
        totals += series
    seen = Coverage(gaps=evidence.gaps).shares(first, evidence.stop) > 0
    if evidence.choice.model != DEFAULT_MODEL:  # The regions are fitted alone.
        whole = levels.fit([levels.Series(totals, 1.0, seen)]).params
        days = {"days": int(seen.sum()), "event_days": int(np.count_nonzero(totals))}
        return msgspec.structs.replace(prior(evidence.choice), whole=whole, **days)

    normals = day_terms.normals_of(evidence.known, first)
    terms = day_terms.terms_of(evidence.known, first, normals)
    table = np.reshape(list(terms.values()), (len(terms), length)).T
    found = multiscale.fit_together(members, first, table, list(map(day_terms.spread_of, terms)))
    regions, summed = [], np.zeros(length)
    for one, params, rates, rest in zip(members, found.params, found.rates, found.rest, strict=True):
        hazards = forecasters.quiet_hazards(params, one.counts, first + one.start, one.memory, observed=one.observed)
        hazards = [quiet * np.exp(rest[::span]) for quiet, span in zip(hazards, HORIZONS, strict=True)]
        days_of = levels.Series(one.counts, params.calendar(first + one.start, len(rates)), one.observed)
        regions.append(InSample(one.counts, one.observed, rates, hazards, days_of))
        summed[one.start :] += rates * one.observed
    together = found.fit.params
    shared = forecasters.with_counts(evidence.choice, together.shared, regions, converged=found.fit.converged)
    return Parameters(
        **msgspec.structs.asdict(shared),
        regions={one.name: own.vector.tolist() for one, own in zip(evidence.members, found.params, strict=True)},
        rest=together.rest,
        effects=dict(zip(terms, together.effects, strict=True)),
        normals=normals,
        whole=levels.fit([levels.Series(totals, together.shared.calendar(first, length), seen)]).params,
        together=_together(summed[seen & (summed > 0)], totals[seen & (summed > 0)] > 0),
    )


def _together(rates: day_terms.Floats, happened: NDArray[np.bool_]) -> float:
    """Regions that move together leave more days quiet everywhere than their rates would if they were independent."""
    scaled = np.outer(_TOGETHER_PRIOR, rates)
    score = (
        np.where(happened, np.log(-np.expm1(-scaled)), -scaled).sum(axis=1) - 0.5 * ((_TOGETHER_PRIOR - 1) / 0.1) ** 2
    )
    return min(float(np.average(_TOGETHER_PRIOR, weights=np.exp(score - score.max()))), 1.0)
