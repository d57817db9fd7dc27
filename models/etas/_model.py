"""The parameters, and what follows from them in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._fitting import Floats, require_above
from ._catalogue import Grid


@dataclass(frozen=True)
class Params:
    """Days and km. A model of times alone does not use `d`, `q` or `gamma`."""

    mu: float
    k: float
    c: float
    p: float
    alpha: float
    d: float = 1.0
    q: float = 2.0
    gamma: float = 0.0

    def __post_init__(self) -> None:
        for name, low in (("mu", 0), ("k", 0), ("alpha", 0), ("gamma", 0)):
            require_above(name, getattr(self, name), low, or_equal=True)
        for name, low in (("c", 0), ("p", 1), ("d", 0), ("q", 1)):
            require_above(name, getattr(self, name), low)

    def unspent(self, age: ArrayLike) -> Floats:
        """The integral of (t + c)^-p from `age` on."""
        return np.asarray((np.maximum(age, 0) + self.c) ** (1 - self.p) / (self.p - 1))


@dataclass(frozen=True)
class Magnitudes:
    """Gutenberg and Richter's density, with rate `beta` from `m0` to `m_max`."""

    m0: float = 0.0
    m_max: float = 3.0
    beta: float = 2.3

    @classmethod
    def fitted(cls, magnitudes: Floats) -> "Magnitudes":
        from scipy.optimize import brentq

        low, span = float(magnitudes.min()), float(np.ptp(magnitudes))
        if not span:
            return cls(low, low, 1.0)
        mean = min(max((magnitudes.mean() - low) / span, 0.002), 0.499)
        return cls(low, low + span, brentq(lambda z: 1 / z - 1 / math.expm1(z) - mean, 1e-4, 600) / span)

    def mean_of_exp(self, alpha: float) -> float:
        """E[e^(α (m - m0))]."""
        span = self.m_max - self.m0
        return float(exprel((alpha - self.beta) * span) / exprel(-self.beta * span))

    def beyond(self, magnitude: float) -> float:
        """P(m >= magnitude)."""
        if not self.m0 < magnitude < self.m_max:
            return float(magnitude <= self.m0)
        return 1 - math.expm1(-self.beta * (magnitude - self.m0)) / math.expm1(-self.beta * (self.m_max - self.m0))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.m0 - np.log1p(rng.random(size) * math.expm1(-self.beta * (self.m_max - self.m0))) / self.beta


@dataclass(frozen=True)
class Model:
    """`background` is each cell's share of the background events."""

    params: Params
    magnitudes: Magnitudes
    grid: Grid | None = None
    background: tuple[float, ...] = ()

    @classmethod
    def uniform(cls, params: Params, grid: Grid, magnitudes: Magnitudes | None = None) -> "Model":
        return cls(params, magnitudes or Magnitudes(), grid, tuple((grid.areas() / grid.areas().sum()).tolist()))

    def branching_ratio(self, within: float = math.inf) -> float:
        """An event's mean number of direct offspring, ever or `within` so many days."""
        params = self.params
        return params.k * float(params.unspent(0) - params.unspent(within)) * self.magnitudes.mean_of_exp(params.alpha)

    def productivity(self, magnitudes: Floats) -> Floats:
        return np.asarray(self.params.k * np.exp(self.params.alpha * (magnitudes - self.magnitudes.m0)))

    def reach_km(self, magnitudes: Floats) -> Floats:
        return np.asarray(self.params.d * np.exp(self.params.gamma * (magnitudes - self.magnitudes.m0)))
