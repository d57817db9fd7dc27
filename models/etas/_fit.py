"""The default estimator, and the background that it estimates alongside.

Each round takes one exact pass over all pairs, which also draws a few parents for each event. The search then runs
on that sample, corrected to agree with the exact gradient. So it ends at the exact maximum, and no pair is cut off.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._fitting import Fit, Floats
from .._sphere import in_space
from ._catalogue import Catalogue
from ._likelihood import NAMES, Evaluation, Likelihood, params_of, point_of
from ._model import Magnitudes, Model, Params

BANDWIDTH_NEIGHBOURS, NARROWEST_BANDWIDTH = 8, 0.15
UNIFORM_SHARE = 0.01
"""Of the background, so that no cell is ever forecast at rate zero."""

MOST_BRANCHING = 0.99
Spare = Callable[[Floats], float]
"""How far below `MOST_BRANCHING` a point's branching ratio is, in logarithms."""


def limits(catalogue: Catalogue, background: bool = True) -> Floats:
    """The lowest and the highest point. Where they are equal, a parameter is fixed."""
    span, spread = catalogue.end - catalogue.start, float(np.ptp(catalogue.magnitudes))
    rate, grid = math.log(len(catalogue.times) / span), catalogue.grid
    ranges = [
        (rate - 15, rate + 1) if background else (-700, -700),
        (-30, 15),
        (math.log(catalogue.finest_days), math.log(max(span / 10, 2 * catalogue.finest_days))),
        (1.001, 4),
        (0, 12 / spread if spread else 0),
        (
            math.log(catalogue.finest_km),
            math.log(2 * catalogue.finest_km + grid.cell_km * max(grid.rows, grid.columns) / 4),
        )
        if grid
        else (0, 0),
        (1.01, 6) if grid else (2, 2),
        (0, 6 / spread if spread and grid else 0),
    ]
    return np.array(ranges, dtype=float).T


def whitening(at: Evaluation, free: NDArray[np.bool_]) -> Floats:
    """A matrix that turns unit steps into steps of about one standard error, from the scores' outer product."""
    scores = at.scores[:, free]
    return np.linalg.inv(np.linalg.cholesky(scores.T @ scores + np.eye(scores.shape[1]))).T


def _climb(
    likelihood: Likelihood, point: Floats, exact: Evaluation, low: Floats, high: Floats, spare: Spare | None
) -> Floats:
    from scipy.optimize import minimize

    free = low < high
    basis, rough = whitening(exact, free), likelihood.sampled(point)
    correction = (exact.gradient - rough.gradient)[free] @ basis

    def moved(step: Floats) -> Floats:
        there = point.copy()
        there[free] += basis @ step
        return np.asarray(np.clip(there, low, high))

    def cost(step: Floats) -> tuple[float, Floats]:
        at = likelihood.sampled(moved(step))
        return rough.value - at.value - float(correction @ step), -at.gradient[free] @ basis - correction

    sides, room = np.concatenate((basis, -basis)), np.concatenate(((point - low)[free], (high - point)[free]))
    inside: list[Any] = [{"type": "ineq", "fun": lambda step: sides @ step + room, "jac": lambda _: sides}]
    inside += [{"type": "ineq", "fun": lambda step: spare(moved(step))}] if spare else []
    options = {"ftol": 1e-5, "maxiter": 40}
    return moved(minimize(cost, np.zeros(len(basis)), jac=True, method="SLSQP", constraints=inside, options=options).x)  # type: ignore[call-overload]


class _Smoother:
    """The paper's variable-bandwidth kernel estimate of the background."""

    def __init__(self, catalogue: Catalogue) -> None:
        from scipy.spatial import KDTree

        assert catalogue.grid is not None
        grid, lat, lon = (
            catalogue.grid,
            catalogue.lat[catalogue.first_scored :],
            catalogue.lon[catalogue.first_scored :],
        )
        places = in_space(lat, lon)
        bandwidths = np.ravel(KDTree(places).query(places, [min(BANDWIDTH_NEIGHBOURS + 1, len(places))])[0])
        self._rows, self._columns = grid.gaussians(lat, lon, np.maximum(bandwidths, NARROWEST_BANDWIDTH * grid.cell_km))
        self._rows /= self._rows.sum(axis=1, keepdims=True) * self._columns.sum(axis=1, keepdims=True)
        self._uniform = grid.areas() / grid.areas().sum()

    def shares(self, weights: Floats) -> Floats:
        mass = ((self._rows.T * (weights + 1e-12)) @ self._columns).ravel()
        return np.asarray((1 - UNIFORM_SHARE) * mass / mass.sum() + UNIFORM_SHARE * self._uniform)


def _first_guess(catalogue: Catalogue, magnitudes: Magnitudes) -> Params:
    span, spread = catalogue.end - catalogue.start, magnitudes.m_max - magnitudes.m0
    rate = (len(catalogue.times) - catalogue.first_scored) / span
    c, alpha = max(catalogue.finest_days, min(0.1 / rate, span / 1000)), 2 / spread if spread else 0.0
    k = 0.4 * 0.2 * c**0.2 / magnitudes.mean_of_exp(alpha)
    return Params(rate / 2, k, c, 1.2, alpha, catalogue.grid.cell_km / 3 if catalogue.grid else 1, 1.6, alpha / 4)


def fit(
    catalogue: Catalogue,
    *,
    start: Params | None = None,
    background: ArrayLike | bool = True,
    stationary: bool | None = None,
    tolerance: float = 0.01,
) -> Fit[Model]:
    """By maximum likelihood, until a round changes it by less than `tolerance`.

    `background` is True to estimate it, False for μ = 0, or each cell's share to hold it fixed.

    A `stationary` fit keeps the branching ratio below 1. By default that is imposed only where the ratio reaches 1
    through offspring due after the catalogue's whole span, which the data cannot speak to. It is then `at_bound`.
    """
    magnitudes = Magnitudes.fitted(catalogue.magnitudes)
    likelihood, (low, high) = Likelihood(catalogue, magnitudes.m0), limits(catalogue, background is not False)
    point = np.clip(point_of(start or _first_guess(catalogue, magnitudes)), low, high)

    def spare(at: Floats) -> float:
        return math.log(MOST_BRANCHING / Model(params_of(at), magnitudes).branching_ratio())

    point[1] += min(spare(point), 0) if stationary else 0
    smoother = _Smoother(catalogue) if catalogue.grid and isinstance(background, bool) else None
    shares = (
        smoother.shares(likelihood.density)
        if smoother
        else np.asarray(() if isinstance(background, bool) else background)
    )
    likelihood.use_background(shares)
    sums, value, converged = likelihood.triggered(point, True), -math.inf, False
    for _ in range(40):
        for _ in range(5 if smoother else 0):
            assert smoother is not None
            likelihood.use_background(shares := smoother.shares(likelihood.evaluate(point, sums).background_chances))
        at = likelihood.evaluate(point, sums)
        converged, value = abs(at.value - value) < tolerance, at.value
        if converged:
            break
        step = _climb(likelihood, point, at, low, high, spare if stationary else None) - point
        for _ in range(6):  # Far from where it was drawn, the sample can mislead.
            sums = likelihood.triggered(point + step, True)
            if likelihood.evaluate(point + step, sums).value >= at.value - tolerance / 10:
                break
            step /= 2
        point = point + step
    model = Model(params_of(point), magnitudes, catalogue.grid, tuple(shares.tolist()))
    within = model.branching_ratio(catalogue.end - catalogue.times[0])
    if stationary is None and background is not False and within < 1 <= model.branching_ratio():
        again = replace(model.params, p=max(model.params.p, 1.2))
        return fit(catalogue, start=again, background=background, stationary=True, tolerance=tolerance)
    found = result(catalogue, point, value, model, converged, background is not False)
    return (
        replace(found, at_bound=(*found.at_bound, "branching_ratio")) if stationary and spare(point) < 1e-3 else found
    )


def result(
    catalogue: Catalogue, point: Floats, value: float, model: Model, converged: bool, background: bool = True
) -> Fit[Model]:
    low, high = limits(catalogue, background)
    ended = (low < high) & (np.minimum(point - low, high - point) < 1e-4)
    return Fit(model, value, int(np.count_nonzero(low < high)), converged, tuple(np.array(NAMES)[ended].tolist()))


def likelihood_of(model: Model, catalogue: Catalogue) -> Likelihood:
    likelihood = Likelihood(catalogue, model.magnitudes.m0)
    likelihood.use_background(np.array(model.background))
    return likelihood


def log_likelihood(model: Model, catalogue: Catalogue) -> float:
    return likelihood_of(model, catalogue).exact(point_of(model.params)).value


def background_chances(model: Model, catalogue: Catalogue) -> Floats:
    """Each scored event's probability of being a background event rather than a triggered one."""
    return likelihood_of(model, catalogue).exact(point_of(model.params)).background_chances


def intensity(model: Model, catalogue: Catalogue) -> Floats:
    """λ at each scored event, per day and km²."""
    likelihood = likelihood_of(model, catalogue)
    return np.asarray(model.params.mu * likelihood.density + likelihood.triggered(point_of(model.params), True)[:, 1])
