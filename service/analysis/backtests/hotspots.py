"""The backtest of hot spots: ETAS beside a kernel-density map and a uniform one."""

import math
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....models import etas, scoring
from ...errors import UserError
from ..enough import too_little
from ..etas_fit import Located, describe_fit

Floats = NDArray[np.float64]

COVERED = (0.01, 0.05, 0.1, 0.2)
MAPS = {"etas": "ETAS", "kernel_density": "Kernel density", "uniform": "Uniform"}


class _KernelDensity:
    """The usual hot-spot map: a normal kernel on each past event, with a little of the uniform map mixed in."""

    def __init__(self, grid: etas.Grid, rows: Floats, km: float) -> None:
        self._grid, self._km, self._mass = grid, km, np.zeros(grid.size)
        self._uniform = grid.areas() / grid.areas().sum()
        self.add(rows)

    def add(self, rows: Floats) -> None:
        by_row, by_column = self._grid.gaussians(rows[:, 2], rows[:, 3], np.full(len(rows), self._km))
        self._mass += (by_row.T @ by_column).ravel()

    def shares(self) -> Floats:
        return np.asarray(0.98 * self._mass / max(self._mass.sum(), 1e-300) + 0.02 * self._uniform)


class SpatialBacktest:
    """ETAS is fitted once, on the days before the test. Each test day's maps then use all events before that day."""

    def __init__(
        self,
        located: Located,
        test_from: date,
        burn_in: float | None,
        cell_km: float | None,
        watch: Callable[[range], Iterable[int]] = iter,
    ) -> None:
        sample, self.located = located.sample, located
        if not sample.first < test_from.toordinal() <= sample.last:
            raise UserError(f"--test-from {test_from} must leave days on both sides of it in the file's window")
        begins, days = sample.start_of(test_from.toordinal()), sample.last + 1 - test_from.toordinal()
        self.catalogue = located.catalogue(begins, burn_in, cell_km)
        self.fit = etas.fit(self.catalogue)
        self._checks: dict[int, etas.Checks] = {}
        grid = self.catalogue.grid
        assert grid is not None
        cells = grid.cell_of(located.rows[:, 2], located.rows[:, 3])
        rows, self.outside = (
            located.rows[cells >= 0],
            int(np.count_nonzero((cells < 0) & (located.rows[:, 0] >= begins))),
        )
        self.grid, self.tested, self.test_from = grid, rows[rows[:, 0] >= begins], test_from
        if not len(self.tested):
            raise UserError("no event of the test period is inside the grid")
        past = rows[rows[:, 0] < begins]
        self.bandwidth_km = self._best_bandwidth(past)
        density, area = _KernelDensity(grid, past, self.bandwidth_km), grid.areas() / grid.areas().sum()
        self.mean_maps = {name: np.zeros(grid.size) for name in MAPS}
        self.gains: dict[str, list[float]] = {name: [] for name in MAPS}
        self.ranks: dict[str, list[tuple[float, float]]] = {name: [] for name in MAPS}
        history = rows + np.array(
            [self.catalogue.finest_days, 0, 0, 0]
        )  # A bare date stands for the middle of its day.
        for day in watch(range(days)):
            now, later = (sample.start_of(test_from.toordinal() + day + ahead) for ahead in (0, 1))
            today = rows[(rows[:, 0] >= now) & (rows[:, 0] < later)]
            rates = etas.direct_counts(self.fit.params, history[rows[:, 0] < now], now, [1.0], 2000)[0]
            for name, shares in (
                ("etas", rates / rates.sum()),
                ("kernel_density", density.shares()),
                ("uniform", area),
            ):
                self.mean_maps[name] += shares / days
                heat = np.round(shares / area, 9)
                for cell in grid.cell_of(today[:, 2], today[:, 3]):
                    self.gains[name].append(math.log(heat[cell]))
                    self.ranks[name].append(
                        (float(area[heat > heat[cell]].sum()), float(area[heat == heat[cell]].sum()))
                    )
            density.add(today)

    def _best_bandwidth(self, past: Floats) -> float:
        """The one that best forecasts the last quarter of the training events from the rest."""
        earlier, later = np.split(past, [3 * len(past) // 4])
        cells = self.grid.cell_of(later[:, 2], later[:, 3])
        options = (self.grid.cell_km * np.geomspace(0.05, 8, 15)).tolist()
        return float(max(options, key=lambda km: np.log(_KernelDensity(self.grid, earlier, km).shares()[cells]).sum()))

    def hit_rates(self, name: str, covered: Iterable[float]) -> list[float]:
        """The share of events in each day's hottest cells, for each share of the area."""
        hotter, level = np.transpose(self.ranks[name])
        return [float(np.clip((share - hotter) / level, 0, 1).mean()) for share in covered]

    def report(self, seed: int) -> dict[str, Any]:
        def scores(name: str) -> dict[str, Any]:
            hits = dict(zip(map(str, COVERED), self.hit_rates(name, COVERED), strict=True))
            return {
                "information_gain": float(np.mean(self.gains[name])),
                "hit_rate": hits,
                "pai": {share: hit / float(share) for share, hit in hits.items()},
            }

        lead = np.subtract(self.gains["etas"], self.gains["kernel_density"])
        days = self.located.sample.last + 1 - self.test_from.toordinal()
        caution = too_little(len(lead), days)
        interval = None if caution else [edge / len(lead) for edge in scoring.block_interval(lead, seed=seed)]
        density = {"bandwidth_km": self.bandwidth_km, "our_lead": float(lead.mean()), "our_lead_ci": interval}
        return {
            "model": "etas",
            "test_from": self.test_from,
            "until": date.fromordinal(self.located.sample.last),
            "events": len(self.tested),
            "caution": caution,
            "outside_grid": self.outside,
            "gain": math.fsum(self.gains["etas"]),
            **scores("etas"),
            "baselines": {"kernel_density": scores("kernel_density") | density, "uniform": scores("uniform")},
            "fit": describe_fit(self.located, self.catalogue, self.fit, self.checks(seed)),
        }

    def checks(self, seed: int) -> etas.Checks:
        if seed not in self._checks:
            self._checks[seed] = etas.checks(self.fit.params, self.catalogue, catalogues=200, seed=seed)
        return self._checks[seed]
