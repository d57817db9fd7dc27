"""Compile the live models' loops before the first event, which would otherwise stall the worker for seconds.

Run as a module, it fills Numba's cache ahead of time; with the argument `refits`, only their part.
"""

import sys
from datetime import date, timedelta
from typing import Any, cast

import numpy as np

from ...models import attribution, clustering, density, etas, hawkes, multiscale, tail
from ...models._recursions import geometric_sums
from ...models.multiscale._fit import quiet_hazards
from ...models.multiscale._model import remember_every
from ...models.multiscale._together import Member, fit_together
from ...state.region import Partition
from ..contract.events import Event
from ..engine import Arrival, Engine
from ..engine.refits import run_here
from ..settings import Settings, Territory

_DAYS = 45
_GRID = etas.Grid(0, 0, 1, 1, 2, 2)


def is_cold() -> bool:
    """Whether this process had to compile, for want of a cache."""
    geometric_sums(np.zeros(1), 0.5)
    return bool(cast(Any, geometric_sums).stats.cache_misses)


def warm_up(settings: Settings) -> None:
    """Play a few invented events through an engine of its own.

    Attribution comes last, since `warm_up_refits` begins with it and may have put it in the cache by then.
    """
    own = Settings(
        clock="events",
        territories={"warm": Territory(("*",))},
        refit_days=0,
        model=settings.model,
        disable=(*settings.disable, "hotspots", "tail", "attribution", "rivalries"),
    )
    days = [str(date(2000, 1, 1) + timedelta(n)) for n in range(_DAYS)]
    events = [
        Event(id=n, time=day, region="warm-up", reported=days[min(n + n % 3, _DAYS - 1)]) for n, day in enumerate(days)
    ]
    for _ in Engine(Partition(), own, run_here).run(map(Arrival, events)):
        pass
    counts, observed = np.arange(150.0) % 3, np.ones(150, dtype=bool)
    remember_every(multiscale.empty_memory(), counts, observed, 32)
    if "clustering" not in settings.disable:
        clustering.seasonal_test(counts, permutations=19, enough=15, seed=1, observed=observed)
    if "hotspots" not in settings.disable:
        density.shares(density.Params(_GRID), np.array([[0, 1, 0.5, 0.5]]), day=1)
    if "attribution" not in settings.disable:
        _score(_network())


def _network() -> attribution.Network:
    return attribution.simulate([hawkes.Params(0.1, 0.3, 0.5)] * 2, end=150, hidden=4, seed=1)[0]


def _score(network: attribution.Network) -> None:
    params = attribution.Params((hawkes.PRIOR,) * len(network.solved))
    attribution.from_solved(params, network)
    attribution.evidence(params, network, 0, 0)


def warm_up_refits(disable: tuple[str, ...]) -> None:
    """For a refit process, which can do this on another core while the worker does its own."""
    rng = np.random.default_rng(1)
    if "attribution" not in disable:
        _score(_network())
        attribution.fit(_network(), live=True)
    if "tail" not in disable:
        for (ensemble,) in tail.bootstrap([tail.Sizes.of(rng.zipf(2.5, 200))], replicates=2, seed=0):
            for model in tail.MODELS:
                ensemble.chance(model, 10)
    if "hotspots" not in disable:
        density.fit(np.column_stack((np.arange(30.0), np.ones(30), rng.uniform(0, 2, (30, 2)))), _GRID)
    counts = np.arange(150.0) % 3
    fit_together([Member(0, counts, counts >= 0, multiscale.empty_memory())], 1, np.zeros((150, 0)), ())
    quiet_hazards(multiscale.Params(), counts, 1, None, horizon=7)


def _fit_etas() -> None:
    """Few regions need it, so it is compiled only ahead of time, or by the refit that does."""
    times, (lat, lon) = np.arange(60.0), np.random.default_rng(1).uniform(0, 2, (2, 60))
    etas.fit(etas.Catalogue.of(times, times % 3, lat, lon, start=10, end=60), stationary=True, tolerance=0.3)


if __name__ == "__main__":
    if "refits" not in sys.argv:
        warm_up(Settings())
        _fit_etas()
    if is_cold():
        warm_up_refits(())
