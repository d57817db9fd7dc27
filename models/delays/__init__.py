"""Reporting delays: what share of a recent day's incidents is in by now.

Recent days show only their short delays (right truncation), so the model is in reverse time, as in the chain ladder:
the chance that a delay is exactly d days, given that it is at most d. With weekly releases it depends on the weekday.

>>> truth = Params.of([0.5, 0.3, 0.2])
>>> days = [day for day in range(300) for _ in range(5)]
>>> completeness(fit(days, simulate(truth, days, seed=1), today=300).params, today=300).round(1).tolist()
[0.8, 0.5]
"""

from ._model import LONGEST_DELAY, Params, completeness, fit, log_likelihood, simulate

__all__ = ["LONGEST_DELAY", "Params", "completeness", "fit", "log_likelihood", "simulate"]
