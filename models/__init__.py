"""The mathematics: arrays in, frozen results out. No I/O and no clock; one sub-package per model.

Every model has `fit`, `log_likelihood` and `simulate`. Time is in days.
"""

from ._fitting import Fit
from ._sphere import in_space

__all__ = ["Fit", "in_space"]
