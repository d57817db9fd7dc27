"""The paper's estimator: simulated annealing, with Cauchy steps and Metropolis acceptance."""

import math
from dataclasses import replace

import numpy as np

from .._fitting import Fit
from ._catalogue import Catalogue
from ._fit import likelihood_of, limits, result, whitening
from ._likelihood import params_of
from ._model import Model

_PATIENCE = 600


def anneal(catalogue: Catalogue, like: Model, *, seed: int, steps: int = 20_000) -> Fit[Model]:
    """One run from a random point, with the background and magnitudes of `like`. Runs differ by their seed.

    The temperature falls at each new optimum j, as T0 exp(-13.8 e^(-3.4/D) j^(1/D)). The paper leaves the steps'
    shape open: here they follow the likelihood's curvature, and their scale the share that is accepted.
    """
    rng, likelihood, (low, high) = np.random.default_rng(seed), likelihood_of(like, catalogue), limits(catalogue)
    free, size = low < high, int(np.count_nonzero(low < high))
    starts = rng.uniform(low, high, (20, len(low)))
    for start in starts:  # A start is random, but has about as many events as the catalogue.
        share = rng.uniform(0.1, 0.9)
        start[0] = math.log((1 - share) * len(catalogue.times) / (catalogue.end - catalogue.start))
        start[1] += math.log(
            share / replace(like, params=params_of(start)).branching_ratio(catalogue.end - catalogue.start)
        )
    starts = np.clip(starts, low, high)
    values = [likelihood.exact(start).value for start in starts]
    hot, point = float(np.subtract(*np.quantile(values, [0.75, 0.25]))) + 1, starts[int(np.argmax(values))]
    at = likelihood.exact(point)
    best, best_point, optima, scale, last_gain = at.value, point, 0, 1.0, (0, at.value)
    for step in range(steps):
        trial = point.copy()
        trial[free] += scale * whitening(at, free) @ rng.normal(size=size) / abs(rng.normal())
        there = likelihood.exact(trial := np.clip(trial, low, high))
        temperature = hot * math.exp(-13.8 * math.exp(-3.4 / size) * optima ** (1 / size))
        accepted = there.value - at.value > temperature * math.log(1 - rng.random())
        scale = min(max(scale * (1.25 if accepted else 0.95), 0.01), 10)
        if accepted:
            point, at = trial, there
        if at.value > best:
            best, best_point, optima = at.value, point, optima + 1
        if best > last_gain[1] + 0.002:
            last_gain = step, best
        elif step - last_gain[0] > _PATIENCE:
            break
    return result(catalogue, best_point, best, replace(like, params=params_of(best_point)), step < steps - 1)
