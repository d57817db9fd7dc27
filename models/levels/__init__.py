"""Counts over the coming days, from levels that move every day.

A level is the faded count over the faded seasonal expectation. Five half-lives give five forecasts for each horizon.
They are mixed by how each has done at that horizon over the years, and by exponential weights on its recent loss.

>>> import numpy as np
>>> calm = fit([Series([2] * 300)]).params
>>> week = calm.totals(remember(Series([2] * 300 + [8] * 30)), np.ones(180))[7]
>>> 50 < week.m < 56
True
"""

from ._levels import HORIZONS, Params, Series, fit, log_likelihood, remember, simulate

__all__ = ["HORIZONS", "Params", "Series", "fit", "log_likelihood", "remember", "simulate"]
