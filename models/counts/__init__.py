"""How many events an event day has: the zeta distribution Cz of Porter and White (2012), section 4.2.

>>> round(fit(simulate(Params(s=2.5), size=20_000, seed=1)).params.s, 1)
2.5
"""

from ._zeta import PRIOR, Params, fit, log_likelihood, mean, pmf, simulate, tail, upper_quantile

__all__ = ["PRIOR", "Params", "fit", "log_likelihood", "mean", "pmf", "simulate", "tail", "upper_quantile"]
