"""The hurdle models as the stream uses them, and the refit of a whole forecast: hurdle, counts and totals."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import Fit, counts, hurdle, levels, multiscale
from ....models.counts import Regression
from ....models.levels import Params as LevelParams
from ....state.coverage import Coverage, Span
from ....state.day_counts import DayCounts
from ....state.shot_noise import ScaleMemory, ShotNoise
from ...settings import DEFAULT_MODEL, Settings
from ..base import FitFailed

HORIZONS = (7, 30)
SURVIVAL_DAYS = 30
BURN_IN_DAYS = 365

_TOTALS_PRIOR = Regression(a=0.4, b=1.0, k=4.0)


class Choice(msgspec.Struct, frozen=True):
    """The models that the settings ask for."""

    model: str
    kernel: hurdle.Kernel
    count_model: str

    @classmethod
    def of(cls, settings: Settings) -> "Choice":
        return cls(settings.model, settings.kernel, settings.count_model)

    def porter_white(self) -> hurdle.Model:
        return replace(hurdle.MODELS[self.model], kernel=self.kernel)


class Parameters(msgspec.Struct, frozen=True):
    """`s` is Cz's, the reference for G^c. `totals` go with `HORIZONS`. The fit saw `days` and `event_days`."""

    choice: Choice
    hurdle: dict[str, Any]
    count_model: str
    counts: dict[str, Any]
    s: float
    totals: tuple[Regression, ...] = (_TOTALS_PRIOR,) * len(HORIZONS)
    days: int = 0
    event_days: int = 0
    levels: LevelParams = LevelParams()


class Evidence(msgspec.Struct, frozen=True):
    """`memory` is the default model's at the end of the burn-in."""

    choice: Choice
    first_day: int
    counts: list[int]
    burn_in: int
    memory: list[float]
    gaps: tuple[Span, ...] = ()

    def observed(self) -> NDArray[np.bool_]:
        return Coverage(gaps=self.gaps).shares(self.first_day, self.first_day + len(self.counts)) > 0


class Forecaster(Protocol):
    def changed(self, day: int, flip: int) -> None:
        """The day's count changed; `flip` is what `DayCounts.add` returned."""

    def open_day(self, day: int) -> None: ...

    def outlook(self, day: int, known: Coverage, days: int = SURVIVAL_DAYS) -> multiscale.Outlook:
        """For the open day or the one after, from the days before it. For one day alone, it may leave out the wait."""

    def season(self, first: int, days: int) -> NDArray[np.float64]: ...


class _Multiscale:
    def __init__(self, params: multiscale.Params, memory: ScaleMemory) -> None:
        self._params, self._memory = params, memory

    def changed(self, day: int, flip: int) -> None:
        pass

    def open_day(self, day: int) -> None:
        pass

    def outlook(self, day: int, known: Coverage, days: int = SURVIVAL_DAYS) -> multiscale.Outlook:
        return multiscale.outlook(self._params, self._memory.as_known(self._params, day, known), day, days)

    def season(self, first: int, days: int) -> NDArray[np.float64]:
        return self._params.calendar(first, days)


class _PorterWhite:
    def __init__(self, params: hurdle.Params, days: DayCounts, today: int) -> None:
        self._params, self._days, self._noise = params, days, ShotNoise(params, days, today)

    def changed(self, day: int, flip: int) -> None:
        if flip:
            self._noise.change(day, flip)

    def open_day(self, day: int) -> None:
        while self._noise.today < day:
            self._noise.advance(self._days[self._noise.today] > 0)

    def outlook(self, day: int, known: Coverage, days: int = SURVIVAL_DAYS) -> multiscale.Outlook:
        params, noise = self._params, self._noise
        event_days, first, _ = self._days.before(day)
        first = known.since or first
        share_of_days = event_days / (known.days(first, day) + 10)
        sums = noise.from_today() if day == noise.today else noise.from_tomorrow(self._days[day - 1] > 0)
        start = max(first, day - len(sums))
        if known.days(start, day) < day - start:
            sums = sums + noise.from_unseen(self._unseen(known, start, day) * share_of_days)
        excitation = params.alpha * sums
        rates = hurdle.quiet_rates(params, day, excitation, 0, days)
        trend, now = float(params.trend(day)), float(excitation[0])
        usual = trend + params.alpha * share_of_days
        wait = hurdle.expected_wait(params, day, excitation) if days > 1 else math.nan
        return multiscale.Outlook(rates, wait, usual, float(rates[0]) / (trend + now), max(float(rates[0]) - now, 0))

    def season(self, first: int, days: int) -> NDArray[np.float64]:
        return np.ones(days)

    def _unseen(self, known: Coverage, first: int, stop: int) -> NDArray[np.float64]:
        """How much is missing of each day that seems quiet."""
        return np.asarray((1 - known.shares(first, stop)) * (self._days.series(first, stop) == 0))


def forecaster(parameters: Parameters, days: DayCounts, memory: ScaleMemory, today: int) -> Forecaster:
    if parameters.choice.model == DEFAULT_MODEL:
        return _Multiscale(msgspec.convert(parameters.hurdle, multiscale.Params), memory)
    return _PorterWhite(msgspec.convert(parameters.hurdle, hurdle.Params), days, today)


def count_params(parameters: Parameters) -> counts.Params:
    return replace(counts.PRIORS[parameters.count_model], **parameters.counts)


def prior(choice: Choice) -> Parameters:
    params = multiscale.Params() if choice.model == DEFAULT_MODEL else hurdle.prior_for(choice.porter_white())
    name = "Cz" if choice.count_model == "auto" else choice.count_model
    return Parameters(choice, asdict(params), name, asdict(counts.PRIORS[name]), asdict(counts.PRIORS["Cz"])["s"])


class InSample(NamedTuple):
    """On the scored days: the counts, each day's rate, and for each horizon -log V at the start of each such span."""

    counts: NDArray[np.float64]
    observed: NDArray[np.bool_]
    rates: NDArray[np.float64]
    hazards: list[NDArray[np.float64]]
    whole: levels.Series
    """With the days before them too."""


def quiet_hazards(params: multiscale.Params, *days: Any, observed: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    return [multiscale.quiet_hazards(params, *days, horizon=span, stride=span, observed=observed) for span in HORIZONS]


def _fit_hurdle(evidence: Evidence) -> tuple[Fit[Any], InSample]:
    skip, observed, whole = evidence.burn_in, evidence.observed(), np.array(evidence.counts, dtype=float)
    seen = observed[skip:]
    if evidence.choice.model == DEFAULT_MODEL:
        days = whole[skip:], evidence.first_day + skip, evidence.memory
        own = multiscale.fit(*days, observed=seen)
        rates, hazards = (
            multiscale.rates(own.params, *days, observed=seen),
            quiet_hazards(own.params, *days, observed=seen),
        )
        seasons = own.params.calendar(evidence.first_day, len(whole))
        return own, InSample(whole[skip:], seen, rates, hazards, levels.Series(whole, seasons, observed))
    series = hurdle.Series(np.array(evidence.counts), evidence.first_day, skip, observed=observed)
    fit = hurdle.fit(series, evidence.choice.porter_white(), regularised=True)
    hazards = [hurdle.quiet_hazards(fit.params, series, span)[skip::span] for span in HORIZONS]
    rates = hurdle.rates(fit.params, series)[skip:]
    return fit, InSample(whole[skip:], seen, rates, hazards, levels.Series(whole, 1.0, observed))


def refit(evidence: Evidence) -> Parameters:
    fit, days = _fit_hurdle(evidence)
    return with_counts(evidence.choice, fit.params, [days], converged=fit.converged)


def with_counts(choice: Choice, params: Any, regions: Sequence[InSample], *, converged: bool) -> Parameters:
    """Fit the counts, for one region or several. With `auto`, their model is Cz or TNB, by AIC."""
    scored = np.concatenate([one.counts * one.observed for one in regions])
    rates = np.concatenate([one.rates for one in regions])
    names = ["Cz", "TNB"] if choice.count_model == "auto" else [choice.count_model]
    sizes = {name: counts.fit(scored, name, rates, regularised=True) for name in {"Cz", *names}}
    best = min(names, key=lambda name: sizes[name].aic if sizes[name].converged else math.inf)
    totals = []
    for at, span in enumerate(HORIZONS):
        spans = np.concatenate([_whole_spans(one, one.hazards[at], span) for one in regions], axis=1)
        totals.append(counts.fit_regression(spans[0], spans[1], _TOTALS_PRIOR, regularised=True))
    if not converged or not all(fit.converged for fit in (sizes[best], *totals)):
        raise FitFailed("the search did not converge")
    return Parameters(
        choice,
        asdict(params),
        best,
        asdict(sizes[best].params),
        sizes["Cz"].params.s,
        tuple(fit.params for fit in totals),
        max(int(one.observed.sum()) for one in regions),
        int(np.count_nonzero(scored)),
        levels.fit([one.whole for one in regions]).params,
    )


def _whole_spans(days: InSample, hazards: NDArray[np.float64], span: int) -> NDArray[np.float64]:
    """The count and the hazard of each span whose days were all observed."""
    whole = len(days.counts) // span
    sums, seen = (daily[: whole * span].reshape(whole, span).sum(axis=1) for daily in (days.counts, days.observed))
    return np.array([sums[seen == span], hazards[:whole][seen == span]])
