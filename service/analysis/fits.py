"""One model fitted to a file, for `aftershock fit`."""

from collections import defaultdict
from dataclasses import asdict, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...models import Fit, attribution, counts, hawkes, hurdle, multiscale
from ...state.coverage import Coverage, joined
from ...state.days import SECONDS_PER_DAY, start_of
from ..errors import UserError
from ..files import EventFile
from ..settings import DEFAULT_MODEL, Settings
from .cycle import Cycle
from .enough import too_little

Report = dict[str, Any]


class Sample:
    """The events of a file that feed the models. Several regions are pooled into one series.

    A day that any of them did not observe is left out for all, since its total is not known.
    """

    def __init__(self, file: EventFile, settings: Settings) -> None:
        file.require_days()
        self._coverage = Coverage(gaps=joined(span for spans in file.gaps.values() for span in spans))
        feeding = (r for r in file.standing() if settings.feeds_models(r.incident))
        self.records = [r for r in feeding if not self._coverage.in_gap(r.incident.day)]
        if not self.records or file.first is None or file.last is None:
            raise UserError(f"{file.path} has no events to work on; check --from, --until, --region and --where")
        self.first, self.last = min(file.observed_from.get(name, day) for name, day in file.starts.items()), file.last
        self.observed = self._coverage.shares(self.first, self.last + 1) > 0
        self.regions = sorted({str(record.event.region) for record in self.records})
        self.zones = [file.zones[name] for name in self.regions]
        self.start = self.start_of(self.first)
        self.end = max(start_of(self.last + 1, zone) for zone in self.zones) / SECONDS_PER_DAY
        events = sum(record.incident.count for record in self.records)
        self.caution = too_little(events, int(self.observed.sum()))

    def start_of(self, day: int) -> float:
        """In days since 1970."""
        return min(start_of(day, zone) for zone in self.zones) / SECONDS_PER_DAY

    def without_gaps(self, times: ArrayLike, end: float) -> NDArray[np.float64]:
        """The times of events before `end`, on an axis from which the days that were not observed are cut out."""
        return self._coverage.moved_up(np.asarray(times, dtype=float), end, self.zones[0])

    def daily_counts(self) -> NDArray[np.float64]:
        return self._by_day([record.incident.count for record in self.records])

    def daily_deaths(self) -> NDArray[np.float64]:
        return self._by_day([record.incident.deaths or 0 for record in self.records])

    def _by_day(self, values: list[float]) -> NDArray[np.float64]:
        days = [record.incident.day - self.first for record in self.records]
        return np.bincount(days, values, self.last - self.first + 1).astype(float)

    def report(self, model: str, fit: Fit[Any], params: dict[str, Any] | None = None) -> Report:
        return {"model": model, **_summary(fit, params), **self.scope()}

    def scope(self) -> Report:
        return {
            "regions": self.regions,
            "pooled": len(self.regions) > 1,
            "from": date.fromordinal(self.first),
            "until": date.fromordinal(self.last),
            "unobserved_days": int((~self.observed).sum()),
            "events": sum(record.incident.count for record in self.records),
            "caution": self.caution,
        }


def _summary(fit: Fit[Any], params: dict[str, Any] | None = None) -> Report:
    return {
        "params": asdict(fit.params) if params is None else params,
        "standard_errors": fit.standard_errors,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "converged": fit.converged,
        "at_bound": fit.at_bound,
    }


def best_of(reports: list[Report]) -> Report:
    """The model with the least AIC, and a table of them all."""
    keys = ("model", "params", "standard_errors", "loglik", "aic", "converged", "at_bound")
    return min(reports, key=lambda one: one["aic"]) | {"table": [{key: one[key] for key in keys} for one in reports]}


def fit_hurdle(
    sample: Sample, name: str, kernel: hurdle.Kernel, marks: str | None, covariates: dict[str, list[float]]
) -> Report:
    """A mark is log(count) or log(1 + deaths) of an event day. `covariates` have a value for each day."""
    daily = sample.daily_counts()
    if name == DEFAULT_MODEL:
        if marks or covariates:
            raise UserError(f"{DEFAULT_MODEL} takes neither marks nor covariates")
        return sample.report(name, multiscale.fit(daily, sample.first, observed=sample.observed))
    model = replace(hurdle.MODELS[name], kernel=kernel)
    sizes = np.log(np.maximum(daily, 1)) if marks == "count" else np.log1p(sample.daily_deaths()) if marks else None
    if sizes is not None and model.self_exciting and not np.ptp(sizes[daily > 0]):
        raise UserError(f"every event day has the same {marks}, so it cannot serve as a mark")
    table = np.transpose(list(covariates.values())) if covariates else None
    fit = hurdle.fit(hurdle.Series(daily, sample.first, 0, sizes, table, sample.observed), model)
    terms = model.baseline_terms + model.noise_terms + ["gamma"] * bool(marks and model.self_exciting)
    labels = {f"effect{number}": f"effect:{column}" for number, column in enumerate(covariates)}
    params = {term: getattr(fit.params, term) for term in terms} | dict(
        zip(labels.values(), fit.params.effects, strict=True)
    )
    fit = replace(fit, standard_errors={labels.get(term, term): error for term, error in fit.standard_errors.items()})
    return sample.report(name, fit, params) | {"kernel": kernel if model.self_exciting else None}


def fit_counts(sample: Sample, name: str) -> Report:
    """TNB's mean follows the default forecaster's rate, which is fitted first."""
    daily = sample.daily_counts()
    rates = None
    if name == "TNB":
        params = multiscale.fit(daily, sample.first, observed=sample.observed).params
        rates = multiscale.rates(params, daily, sample.first, observed=sample.observed)
    fit = counts.fit(daily, name, rates)
    report = sample.report(name, fit, {key: value for key, value in asdict(fit.params).items() if key != "truncated"})
    return report | ({"has_mean": fit.params.s > 2} if name == "Cz" else {})


def fit_hawkes(sample: Sample) -> Report:
    """All events as one process, by maximum likelihood; and each rivalry's solved events, pulled toward the rest."""
    everything: list[float] = []
    rivalries: dict[tuple[str, ...], list[float]] = defaultdict(list)
    own_times = [record.incident.time / SECONDS_PER_DAY for record in sample.records]
    cycle = Cycle(own_times, sample.zones[0])
    moved = np.append(sample.without_gaps([sample.start, *own_times], sample.end), sample.end)
    start, *times, end = (moved + cycle.found * cycle.shifts([sample.start, *own_times, sample.end])).tolist()
    times = np.clip(times, start, end).tolist()
    for (_, incident, _), time in zip(sample.records, times, strict=True):
        everything += [time] * incident.count
        if len(incident.sides) == 2:
            rivalries[incident.sides].append(time)
    fit = hawkes.fit(sorted(everything), start=start, end=end)
    fit = replace(fit, loglik=fit.loglik + cycle.log_rates(own_times))
    pairs = sorted(rivalries, key=lambda pair: (-len(rivalries[pair]), pair))
    network = attribution.Network.of([sorted(rivalries[pair]) for pair in pairs], start=start, end=end)
    each = zip(pairs, attribution.fit(network).params.rivalries if pairs else (), strict=True)
    return sample.report("exponential", fit) | {
        "explosive": fit.params.explosive,
        "cycle_removed": cycle.found,
        "rivalries": [
            {"sides": pair, "events": len(rivalries[pair]), "params": asdict(params), "explosive": params.explosive}
            for pair, params in each
        ],
    }
