"""Maximum likelihood for one process, in one compiled pass a step."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._fitting import Fit, Floats, Objective, maximise, standard_errors
from .._recursions import compiled
from ._process import Params

_PILOT_BLOCKS, _PILOT_BLOCK_EVENTS = 16, 1000


@compiled
def _likelihood(times: Floats, span: float, point: Floats) -> tuple[float, Floats]:
    """Equation 2, with its missing logarithm, and its gradient by log μ, log α and log ω."""
    mu, alpha, omega = np.exp(point)
    gain = alpha * omega / mu
    level = lagged = value = background = triggered = delay = 0.0
    product, tied, last = 1.0, 0, times[0] if len(times) else 0.0
    for time in times:
        gap = time - last
        if gap > 0:
            decay = math.exp(-omega * gap)
            lagged, level, tied, last = decay * (lagged + gap * (level + tied)), decay * (level + tied), 0, time
        tied += 1
        ratio = 1 + gain * level  # λ / μ. Logarithms are slow, so these are multiplied up first.
        product *= ratio
        if product > 1e100:
            value, product = value + math.log(product), 1.0
        share = 1 / ratio
        background, triggered, delay = background + share, triggered + level * share, delay + lagged * share
    unspent = overhang = 0.0
    for time in times[::-1]:
        age = omega * (span - time)
        if age > 45:
            break
        unspent, overhang = unspent + math.exp(-age), overhang + age * math.exp(-age)
    offspring = alpha * (len(times) - unspent)
    value += math.log(product) + len(times) * point[0] - mu * span - offspring
    by_omega = gain * (triggered - omega * delay) - alpha * overhang
    return value, np.array([background - mu * span, gain * triggered - offspring, by_omega])


def _offsets(times: ArrayLike, start: float, end: float) -> Floats:
    """Sorted times since the window's start."""
    values = np.asarray(times, dtype=float)
    if values.ndim != 1 or not np.all(np.isfinite(values)):
        raise ValueError("event times must be one sequence of finite numbers")
    if not -math.inf < start < end < math.inf:
        raise ValueError(f"the window must be finite and end after it starts, not run from {start} to {end}")
    if np.any(values[1:] < values[:-1]):
        values = np.sort(values)
    if len(values) and (values[0] < start or values[-1] > end):
        raise ValueError(f"events from {values[0]} to {values[-1]} leave the window {start} to {end}")
    return np.asarray(values - start)


def log_likelihood(params: Params, times: ArrayLike, *, start: float, end: float) -> float:
    """Equation 2 on the window [start, end]. Events at the same time do not excite each other."""
    point = np.log([params.mu, max(params.alpha, 1e-300), params.omega])
    return _likelihood(_offsets(times, start, end), float(end - start), point)[0]


def _starts(likelihood: Objective, rate: float, omegas: Floats) -> list[list[float]]:
    """The likelihood can have several peaks in ω: scan it, and take the best for a weak and a strong excitation."""
    return [
        max(
            ([math.log((1 - alpha) * rate), math.log(alpha), float(omega)] for omega in omegas),
            key=lambda point: likelihood(np.array(point))[0],
        )
        for alpha in (0.1, 0.6)
    ]


def fit(times: ArrayLike, *, start: float, end: float) -> Fit[Params]:
    """Fit by maximum likelihood. The result may be explosive. The limits scale with the data, so any unit will do."""
    series, span = _offsets(times, start, end), float(end - start)
    if len(series) < 2 or series[0] == series[-1]:
        raise ValueError(f"a Hawkes fit needs events at two or more different times; it has {len(series)} in all")
    gaps, rate = np.diff(series), len(series) / span
    omegas = math.log(0.1 / span), math.log(10 / gaps.min(where=gaps > 0, initial=span))
    bounds = {"mu": (math.log(rate) - 20, math.log(rate) + 3), "alpha": (-14.0, 4.0), "omega": omegas}

    def likelihood(point: Floats) -> tuple[float, Floats]:
        return _likelihood(series, span, point)

    starts = None
    if len(series) > 4 * _PILOT_BLOCKS * _PILOT_BLOCK_EVENTS:
        # Stretches from all along a long series show where to start, unless the kernel outlasts a stretch.
        pilot = np.concatenate([part[:_PILOT_BLOCK_EVENTS] for part in np.array_split(gaps, _PILOT_BLOCKS)]).cumsum()
        first = fit(pilot, start=0, end=pilot[-1]).params if pilot[0] < pilot[-1] else None
        if first and first.alpha > 0.05 and first.omega * _PILOT_BLOCK_EVENTS / rate > 30:
            starts = [
                [math.log(first.mu * rate * pilot[-1] / len(pilot)), math.log(first.alpha), math.log(first.omega)]
            ]
    best = maximise(
        likelihood, starts or _starts(likelihood, rate, np.linspace(*omegas, 16)), bounds, scale=len(series)
    )

    def natural(point: Floats) -> dict[str, float]:
        return dict(zip(bounds, np.exp(point).tolist(), strict=True))

    errors = standard_errors(likelihood, best, natural)
    return Fit(Params(**natural(best.point)), best.value, 3, best.converged, best.at_bound, errors)
