"""ETAS on a file: its fit, with the paper's checks."""

from dataclasses import asdict

import numpy as np

from ...models import Fit, etas
from ...state.days import SECONDS_PER_DAY
from ..errors import UserError
from .fits import Report, Sample


class Located:
    """A sample's events as rows of time, magnitude, latitude and longitude."""

    def __init__(self, sample: Sample, placed: bool, least_magnitude: float | None) -> None:
        self.sample, self.placed = sample, placed
        large = [r for r in sample.records if least_magnitude is None or r.incident.size() >= least_magnitude]
        self.records = [r for r in large if not placed or r.incident.place()]
        if not self.records:
            raise UserError("no event has coordinates and is large enough; `fit etas --model time` needs no places")
        self.unplaced = len(large) - len(self.records)
        self.rows = np.array(
            [(one.time / SECONDS_PER_DAY, one.size(), one.lat or 0, one.lon or 0) for _, one, _ in self.records]
        )

    def catalogue(self, end: float, burn_in: float | None, cell_km: float | None) -> etas.Catalogue:
        """The events before `end`. Without `burn_in`, it is the first fifth, up to a year."""
        times, magnitudes, lat, lon = self.rows[self.rows[:, 0] < end].T
        times, first = (
            self.sample.without_gaps(times, end),
            float(self.sample.without_gaps([self.sample.start], end)[0]),
        )
        start = first + (min((end - first) / 5, 365) if burn_in is None else burn_in)
        return etas.Catalogue.of(
            times, magnitudes, *((lat, lon) if self.placed else ()), start=start, end=end, cell_km=cell_km
        )


def _parameters(model: etas.Model) -> dict[str, float]:
    return {
        name: value for name, value in asdict(model.params).items() if model.grid or name not in ("d", "q", "gamma")
    }


def describe_fit(located: Located, catalogue: etas.Catalogue, fit: Fit[etas.Model], checks: etas.Checks) -> Report:
    model, grid = fit.params, catalogue.grid
    given = int(np.count_nonzero(located.rows[:, 0] < catalogue.end))
    return located.sample.report("space-time" if grid else "time", fit, _parameters(model)) | {
        "branching_ratio": model.branching_ratio(),
        "branching_ratio_in_window": model.branching_ratio(catalogue.end - catalogue.start),
        "explosive": model.branching_ratio() >= 1,
        "magnitudes": model.magnitudes,
        "grid": grid and asdict(grid) | {"cell_km": grid.cell_km},
        "events": len(catalogue.times) - catalogue.first_scored,
        "burn_in_events": catalogue.first_scored,
        "left_out": {"no_place": located.unplaced, "outside_grid": given - len(catalogue.times)},
        "checks": {
            "ks_p_value": checks.ks_p_value,
            "runs_p_value": checks.runs_p_value,
            "counts": {
                name: dict(zip(("expected", "observed"), pair, strict=True)) for name, pair in checks.counts.items()
            },
            "number_of_events": {"simulated": checks.simulated, "p_more": checks.p_more, "capped": checks.capped},
        },
    }


def spread_over_runs(runs: list[Fit[etas.Model]]) -> Report:
    """The paper's measure of uncertainty: how the annealing runs differ, but for any that stuck far from the best."""
    best = max(run.loglik for run in runs)
    table = [_parameters(run.params) for run in runs if run.loglik > best - 5]
    return {
        "runs": [{"params": _parameters(run.params), "loglik": run.loglik} for run in runs],
        "spread": {name: float(np.std([params[name] for params in table])) for name in table[0]},
    }
