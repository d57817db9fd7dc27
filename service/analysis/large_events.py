"""The chance of a large event, from a file: historical or forecast, in total and by group."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models import tail
from ..errors import UserError
from ..files.sizes import SizeFile
from ..live.tail import verdict

Chances = dict[tuple[str, str | None, float | None], list[NDArray[np.float64]]]
"""Each replicate's chance, by model, group (None for all) and events a year (None for the historical estimate)."""


@dataclass(frozen=True)
class Question:
    """With rates `per_year` it is a forecast over `years`. `tail_share` replaces the sample's share of tail events."""

    size: float
    at_least: int = 1
    xmin: float | None = None
    per_year: Sequence[float] = ()
    years: float = 1.0
    tail_share: float | None = None
    continuous: bool = False
    bootstraps: int = 2000
    seed: int = 0


class Assessment:
    """A historical estimate first removes the events of the size in question. A forecast keeps them."""

    def __init__(self, file: SizeFile, question: Question) -> None:
        self.question = question
        everything = [size for sizes in file.groups.values() for size in sizes]
        self.observed = tail.Sizes.of(everything, discrete=False if question.continuous else None)
        self.pooled = self._kept(self.observed)
        groups = {
            name: self._kept(tail.Sizes.of(sizes, discrete=self.pooled.discrete))
            for name, sizes in sorted(file.groups.items())
        }
        self.groups = {
            name: one for name, one in groups.items() if np.count_nonzero(one.values >= (question.xmin or 0)) > 1
        }
        self.left_out = sorted(set(groups) - set(self.groups))
        self.best = (
            tail.Ensemble.fitted(self.pooled, self.pooled.counts[None], question.xmin) if self.pooled.n else None
        )
        if self.best is None or not self.groups:
            raise UserError(f"{file.path} has too few different sizes above 0 to fit a tail")

    def _kept(self, sizes: tail.Sizes) -> tail.Sizes:
        return sizes if self.question.per_year else sizes.below(self.question.size)

    def _chances(self, watch: Callable[[Iterator[int]], Iterable[int]]) -> Chances:
        ask, found = self.question, defaultdict[Any, Any](list)

        def replicates() -> Iterator[int]:
            groups = list(self.groups.values())
            for ensembles in tail.bootstrap(groups, replicates=ask.bootstraps, seed=ask.seed, xmin=ask.xmin):
                for model in tail.MODELS:
                    self._add_batch(found, model, ensembles)
                yield from range(len(ensembles[0].xmin))

        for _ in watch(replicates()):
            pass
        return found

    def _add_batch(self, found: Chances, model: str, ensembles: Sequence[tail.Ensemble]) -> None:
        """`ensembles` has one batch of replicates for each group."""
        ask = self.question
        n_tail, chances = map(np.array, zip(*(one.chance(model, ask.size) for one in ensembles), strict=True))
        parts = {None: slice(None)} | {name: slice(at, at + 1) for at, name in enumerate(self.groups)}
        for rate in ask.per_year or (None,):
            tries, each = self._trials(n_tail, chances, rate)
            for name, part in parts.items():
                found[model, name, rate].append(tail.at_least(ask.at_least, list(tries[part]), list(each[part])))

    def _trials(self, n_tail: NDArray[Any], chances: NDArray[Any], rate: float | None) -> tuple[NDArray[Any], ...]:
        """By group and replicate: how many events there are, and each one's chance of being large."""
        ask, in_all_tails = self.question, np.maximum(n_tail.sum(axis=0), 1)
        if rate is None:  # Put back the large events that were removed, shared between groups as the tail is.
            return np.round(n_tail + ask.at_least * n_tail / in_all_tails), chances
        events = sum(one.n for one in self.groups.values())
        share = n_tail / events if ask.tail_share is None else ask.tail_share * n_tail / in_all_tails
        return np.full_like(n_tail, round(rate * ask.years)), share * chances

    def report(self, watch: Callable[[Iterator[int]], Iterable[int]] = iter) -> dict[str, Any]:
        """`watch` is handed an item for each replicate, to show progress."""
        ask, best, chances = self.question, self.best, self._chances(watch)
        assert best is not None
        self.chances = {key: np.concatenate(parts) for key, parts in chances.items()}
        rates: Sequence[float | None] = ask.per_year or (None,)

        def estimates(group: str | None, rate: float | None) -> dict[str, dict[str, Any]]:
            return {model: vars(tail.summarised(self.chances[model, group, rate])) for model in tail.MODELS}

        xmin, n_tail, alpha = float(best.xmin[0]), int(best.n_tail[0]), best.parameters("powerlaw")["alpha"]
        plausible = tail.goodness_of_fit(
            self.pooled, ask.xmin, replicates=min(max(ask.bootstraps, 100), 1000), seed=ask.seed
        )
        models = estimates(None, rates[0])
        for model, one in models.items():
            one["params"] = best.parameters(model)
            if model != "powerlaw":
                one |= {"at_power_law_limit": "alpha" in one["params"], "vuong": tail.vuong(self.pooled, xmin, model)}
        report: dict[str, Any] = {
            "size": ask.size,
            "at_least": ask.at_least,
            "mode": "forecast" if ask.per_year else "historical",
            "status": verdict(n_tail, plausible),
            "events": self.observed.n,
            "observed": self.observed.at_or_above(ask.size),
            "discrete": self.pooled.discrete,
            "xmin": xmin,
            "n_tail": n_tail,
            "goodness_of_fit": plausible,
            "bootstraps": ask.bootstraps,
            "models": models,
            "simple": {
                "whole_range": tail.simple_estimate(self.observed.n, alpha, float(self.observed.values[0]), ask.size),
                "tail": tail.simple_estimate(self.observed.at_or_above(xmin), alpha, xmin, ask.size),
            },
        }
        if ask.per_year:
            report["scenarios"] = [
                {"per_year": rate, "years": ask.years, "models": estimates(None, rate)} for rate in rates
            ]
        if len(self.groups) + len(self.left_out) > 1:
            report["groups"] = {
                name: {"events": one.n, "models": estimates(name, rates[0])} for name, one in self.groups.items()
            }
            report["groups_left_out"] = self.left_out
        return report
