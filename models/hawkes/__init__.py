"""Retaliation: an exponential Hawkes process per rivalry, after Hegemann, Lewis and Bertozzi (2013).

Equation numbers are those of "An Estimate & Score Algorithm for simultaneous parameter estimation and
reconstruction of missing data on social networks".

>>> times = simulate(Params(mu=0.1, alpha=0.5, omega=1.0), end=50_000, seed=1)
>>> round(fit(times, start=0, end=50_000).params.alpha, 1)
0.5
"""

from ._fit import fit, log_likelihood
from ._process import PRIOR, Params, simulate

__all__ = ["PRIOR", "Params", "fit", "log_likelihood", "simulate"]
