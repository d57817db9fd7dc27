"""Whether a day has an event: the hurdle models BL1 to BL6 and SE1 to SE6 of Porter and White (2012).

Equation and section numbers are those of "Self-exciting hurdle models for terrorist activity".

>>> truth = Params(beta0=-4.0, alpha=0.8, mu=20.0, r=0.5)
>>> result = fit(Series(simulate(truth, days=20_000, seed=1)), MODELS["SE1"])
>>> result.converged, round(result.params.alpha, 1)
(True, 0.8)
"""

from ._fit import Series, fit, log_likelihood, prior_for, quiet_hazards, rates, simulate
from ._k_function import KFunction, k_function
from ._kernel import kernel, kernel_length
from ._model import MODELS, Kernel, Model, Params
from ._survival import expected_wait, quiet_rates

__all__ = [
    "MODELS",
    "KFunction",
    "Kernel",
    "Model",
    "Params",
    "Series",
    "expected_wait",
    "fit",
    "k_function",
    "kernel",
    "kernel_length",
    "log_likelihood",
    "prior_for",
    "quiet_hazards",
    "quiet_rates",
    "rates",
    "simulate",
]
