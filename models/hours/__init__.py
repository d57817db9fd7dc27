"""When: each weekday's events by the hour, smoothed, and pulled toward a wider profile while they are few.

>>> import numpy as np
>>> nights = np.zeros((7, 24))
>>> nights[:, [22, 23]] = 30
>>> int(fit(nights).params.shares[4].argmax()) in (22, 23)
True
"""

from ._profile import Params, fit, log_likelihood, simulate

__all__ = ["Params", "fit", "log_likelihood", "simulate"]
