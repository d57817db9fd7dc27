"""The engine over a file, with no broker and no Redis."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, date
from itertools import chain

import msgspec

from ...state.days import start_of
from ...state.region import Partition, Rehearsal
from ..contract.controls import Control, HistoryEnds
from ..engine import Arrival, Engine, Output, Tick
from ..engine.refits import Submit, run_here
from ..files import EventFile, history
from ..live import tail
from ..settings import Settings


class Replay:
    """Iterate for the output of each `batch` of events in turn, and of the days that follow the last.

    Events come in the order in which they were reported. Daily forecasts run from the day after a region's first
    event, or from the day that `opens`, to the day after the window's last. `controls` follow their regions' openings.
    """

    def __init__(
        self,
        file: EventFile,
        settings: Settings,
        batch: int = 1,
        *,
        opens: date | None = None,
        controls: Sequence[Control] = (),
        rehearsal: Rehearsal | None = None,
        submit: Submit = run_here,
    ) -> None:
        file.require_days()
        zones = {name: zone.key for name, zone in file.zones.items()}
        self._live = msgspec.structs.replace(settings, timezones=zones, clock="events")
        self.engine = Engine(Partition(rehearsal=rehearsal or Rehearsal()), self._live, submit)
        self._file, self._settings, self._opens, self._controls = file, settings, opens, controls
        inputs, self._mapped_from, self._submit = self._inputs(), math.inf, submit
        self._batches = [inputs[start : start + batch] for start in range(0, len(inputs), batch)]

    def _inputs(self) -> list[list[Arrival | Tick]]:
        """For each event: the clock, its region's opening records if it is the first, and the event."""
        file, opened, inputs, covariates = self._file, set[str](), [], self._file.covariates
        for record in file.stream():
            time, region = history.time_of(file, record), str(record.event.region)
            items: list[Arrival | Tick] = [] if time is None else [Tick(time)]
            if region not in opened and file.last is not None:
                opened.add(region)
                items.append(Arrival(history.opening(file, region, opens=self._opens), territory=file.territory))
                items += [Arrival(history.gap(region, span)) for span in file.gaps.get(region, ())]
                items += [Arrival(one) for one in self._controls if one.region == region]
                if covariates and covariates[0].territory == (file.territory or self._settings.territory_of(region)):
                    items, covariates = [*items, *map(Arrival, covariates)], []  # Each says when it became known.
            inputs.append([*items, Arrival(record.event, territory=file.territory)])
        return inputs

    def map_daily_from(self, day: date) -> None:
        """Whatever the settings say of earlier days. The change is made between batches, as a restart would make it."""
        self._mapped_from = start_of(day.toordinal() - 1, UTC)

    def __len__(self) -> int:
        return len(self._batches) + 1

    def __iter__(self) -> Iterator[Output]:
        for batch in self._batches:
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
        late = (at for at, one in enumerate(batch) if isinstance(one, Tick) and one.time >= self._mapped_from)
        if (cut := next(late, None)) is None:
            for _ in self.engine.run(batch):
                pass
            return self.engine.take_output()
        time, self._mapped_from = self._mapped_from, math.inf
        earlier = self._run(*batch[:cut], Tick(time))
        self.engine = Engine(
            self.engine.state, msgspec.structs.replace(self._live, hotspots_every_days=1), self._submit
        )
        later = self._run(*batch[cut:])
        later.messages[:0], later.refusals[:0] = earlier.messages, earlier.refusals
        return later
