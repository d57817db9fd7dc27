"""Is the power law plausible, and is an alternative better? After Clauset, Shalizi and Newman, as section 2.2 cites."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fitting import Floats
from . import _alternatives, _power_law
from ._bootstrap import Ensemble
from ._power_law import Sizes


@dataclass(frozen=True)
class Comparison:
    """Vuong's normalised log-likelihood ratio, positive if the power law is the better, and its two-sided p-value."""

    ratio: float
    p_value: float


def goodness_of_fit(sizes: Sizes, xmin: float | None = None, *, replicates: int, seed: int) -> float:
    """The share of synthetic samples, with this body and a true power-law tail, that fit their own law worse."""
    fixed, rng = _power_law.checked_xmin(sizes, xmin), np.random.default_rng(seed)
    start, alpha, n_tail, distance = _power_law.fit_rows(sizes.values, sizes.counts[None], fixed, sizes.discrete)[0]
    body, in_tail = sizes.below(start), rng.binomial(sizes.n, n_tail / sizes.n, replicates)
    params, worse, step = _power_law.Params(alpha, start, sizes.discrete), 0, max(1, int(1e6 // n_tail))
    for first in range(0, replicates, step):
        batch = in_tail[first : first + step]
        for drawn in np.split(_power_law.draw(params, int(batch.sum()), rng), batch.cumsum()[:-1]):
            values, counts = np.unique(drawn, return_counts=True)
            below = rng.multinomial(sizes.n - len(drawn), body.counts / body.n) if body.n else body.counts
            row = np.concatenate((below, counts)).astype(float)[None]
            worse += (
                _power_law.fit_rows(np.concatenate((body.values, values)), row, fixed, sizes.discrete)[0, 3] >= distance
            )
    return float((worse + 1) / (replicates + 1))


def vuong(sizes: Sizes, xmin: float, model: str) -> Comparison:
    """For whole sizes the alternative is refitted as a discrete law, so that the two likelihoods are comparable."""
    from scipy.optimize import minimize

    values, counts = sizes.values[sizes.values >= xmin], sizes.counts[sizes.values >= xmin]
    low, high = (values - 0.5, values + 0.5) if sizes.discrete else (values, values * (1 + 1e-6))
    start = xmin - 0.5 * sizes.discrete

    def log_chances(shape: Floats) -> Floats:
        ends = [_alternatives.log_survival(model, shape[0], shape[1], np.log(edge / start)) for edge in (low, high)]
        return np.asarray(
            ends[0] + np.log(np.maximum(-np.expm1(np.minimum(ends[1] - ends[0], 0)), 1e-300) / (high - low))
        )

    shape = Ensemble.fitted(sizes, sizes.counts[None], xmin, [model]).shapes[model][0]
    if sizes.discrete:
        limits: Any = [(-50.0 if model == "lognormal" else 1e-6, 50.0), (1e-4, 50.0)]
        first = np.clip([shape[0], max(shape[1], 0.01)], *np.transpose(limits))

        def cost(point: Floats) -> float:
            return -float(counts @ log_chances(point))

        shape = minimize(cost, first, method="Nelder-Mead", bounds=limits).x
    gaps = _power_law.log_densities(_power_law.fit(sizes, xmin).params, values) - log_chances(shape)
    total = float(counts @ gaps)
    spread = math.sqrt(counts @ (gaps - total / counts.sum()) ** 2)
    ratio = total / spread if spread > 1e-3 else 0.0  # At its limit an alternative is the power law.
    return Comparison(ratio, math.erfc(abs(ratio) / math.sqrt(2)))
