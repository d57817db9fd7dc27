"""The same verbs for every count model. `counts` are consecutive days', and `rates` the hurdle's X on those days."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._fitting import Fit, Floats, whole_counts
from ._regression import Regression, fit_regression, regression_likelihood
from ._zeta import Cse, Csi, Cz, constant_likelihood, driven_likelihood, fit_constant, fit_driven

Params: TypeAlias = Cz | Cse | Csi | Regression

PRIORS: dict[str, Params] = {
    "Cz": Cz(s=3.0),
    "Cse": Cse(beta=0.4, alpha=0.05, mu=4.0),
    "Csi": Csi(beta=1.1, alpha=0.05, mu=4.0),
    "TNB": Regression(a=0.0, b=0.8, k=2.0, truncated=True),
}
"""What a region is assumed to be like before its first fit, and the centres of regularised fits' priors."""

MODELS = tuple(PRIORS)


def _rates(rates: ArrayLike | None, days: int) -> Floats:
    return np.ones(days) if rates is None else np.asarray(rates, dtype=float)


def log_likelihood(params: Params, counts: ArrayLike, rates: ArrayLike | None = None) -> float:
    """Equation 3. Quiet days belong to the hurdle and add nothing."""
    y = whole_counts(counts, "counts")
    if isinstance(params, Cz):
        return constant_likelihood(y)(np.log([params.s - 1]))[0]
    if isinstance(params, Regression):
        likelihood = regression_likelihood(y[y > 0], np.log(_rates(rates, len(y))[y > 0]), True)
        return likelihood(np.array([params.a, params.b, np.log(params.k)]))[0]
    return driven_likelihood(type(params), y)(np.log([params.beta, max(params.alpha, 1e-300), params.mu - 1]))[0]


def fit(counts: ArrayLike, model: str = "Cz", rates: ArrayLike | None = None, *, regularised: bool = False) -> Fit[Any]:
    """Fit by maximum likelihood. `regularised` adds a weak prior around `PRIORS`, so that any history will do."""
    y, prior = whole_counts(counts, "counts"), PRIORS[model]
    if not y.any() and not regularised:
        raise ValueError("the count model needs at least one day with an event")
    if isinstance(prior, Cz):
        return fit_constant(y, prior, regularised)
    if isinstance(prior, Regression):
        return fit_regression(y[y > 0], _rates(rates, len(y))[y > 0], prior, regularised=regularised)
    return fit_driven(y, prior, regularised)


def simulate(params: Params, event_days: ArrayLike, rates: ArrayLike | None = None, *, seed: int) -> NDArray[np.int64]:
    """A count for each day: 0 on quiet days, and 1 or more on `event_days`."""
    rng, hits = np.random.default_rng(seed), np.asarray(event_days)
    y, x = np.zeros(len(hits)), _rates(rates, len(hits))
    memory = int(40 * params.mu) if isinstance(params, Cse | Csi) else 0
    for day in np.flatnonzero(hits):
        y[day] = min(params.on_a_day(y[max(day - memory, 0) : day], x[day]).draw(rng), 2**53)
    return y.astype(np.int64)
