"""The log-likelihood of times and places and its analytic gradient: over all pairs, or over a weighted sample of them.

A point is log μ, log k, log c, p, α, log d, q, γ. Memory is O(n) either way.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._fitting import Floats
from .._recursions import compiled
from .._sphere import in_space
from ._catalogue import Catalogue
from ._model import Params

NAMES = ("mu", "k", "c", "p", "alpha", "d", "q", "gamma")
LOGGED = np.array([True, True, True, False, False, True, False, False])
SAMPLED_PARENTS = 24

_BEARINGS = (np.arange(32) + 0.5) * math.pi / 16
_PAIRS_PER_THREAD = 500_000


def point_of(params: Params) -> Floats:
    values = np.array([getattr(params, name) for name in NAMES], dtype=float)
    return np.where(LOGGED, np.log(np.maximum(values, 1e-300)), values)


def params_of(point: Floats) -> Params:
    return Params(*np.where(LOGGED, np.exp(point), point).tolist())


class Sample(NamedTuple):
    """For each event, some of its possible parents, with weights that make their sum stand for all of them."""

    parents: NDArray[np.int32]
    weights: Floats


class Evaluation(NamedTuple):
    """`scores` has the gradient of each scored event's log intensity."""

    value: float
    gradient: Floats
    scores: Floats
    background_chances: Floats


@compiled
def _parent_terms(sizes: Floats, edges: Floats, point: Floats, terms: Floats) -> None:
    """For each event: the log of its amplitude, 1 / σ², and the log amplitude's derivatives by log σ and by q."""
    q = point[6]
    for i in range(len(sizes)):
        terms[i, 0] = point[1] + point[4] * sizes[i]
        if edges.shape[1]:
            inverse = math.exp(-2 * (point[5] + point[7] * sizes[i]))
            inside = by_sigma = by_q = 0.0
            for bearing in range(edges.shape[1]):  # The share of the kernel inside the grid, bearing by bearing.
                z = edges[i, bearing] * inverse
                log = math.log(1 + z)
                beyond = math.exp((1 - q) * log)
                inside, by_sigma, by_q = (
                    inside + 1 - beyond,
                    by_sigma - 2 * (q - 1) * beyond * z / (1 + z),
                    by_q + beyond * log,
                )
            terms[i, 0] += math.log((q - 1) * inverse * edges.shape[1] / (math.pi * inside))
            terms[i, 1], terms[i, 2], terms[i, 3] = inverse, -2 - by_sigma / inside, 1 / (q - 1) - by_q / inside


@compiled
def _triggering(
    events: Floats, terms: Floats, point: Floats, targets: NDArray[np.int64], sample: Sample, exact: bool, sums: Floats
) -> None:
    """Each target's triggered intensity, then its derivatives. An `exact` pass also draws `sample` afresh."""
    c, p, q, width = math.exp(point[2]), point[3], point[6], sample.parents.shape[1]
    parts = np.zeros(len(events))
    for j in targets:
        total = by_c = by_p = by_alpha = by_d = by_q = by_gamma = 0.0
        for at in range(j if exact else width):
            i = at if exact else sample.parents[j, at]
            weight = 1.0 if exact else sample.weights[j, at]
            if weight == 0:
                break
            lag = events[j, 0] - events[i, 0] + c
            z = terms[i, 1] * (
                (events[j, 2] - events[i, 2]) ** 2
                + (events[j, 3] - events[i, 3]) ** 2
                + (events[j, 4] - events[i, 4]) ** 2
            )
            log_lag, log_far = math.log(lag), math.log(1 + z)
            part = weight * math.exp(terms[i, 0] - p * log_lag - q * log_far)
            by_sigma = part * (terms[i, 2] + 2 * q * z / (1 + z))
            total, by_c, by_p, by_alpha = (
                total + part,
                by_c + part / lag,
                by_p - part * log_lag,
                by_alpha + part * events[i, 1],
            )
            by_d, by_q, by_gamma = (
                by_d + by_sigma,
                by_q + part * (terms[i, 3] - log_far),
                by_gamma + by_sigma * events[i, 1],
            )
            parts[i] = part
        sums[j, 1], sums[j, 2], sums[j, 3], sums[j, 4] = total, -p * c * by_c, by_p, by_alpha
        sums[j, 5], sums[j, 6], sums[j, 7] = by_d, by_q, by_gamma
        if exact:  # Systematic sampling: half by each part, and half by its root, to serve at other parameters too.
            roots = 1e-300
            for i in range(j):
                roots += math.sqrt(parts[i])
            half, reached, drawn = (width - 1) / 2, 0.5, 0
            for i in range(j):
                chance = (
                    1.0 if j <= width else min(half * (parts[i] / (total + 1e-300) + math.sqrt(parts[i]) / roots), 1.0)
                )
                reached += chance
                if reached >= 1 and drawn < width:
                    sample.parents[j, drawn], sample.weights[j, drawn] = i, 1 / chance
                    reached, drawn = reached - 1, drawn + 1
            for at in range(drawn, width):
                sample.weights[j, at] = 0


class Likelihood:
    """Of one catalogue. Magnitudes count from `m0`; their own density has no parameter here and is left out."""

    def __init__(self, catalogue: Catalogue, m0: float) -> None:
        self.catalogue, self.first, n = catalogue, catalogue.first_scored, len(catalogue.times)
        self.sizes, self.density = catalogue.magnitudes - m0, np.ones(n - self.first)
        self._events = np.column_stack((catalogue.times, self.sizes, in_space(catalogue.lat, catalogue.lon)))
        self._sample = Sample(np.zeros((n, SAMPLED_PARENTS), dtype=np.int32), np.zeros((n, SAMPLED_PARENTS)))
        self._edges = np.empty((n, 0))
        if grid := catalogue.grid:
            y, x = (offset[:, None] for offset in grid.offsets(catalogue.lat, catalogue.lon))
            north, east = (
                np.cos(_BEARINGS) / grid.cell_km,
                np.sin(_BEARINGS) / grid.km_per_column(catalogue.lat)[:, None],
            )
            self._edges = np.minimum((grid.rows * (north > 0) - y) / north, (grid.columns * (east > 0) - x) / east) ** 2

    def use_background(self, shares: Floats) -> None:
        if grid := self.catalogue.grid:
            self.density = (shares / grid.areas())[grid.cell_of(self.catalogue.lat, self.catalogue.lon)[self.first :]]

    def triggered(self, point: Floats, exact: bool) -> Floats:
        n = len(self._events)
        terms, sums, targets = np.zeros((n, 4)), np.zeros((n, 8)), np.arange(self.first, n)
        _parent_terms(self.sizes, self._edges, point, terms)
        threads = min(
            os.cpu_count() or 1, 1 + len(targets) * (n // 2 if exact else SAMPLED_PARENTS) // _PAIRS_PER_THREAD
        )

        def share(number: int) -> None:
            _triggering(self._events, terms, point, targets[number::threads].copy(), self._sample, exact, sums)

        if threads == 1:
            share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(share, range(threads)))
        return sums[self.first :]

    def evaluate(self, point: Floats, sums: Floats) -> Evaluation:
        """`sums` is what `triggered` gave for this point."""
        catalogue, (mu, _, c), p = self.catalogue, np.exp(point[:3]), point[3]
        scores = sums.copy()
        scores[:, 0] = mu * self.density
        intensity = np.maximum(scores[:, 0] + scores[:, 1], 1e-300)
        scores /= intensity[:, None]
        ages = np.maximum(np.array([[catalogue.start], [catalogue.end]]) - catalogue.times, 0) + c
        productivity, left = np.exp(point[1] + point[4] * self.sizes), ages ** (1 - p) / (p - 1)
        offspring, background = productivity * (left[0] - left[1]), mu * (catalogue.end - catalogue.start)
        by_c = c * productivity @ (ages[1] ** -p - ages[0] ** -p)
        by_p = productivity @ np.diff(left * np.log(ages), axis=0)[0] - offspring.sum() / (p - 1)
        expected = np.array([background, offspring.sum(), by_c, by_p, offspring @ self.sizes, 0, 0, 0])
        value = np.log(intensity).sum() - background - offspring.sum()
        return Evaluation(float(value), scores.sum(axis=0) - expected, scores, scores[:, 0])

    def exact(self, point: Floats) -> Evaluation:
        return self.evaluate(point, self.triggered(point, True))

    def sampled(self, point: Floats) -> Evaluation:
        """With the parents that the last exact pass drew."""
        return self.evaluate(point, self.triggered(point, False))
