"""The mathematics: arrays in, frozen results out. No I/O and no clock; one sub-package per model.

Every model has `fit`, `log_likelihood` and `simulate`. Time is in days.
"""

from ._fitting import Fit

__all__ = ["Fit"]
