"""Compile the live models' loops before the first event, which would otherwise stall the worker for seconds."""

from datetime import date, timedelta

import numpy as np

from ...models import clustering, density, etas, multiscale
from ...models.multiscale._model import remember_every
from ...state.region import Partition
from ..contract.events import Event
from ..engine import Arrival, Engine
from ..engine.refits import run_here
from ..settings import Settings, Territory

_DAYS = 45


def warm_up(settings: Settings) -> None:
    """Play a few invented events through an engine of its own. Refits are compiled in their own processes."""
    own = Settings(
        clock="events",
        territories={"warm": Territory(("*",))},
        refit_days=0,
        model=settings.model,
        disable=(*settings.disable, "hotspots", "tail"),
    )
    days = [str(date(2000, 1, 1) + timedelta(n)) for n in range(_DAYS)]
    events = [
        Event(
            id=n,
            time=day,
            region="warm-up",
            sides=("a", "b")[: 2 if n % 20 else 0],
            reported=days[min(n + n % 3, _DAYS - 1)],
        )
        for n, day in enumerate(days)
    ]
    for _ in Engine(Partition(), own, run_here).run(map(Arrival, events)):
        pass
    counts, observed = np.arange(150.0) % 3, np.ones(150, dtype=bool)
    remember_every(multiscale.empty_memory(), counts, observed, 32)
    if "clustering" not in settings.disable:
        clustering.seasonal_test(counts, permutations=19, enough=15, seed=1, observed=observed)
    if "hotspots" not in settings.disable:
        density.shares(density.Params(etas.Grid(0, 0, 1, 1, 2, 2)), np.array([[0, 1, 0.5, 0.5]]), day=1)
