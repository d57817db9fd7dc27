"""One model fitted to a file, for `aftershock fit`."""

from collections import defaultdict
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models import Fit, counts, hawkes, hurdle
from ..state.days import SECONDS_PER_DAY, start_of
from .errors import UserError
from .files import EventFile
from .settings import Settings

Report = dict[str, Any]


class Sample:
    """The events of a file that drive forecasts. Several regions are pooled into one series."""

    def __init__(self, file: EventFile, settings: Settings) -> None:
        file.require_days()
        self.records = [r for r in file.standing() if settings.count_discovered or not r.incident.discovered]
        if not self.records or file.first is None or file.last is None:
            raise UserError(f"{file.path} has no events to fit; check --from, --until, --region and --where")
        self.first, self.last = file.first, file.last
        self.regions = sorted({str(record.event.region) for record in self.records})
        zones = [file.zones[name] for name in self.regions]
        self.start = min(start_of(self.first, zone) for zone in zones) / SECONDS_PER_DAY
        self.end = max(start_of(self.last + 1, zone) for zone in zones) / SECONDS_PER_DAY

    def daily_counts(self) -> NDArray[np.float64]:
        days, sizes = zip(*((r.incident.day - self.first, r.incident.count) for r in self.records), strict=True)
        return np.bincount(days, sizes, self.last - self.first + 1).astype(float)

    def report(self, model: str, fit: Fit[Any]) -> Report:
        return {
            "model": model,
            **_summary(fit),
            "regions": self.regions,
            "pooled": len(self.regions) > 1,
            "from": date.fromordinal(self.first),
            "until": date.fromordinal(self.last),
            "events": sum(record.incident.count for record in self.records),
        }


def _summary(fit: Fit[Any]) -> Report:
    return {
        "params": asdict(fit.params),
        "loglik": fit.loglik,
        "aic": fit.aic,
        "converged": fit.converged,
        "at_bound": fit.at_bound,
    }


def fit_hurdle(sample: Sample) -> Report:
    return sample.report("SE1", hurdle.fit(sample.daily_counts()))


def fit_counts(sample: Sample) -> Report:
    fit = counts.fit(sample.daily_counts())
    return sample.report("Cz", fit) | {"has_mean": fit.params.s > 2}


def fit_hawkes(sample: Sample) -> Report:
    """All events as one process, by maximum likelihood; and each rivalry, as the worker would fit it."""
    everything: list[float] = []
    rivalries: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for _, incident, _ in sample.records:
        times = [incident.time / SECONDS_PER_DAY] * incident.count
        everything += times
        if len(incident.sides) == 2:
            rivalries[incident.sides] += times
    fit = hawkes.fit(everything, start=sample.start, end=sample.end)
    pairs = sorted(rivalries, key=lambda pair: (-len(rivalries[pair]), pair))
    series = [rivalries[pair] for pair in pairs]
    network = hawkes.fit_network(series, start=sample.start, end=sample.end).rivalries if pairs else ()
    return sample.report("exponential", fit) | {
        "explosive": fit.params.explosive,
        "rivalries": [
            {"sides": pair, "events": len(times), **_summary(one), "explosive": one.params.explosive}
            for pair, times, one in zip(pairs, series, network, strict=True)
        ],
    }
