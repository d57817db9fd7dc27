"""What a briefing holds, and the parts that the console's overview shares with it."""

from datetime import date, datetime
from typing import Annotated, ClassVar, Literal

import msgspec
from msgspec import Meta

from .messages import Data, Expected, Probability, Rivalry

Ring = list[tuple[float, float]]
Status = Literal["ok", "warming_up", "stale_feed"]


class Period(msgspec.Struct, frozen=True, kw_only=True):
    """Days up to the one before the briefing's, against the days just before, or the same dates a year earlier."""

    first: date = msgspec.field(name="from")
    until: date
    count: Annotated[int, Meta(description="Incidents reported so far.")]
    before: int
    change: Literal["up", "down", "within_noise"]
    comparable: Annotated[
        bool, Meta(description="If not, too few of the days were observed, and `change` says nothing.")
    ]
    p_value: Annotated[Probability | None, Meta(description="For this comparison alone.")]
    observed: Annotated[Probability, Meta(description="The share of the period's incidents that should be in.")]
    observed_before: Probability


class Tonight(msgspec.Struct, frozen=True):
    """The shift that spans midnight, or its rest. Where times are only dates, it is the day, and has no `shift`."""

    shift: str | None
    start: datetime
    end: datetime
    p_event: Probability
    expected: float


class Standing(msgspec.Struct, frozen=True, kw_only=True):
    """A region on a watch list. The chances are null until it has a forecast for the day."""

    name: str
    status: Status | Literal["retired"] | None
    p_tonight: Probability | None
    p_event: Probability | None
    relative_risk: float | None
    last_7_days: Annotated[int, Meta(description="Incidents since the start of the day a week ago.")]
    open_alerts: Annotated[int, Meta(description="Without those of the severity `info`.")]
    faults: bool
    reasons: list[str]


class Spot(msgspec.Struct, frozen=True, kw_only=True):
    """A hot area, under the letter that it has on the map."""

    letter: str
    place: str
    region: str | None
    lat: float
    lon: float
    outline: Annotated[Ring, Meta(description="Longitudes and latitudes.")]
    km2: float
    p_tonight: Probability
    p_7_days: Probability
    best_hours: tuple[int, int] | None
    incidents_28_days: int
    incidents_365_days: int
    map_day: date


class Heating(msgspec.Struct, frozen=True):
    region: str
    rivalry: Rivalry


class Recently(msgspec.Struct, frozen=True, kw_only=True):
    """How the last weeks' forecasts did. A week is scored by the forecast that was published as it began."""

    days: int
    event_days: int
    stated_event_days: float
    gain: Annotated[float, Meta(description="Over the constant rate, in log probability.")]
    weeks: int
    weeks_within: Annotated[int, Meta(description="Those whose count lay in its 90% interval.")]
    last_week: Expected | None


class Estimate(msgspec.Struct, frozen=True, kw_only=True):
    """A count against what was expected. Intervals are of 90%."""

    count: int
    expected: float
    prevented: float
    prevented_interval: tuple[float, float]
    change: Annotated[float, Meta(description="In the rate: -0.3 is a fall of 30%.")]
    change_interval: tuple[float, float]
    p_value: Annotated[Probability, Meta(description="Of so few, had nothing changed.")]
    verdict: Literal["fewer", "more", "unclear"]


class Evaluation(msgspec.Struct, frozen=True, kw_only=True):
    """An intervention, so far. An estimate is null where it cannot be made, and `sentences` says why."""

    name: str
    regions: list[str]
    first: date = msgspec.field(name="from")
    until: date
    outline: Ring
    state: Literal["planned", "running", "ended"]
    days: Annotated[int, Meta(description="Those that have been observed and fully reported.")]
    count: int
    expected_in_all: Annotated[float | None, Meta(description="Over all its days, as judged before it began.")]
    detectable_fall: Annotated[Probability | None, Meta(description="The least that would show four times in five.")]
    against_controls: Estimate | None
    against_forecast: Estimate | None
    next_door: Annotated[Estimate | None, Meta(description="Around it, against the same controls.")]
    sentences: list[str] = []


class Section(msgspec.Struct, frozen=True, kw_only=True):
    """Of a region, a territory, or all the regions that are in none. `watch` is empty for a region."""

    periods: Annotated[dict[str, Period], Meta(description="7, 28 and year.")]
    status: Status | Literal["retired"] | None
    p_event: Probability | None
    expected: Annotated[dict[str, Expected], Meta(description="Over 1, 7 and 28 days.")]
    drivers: str | None
    tonight: Tonight | None
    best_hours: Annotated[tuple[int, int] | None, Meta(description="The likeliest four hours from 06:00.")]
    watch: list[Standing]
    areas: list[Spot]
    rivalries: list[Heating]
    forecasts: Recently | None
    interventions: list[Evaluation]
    regions: list[str] = []
    sentences: Annotated[list[str], Meta(description="First things first.")] = []


class Briefing(Data, frozen=True, kw_only=True):
    """What happened before `day`, whether it is more than noise, and where and when to look next."""

    type: ClassVar[str] = "aftershock.briefing.v1"

    day: date
    false_alarm_rate: Annotated[
        Probability, Meta(description="Of `up` or `down`, for all of a period's regions together.")
    ]
    territories: dict[str, Section]
    regions: dict[str, Section]
    others: Annotated[Section | None, Meta(description="The sum of the regions in no territory, if they are several.")]

    def identity(self) -> object:
        return self.day, list(self.territories)
