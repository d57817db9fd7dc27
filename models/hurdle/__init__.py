"""Whether a day has an event: the self-exciting hurdle SE1 of Porter and White (2012).

Equation numbers are those of "Self-exciting hurdle models for terrorist activity".

>>> truth = Params(beta0=-4.0, alpha=0.8, mu=20.0, r=0.5)
>>> result = fit(simulate(truth, days=20_000, seed=1))
>>> result.converged, round(result.params.alpha, 1)
(True, 0.8)
"""

from ._kernel import kernel, kernel_length
from ._se1 import PRIOR, Params, fit, log_likelihood, simulate
from ._survival import expected_wait, survival

__all__ = [
    "PRIOR",
    "Params",
    "expected_wait",
    "fit",
    "kernel",
    "kernel_length",
    "log_likelihood",
    "simulate",
    "survival",
]
