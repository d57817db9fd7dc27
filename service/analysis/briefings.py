"""A file's regions as they stood on one morning."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from ...state.coverage import FOREVER, joined
from ...state.days import start_of
from ..briefing.group import Group, groups_of
from ..briefing.periods import SCORED_DAYS
from ..contract.controls import Intervention
from ..errors import UserError
from ..files import EventFile
from ..settings import Settings, override
from .backtests.forecasts import Watch
from .replay import Replay

_SETTLING_DAYS, _LONGEST_SILENCE = 3, 400


def as_known_on(file: EventFile, day: int) -> EventFile:
    """Without what was reported since that day began. Days past the file's end were not observed."""
    file.require_days()
    if file.first is None or file.last is None or not file.first < day <= file.last + _LONGEST_SILENCE:
        span = " to ".join(str(date.fromordinal(one)) for one in (file.first, file.last) if one) or "no day"
        raise UserError(f"{file.path} covers {span}, so it has no briefing for {date.fromordinal(day)}")
    known = [one for one in file.records if one.incident.known_at() < start_of(day, file.zones[str(one.event.region)])]
    unseen = [(file.last + 1, FOREVER)] * (day > file.last + 1)
    gaps = {name: joined([*file.gaps.get(name, ()), *unseen]) for name in file.zones}
    return replace(file, records=known, last=day - 1, gaps=gaps)


def groups_on(
    file: EventFile, settings: Settings, day: date, watch: Watch, interventions: Sequence[Intervention] = ()
) -> list[Group]:
    """The engine is given the whole history, but opens only the days that a briefing looks back on."""
    opens = min([day - timedelta(SCORED_DAYS), *(one.first for one in interventions)]) - timedelta(_SETTLING_DAYS)
    asked = override(settings, hotspots_every_days=10**7, disable=(*settings.disable, "clustering", "tail"))
    run = Replay(as_known_on(file, day.toordinal()), asked, 500, opens=opens, controls=interventions)
    run.map_daily_from(day)
    for _ in watch(run, "Forecasting"):
        pass
    regions = run.engine.state.regions.values()
    if not regions:
        raise UserError(f"{file.path} has no event that was reported before {day}")
    return groups_of(regions, max(start_of(day.toordinal(), one.zone) for one in regions))
