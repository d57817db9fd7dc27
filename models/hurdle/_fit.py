"""The likelihood of the twelve models, its analytic gradient, and fitting and simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import irfft, next_fast_len, rfft

from .._fitting import Fit, Floats, maximise, observed_days, standard_errors, whole_counts, with_prior
from ._kernel import kernel, kernel_length, log_kernel_slopes
from ._model import MODELS, PRIOR, YEAR, Model, Params, season

# The search runs over the baseline's coefficients, on centred and scaled columns, then these, then gamma.
_NOISE_BOUNDS = {"alpha": (-14.0, 4.0), "mu": (-7.0, 9.0), "r": (-5.0, 7.0)}  # log alpha, log(mu - 1), log r.
_STREAM_BOUNDS = {"mu": (-7.0, math.log(364)), "r": (math.log(0.2), 7.0)}  # Kernels under 36,000 days long.
_PRIOR_SPREAD = {"beta0": 2.0, "alpha": 1.0, "mu": 1.0, "r": 0.75}
_OTHER_SPREAD = 0.5


@dataclass(frozen=True)
class Series:
    """Consecutive days from the ordinal `first_day`. The first `burn_in` excite but are not scored.

    `marks` has a number for each day, and `covariates` a row. A day that was not `observed` is not scored, and excites
    as much as an average day.
    """

    counts: ArrayLike
    first_day: int = 0
    burn_in: int = 0
    marks: ArrayLike | None = None
    covariates: ArrayLike | None = None
    observed: ArrayLike | None = None


class _Prepared:
    """A series, checked and ready for convolution: each evaluation is O(T log T), with the kernel uncut."""

    def __init__(self, series: Series) -> None:
        self.event_days = whole_counts(series.counts, "daily counts") > 0
        self.length, self.burn_in = len(self.event_days), series.burn_in
        if not 0 <= self.burn_in < self.length:
            raise ValueError(f"no day is left to score: {self.length} days, with a burn-in of {self.burn_in}")
        self.days = series.first_day + np.arange(self.length)
        self.marks = None if series.marks is None else _per_day(series.marks, self.length, "marks")[:, 0]
        self.covariates = _per_day(series.covariates, self.length, "covariates")
        observed = observed_days(series.observed, self.length)
        self.scored = observed & (np.arange(self.length) >= self.burn_in)
        self.hits = np.flatnonzero(self.event_days & self.scored)
        self._causes = np.where(observed, self.event_days, self.event_days[observed].sum() / max(observed.sum(), 1))
        self.size = next_fast_len(2 * self.length, real=True)
        self._plain = rfft(self._causes, self.size)

    def spectrum(self, gamma: float, power: int = 0) -> NDArray[np.complex128]:
        """Of the event days' relative magnitudes, or of their derivative by gamma."""
        if self.marks is None:
            return self._plain
        return rfft(self._causes * np.exp(gamma * self.marks) * self.marks**power, self.size)

    def noise(self, spectrum: NDArray[np.complex128], response: Floats) -> Floats:
        """Equation 4."""
        return np.concatenate(([0.0], irfft(spectrum * rfft(response, self.size), self.size)[: self.length - 1]))

    def baseline(self, params: Params) -> Floats:
        return np.asarray(params.baseline(self.days) * np.exp(self.covariates @ np.array(params.effects)))

    def rates(self, params: Params) -> Floats:
        """Equation 6."""
        response = params.alpha * kernel(params.mu, params.size, self.length)
        return self.baseline(params) + np.maximum(self.noise(self.spectrum(params.gamma), response), 0)

    def score(self, x: Floats) -> tuple[float, Floats]:
        """Equation 8, and its derivative by each day's X."""
        p = -np.expm1(-x[self.hits])  # Equation 7.
        by_x = np.zeros(self.length)
        by_x[self.scored] = -1
        by_x[self.hits] = np.exp(-x[self.hits]) / p
        return float(np.log(p).sum() - x[self.scored & ~self.event_days].sum()), by_x


def _per_day(values: ArrayLike | None, length: int, name: str) -> Floats:
    table = np.empty((length, 0)) if values is None else np.asarray(values, dtype=float)
    if len(table) != length or not np.all(np.isfinite(table)):
        raise ValueError(f"{name} need a finite value for each of the {length} days")
    return table[:, None] if table.ndim == 1 else table


class _Search:
    """One model's coordinates on one series."""

    def __init__(self, model: Model, data: _Prepared) -> None:
        self.model, self.data = model, data
        self.half_span = max(data.length - 1, 1) / 2
        time = np.arange(data.length) / self.half_span - 1
        self.centres, self.scales = data.covariates.mean(axis=0), data.covariates.std(axis=0)
        if np.any(self.scales == 0):
            raise ValueError("a covariate never changes, so it cannot be told from beta0")
        columns = [time**power for power in range(model.trend + 1)] + list(season(data.days)) * model.seasonal
        self.design = np.column_stack([*columns, (data.covariates - self.centres) / self.scales])
        self.effects = [f"effect{number}" for number in range(len(self.scales))]
        self.marked = model.self_exciting and data.marks is not None
        self.names = model.baseline_terms + self.effects + model.noise_terms + ["gamma"] * self.marked

    def natural(self, point: Floats) -> dict[str, float]:
        at = dict(zip(self.names, point.tolist(), strict=True))
        found = dict(at)
        b0, b1, b2 = (at.get(name, 0.0) for name in ("beta0", "beta1", "beta2"))
        per_year = YEAR / self.half_span
        effects = np.array([at[name] for name in self.effects]) / self.scales
        found |= dict(zip(self.effects, effects.tolist(), strict=True))
        found |= {"beta1": (b1 - 2 * b2) * per_year, "beta2": b2 * per_year**2}
        found["beta0"] = b0 - b1 + b2 - float(effects @ self.centres)
        found |= {name: math.exp(at[name]) + (name == "mu") for name in self.model.noise_terms}
        return {name: found[name] for name in self.names}

    def params(self, point: Floats) -> Params:
        named = self.natural(point)
        effects = tuple(named.pop(name) for name in self.effects)
        r = named.pop("r", None if self.model.kernel == "poisson" else 1.0)
        return Params(**named, r=r, effects=effects, origin=int(self.data.days[0]))

    def likelihood(self, point: Floats) -> tuple[float, Floats]:
        data = self.data
        baseline = np.exp(np.clip(self.design @ point[: self.design.shape[1]], -30, 30))
        if not self.model.self_exciting:
            value, by_x = data.score(baseline)
            return value, self.design.T @ (baseline * by_x)
        params = self.params(point)
        response, spectrum = params.alpha * kernel(params.mu, params.size, data.length), data.spectrum(params.gamma)
        value, by_x = data.score(baseline + np.maximum(data.noise(spectrum, response), 0))
        by_lag = response * irfft(rfft(np.append(by_x[1:], 0), data.size) * spectrum.conj(), data.size)[: data.length]
        by_mu, by_r = log_kernel_slopes(params.mu, params.size, data.length)
        slopes = [by_lag.sum(), by_lag @ by_mu, by_lag @ by_r][: len(self.model.noise_terms)]
        if self.marked:
            slopes.append(by_x @ data.noise(data.spectrum(params.gamma, 1), response))
        return value, np.concatenate((self.design.T @ (baseline * by_x), slopes))

    def point(self, beta0: float, mu: float, r: float) -> list[float]:
        at = {"beta0": beta0, "alpha": math.log(PRIOR.alpha), "mu": math.log(mu - 1), "r": math.log(r)}
        return [at.get(name, 0.0) for name in self.names]


def rates(params: Params, series: Series) -> Floats:
    """X on each day, from the days before it. The chance of an event day is 1 - exp(-X)."""
    return _Prepared(series).rates(params)


def quiet_hazards(params: Params, series: Series, horizon: int) -> Floats:
    """-log V(horizon) at the start of each day: the sum of X over the days ahead, if they all stay quiet."""
    data = _Prepared(series)
    mass = np.concatenate(([0.0], kernel(params.mu, params.size, data.length + horizon).cumsum()))
    ahead = params.alpha * (mass[horizon:-1] - mass[: data.length])
    base = np.concatenate(([0.0], params.baseline(series.first_day + np.arange(data.length + horizon - 1)).cumsum()))
    return np.asarray(base[horizon:] - base[:-horizon] + np.maximum(data.noise(data.spectrum(params.gamma), ahead), 0))


def log_likelihood(params: Params, series: Series) -> float:
    """Equation 8."""
    data = _Prepared(series)
    return data.score(data.rates(params))[0]


def fit(series: Series, model: Model = MODELS["SE1"], *, regularised: bool = False) -> Fit[Params]:
    """Fit by maximum likelihood. `regularised` adds a weak prior around `PRIOR`, so that any history will do."""
    search = _Search(model, _Prepared(series))
    hits, days = len(search.data.hits), int(search.data.scored.sum())
    beta0 = math.log(-math.log1p(-(hits + 0.5) / (days + 1)) / (1 + model.self_exciting))
    bounds = {name: _NOISE_BOUNDS.get(name, (-4.0, 4.0) if name == "gamma" else (-25.0, 25.0)) for name in search.names}
    errors = {}
    if regularised:
        spread = [_PRIOR_SPREAD.get(name, _OTHER_SPREAD) for name in search.names]
        posterior = with_prior(search.likelihood, search.point(PRIOR.beta0, PRIOR.mu, PRIOR.size), spread)
        bounds = {name: _STREAM_BOUNDS.get(name, limits) for name, limits in bounds.items()}
        best = maximise(posterior, [search.point(beta0, PRIOR.mu, PRIOR.size)], bounds, tolerance=1e-9)
    elif hits in (0, days):
        raise ValueError("the hurdle needs both days with an event and days without one")
    else:
        shapes = [(30.0, 0.5), (3.0, 1.0), (12.0, 5.0), (300.0, 0.5)][: 4 if model.self_exciting else 1]
        best = maximise(search.likelihood, [search.point(beta0, mu, r) for mu, r in shapes], bounds)
        errors = standard_errors(search.likelihood, best, search.natural)
    loglik = search.likelihood(best.point)[0]
    return Fit(search.params(best.point), loglik, len(search.names), best.converged, best.at_bound, errors)


def prior_for(model: Model) -> Params:
    """`PRIOR`, cut down to what `model` has."""
    r = {"negative_binomial": PRIOR.r, "geometric": 1.0, "poisson": None}[model.kernel]
    return replace(PRIOR, r=r, alpha=PRIOR.alpha * model.self_exciting)


def simulate(
    params: Params, *, days: int, seed: int, marks: ArrayLike | None = None, covariates: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Event-day indicators for `days` days from `params.origin`, with an empty past."""
    data = _Prepared(Series(np.zeros(days), params.origin, 0, marks, covariates))
    length = min(days, kernel_length(params.mu, params.size, 1e-12))
    response = params.alpha * kernel(params.mu, params.size, length)
    magnitudes = np.ones(days) if data.marks is None else np.exp(params.gamma * data.marks)
    x = np.concatenate((data.baseline(params), np.zeros(length)))
    event_days = np.zeros(days, dtype=np.int64)
    for day, threshold in enumerate(np.random.default_rng(seed).exponential(size=days)):
        if threshold < x[day]:
            event_days[day] = 1
            x[day + 1 : day + 1 + length] += magnitudes[day] * response
    return event_days
