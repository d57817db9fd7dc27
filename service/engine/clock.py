"""What time it is for each region.

On the wall clock a partition's regions share its time. On the events clock they do too, while events come in time
order. A region that is sent apart from the others, or as a marked history, has a clock of its own until it is level
with them again. So its forecasts do not depend on which regions share its partition.
"""

from ...state.coverage import STRAY_DAYS
from ...state.days import SECONDS_PER_DAY, day_of, start_of
from ...state.region import Leap, Partition, Region
from .days import DaySchedule

LEAP_SECONDS = STRAY_DAYS * SECONDS_PER_DAY
"""The events clock jumps further than this only when a second event agrees, since a year may be mistyped."""


class Clock:
    """It schedules the regions that follow the partition's time. The engine opens the days of the others itself."""

    def __init__(self, state: Partition, schedule: DaySchedule) -> None:
        self._state, self._progress, self._schedule = state, state.progress, schedule
        self._apart: dict[str, Region] = {}
        self._ahead: dict[str, Region] = {}  # Those of them that the partition's time has yet to pass.

    def add(self, region: Region) -> None:
        if region.header.clock is None:
            self._schedule.add(region)
        else:
            self.set_own(region, region.header.clock)

    def remove(self, region: Region) -> None:
        self._schedule.remove(region)
        self._apart.pop(region.name, None)
        self._ahead.pop(region.name, None)

    def now(self, region: Region) -> float:
        time = region.header.clock if region.header.clock is not None else self._progress.clock
        return start_of(region.header.day, region.zone) if time is None else time

    def set_own(self, region: Region, time: float) -> None:
        self.remove(region)
        region.header.clock, self._apart[region.name] = time, region
        if region.header.history is None and (self._progress.clock is None or time >= self._progress.clock):
            self._ahead[region.name] = region

    def join(self, region: Region) -> None:
        self.remove(region)
        region.header.clock = None
        self._schedule.add(region)
        self._state.touched.add(region.name)

    def advance(self, time: float, *, everyone: bool = False) -> None:
        """Move the partition's time on, never back. Without `everyone`, regions that were behind it stay behind."""
        clock = self._progress.clock = time if self._progress.clock is None else max(time, self._progress.clock)
        if candidates := self._apart if everyone else self._ahead:
            for region in [one for one in candidates.values() if self.now(one) <= clock]:
                self.join(region)

    def advance_alone(self, region: Region, time: float) -> None:
        if time > self.now(region) or region.header.clock is not None:
            self.set_own(region, max(time, self.now(region)))

    def is_behind(self, region: Region, time: float) -> bool:
        """`time` is on an earlier day than the partition's."""
        clock = self._progress.clock
        return clock is not None and time < clock and day_of(time, region.zone) < day_of(clock, region.zone)

    def believed(self, region: Region, event_id: str, time: float) -> float | None:
        """How far an unmarked event may move the clock, or None while it is the only one so far ahead."""
        now, doubted, self._progress.leap = self.now(region), self._progress.leap, None
        shared = self._progress.clock
        if time - now <= LEAP_SECONDS or (shared is not None and abs(time - shared) <= LEAP_SECONDS):
            return time
        leap = Leap(region.name, event_id, time)
        if doubted is None or (doubted.region, doubted.event_id) == (region.name, event_id):
            self._progress.leap = leap
            return None
        if time - doubted.time <= LEAP_SECONDS:
            return time
        self._progress.leap = leap
        return doubted.time
