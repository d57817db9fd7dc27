"""The distributions of a count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import betainc, nbdtrik, zeta

from .._recursions import compiled

_LARGEST = 2**53


class _Counts:
    def tail(self, y: int) -> float:
        """P(Y > y)."""
        raise NotImplementedError

    def upper_quantile(self, beyond: float) -> int:
        """The least y of 0 or more with P(Y > y) <= `beyond`, capped at 2^53."""
        low, high = -1, 1
        while high < _LARGEST and self.tail(high) > beyond:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.tail(middle) > beyond else (low, middle)
        return high


@dataclass(frozen=True)
class Zeta(_Counts):
    """f(y) = y^-s / ζ(s), for y = 1, 2, ..."""

    s: float

    def log_pmf(self, y: int) -> float:
        return -self.s * math.log(y) - math.log(zeta(self.s))

    def head(self, count: int) -> list[float]:
        """f(1), ..., f(count)."""
        scale = 1 / float(zeta(self.s))
        return [scale * y**-self.s for y in range(1, count + 1)]

    def tail(self, y: int) -> float:
        return float(zeta(self.s, y + 1.0) / zeta(self.s))

    def expected(self) -> float:
        """Infinite unless s > 2."""
        return float(zeta(self.s - 1) / zeta(self.s)) if self.s > 2 else math.inf

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.zipf(self.s))


@dataclass(frozen=True)
class NegativeBinomial(_Counts):
    """Variance m + m² / k. Where it is `truncated`, it is conditioned on being 1 or more."""

    m: float
    k: float
    truncated: bool = False

    def _log_zero(self) -> float:
        return -self.k * math.log1p(self.m / self.k)

    def _kept(self) -> float:
        return -math.expm1(self._log_zero()) if self.truncated else 1.0

    def log_pmf(self, y: int) -> float:
        ways = math.lgamma(y + self.k) - math.lgamma(self.k) - math.lgamma(y + 1)
        return ways + self._log_zero() - y * math.log1p(self.k / self.m) - math.log(self._kept())

    def head(self, count: int) -> list[float]:
        """f(1), ..., f(count)."""
        term, ratio, k = math.exp(self._log_zero()) / self._kept(), self.m / (self.m + self.k), self.k - 1
        return [term := term * ratio * (k + y) / y for y in range(1, count + 1)]

    def tail(self, y: int) -> float:
        return float(betainc(y + 1, self.k, self.m / (self.m + self.k))) / self._kept()

    def expected(self) -> float:
        return self.m / self._kept()

    def quantiles(self, levels: Sequence[float]) -> list[int]:
        """For rising levels. Summing terms is the quicker way for the small means that are usual."""
        if self.truncated:
            return [self.upper_quantile(1 - level) for level in levels]
        if self.m > 200:
            return [math.ceil(float(nbdtrik(level, self.k, self.k / (self.k + self.m))) - 1e-9) for level in levels]
        return [_summed_quantile(float(self.m), float(self.k), level) for level in levels]

    def draw(self, rng: np.random.Generator) -> int:
        return self.upper_quantile(1 - rng.random())


Distribution: TypeAlias = Zeta | NegativeBinomial


@compiled
def _summed_quantile(m: float, k: float, level: float) -> int:
    total = term = math.exp(-k * math.log1p(m / k))
    y, ratio = 0, m / (m + k)
    while total < level and term > 0:
        term *= ratio * (k + y) / (y + 1)
        y, total = y + 1, total + term
    return y
