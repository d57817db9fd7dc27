"""How likely a very large event is: the tail models and the bootstrap of Clauset and Woodard (2013).

Equation and section numbers are those of "Estimating the historical and future probabilities of large terrorist
events".

>>> sizes = Sizes.of(simulate(Params(alpha=2.5, xmin=1), size=20_000, seed=1))
>>> round(fit(sizes).params.alpha, 1)
2.5
"""

from ._bootstrap import MODELS, Ensemble, Estimate, at_least, bootstrap, summarised, survival_curves
from ._checks import Comparison, goodness_of_fit, vuong
from ._power_law import Params, Sizes, fit, log_likelihood, simple_estimate, simulate

__all__ = [
    "MODELS",
    "Comparison",
    "Ensemble",
    "Estimate",
    "Params",
    "Sizes",
    "at_least",
    "bootstrap",
    "fit",
    "goodness_of_fit",
    "log_likelihood",
    "simple_estimate",
    "simulate",
    "summarised",
    "survival_curves",
    "vuong",
]
