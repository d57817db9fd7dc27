"""The power law, discrete (A.3) or continuous (A.1), with x_min fixed or chosen by the KS distance (A.6)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import zeta

from .._fitting import Fit, Floats, require_above
from .._recursions import compiled, inner

STEEPEST = 25.0
FEWEST_IN_TAIL = 10
"""A search for x_min leaves at least this many events in the tail, unless there are fewer in all."""

_MOST_CANDIDATES = 1000


@dataclass(frozen=True)
class Params:
    alpha: float
    xmin: float
    discrete: bool = True

    def __post_init__(self) -> None:
        require_above("alpha", self.alpha, 1)
        require_above("xmin", self.xmin, 0)


@dataclass(frozen=True)
class Sizes:
    """The distinct sizes, rising, and how many events had each. A bootstrap redraws only the counts."""

    values: Floats
    counts: Floats
    discrete: bool

    @classmethod
    def of(cls, sizes: ArrayLike, counts: ArrayLike | None = None, *, discrete: bool | None = None) -> "Sizes":
        """Zeros are not severities and are left out. Whole numbers are taken as discrete unless told otherwise."""
        given = np.asarray(sizes, dtype=float)
        if given.ndim != 1 or not np.all(np.isfinite(given) & (given >= 0)):
            raise ValueError("sizes must be one sequence of finite numbers, none negative")
        whole = bool(np.all(given == np.floor(given)))
        if discrete and not whole:
            raise ValueError("discrete sizes must be whole numbers")
        values, index = np.unique(given, return_inverse=True)
        totals = np.bincount(index, None if counts is None else np.asarray(counts, dtype=float), len(values)).astype(
            float
        )
        kept = (values > 0) & (totals > 0)
        return cls(values[kept], totals[kept], whole if discrete is None else discrete)

    def below(self, size: float) -> "Sizes":
        return Sizes(self.values[self.values < size], self.counts[self.values < size], self.discrete)

    def at_or_above(self, size: float) -> int:
        return int(self.counts[self.values >= size].sum())

    @property
    def n(self) -> int:
        return int(self.counts.sum())


@compiled
def scaled_zeta(alpha: float, start: float) -> tuple[float, float, float]:
    """start^α ζ(α, start), and the mean and variance of log(x / start), by Euler and Maclaurin's formula."""
    z = first = second = 0.0
    x = start
    while x < max(12.0, alpha):
        log = math.log(x / start)
        term = math.exp(-alpha * log)
        z, first, second, x = z + term, first + log * term, second + log * log * term, x + 1
    log, over, cube = math.log(x / start), 1 / (alpha - 1), 720 * x * x * x
    term = math.exp(-alpha * log)
    rest = x * over + 0.5 + alpha / (12 * x) - alpha * (alpha + 1) * (alpha + 2) / cube
    slope = -x * over * over + 1 / (12 * x) - (3 * alpha * alpha + 6 * alpha + 2) / cube
    curve = 2 * x * over * over * over - (6 * alpha + 6) / cube
    z += term * rest
    first += term * (log * rest - slope)
    second += term * (log * log * rest - 2 * log * slope + curve)
    return z, first / z, second / z - (first / z) ** 2


@inner
def _exponent(mean_log: float, xmin: float, discrete: bool) -> float:
    """From the mean of log(x / x_min): A.2, or Newton's method on A.4 with its missing logarithm."""
    alpha = min(1 + 1 / max(mean_log + (math.log(xmin / (xmin - 0.5)) if discrete else 0.0), 1e-9), STEEPEST)
    for _ in range(60 if discrete else 0):
        _, mean, variance = scaled_zeta(alpha, xmin)
        old, alpha = alpha, min(max(alpha + (mean - mean_log) / variance, (1 + alpha) / 2), STEEPEST)
        if abs(alpha - old) < 1e-5:
            break
    return alpha


@inner
def _distance(
    values: Floats, counts: Floats, first: int, n: float, alpha: float, xmin: float, discrete: bool, enough: float
) -> float:
    """A.6, on both sides of each step. It gives up once the distance reaches `enough`."""
    scale, left, largest = scaled_zeta(alpha, xmin)[0] if discrete else 1.0, n, 0.0
    for i in range(first, len(values)):
        if counts[i] > 0:
            power = math.exp(-alpha * math.log(values[i] / xmin)) / scale
            reached = power * (scaled_zeta(alpha, values[i])[0] if discrete else values[i] / xmin)
            passed = reached - power if discrete else reached
            largest = max(largest, abs(left / n - reached), abs((left - counts[i]) / n - passed))
            left -= counts[i]
            if largest >= enough or max(left / n, passed) < largest:
                break
    return largest


@compiled
def fit_rows(values: Floats, rows: Floats, xmin: float, discrete: bool) -> Floats:
    """For each row of counts: x_min, α, the events in the tail and the KS distance. An `xmin` of 0 is searched for."""
    found, logs = np.zeros((len(rows), 4)), np.log(values)
    for row in range(len(rows)):
        counts, n, log_sum, best = rows[row], 0.0, 0.0, math.inf
        for i in range(len(values)):
            n, log_sum = n + counts[i], log_sum + counts[i] * logs[i]
        whole, stride = n, 1 + len(values) // _MOST_CANDIDATES
        found[row, 0], found[row, 1] = max(xmin, values[0]), STEEPEST
        for i in range(len(values)):
            if n == 0 or (xmin == 0 and n < whole and (n < FEWEST_IN_TAIL or n == counts[i])):
                break
            if values[i] >= xmin if xmin else counts[i] > 0 and (i % stride == 0 or n == whole):
                start = xmin if xmin else values[i]
                alpha = _exponent(log_sum / n - math.log(start), start, discrete)
                distance = _distance(values, counts, i, n, alpha, start, discrete, best)
                if distance < best:  # A tie goes to the smaller x_min.
                    best = distance
                    found[row, 0], found[row, 1], found[row, 2], found[row, 3] = start, alpha, n, distance
                if xmin:
                    break
            n, log_sum = n - counts[i], log_sum - counts[i] * logs[i]
    return found


def checked_xmin(sizes: Sizes, xmin: float | None) -> float:
    if xmin is not None:
        require_above("xmin", xmin, 0)
        if sizes.discrete and xmin != math.floor(xmin):
            raise ValueError("for whole sizes, xmin must be whole too")
    if np.count_nonzero(sizes.values >= (xmin or 0)) < 2:
        raise ValueError("a tail needs events of at least two different sizes" + (f" from {xmin:g} up" if xmin else ""))
    return float(xmin or 0)


def survival(alpha: ArrayLike, xmin: ArrayLike, size: ArrayLike, discrete: bool) -> Floats:
    """P(X >= size) for an event in the tail."""
    exponent, start = np.asarray(alpha, dtype=float), np.asarray(xmin, dtype=float)
    x = np.maximum(np.asarray(size, dtype=float), start)
    return np.asarray(zeta(exponent, np.ceil(x)) / zeta(exponent, start) if discrete else (x / start) ** (1 - exponent))


def log_densities(params: Params, values: Floats) -> Floats:
    scale = scaled_zeta(params.alpha, float(params.xmin))[0] if params.discrete else params.xmin / (params.alpha - 1)
    return np.asarray(-params.alpha * np.log(values / params.xmin) - math.log(scale))


def log_likelihood(params: Params, sizes: Sizes) -> float:
    """A.5, of the events in the tail."""
    tail = sizes.values >= params.xmin
    return float(sizes.counts[tail] @ log_densities(params, sizes.values[tail]))


def fit(sizes: Sizes, xmin: float | None = None) -> Fit[Params]:
    start, alpha, n, _ = fit_rows(sizes.values, sizes.counts[None], checked_xmin(sizes, xmin), sizes.discrete)[
        0
    ].tolist()
    params, variance = (
        Params(alpha, start, sizes.discrete),
        scaled_zeta(alpha, start)[2] if sizes.discrete else (alpha - 1) ** -2,
    )
    errors = {"alpha": 1 / math.sqrt(n * variance)}
    return Fit(params, log_likelihood(params, sizes), 1, True, ("alpha",) * (alpha == STEEPEST), errors)


def draw(params: Params, size: int, rng: np.random.Generator) -> Floats:
    """Exactly, by inversion, for the first thousand whole sizes; past them the rounded continuous law is as good."""
    u, power = 1 - rng.random(size), -1 / (params.alpha - 1)
    if not params.discrete:
        return np.asarray(params.xmin * np.maximum(u, 1e-300 ** (params.alpha - 1)) ** power)
    steps = survival(params.alpha, params.xmin, params.xmin + np.arange(1001), True)
    far = np.floor(
        (params.xmin + 999.5) * np.clip(u / max(steps[-1], 1e-300), 1e-290 ** (params.alpha - 1), 1) ** power + 0.5
    )
    return np.where(u > steps[-1], params.xmin + np.searchsorted(-steps, -u, side="right") - 1, far)


def simulate(params: Params, *, size: int, seed: int) -> Floats:
    return draw(params, size, np.random.default_rng(seed))


def simple_estimate(n: int, alpha: float, xmin: float, size: float) -> float:
    """C.1 and C.2: the chance of an event of `size` among `n` from a continuous power law that is known exactly."""
    return -math.expm1(-n * min(size / xmin, 1e300) ** (1 - alpha)) if size > xmin else 1.0
