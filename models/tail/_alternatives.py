"""The log-normal and the stretched exponential, as continuous tails.

Both are written in y = log(x / start) with a `slope` and a `bend`. At a bend of 0 each is the power law with exponent
1 + slope, and real tails lie close to that edge, where the usual parameters run off to infinity.

    log-normal:             density ∝ exp(-slope y - bend y²),  so σ² = 1 / (2 bend)
    stretched exponential:  survival = exp(-slope (e^(bend y) - 1) / bend),  so β = bend
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from .._fitting import Floats
from .._recursions import compiled, inner

_FAR_CUT = 30.0
_STEEPEST = 24.0


CONTINUOUS_FROM = 10
"""From this x_min up, whole sizes are fitted as if continuous, as in the paper. Below it that would bias the tail."""


def start_of(model: str, xmin: ArrayLike, discrete: bool) -> Floats:
    """Whole sizes start half a unit below x_min, but for the stretched exponential as the paper's Table 1 has it."""
    at = np.asarray(xmin, dtype=float)
    return np.asarray(at - 0.5 * discrete * ((model == "lognormal") | (at < CONTINUOUS_FROM)))


@inner
def _excess(cut: float) -> tuple[float, float]:
    """The first two moments of Z - cut, for a standard normal Z above `cut`."""
    mean = math.exp(-cut * cut / 2) * math.sqrt(2 / math.pi) / math.erfc(cut / math.sqrt(2)) - cut
    return mean, 1 - cut * mean


@inner
def _stretch_slope(y: Floats, counts: Floats, first: int, bend: float) -> tuple[float, float]:
    """Σ (e^(bend y) - 1) / bend, and the derivative of its logarithm by the bend."""
    total = moment = 0.0
    for i in range(first, len(y)):
        if counts[i] > 0:
            grown = math.expm1(bend * y[i])
            total, moment = total + counts[i] * grown, moment + counts[i] * y[i] * (grown + 1)
    return total / bend, moment / total - 1 / bend


@compiled
def _fit_continuous(values: Floats, rows: Floats, xmins: Floats, starts: Floats, lognormal: bool) -> Floats:
    """The maximum-likelihood slope and bend for each row of counts. Each comes down to one equation in one unknown."""
    found, y = np.zeros((len(rows), 2)), np.zeros(len(values))
    for row in range(len(rows)):
        counts, first, n, mean, square = rows[row], len(values), 1e-300, 0.0, 0.0
        while first > 0 and values[first - 1] >= xmins[row]:
            first -= 1
            y[first] = math.log(values[first] / starts[row])
            n, mean, square = n + counts[first], mean + counts[first] * y[first], square + counts[first] * y[first] ** 2
        mean, square = max(mean / n, 1e-9), square / n
        found[row, 0] = min(1 / mean, _STEEPEST)
        if square >= 2 * mean * mean * (1 - 1 / _FAR_CUT**2) or mean <= 1e-9:  # As heavy as a power law, or heavier.
            continue
        low, high = (-_FAR_CUT, _FAR_CUT) if lognormal else (1e-6, 10.0)
        for _ in range(26):
            middle = (low + high) / 2
            if lognormal:
                one, two = _excess(middle)
                short = two / (one * one) < square / (mean * mean)
            else:
                short = _stretch_slope(y, counts, first, middle)[1] < mean
            low, high = (middle, high) if short else (low, middle)
        if lognormal:
            sigma = mean / _excess(low)[0]
            found[row, 0], found[row, 1] = low / sigma, 1 / (2 * sigma * sigma)
        else:
            found[row, 0], found[row, 1] = n / _stretch_slope(y, counts, first, low)[0], low
    return found


def fit_rows(model: str, values: Floats, rows: Floats, xmins: Floats, alphas: Floats, discrete: bool) -> Floats:
    """Where x_min is small, whole sizes are rounded ones: a few steps of EM spread each over its unit interval."""
    starts, coarse = start_of(model, xmins, discrete), discrete & (xmins < CONTINUOUS_FROM)
    found = np.column_stack((alphas - 1, np.zeros(len(rows))))
    found[~coarse] = _fit_continuous(values, rows[~coarse], xmins[~coarse], starts[~coarse], model == "lognormal")
    small = np.searchsorted(values, CONTINUOUS_FROM)
    low, high = np.log(values[:small] - 0.5 * discrete), np.log(values[:small] + 0.5)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    logs = ((low + high) / 2)[:, None] + ((high - low) / 2)[:, None] * nodes
    spread = np.concatenate((np.exp(logs).ravel(), values[small:]))
    for _ in range(3 if coarse.any() else 0):
        y, slope, bend = logs - np.log(starts[coarse])[:, None, None], *found[coarse].T[:, :, None, None]
        density = -slope * y - bend * y**2 if model == "lognormal" else bend * y + log_survival(model, slope, bend, y)
        shares = weights * np.exp(density - density.max(axis=2, keepdims=True))
        parts = rows[coarse, :small, None] * shares / shares.sum(axis=2, keepdims=True)
        counts = np.concatenate((parts.reshape(len(parts), -1), rows[coarse, small:]), axis=1)
        found[coarse] = _fit_continuous(spread, counts, starts[coarse], starts[coarse], model == "lognormal")
    return found


def log_survival(model: str, slope: ArrayLike, bend: ArrayLike, y: ArrayLike) -> Floats:
    slopes, at, curved = np.asarray(slope), np.maximum(y, 0), np.asarray(bend) > 0
    bends = np.where(curved, bend, 1.0)
    if model == "lognormal":
        scale = np.sqrt(2 * bends)
        value = log_ndtr(-slopes / scale - scale * at) - log_ndtr(-slopes / scale)
    else:
        value = -slopes * np.expm1(np.minimum(bends * at, 600)) / bends
    return np.asarray(np.where(curved, value, -slopes * at))


def usual_parameters(model: str, slope: float, bend: float, start: float) -> dict[str, float]:
    """μ and σ, or β and λ, as the paper writes them. At the power-law limit there is only its exponent."""
    if bend == 0:
        return {"alpha": 1 + slope}
    if model == "lognormal":
        return {"mu": math.log(start) - slope / (2 * bend), "sigma": math.sqrt(0.5 / bend)}
    return {"beta": bend, "lambda": slope / bend / start**bend}
