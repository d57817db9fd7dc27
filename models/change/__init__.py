"""Is a count really up, and did an intervention work? Both measure their noise on the places' own past.

>>> import numpy as np
>>> daily = np.random.default_rng(1).poisson([2] * 700 + [4] * 28)
>>> comparison = compare(daily, np.ones(728), days=28)
>>> comparison.ratio > 1, comparison.p_value < 0.05
(True, True)
"""

from ._compare import Comparison, compare, discoveries
from ._effect import Effect, detectable_fall, effect, expected_without

__all__ = ["Comparison", "Effect", "compare", "detectable_fall", "discoveries", "effect", "expected_without"]
