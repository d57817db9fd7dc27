"""Cz, Cse and Csi: a zeta distribution whose exponent is constant, or follows the shot noise of past counts."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import zeta

from .._fitting import Fit, Floats, Objective, maximise, require_above, standard_errors, with_prior
from ._distributions import Zeta

_STEEPEST = 20.0


@dataclass(frozen=True)
class Cz:
    """`s` is the exponent: the smaller, the more often a day has many events."""

    s: float

    def __post_init__(self) -> None:
        require_above("s", self.s, 1)

    def on_a_day(self, past: Floats, rate: float) -> Zeta:
        return Zeta(self.s)


@dataclass(frozen=True)
class _Driven:
    """X = beta + alpha Σ Y_i g(t - t_i), where g is geometric with mean `mu`."""

    beta: float
    alpha: float
    mu: float

    def __post_init__(self) -> None:
        require_above("beta", self.beta, 0)
        require_above("alpha", self.alpha, 0, or_equal=True)
        require_above("mu", self.mu, 1)

    @staticmethod
    def link(x: Floats) -> tuple[Floats, Floats]:
        """The exponent, and its derivative by X."""
        raise NotImplementedError

    def on_a_day(self, past: Floats, rate: float) -> Zeta:
        """`past` is the counts of the days before, oldest first."""
        noise = past[::-1] @ (1 - 1 / self.mu) ** np.arange(len(past)) / self.mu
        return Zeta(float(self.link(np.array(self.beta + self.alpha * noise))[0]))


class Cse(_Driven):
    """Self-exciting: s = 1 / (1 - exp(-X)), kept above 1.01."""

    @staticmethod
    def link(x: Floats) -> tuple[Floats, Floats]:
        s = -1 / np.expm1(-x)
        return np.maximum(s, 1.01), np.where(s > 1.01, s * (1 - s), 0)


class Csi(_Driven):
    """Self-inhibiting: s = exp(X), kept below 50."""

    @staticmethod
    def link(x: Floats) -> tuple[Floats, Floats]:
        s = np.exp(np.minimum(x, math.log(50)))
        return s, np.where(x < math.log(50), s, 0)


def _terms(s: Floats, log_y: Floats) -> tuple[Floats, Floats]:
    """Each term of equation 3, and its derivative by s."""
    step = 1e-5 * (s - 1)
    return -s * log_y - np.log(zeta(s)), -log_y - np.log(zeta(s + step) / zeta(s - step)) / (2 * step)


def constant_likelihood(counts: Floats) -> Objective:
    """Over log(s - 1)."""
    log_y = np.log(counts[counts > 0])
    n, mean = len(log_y), np.array([log_y.sum() / max(len(log_y), 1)])

    def evaluate(point: Floats) -> tuple[float, Floats]:
        value, slope = _terms(1 + np.exp(point), mean)
        return n * float(value[0]), n * slope * np.exp(point)

    return evaluate


def driven_likelihood(kind: type[_Driven], counts: Floats) -> Objective:
    """Over log beta, log alpha and log(mu - 1)."""
    from .._recursions import geometric_sums

    hits = np.flatnonzero(counts)
    log_y = np.log(counts[hits])

    def evaluate(point: Floats) -> tuple[float, Floats]:
        beta, alpha, excess = np.exp(point)
        decay = excess / (1 + excess)
        sums = geometric_sums(counts, decay)
        noise, by_decay = (1 - decay) * sums[hits], (1 - decay) * geometric_sums(sums, decay)[hits] - sums[hits]
        s, by_x = kind.link(beta + alpha * noise)
        value, by_s = _terms(s, log_y)
        pull = by_s * by_x
        slopes = [beta * pull.sum(), alpha * pull @ noise, alpha * decay * (1 - decay) * pull @ by_decay]
        return float(value.sum()), np.array(slopes)

    return evaluate


def fit_constant(counts: Floats, prior: Cz, regularised: bool) -> Fit[Cz]:
    likelihood, start = constant_likelihood(counts), [math.log(prior.s - 1)]
    if not regularised and counts.max() == 1:  # With single events alone, the likelihood rises without end.
        return Fit(Cz(_STEEPEST), likelihood(np.log([_STEEPEST - 1]))[0], 1, converged=False, at_bound=("s",))
    bounds = {"s": (math.log(0.01), math.log(_STEEPEST - 1))}
    best = maximise(with_prior(likelihood, start, [0.5]) if regularised else likelihood, [start], bounds)
    errors = {} if regularised else standard_errors(likelihood, best, lambda point: {"s": 1 + math.exp(point[0])})
    return Fit(Cz(1 + math.exp(best.point[0])), likelihood(best.point)[0], 1, best.converged, best.at_bound, errors)


def fit_driven(counts: Floats, prior: Cse | Csi, regularised: bool) -> Fit[Cse | Csi]:
    def natural(point: Floats) -> dict[str, float]:
        return {"beta": math.exp(point[0]), "alpha": math.exp(point[1]), "mu": 1 + math.exp(point[2])}

    likelihood = driven_likelihood(type(prior), counts)
    centre = np.log([prior.beta, prior.alpha, prior.mu - 1]).tolist()
    bounds = {"beta": (-4.0, 1.5), "alpha": (-14.0, 3.0), "mu": (-7.0, math.log(59 if regularised else 2000))}
    if regularised:
        best = maximise(with_prior(likelihood, centre, [0.5, 1.5, 1.5]), [centre], bounds)
    else:
        best = maximise(likelihood, [[*centre[:2], math.log(excess)] for excess in (1, 10, 100)], bounds)
    errors = {} if regularised else standard_errors(likelihood, best, natural)
    return Fit(type(prior)(**natural(best.point)), likelihood(best.point)[0], 3, best.converged, best.at_bound, errors)
