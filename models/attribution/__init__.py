"""Which rivalry an unsolved event belongs to: Estimate & Score, and a calibrated posterior from time and place.

Equation numbers are those of Hegemann, Lewis and Bertozzi (2013), "An Estimate & Score Algorithm for simultaneous
parameter estimation and reconstruction of missing data on social networks".

>>> network, truth = simulate([PRIOR] * 5, end=5000, hidden=0.15, seed=1)
>>> chances = posterior(fit(network).params, network)
>>> bool((chances.argmax(axis=1) == truth).mean() > 0.4)
True
"""

from ..hawkes import PRIOR
from ._estimate import estimate, log_likelihood
from ._evaluate import Accuracy, accuracy
from ._fit import fit
from ._network import Network, simulate
from ._posterior import Params, activity, evidence, from_solved, posterior
from ._scores import SCORES, WEIGHTINGS, Trace, estimate_and_score, naive_weights, score

__all__ = [
    "PRIOR",
    "SCORES",
    "WEIGHTINGS",
    "Accuracy",
    "Network",
    "Params",
    "Trace",
    "accuracy",
    "activity",
    "estimate",
    "estimate_and_score",
    "evidence",
    "fit",
    "from_solved",
    "log_likelihood",
    "naive_weights",
    "posterior",
    "score",
    "simulate",
]
