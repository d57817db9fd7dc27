"""The default forecaster: a shot-noise hurdle with several time scales, a weekly cycle and a season.

As in Porter and White, p = 1 - exp(-X). Here log X is linear in the log of the long-run rate, in the logs of five
geometric shot-noise sums relative to that rate, and in calendar terms. Twelve numbers carry the whole past.

>>> truth = Params(weekday=(0.0, 0.4, 0.0, 0.0, 0.0, 0.0), level=0.5)
>>> round(fit(simulate(truth, days=3000, seed=1)).params.weekday[1], 1)
0.4
"""

from ._fit import fit, log_likelihood, quiet_hazards, rates, simulate
from ._model import HALF_LIVES, Outlook, Params, empty_memory, outlook, remember, remember_in_part, response
from ._together import Member, Together, fit_together, sums_of

__all__ = [
    "HALF_LIVES",
    "Member",
    "Outlook",
    "Params",
    "Together",
    "empty_memory",
    "fit",
    "fit_together",
    "log_likelihood",
    "outlook",
    "quiet_hazards",
    "rates",
    "remember",
    "remember_in_part",
    "response",
    "simulate",
    "sums_of",
]
