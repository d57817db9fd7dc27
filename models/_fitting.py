"""Maximum likelihood as every model does it, and the result that every `fit` returns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

P = TypeVar("P")
Floats: TypeAlias = NDArray[np.float64]
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""A point in, the log-likelihood and its gradient out."""
Bounds: TypeAlias = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Fit(Generic[P]):
    """Fitted parameters. `loglik` never includes a prior; `at_bound` names estimates that the search cut off."""

    params: P
    loglik: float
    n_params: int
    converged: bool
    at_bound: tuple[str, ...] = ()
    standard_errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik


@dataclass(frozen=True)
class Optimum:
    point: Floats
    value: float
    converged: bool
    at_bound: tuple[str, ...]


def with_prior(objective: Objective, mean: Sequence[float], spread: Sequence[float]) -> Objective:
    """Add independent normal priors on the search coordinates."""
    centre, precision = np.array(mean), np.array(spread, dtype=float) ** -2

    def posterior(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        pull = precision * (point - centre)
        return value - 0.5 * float(pull @ (point - centre)), gradient - pull

    return posterior


def maximise(
    objective: Objective, starts: Iterable[Sequence[float]], bounds: Bounds, tolerance: float = 1e-13, scale: float = 1
) -> Optimum:
    """Climb from each start and return the highest point. `bounds` names the coordinates, in order.

    `scale` is about the curvature, such as the number of events. Giving it spares the first steps a long search.
    """
    from scipy.optimize import minimize  # Slow to import, and most processes never fit.

    low, high = np.array(list(bounds.values())).T

    def cost(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        return -value / scale, -gradient / scale

    runs = [
        minimize(
            cost,
            np.clip(start, low, high),
            jac=True,
            method="L-BFGS-B",
            bounds=list(bounds.values()),
            options={"ftol": tolerance, "gtol": 1e-5 / math.sqrt(scale), "maxiter": 500},
        )
        for start in starts
    ]
    best = min(runs, key=lambda run: run.fun if math.isfinite(run.fun) else math.inf)
    edge = (best.x - low < 1e-6) | (high - best.x < 1e-6)
    # A line search that stalls on rounding error at the top is reported as a failure; the slope settles it.
    flat = np.all(scale * np.abs(best.jac[~edge]) < 1e-3 * math.sqrt(1 + scale * abs(best.fun)))
    return Optimum(
        best.x,
        -scale * float(best.fun),
        converged=math.isfinite(best.fun) and bool(best.success or flat),
        at_bound=tuple(name for name, reached in zip(bounds, edge, strict=True) if reached),
    )


def standard_errors(
    objective: Objective, best: Optimum, natural: Callable[[Floats], Mapping[str, float]]
) -> dict[str, float]:
    """From the observed information, by the delta method. Empty where the optimum is on a bound or a ridge."""
    steps = 1e-5 * np.eye(len(best.point))
    slope = objective(best.point)[1]
    curvature = np.array([slope - objective(best.point + step)[1] for step in steps]) / 1e-5
    curvature = (curvature + curvature.T) / 2
    if best.at_bound or np.linalg.eigvalsh(curvature)[0] < 1e-6:
        return {}
    ends = [[list(natural(best.point + sign * step).values()) for step in steps] for sign in (1, -1)]
    slopes = np.subtract(ends[0], ends[1]) / 2e-5
    variances = np.einsum("ik,ij,jk->k", slopes, np.linalg.inv(curvature), slopes)
    return dict(zip(natural(best.point), np.sqrt(variances).tolist(), strict=True))


def ridge_regression(
    design: Floats,
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    mean: Floats,
    covariance: Floats,
    start: Floats | None = None,
) -> tuple[Floats, bool]:
    """Fisher scoring with a normal prior. `derivatives` maps each row's linear predictor to its score and weight."""
    point, precision = mean if start is None else start, np.linalg.inv(covariance)
    for _ in range(100):
        score, weight = derivatives(design @ point)
        information = (design.T * weight) @ design + precision
        step = np.linalg.solve(information, design.T @ score - precision @ (point - mean))
        largest = float(np.abs(design @ step).max(initial=0))
        point = point + step / max(1, largest)
        if largest < 1e-3:
            return point, True
    return point, False


def require_above(name: str, value: float, low: float, *, or_equal: bool = False) -> None:
    if not math.isfinite(value) or value < low or (value == low and not or_equal):
        limit = "at least" if or_equal else "above"
        raise ValueError(f"{name} must be a finite number {limit} {low:g}, not {value}")


def whole_counts(values: object, name: str) -> Floats:
    counts = np.asarray(values, dtype=float)
    if counts.ndim != 1 or not np.all(np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))):
        raise ValueError(f"{name} must be one sequence of whole numbers, none negative or NaN")
    return counts


def observed_days(observed: object, length: int) -> NDArray[np.bool_]:
    """None stands for all of them."""
    mask = np.ones(length, dtype=bool) if observed is None else np.asarray(observed)
    if mask.shape != (length,) or mask.dtype != bool:
        raise ValueError(f"observed needs true or false for each of the {length} days")
    return mask
