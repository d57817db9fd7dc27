"""The checks of the paper's section 3.3."""

import math
from dataclasses import dataclass

import numpy as np

from .._fitting import Floats
from ._catalogue import Catalogue
from ._fit import background_chances
from ._forecast import MOST_SIMULATED, simulate_many
from ._model import Model


@dataclass(frozen=True)
class Checks:
    """`transformed` is the expected count up to each scored event: a unit Poisson process, if the model is right.

    `counts` has the expected and the observed number of all, background and triggered events. `simulated` is the
    2.5%, 50% and 97.5% points of the number in simulated catalogues, and `p_more` the share with more than were seen.
    """

    transformed: Floats
    background_chances: Floats
    ks_p_value: float
    runs_p_value: float
    counts: dict[str, tuple[float, float]]
    simulated: tuple[float, ...]
    p_more: float
    capped: bool


def runs_test(values: Floats) -> float:
    """Wald and Wolfowitz's two-sided p-value, for runs above and below the median."""
    above = values > np.median(values)
    n, mixed = len(above), 2 * int(above.sum()) * int((~above).sum())
    variance = mixed * (mixed - n) / (n * n * (n - 1)) if n > 1 else 0
    runs = 1 + np.count_nonzero(above[1:] != above[:-1])
    return math.erfc(abs(runs - 1 - mixed / n) / math.sqrt(2 * variance)) if variance > 0 else 1.0


def checks(model: Model, catalogue: Catalogue, *, catalogues: int = 500, seed: int = 0) -> Checks:
    from scipy.stats import kstest

    params, times, first = model.params, catalogue.times, catalogue.first_scored
    productivity = model.productivity(catalogue.magnitudes)
    at_start = np.concatenate(([0], (productivity * params.unspent(catalogue.start - times)).cumsum()))
    moments = enumerate([*times[first:].tolist(), catalogue.end], first)
    triggered = np.array([at_start[j] - productivity[:j] @ params.unspent(time - times[:j]) for j, time in moments])
    transformed = params.mu * (times[first:] - catalogue.start) + triggered[:-1]
    gaps, chances, n = np.diff(transformed, prepend=0), background_chances(model, catalogue), len(transformed)
    background = params.mu * (catalogue.end - catalogue.start)
    counts = {
        "all": (background + float(triggered[-1]), float(n)),
        "background": (background, float(chances.sum())),
        "triggered": (float(triggered[-1]), n - float(chances.sum())),
    }
    history = np.column_stack((times, catalogue.magnitudes, catalogue.lat, catalogue.lon))[:first]
    timeless = Model(params, model.magnitudes)  # Places do not change the number of events.
    runs = [
        simulate_many(timeless, history, catalogue.start, catalogue.end, 1, seed * catalogues + run)
        for run in range(min(catalogues, max(20, MOST_SIMULATED // n)))
    ]
    totals = np.array([len(run.events) for run in runs])
    spread = tuple(np.quantile(totals, [0.025, 0.5, 0.975]).tolist())
    p_ks = float(kstest(gaps, "expon").pvalue)
    return Checks(
        transformed,
        chances,
        p_ks,
        runs_test(gaps),
        counts,
        spread,
        float(np.mean(totals > n)),
        any(run.capped for run in runs),
    )
