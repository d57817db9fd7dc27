"""The bootstrap of section 2.1: an ensemble of tail models, and the chance of a large event under each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from .._fitting import Floats
from . import _alternatives, _power_law
from ._power_law import Sizes

MODELS = ("powerlaw", "lognormal", "stretched_exponential")


@dataclass(frozen=True)
class Ensemble:
    """One entry per replicate. `shapes` has the power law's exponent, and each alternative's slope and bend.

    All three models share a replicate's x_min, as section 2 asks.
    """

    sizes: Sizes
    rows: Floats
    xmin: Floats
    n_tail: Floats
    shapes: Mapping[str, Floats]

    @classmethod
    def fitted(cls, sizes: Sizes, rows: Floats, xmin: float | None, models: Sequence[str] = MODELS) -> "Ensemble":
        """`rows` are counts over `sizes.values`."""
        found = _power_law.fit_rows(sizes.values, rows, _power_law.checked_xmin(sizes, xmin), sizes.discrete)
        xmins, shapes = found[:, 0].copy(), {"powerlaw": found[:, 1:2]}
        for model in set(models) - {"powerlaw"}:
            shapes[model] = _alternatives.fit_rows(model, sizes.values, rows, xmins, found[:, 1], sizes.discrete)
        return cls(sizes, rows, xmins, found[:, 2], shapes)

    def chance(self, model: str, size: float) -> tuple[Floats, Floats]:
        """The events that could reach `size`, and the chance that one does. Below x_min, the sample itself says."""
        if model == "powerlaw":
            beyond = _power_law.survival(self.shapes[model][:, 0], self.xmin, size, self.sizes.discrete)
        else:
            start = _alternatives.start_of(model, self.xmin, self.sizes.discrete)
            y = np.log(np.maximum(size - self.xmin, 0) / start + 1)  # The size moves down with the start.
            beyond = np.exp(_alternatives.log_survival(model, self.shapes[model][:, 0], self.shapes[model][:, 1], y))
        inside, n = size > self.xmin, self.rows.sum(axis=1)
        seen = self.rows[:, self.sizes.values >= size].sum(axis=1) / np.maximum(n, 1)
        return np.where(inside, self.n_tail, n), np.where(inside, beyond * (self.n_tail > 0), seen)

    def parameters(self, model: str, replicate: int = 0) -> dict[str, float]:
        shape, xmin = self.shapes[model][replicate].tolist(), float(self.xmin[replicate])
        if model == "powerlaw":
            return {"alpha": shape[0]}
        return _alternatives.usual_parameters(
            model, shape[0], shape[1], float(_alternatives.start_of(model, xmin, self.sizes.discrete))
        )


@dataclass(frozen=True)
class Estimate:
    """The mean over replicates, and their 90% interval."""

    p: float
    ci: tuple[float, float]


def bootstrap(
    groups: Sequence[Sizes], *, replicates: int, seed: int, xmin: float | None = None, models: Sequence[str] = MODELS
) -> Iterator[list[Ensemble]]:
    """Steps 1 and 2, a few hundred replicates at a time. Groups are redrawn together and fitted apart (C.3.3)."""
    rng, counts = np.random.default_rng(seed), np.concatenate([group.counts for group in groups])
    edges, step = (
        np.cumsum([len(group.counts) for group in groups])[:-1],
        max(1, min(250, 2_000_000 // max(len(counts), 1))),
    )
    for group in groups:
        _power_law.checked_xmin(group, xmin)
    for done in range(0, replicates, step):
        rows = rng.multinomial(int(counts.sum()), counts / counts.sum(), min(step, replicates - done)).astype(float)
        parts = zip(groups, np.split(rows, edges, axis=1), strict=True)
        yield [Ensemble.fitted(group, np.ascontiguousarray(part), xmin, models) for group, part in parts]


def at_least(count: int, trials: Sequence[ArrayLike], chances: Sequence[ArrayLike]) -> Floats:
    """Step 3, with the binomial tail: the chance of `count` or more large events in all the groups together."""
    sizes = np.arange(count)[:, None]
    fewer = np.ones((1, 1))  # P(exactly j so far), for j below `count`.
    for n, q in zip(trials, chances, strict=True):
        tries = np.round(np.atleast_1d(n)).astype(np.int64)
        beyond = np.where(sizes < tries, bdtrc(np.minimum(sizes, tries), tries, np.atleast_1d(q)), 0)
        exactly = -np.diff(beyond, axis=0, prepend=1)
        fewer = np.array([sum(fewer[i] * exactly[j - i] for i in range(min(j + 1, len(fewer)))) for j in range(count)])
    return np.asarray(np.clip(1 - fewer.sum(axis=0), 0, 1))


def summarised(chances: ArrayLike) -> Estimate:
    low, high = np.quantile(np.asarray(chances), [0.05, 0.95]).tolist()
    return Estimate(float(np.mean(np.asarray(chances))), (low, high))


def survival_curves(ensemble: Ensemble, model: str, grid: Floats) -> Floats:
    """Each replicate's P(X >= x) among all events, for a plot."""
    n = np.maximum(ensemble.rows.sum(axis=1), 1)
    return np.column_stack([np.prod(ensemble.chance(model, size), axis=0) / n for size in grid])
