"""The engine's runs for a backtest: ours and the rival SE1's, in parts that other processes can take."""

import gc
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC
from functools import partial
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from ....models import hurdle
from ....state.coverage import FOREVER
from ....state.days import day_of, start_of
from ....state.region import Region, Rehearsal
from ...contract.messages import Alert, Drivers, Forecast, Notice
from ...engine import Output
from ...engine.refits import Job, Result
from ...errors import UserError
from ...files import EventFile
from ...files.territories import territories_of
from ...live import LIVE_MODELS
from ...live.alerts.model import LIFETIME
from ...live.forecast import forecasters
from ...live.forecast.model import LiveForecast
from ...live.forecast.track_record import PUBLISHED, published_in
from ...live.territory.model import LiveTerritory
from ...settings import Settings
from ..replay import Replay
from .hours import HourScores

WARM_DAYS = 120
"""Before the test, everything is published for this long, so that the alerts that would be open are.

One that a whole replay has had open for longer is renewed on other days.
"""

_REGIONS_AT_ONCE, _WORTH_A_PROCESS_DAYS = 4, 5000
_SPAN_DAYS, _SPAN_REGION_DAYS = 730, 40_000
"""A territory's test is cut into spans of at least these, whatever the cores, so that all machines agree."""


@dataclass
class Run:
    """What some regions published from the day `first`. `rival` has SE1's chance, by region and day."""

    hours: HourScores
    first: int = 0
    regions: dict[str, Region] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)
    drivers: dict[tuple[str, int], Drivers] = field(default_factory=dict)
    rival: dict[tuple[str, int], float] = field(default_factory=dict)

    def add(self, other: "Run") -> None:
        """A region's spans come in order. The last has all its incidents, and is given the others' forecasts."""
        self.hours.take(other.hours)
        for name in self.regions.keys() & other.regions.keys():
            for one in published_in(self.regions[name].model_state):
                if one.day < other.first:
                    PUBLISHED[one.day].set(other.regions[name].model_state, one)
        self.regions |= other.regions
        self.alerts += other.alerts
        self.drivers |= other.drivers
        self.rival |= other.rival


def _checked(replay: Replay) -> Iterator[Output]:
    for output in replay:
        for notice in (one.data for one in output.messages if type(one.data) is Notice):
            if notice.model in (LiveForecast.name, LiveTerritory.name):
                raise UserError(f"the test cannot go on. {notice.sentence}")
        yield output


def _ours(file: EventFile, settings: Settings, first: int, stop: int = FOREVER) -> Run:
    """It runs on past `stop` until the alerts that fired before then have resolved."""
    run, begins = Run(HourScores(min((file.last or 0) + 1, stop)), first), first - WARM_DAYS
    if (last := stop + LIFETIME.days + 1) < (file.last or 0):
        file = replace(
            file, last=last, records=[one for one in file.records if one.incident.known_at() < start_of(last, UTC)]
        )
    replay = Replay(file, settings, batch=500, rehearsal=Rehearsal(begins, begins))
    for one in (message.data for output in _checked(replay) for message in output.messages):
        if type(one) is Forecast and one.kind == "daily" and first <= one.day.toordinal() < stop:
            run.hours.add(one)
            if one.territory:
                run.drivers[one.region, one.day.toordinal()] = one.drivers
        elif type(one) is Alert and one.scope == "region":
            run.alerts += [one] * (first <= day_of(one.fired.timestamp(), file.zones[one.region]) < stop)
    run.regions = replay.engine.state.regions
    return run


def _fit_the_hurdle(job: Job) -> Future[Result]:
    """Only the rival's chances are scored, so its counts are not fitted."""
    evidence, future = msgspec.json.decode(job.evidence, type=forecasters.Evidence), Future[Result]()
    series = hurdle.Series(
        np.array(evidence.counts), evidence.first_day, evidence.burn_in, observed=evidence.observed()
    )
    fit = hurdle.fit(series, evidence.choice.porter_white(), regularised=True)
    fitted = msgspec.structs.replace(forecasters.prior(evidence.choice), hurdle=asdict(fit.params))
    future.set_result(Result("ok", 0, msgspec.json.encode(fitted)) if fit.converged else Result("failed", 0))
    return future


def _rival(file: EventFile, settings: Settings, first: int) -> Run:
    run, others = Run(HourScores(0)), tuple(model.name for model in LIVE_MODELS if model is not LiveForecast)
    se1 = {"model": "SE1", "kernel": "negative_binomial", "count_model": "Cz", "territories": {}, "categories": ()}

    def note(models: Mapping[str, Any]) -> None:
        if (live := models.get(LiveForecast.name)) and (day := live.region.header.day) >= first:
            run.rival[live.region.name, day] = min(max(live.chance_alone(day), 1e-12), 1 - 1e-12)

    alone = replace(file, territory=None, covariates=[]), msgspec.structs.replace(settings, disable=others, **se1)
    for _ in _checked(Replay(*alone, batch=500, rehearsal=Rehearsal(FOREVER, first, note), submit=_fit_the_hurdle)):
        pass
    return run


def _spans(first: int, last: int, regions: int) -> list[tuple[int, int]]:
    days = last + 1 - first
    count = max(min(days // _SPAN_DAYS, days * regions // _SPAN_REGION_DAYS), 1)
    return list(pairwise([*(first + days * at // count for at in range(count)), FOREVER]))


class Runs:
    """Iterate for each part's `Run`. Regions that are alone owe each other nothing, so the parts do not matter."""

    def __init__(self, file: EventFile, settings: Settings, first: int, *, parallel: bool) -> None:
        placed, names = territories_of(file, settings), sorted(file.zones)
        alone = [name for name in names if name not in placed]
        size = max(min(_REGIONS_AT_ONCE, len(names) // 8), len(names) // 100, 1)

        def part(run: Callable[..., Run], regions: list[str], *days: int) -> Callable[[], Run]:
            wanted = set(regions)
            own = replace(file, records=[one for one in file.records if one.event.region in wanted])
            return partial(run, own, settings, *(days or (first,)))

        whole = [[name for name in names if placed.get(name) == one] for one in sorted(set(placed.values()))]
        self._parts = [part(_ours, one, *span) for one in whole for span in _spans(first, file.last or 0, len(one))]
        self._parts += [part(_ours, alone[at : at + size]) for at in range(0, len(alone), size)]
        self._parts += [part(_rival, names[at : at + size]) for at in range(0, len(names), size)]
        large = len(names) * ((file.last or 0) - first) >= _WORTH_A_PROCESS_DAYS
        self._processes = len(os.sched_getaffinity(0)) if parallel and large and sys.platform == "linux" else 1

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Run]:
        if self._processes == 1:
            yield from (part() for part in self._parts)
            return
        pool = ProcessPoolExecutor(
            min(self._processes, len(self)), multiprocessing.get_context("spawn"), gc.set_threshold, gc.get_threshold()
        )
        try:
            yield from (future.result() for future in [pool.submit(part) for part in self._parts])
        finally:
            pool.shutdown(cancel_futures=True)
