"""The twelve models of Table 2: a baseline (equation 9), with or without shot noise (equation 10)."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._fitting import Floats, require_above

Kernel = Literal["negative_binomial", "geometric", "poisson"]

YEAR = 365.25
_SEASON_ORIGIN = date(1993, 12, 31).toordinal()  # The paper's day 0, so that A1 and A2 compare with its own.


@dataclass(frozen=True)
class Model:
    """`trend` is the degree of the baseline's polynomial."""

    name: str
    trend: int
    seasonal: bool
    self_exciting: bool
    kernel: Kernel = "negative_binomial"

    @property
    def baseline_terms(self) -> list[str]:
        return ["beta0", "beta1", "beta2"][: 1 + self.trend] + ["A1", "A2"] * self.seasonal

    @property
    def noise_terms(self) -> list[str]:
        return ["alpha", "mu", "r"][: 2 + (self.kernel == "negative_binomial")] * self.self_exciting


MODELS = {
    (name := f"{family}{1 + trend + 3 * seasonal}"): Model(name, trend, seasonal, family == "SE")
    for family in ("BL", "SE")
    for seasonal in (False, True)
    for trend in (0, 1, 2)
}


@dataclass(frozen=True)
class Params:
    """`alpha` is an event day's magnitude, and `mu` and `r` are the kernel's mean and size (None for Poisson).

    The trend's time is in years since the day `origin`. An event day with mark m has magnitude alpha exp(gamma m).
    `effects` are the coefficients of outside covariates in the log baseline.
    """

    beta0: float
    alpha: float = 0.0
    mu: float = 2.0
    r: float | None = 1.0
    beta1: float = 0.0
    beta2: float = 0.0
    A1: float = 0.0
    A2: float = 0.0
    gamma: float = 0.0
    effects: tuple[float, ...] = ()
    origin: int = 0

    def __post_init__(self) -> None:
        for name in ("beta0", "beta1", "beta2", "A1", "A2", "gamma"):
            require_above(name, getattr(self, name), -1e300)
        require_above("alpha", self.alpha, 0, or_equal=True)
        require_above("mu", self.mu, 1)
        require_above("r", 1 if self.r is None else self.r, 0)

    @property
    def size(self) -> float:
        return math.inf if self.r is None else self.r

    def trend(self, days: ArrayLike) -> Floats:
        """The baseline without its season. A trend is not followed past rates of e^±30 a day."""
        years = (np.asarray(days) - self.origin) / YEAR
        return np.asarray(np.exp(np.clip(self.beta0 + years * (self.beta1 + years * self.beta2), -30, 30)))

    def baseline(self, days: ArrayLike) -> Floats:
        """Equation 9, without outside covariates."""
        if not (self.beta1 or self.beta2 or self.A1 or self.A2):
            return np.full(np.shape(days), math.exp(min(max(self.beta0, -30), 30)))
        sine, cosine = season(days)
        return np.asarray(self.trend(days) * np.exp(self.A1 * sine + self.A2 * cosine))

    @property
    def fades(self) -> bool:
        """The baseline's sum over all days to come is finite, so there may never be another event."""
        return (self.beta2, self.beta1) < (0, 0)


def season(days: ArrayLike) -> tuple[Floats, Floats]:
    angle = (np.asarray(days) - _SEASON_ORIGIN) * (2 * math.pi / YEAR)
    return np.sin(angle), np.cos(angle)


PRIOR = Params(beta0=-3.0, alpha=0.5, mu=31.0, r=0.5)
"""What a region is assumed to be like before its first fit, and the centre of a regularised fit's prior."""
