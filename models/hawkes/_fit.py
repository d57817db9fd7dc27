"""Maximum likelihood for one rivalry, and for a network whose thin rivalries borrow from the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._fitting import Fit, Floats, Objective, maximise, with_prior
from ._process import PRIOR, Params

# The search runs over log mu, log alpha and log omega. These are the priors' standard deviations there.
_POOLED_SPREAD = (3.0, 0.5, 1.5)
_RIVALRY_SPREAD = (1.0, 0.25, 0.5)


@dataclass(frozen=True)
class NetworkFit:
    """`rivalries` is in the order given. `pooled` stands for a rivalry with one event in the window."""

    pooled: Fit[Params]
    rivalries: tuple[Fit[Params], ...]


def _offsets(times: ArrayLike, start: float, end: float) -> Floats:
    """Sorted times since the window's start."""
    values = np.asarray(times, dtype=float)
    if values.ndim != 1 or not np.all(np.isfinite(values)):
        raise ValueError("event times must be one sequence of finite numbers")
    if not -math.inf < start < end < math.inf:
        raise ValueError(f"the window must be finite and end after it starts, not run from {start} to {end}")
    if len(values) and (values.min() < start or values.max() > end):
        raise ValueError(f"events from {values.min()} to {values.max()} leave the window {start} to {end}")
    return np.asarray(np.sort(values) - start)


def _likelihood(series: Sequence[Floats], weights: Sequence[float], span: float) -> Objective:
    """Equation 2, with its missing logarithm, summed over series that share α and ω and have background μ w."""
    from ._recursion import decayed_sums

    background = np.repeat(weights, [len(times) for times in series])
    remaining = span - np.concatenate(series)
    exposure = span * math.fsum(weights)

    def evaluate(point: Floats) -> tuple[float, Floats]:
        mu, alpha, omega = np.exp(point)
        levels, lagged = np.concatenate([decayed_sums(times, omega) for times in series], axis=1)
        inverse = 1 / (mu * background + alpha * omega * levels)
        spent = -np.expm1(-omega * remaining)
        offspring, triggered = alpha * spent.sum(), alpha * omega * (levels * inverse).sum()
        delay = omega * (lagged * inverse).sum() + (remaining * (1 - spent)).sum()
        value = -np.log(inverse).sum() - mu * exposure - offspring
        by_mu = mu * ((background * inverse).sum() - exposure)
        return float(value), np.array([by_mu, triggered - offspring, triggered - alpha * omega * delay])

    return evaluate


def _point(params: Params) -> list[float]:
    return [math.log(params.mu), math.log(max(params.alpha, 1e-300)), math.log(params.omega)]


def _bounds(series: Sequence[Floats], span: float) -> dict[str, tuple[float, float]]:
    """Limits that scale with the data, so that the unit of time changes nothing."""
    gaps = np.concatenate([np.diff(times) for times in series])
    finest = gaps[gaps > 0].min(initial=span)
    rate = math.log(sum(len(times) for times in series) / span)
    return {
        "mu": (rate - 20, rate + 3),
        "alpha": (-14.0, 4.0),
        "omega": (math.log(0.1 / span), math.log(10 / finest)),
    }


def _result(
    likelihood: Objective,
    objective: Objective,
    starts: Sequence[Sequence[float]],
    bounds: dict[str, tuple[float, float]],
) -> Fit[Params]:
    best = maximise(objective, starts, bounds)
    params = Params(*(math.exp(value) for value in best.point))
    return Fit(params, likelihood(best.point)[0], 3, best.converged, best.at_bound)


def log_likelihood(params: Params, times: ArrayLike, *, start: float, end: float) -> float:
    """Equation 2 on the window [start, end]. Events at the same time do not excite each other."""
    return _likelihood([_offsets(times, start, end)], [1.0], end - start)(np.array(_point(params)))[0]


def fit(times: ArrayLike, *, start: float, end: float) -> Fit[Params]:
    """Fit one process by maximum likelihood, in O(n) a step. The result may be explosive."""
    series, span = _offsets(times, start, end), end - start
    if len(series) < 2 or series[0] == series[-1]:
        raise ValueError(f"a Hawkes fit needs events at two or more different times; it has {len(series)} in all")
    likelihood, bounds = _likelihood([series], [1.0], span), _bounds([series], span)
    # The likelihood can have several peaks in omega: scan it, and climb from the best of each branching ratio.
    starts = [
        max(
            (
                [math.log((1 - alpha) * len(series) / span), math.log(alpha), float(log_omega)]
                for log_omega in np.linspace(*bounds["omega"], 16)
            ),
            key=lambda point: likelihood(np.array(point))[0],
        )
        for alpha in (0.1, 0.6)
    ]
    return _result(likelihood, likelihood, starts, bounds)


def fit_network(rivalries: Sequence[ArrayLike], *, start: float, end: float) -> NetworkFit:
    """Fit all rivalries together under a weak prior around `PRIOR`, then each with a pull toward that fit.

    The prior is in days. In the pooled fit a rivalry's background is proportional to its number of events.
    """
    series, span = [_offsets(times, start, end) for times in rivalries], end - start
    if not series or not all(len(times) for times in series):
        raise ValueError("a network fit needs a rivalry, and an event in each")

    def regularised(
        members: Sequence[Floats], weights: Sequence[float], centre: Params, spread: Sequence[float]
    ) -> Fit[Params]:
        likelihood, point = _likelihood(members, weights, span), _point(centre)
        bounds = {name: (at - 12, at + 12) for name, at in zip(("mu", "alpha", "omega"), point, strict=True)}
        return _result(likelihood, with_prior(likelihood, point, spread), [point], bounds)

    sizes = [float(len(times)) for times in series]
    pooled = regularised(series, sizes, Params(0.5 / span, PRIOR.alpha, PRIOR.omega), _POOLED_SPREAD)
    shared = pooled.params
    return NetworkFit(
        pooled,
        tuple(
            regularised([times], [1.0], Params(shared.mu * size, shared.alpha, shared.omega), _RIVALRY_SPREAD)
            for times, size in zip(series, sizes, strict=True)
        ),
    )
