"""The alternative of section 4: the ETAS process of equation 4.1 with c = 1, p = 2 and α = 0, binned by day."""

import numpy as np
from numpy.typing import NDArray


def simulate(strength: float, *, days: int, seed: int, mu: float = 0.05, daily: bool = False) -> NDArray[np.int64]:
    """`strength` is A, which in continuous time is the branching ratio.

    With `daily`, the intensity is evaluated once a day instead, and the branching ratio is (π²/6 - 1) A.
    An explosive process is stopped at a hundred events a day on average.
    """
    rng = np.random.default_rng(seed)
    lags = np.arange(1, days + 1)
    steps = (1.0 + lags) ** -2
    generations = [rng.uniform(0, days, rng.poisson(mu * days))]
    while len(parents := generations[-1]) and sum(map(len, generations)) < 100 * days:
        children = np.repeat(parents, rng.poisson(strength * (steps.sum() if daily else 1), len(parents)))
        children += rng.choice(lags, len(children), p=steps / steps.sum()) if daily else rng.pareto(1, len(children))
        generations.append(children[children < days])
    return np.bincount(np.concatenate(generations).astype(np.int64), minlength=days)
