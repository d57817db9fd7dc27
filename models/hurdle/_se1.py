"""SE1: a constant baseline plus the shot noise of past event days."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import irfft, next_fast_len, rfft

from .._fitting import Fit, Floats, Objective, maximise, require_above, whole_counts, with_prior
from ._kernel import kernel, kernel_length, log_kernel_slopes


@dataclass(frozen=True)
class Params:
    """`beta0` is the log baseline, `alpha` an event day's magnitude, `mu` and `r` the kernel's mean and size."""

    beta0: float
    alpha: float
    mu: float
    r: float

    def __post_init__(self) -> None:
        require_above("beta0", self.beta0, -700)
        require_above("alpha", self.alpha, 0, or_equal=True)
        require_above("mu", self.mu, 1)
        require_above("r", self.r, 0)

    @property
    def baseline(self) -> float:
        return math.exp(self.beta0)  # Equation 9, without trend or season.


PRIOR = Params(beta0=-3.0, alpha=0.5, mu=31.0, r=0.5)
"""What a region is assumed to be like before its first fit, and the centre of a regularised fit's prior."""

# The search runs over beta0, log alpha, log(mu - 1) and log r.
_PRIOR_SPREAD = (2.0, 1.0, 1.0, 0.75)
_BOUNDS = {"beta0": (-16.0, 3.0), "alpha": (-14.0, 4.0), "mu": (-7.0, 9.0), "r": (-5.0, 7.0)}
# These keep the kernel that a stream carries under 36,000 days long.
_REGULARISED_BOUNDS = _BOUNDS | {"mu": (-7.0, math.log(364)), "r": (math.log(0.2), 7.0)}


def _point(params: Params) -> list[float]:
    return [params.beta0, math.log(max(params.alpha, 1e-300)), math.log(params.mu - 1), math.log(params.r)]


def _params(point: Floats) -> Params:
    return Params(float(point[0]), math.exp(point[1]), 1 + math.exp(point[2]), math.exp(point[3]))


def _event_days(counts: ArrayLike, burn_in: int) -> NDArray[np.bool_]:
    event_days = whole_counts(counts, "daily counts") > 0
    if not 0 <= burn_in < len(event_days):
        raise ValueError(f"no day is left to score: {len(event_days)} days, with a burn-in of {burn_in}")
    return event_days


def _likelihood(event_days: NDArray[np.bool_], burn_in: int) -> Objective:
    """Equation 8 and its gradient, by convolution: O(T log T), with the kernel uncut."""
    days = len(event_days)
    size = next_fast_len(2 * days, real=True)
    spectrum = rfft(event_days.astype(float), size)
    hits = burn_in + np.flatnonzero(event_days[burn_in:])

    def evaluate(point: Floats) -> tuple[float, Floats]:
        params = _params(point)
        response = params.alpha * kernel(params.mu, params.r, days)
        x = np.full(days, params.baseline)  # Equation 6.
        x[1:] += np.maximum(irfft(spectrum * rfft(response, size), size)[: days - 1], 0)  # Equation 10.
        p = -np.expm1(-x[hits])  # Equation 7.
        value = np.sum(np.log(p) + x[hits]) - x[burn_in:].sum()

        by_x = np.zeros(days)
        by_x[burn_in:] = -1
        by_x[hits] += 1 / p
        by_lag = response * irfft(rfft(by_x[1:], size) * spectrum.conj(), size)[:days] if days > 1 else 0 * x
        by_mu, by_r = log_kernel_slopes(params.mu, params.r, days)
        slopes = [params.baseline * by_x.sum(), by_lag.sum(), (by_lag * by_mu).sum(), (by_lag * by_r).sum()]
        return float(value), np.array(slopes)

    return evaluate


def log_likelihood(params: Params, counts: ArrayLike, *, burn_in: int = 0) -> float:
    """Equation 8 for consecutive days' `counts`. The first `burn_in` days excite but are not scored."""
    return _likelihood(_event_days(counts, burn_in), burn_in)(np.array(_point(params)))[0]


def fit(counts: ArrayLike, *, burn_in: int = 0, regularised: bool = False) -> Fit[Params]:
    """Fit by maximum likelihood. `regularised` adds a weak prior around `PRIOR`, so that any history will do."""
    event_days = _event_days(counts, burn_in)
    likelihood = _likelihood(event_days, burn_in)
    scored = event_days[burn_in:]
    rate = -math.log1p(-(scored.sum() + 0.5) / (len(scored) + 1))
    if regularised:
        start = [math.log(rate / 2), *_point(PRIOR)[1:]]
        best = maximise(with_prior(likelihood, _point(PRIOR), _PRIOR_SPREAD), [start], _REGULARISED_BOUNDS)
    elif scored.all() or not scored.any():
        raise ValueError("the hurdle needs both days with an event and days without one")
    else:
        shapes = [(3.0, 1.0), (30.0, 0.5), (30.0, 5.0), (300.0, 0.5)]
        starts = [_point(Params(math.log(rate / 2), 0.5, mu, r)) for mu, r in shapes]
        best = maximise(likelihood, starts, _BOUNDS)
    return Fit(_params(best.point), likelihood(best.point)[0], 4, best.converged, best.at_bound)


def simulate(params: Params, *, days: int, seed: int) -> NDArray[np.int64]:
    """Event-day indicators for `days` days, from an empty past."""
    response = params.alpha * kernel(params.mu, params.r, min(days, kernel_length(params.mu, params.r, 1e-12)))
    x = np.full(days + len(response), params.baseline)
    event_days = np.zeros(days, dtype=np.int64)
    for day, threshold in enumerate(np.random.default_rng(seed).exponential(size=days)):
        if threshold < x[day]:
            event_days[day] = 1
            x[day + 1 : day + 1 + len(response)] += response
    return event_days
