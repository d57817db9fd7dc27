"""The process of equation 1: λ(t) = μ + α Σ ω exp(-ω (t - t_j)), over events strictly before t."""

import math
from dataclasses import dataclass

import numpy as np

from .._fitting import Floats, require_above


@dataclass(frozen=True)
class Params:
    """`mu` is the background rate, `alpha` the branching ratio and `omega` the decay rate."""

    mu: float
    alpha: float
    omega: float

    def __post_init__(self) -> None:
        if 0 < self.mu < math.inf and 0 <= self.alpha < math.inf and 0 < self.omega < math.inf:
            return
        require_above("mu", self.mu, 0)
        require_above("alpha", self.alpha, 0, or_equal=True)
        require_above("omega", self.omega, 0)

    @property
    def explosive(self) -> bool:
        return self.alpha >= 1

    def intensity(self, level: float) -> float:
        """Equation 1, where `level` is Σ exp(-ω (t - t_j))."""
        return self.mu + self.alpha * self.omega * level

    def chance_within(self, days: float, level: float) -> float:
        """Of at least one event."""
        return -math.expm1(self.alpha * level * math.expm1(-self.omega * days) - self.mu * days)


PRIOR = Params(mu=0.01, alpha=0.5, omega=0.1)
"""A rivalry before any fit: the values of the paper's simulations, which follow Los Angeles field data."""


def simulate(params: Params, *, end: float, seed: int) -> Floats:
    """Sorted event times in [0, end), from an empty past, generation by generation."""
    if params.explosive:
        raise ValueError(f"a branching ratio of {params.alpha:g} grows without limit; alpha must be below 1")
    rng = np.random.default_rng(seed)
    generations = [rng.uniform(0, end, rng.poisson(params.mu * end))]
    while len(parents := generations[-1]):
        children = np.repeat(parents, rng.poisson(params.alpha, len(parents)))
        children += rng.exponential(1 / params.omega, len(children))
        generations.append(children[children < end])
    return np.sort(np.concatenate(generations))
