"""How many events an event day has: the zeta models of Porter and White (2012), section 4.2, and a truncated
negative binomial that follows the day's rate. The same regression, not truncated, gives totals over several days.

>>> round(fit(simulate(Cz(s=2.5), [1] * 20_000, seed=1), "Cz").params.s, 1)
2.5
"""

from ._distributions import Distribution, NegativeBinomial, Zeta
from ._fit import MODELS, PRIORS, Params, fit, log_likelihood, simulate
from ._regression import Regression, fit_regression
from ._zeta import Cse, Csi, Cz

__all__ = [
    "MODELS",
    "PRIORS",
    "Cse",
    "Csi",
    "Cz",
    "Distribution",
    "NegativeBinomial",
    "Params",
    "Regression",
    "Zeta",
    "fit",
    "fit_regression",
    "log_likelihood",
    "simulate",
]
