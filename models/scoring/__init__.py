"""Scores of probability forecasts, and the uncertainty of a difference between two.

>>> round(float(log_scores([0.8, 0.8], [True, False]).sum()), 3)
-1.833
"""

from ._scores import Bin, block_interval, count_cdf, count_crps, log_scores, reliability

__all__ = ["Bin", "block_interval", "count_cdf", "count_crps", "log_scores", "reliability"]
