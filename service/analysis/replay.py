"""The engine over a file, with no broker and no Redis."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from ...state.days import start_of
from ...state.region import Partition
from ..contract.controls import HistoryEnds
from ..engine import Arrival, Engine, Output, Tick
from ..engine.refits import run_here
from ..files import EventFile, history
from ..live import tail
from ..settings import Settings


class Replay:
    """Iterate for the output of each `batch` of events in turn, and of the days that follow the last.

    Events come in the order in which they were reported. Daily forecasts run from the day after a region's first
    event to the day after the window's last.
    """

    def __init__(self, file: EventFile, settings: Settings, batch: int = 1) -> None:
        file.require_days()
        zones = {name: zone.key for name, zone in file.zones.items()}
        self._live = msgspec.structs.replace(settings, timezones=zones, clock="events")
        self.engine = Engine(Partition(), self._live, run_here)
        self._file, self._settings = file, settings
        inputs, self._done = self._inputs(), 0
        self._batches = [inputs[start : start + batch] for start in range(0, len(inputs), batch)]

    def _inputs(self) -> list[list[Arrival | Tick]]:
        """For each event: the clock, its region's opening records if it is the first, and the event."""
        file, opened, inputs, covariates = self._file, set[str](), [], self._file.covariates
        for record in file.stream():
            time, region = history.time_of(file, record), str(record.event.region)
            items: list[Arrival | Tick] = [] if time is None else [Tick(time)]
            if region not in opened and file.last is not None:
                opened.add(region)
                items.append(Arrival(history.opening(file, region), territory=file.territory))
                items += [Arrival(history.gap(region, span)) for span in file.gaps.get(region, ())]
                if covariates and covariates[0].territory == (file.territory or self._settings.territory_of(region)):
                    items, covariates = [*items, *map(Arrival, covariates)], []  # Each says when it became known.
            inputs.append([*items, Arrival(record.event, territory=file.territory)])
        return inputs

    def change_settings(self, **changes: Any) -> None:
        """Between batches, as a restart would."""
        self._live = msgspec.structs.replace(self._live, **changes)
        self.engine = Engine(self.engine.state, self._live, run_here)

    def next_batch_reaches(self, time: float) -> bool:
        upcoming = chain.from_iterable(self._batches[self._done]) if self._done < len(self._batches) else [Tick(time)]
        return any(item.time >= time for item in upcoming if isinstance(item, Tick))

    def __len__(self) -> int:
        return len(self._batches) + 1

    def __iter__(self) -> Iterator[Output]:
        for batch in self._batches:
            self._done += 1
            yield self._run(*chain.from_iterable(batch))
        last = self._file.last
        ends = [start_of(last + 1, region.zone) for region in self.engine.state.regions.values() if last]
        closing = [Arrival(HistoryEnds(region=name)) for name in sorted(self.engine.state.alone_or_member()) if last]
        output = self._run(*closing, *map(Tick, sorted(ends)))
        regions = self.engine.state.regions
        shares = [share for name in sorted(regions) if (share := tail.SHARE.get(regions[name].model_state))]
        if len(shares) > 1:
            fit = tail.LiveTail.fit(tail.pooled_evidence(shares, self._settings)).parameters
            output.messages.append(tail.pooled_message(shares, fit, self._settings))
        yield output

    def _run(self, *batch: Arrival | Tick) -> Output:
        for _ in self.engine.run(batch):
            pass
        return self.engine.take_output()
