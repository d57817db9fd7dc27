"""The engine's runs for a backtest: ours and the rival SE1's, in parts that other processes can take."""

import gc
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from ....models import hurdle
from ....state.coverage import FOREVER
from ....state.region import Region, Rehearsal
from ...contract.messages import Alert, Drivers, Forecast, Notice
from ...engine import Output
from ...engine.refits import Job, Result
from ...errors import UserError
from ...files import EventFile
from ...files.territories import territories_of
from ...live import LIVE_MODELS
from ...live.forecast import forecasters
from ...live.forecast.model import LiveForecast
from ...live.territory.model import LiveTerritory
from ...settings import Settings
from ..replay import Replay
from .hours import HourScores

WARM_DAYS = 120
"""Before the test, everything is published for this long, so that the alerts that would be open are."""

_REGIONS_AT_ONCE, _WORTH_A_PROCESS_DAYS = 4, 5000


@dataclass
class Run:
    """What some regions published. `rival` has SE1's chance, by region and day."""

    hours: HourScores
    regions: dict[str, Region] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)
    drivers: dict[tuple[str, int], Drivers] = field(default_factory=dict)
    rival: dict[tuple[str, int], float] = field(default_factory=dict)

    def add(self, other: "Run") -> None:
        self.hours.take(other.hours)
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


def _ours(file: EventFile, settings: Settings, first: int) -> Run:
    run, begins = Run(HourScores((file.last or 0) + 1)), first - WARM_DAYS
    replay = Replay(file, settings, batch=500, rehearsal=Rehearsal(begins, begins))
    for one in (message.data for output in _checked(replay) for message in output.messages):
        if type(one) is Forecast and one.kind == "daily" and one.day.toordinal() >= first:
            run.hours.add(one)
            if one.territory:
                run.drivers[one.region, one.day.toordinal()] = one.drivers
        elif type(one) is Alert:
            run.alerts.append(one)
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
            run.rival[live.region.name, day] = min(max(live.chance(day)[0], 1e-12), 1 - 1e-12)

    alone = replace(file, territory=None, covariates=[]), msgspec.structs.replace(settings, disable=others, **se1)
    for _ in _checked(Replay(*alone, batch=500, rehearsal=Rehearsal(FOREVER, first, note), submit=_fit_the_hurdle)):
        pass
    return run


class Runs:
    """Iterate for each part's `Run`. Regions that are alone owe each other nothing, so the parts do not matter."""

    def __init__(self, file: EventFile, settings: Settings, first: int, *, parallel: bool) -> None:
        placed, names = territories_of(file, settings), sorted(file.zones)
        alone = [name for name in names if name not in placed]
        size = max(min(_REGIONS_AT_ONCE, len(names) // 8), len(names) // 100, 1)

        def part(run: Callable[..., Run], regions: list[str]) -> Callable[[], Run]:
            wanted = set(regions)
            own = replace(file, records=[one for one in file.records if one.event.region in wanted])
            return partial(run, own, settings, first)

        whole = [[name for name in names if placed.get(name) == one] for one in sorted(set(placed.values()))]
        self._parts = [
            part(_ours, one) for one in (*whole, *(alone[at : at + size] for at in range(0, len(alone), size)))
        ]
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
