"""The output messages: their types, and the CloudEvents 1.0 envelope around them."""

import hashlib
from datetime import UTC, date, datetime
from typing import Annotated, Any, ClassVar, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from ...state.store import Outgoing

DEFAULT_SOURCE = "aftershock"

Probability = Annotated[float, Meta(ge=0, le=1)]


class Data(msgspec.Struct, frozen=True, kw_only=True):
    type: ClassVar[str]
    topic: ClassVar[str] = "forecasts"

    def audience(self) -> str:
        """Who hears of it besides Kafka: `nobody`, the live `feed`, or the feed and the log of `alerts`."""
        return "feed" if self.topic == "forecasts" else "nobody"

    def identity(self) -> object:
        """What the message id is a hash of."""
        return self


class Counts(msgspec.Struct, frozen=True):
    """The number of events on the day, quiet days included."""

    probabilities: Annotated[list[Probability], Meta(description="P(0), P(1), ..., P(10).")]
    p_more: Annotated[Probability, Meta(description="P(more than 10).")]
    quantiles: Annotated[dict[str, int], Meta(description="By level: 0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99.")]
    mean: Annotated[float | None, Meta(description="Null where the distribution has no mean.")]
    model: str


class Expected(msgspec.Struct, frozen=True):
    """A number of events: its mean, null if it has none, and an interval that holds at least 90%."""

    mean: float | None
    low: int
    high: int


class Drivers(msgspec.Struct, frozen=True, omit_defaults=True):
    """The product of the first three is the day's rate, -log(1 - p_event). A factor of 1 has no effect.

    The others are given in a territory.
    """

    usual_level: float
    calendar: float
    recent_events: float
    holiday: Annotated[float | None, Meta(description="Part of `calendar`.")] = None
    covariates: Annotated[float | None, Meta(description="Part of `calendar`.")] = None
    territory: Annotated[float | None, Meta(description="The other regions' part of `recent_events`.")] = None
    words: Annotated[str | None, Meta(description="What mattered, the most first.")] = None
    missing: Annotated[tuple[str, ...], Meta(description="Covariates for which the seasonal normal stood in.")] = ()


class Skill(msgspec.Struct, frozen=True):
    """How the daily forecasts published for the last year of days did against the constant rate."""

    days: int
    gain: Annotated[float, Meta(description="Their log probability gain.")]
    beats_constant_rate: Annotated[bool | None, Meta(description="Null until 60 days are scored.")]


class RecentDay(msgspec.Struct, frozen=True):
    """A day whose incidents may not all be in."""

    day: date
    share: Annotated[Probability, Meta(description="Of its incidents, estimated to be in. 0 if it was not observed.")]
    reported: Annotated[int, Meta(description="Its incidents so far.")]
    estimated: Annotated[float, Meta(description="Its incidents in the end.")]


class Shift(msgspec.Struct, frozen=True):
    name: str
    start: datetime
    end: datetime
    p_event: Probability
    expected: float


DayHours = Annotated[list[Probability], Meta(description="24 shares, by local hour. Absent where times are dates.")]
DayShifts = Annotated[list[Shift], Meta(description="Those that start on `day`. Absent without `hours`.")]


class Forecast(Data, frozen=True, kw_only=True):
    """The chance of an event in a region on one local day, and the wait from that day on."""

    type: ClassVar[str] = "aftershock.forecast.v1"

    region: str
    day: date
    kind: Literal["daily", "update"]
    sequence: Annotated[int, Meta(description="0 for `daily`. Of two updates for a day, the higher is newer.")]
    timezone: str
    status: Literal["ok", "warming_up", "stale_feed"]
    last_event_day: date | None
    p_event: Probability
    survival: Annotated[list[Probability], Meta(description="P(no event day within u days), u = 1..30.")]
    expected_days_to_next: Annotated[float | None, Meta(description="Counting `day` as 1. Null where it is infinite.")]
    p_normal: Annotated[Probability, Meta(description="p_event on a normal day: the usual level alone.")]
    relative_risk: Annotated[float, Meta(description="p_event / p_normal.")]
    drivers: Drivers
    counts: Counts
    expected_counts: Annotated[dict[str, Expected], Meta(description="Over 1, 7, 28, 30, 90 and 180 days from `day`.")]
    skill: Skill
    baseline: Annotated[float, Meta(description="p_event = 1 - exp(-(baseline + excitation)).")]
    excitation: Annotated[float, Meta(description="The part of the day's rate that past events add.")]
    model: str
    parameter_version: Annotated[int, Meta(description="Counts the region's refits; 0 is the prior.")]
    completeness: Annotated[
        list[RecentDay],
        Meta(description="From the first incomplete recent day to the day before `day`. Empty if all are complete."),
    ] = []
    territory: str | None = None
    borrowed: Annotated[
        tuple[Literal["weights", "level"], ...],
        Meta(description="What a young region takes from its territory, for want of a history of its own."),
    ] = ()
    hours: DayHours | UnsetType = UNSET
    hours_next_day: DayHours | UnsetType = UNSET
    shifts: DayShifts | UnsetType = UNSET

    def identity(self) -> object:
        return (self.region, self.day) if self.kind == "daily" else self


class CategoryForecast(Forecast, frozen=True, kw_only=True):
    """The same, for the events of one category. For a whole territory, `region` and `territory` both name it."""

    type: ClassVar[str] = "aftershock.category.v1"

    category: str

    def identity(self) -> object:
        return (self.region, self.territory == self.region, self.category, self.day) if self.kind == "daily" else self


class TerritoryForecast(Data, frozen=True, kw_only=True):
    """A territory's day. Its expected counts are its regions' sums, with intervals that allow for moving together."""

    type: ClassVar[str] = "aftershock.territory.v1"

    territory: str
    day: date
    timezone: str
    status: Literal["ok", "warming_up", "stale_feed"]
    p_event: Annotated[Probability, Meta(description="Of an event in any of its regions.")]
    p_normal: Probability
    relative_risk: float
    survival: list[Probability]
    expected_counts: dict[str, Expected]
    drivers: Drivers
    skill: Skill
    regions: Annotated[dict[str, Probability], Meta(description="The p_event of each region in the sums.")]
    left_out: Annotated[list[str], Meta(description="Regions that have events, but no forecast today.")]
    completeness: list[RecentDay]
    parameter_version: int
    hours: DayHours | UnsetType = UNSET
    hours_next_day: DayHours | UnsetType = UNSET
    shifts: DayShifts | UnsetType = UNSET

    def identity(self) -> object:
        return self.territory, self.day


class Score(msgspec.Struct, frozen=True):
    sides: tuple[str, ...]
    p: Probability


class Clue(msgspec.Struct, frozen=True):
    """A solved event of the best rivalry that weighs in its favour."""

    event_id: str
    days: Annotated[float, Meta(description="After the incident; negative if it came before.")]
    km: float | None
    factor: Annotated[float, Meta(description="Without it, the rivalry's odds would be lower by about this factor.")]


class Attribution(Data, frozen=True, kw_only=True):
    """Rivalries ranked for an incident that lacks a side. It is a lead, not evidence."""

    type: ClassVar[str] = "aftershock.attribution.v1"

    region: str
    event_id: str
    event_time: datetime
    revision: Annotated[int, Meta(description="Counts this event's attributions from 0; the highest stands.")]
    case: Literal["open", "solved", "retracted"]
    known_sides: tuple[str, ...]
    scores: Annotated[list[Score], Meta(description="Best first.")]
    p_other: Annotated[Probability, Meta(description="That it is none of the rivalries in `scores`.")]
    abstain: Annotated[bool, Meta(description="The evidence is too weak to name a rivalry.")]
    evidence: list[Clue]
    status: Literal["ok", "warming_up"]
    model: str
    parameter_version: Annotated[int, Meta(description="Counts the region's refits; 0 is the prior.")]

    def audience(self) -> str:
        return "feed" if self.scores or self.revision else "nobody"


class Rivalry(msgspec.Struct, frozen=True):
    """Rates are events a day."""

    sides: tuple[str, ...]
    intensity: float
    background: float
    ratio: Annotated[float, Meta(description="intensity / background.")]
    p_7_days: Annotated[Probability, Meta(description="Of at least one event within seven days.")]
    events: Annotated[int, Meta(description="Solved events so far.")]
    last_event: datetime


class Rivalries(Data, frozen=True, kw_only=True):
    """A region's active rivalries at the start of a day, likeliest first."""

    type: ClassVar[str] = "aftershock.rivalries.v1"

    region: str
    rivalries: list[Rivalry]
    parameter_version: int


class Window(msgspec.Struct, frozen=True):
    """Local days, both included."""

    first: date = msgspec.field(name="from")
    until: date


class Clustering(Data, frozen=True, kw_only=True):
    """Whether recent events bunch more than trend, season and weekday explain."""

    type: ClassVar[str] = "aftershock.clustering.v1"

    region: str
    window: Window
    events: int
    p_value: Annotated[Probability, Meta(description="For this window alone.")]
    clustered: Annotated[bool, Meta(description="`p_value` is low enough to allow for the test being repeated.")]
    half_life_days: Annotated[float | None, Meta(description="The time scale with the strongest evidence.")]
    parameter_version: Annotated[int, Meta(description="Always 0: the test has nothing to refit.")]

    def identity(self) -> object:
        return self.region, self.window.until


class Polygon(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    type: Literal["Polygon"] = "Polygon"
    coordinates: list[list[tuple[float, float]]]


class Cell(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """For each horizon H, `properties` has `expected_H`, `median_H`, `p_H` (any event) and `p_large_H`.

    `times_average` sets `expected_7` against the grid's average cell. `p_shift_NAME` is the chance in that shift.
    """

    type: Literal["Feature"] = "Feature"
    id: int
    geometry: Polygon
    properties: dict[str, float]


class Cells(msgspec.Struct, frozen=True, kw_only=True):
    """GeoJSON, hottest first."""

    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Cell]


class RecentIncident(msgspec.Struct, frozen=True):
    region: str
    event_id: str
    time: datetime


class AreaFacts(msgspec.Struct, frozen=True, kw_only=True):
    name: Annotated[str | None, Meta(description="From `places_file` or `boundary_file`.")]
    regions: Annotated[list[str], Meta(description="Those of its incidents, the most first.")]
    lat: Annotated[float, Meta(description="Of its hottest cell.")]
    lon: float
    km2: float
    cells: list[int]
    since: Annotated[date, Meta(description="When it got this outline.")]
    expected: Annotated[dict[str, float], Meta(description="By horizon.")]
    p: Annotated[dict[str, Probability], Meta(description="Of an event, by horizon.")]
    shifts: Annotated[dict[str, Probability], Meta(description="Of an event, in each shift that starts on `day`.")]
    times_average: float
    best_hours: Annotated[tuple[int, int] | None, Meta(description="Its likeliest four hours from 06:00 on `day`.")]
    best_hours_share: Probability | None
    incidents_28_days: int
    incidents_365_days: int
    latest: Annotated[list[RecentIncident], Meta(description="Up to three, newest first.")]


class Area(msgspec.Struct, frozen=True, kw_only=True):
    """Adjacent hot cells. It keeps its `id` while it is listed."""

    type: Literal["Feature"] = "Feature"
    id: int
    geometry: Polygon
    properties: AreaFacts


class Areas(msgspec.Struct, frozen=True, kw_only=True):
    """GeoJSON, hottest first."""

    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Area] = []


class Lattice(msgspec.Struct, frozen=True):
    """Cells of `height` by `width` degrees, numbered by row from the south-west."""

    south: float
    west: float
    height: float
    width: float
    rows: int
    columns: int


class Hotspots(Data, frozen=True, kw_only=True):
    """Where a region's or territory's next events are likeliest, from the start of `day`."""

    type: ClassVar[str] = "aftershock.hotspots.v1"

    region: str
    day: date
    horizons_days: tuple[int, ...]
    cell_km: float
    magnitude: Annotated[float, Meta(description="What `p_large_H` counts as large.")]
    expected: Annotated[dict[str, float], Meta(description="By horizon, in all cells: the daily forecast's means.")]
    cells: Cells
    branching_ratio: Annotated[float, Meta(description="ETAS's; or the share of the mixture that fades in weeks.")]
    capped: Annotated[bool, Meta(description="ETAS's simulation was cut short.")]
    max_error: Annotated[float, Meta(description="The most that events which ETAS forgot could add to a day's total.")]
    parameter_version: int
    scope: Annotated[Literal["region", "territory"], Meta(description="What `region` names.")] = "region"
    status: Annotated[Literal["ok", "warming_up", "stale_feed"], Meta(description="The daily forecast's.")] = "ok"
    model: Literal["mixture", "etas"] = "etas"
    grid: Lattice | None = None
    large_share: Annotated[Probability | None, Meta(description="Of recent incidents.")] = None
    shifts: list[Shift] = []
    areas: Areas = msgspec.field(default_factory=Areas)


class Chance(msgspec.Struct, frozen=True):
    p: Probability
    ci: Annotated[tuple[float, float], Meta(description="The bootstrap's 90% interval.")]


class Risk(msgspec.Struct, frozen=True):
    """The chance of at least one event with `size` deaths or more. Each model is null unless the status is ok."""

    size: int
    horizon_days: int
    expected_events: Annotated[float, Meta(description="Of any size, in the whole region, from the forecaster.")]
    models: dict[str, Chance | None]


class TailScope(msgspec.Struct, frozen=True):
    """The same as for the region, but for events of one category."""

    category: str | None
    status: str
    events: int
    n_tail: int
    xmin: float | None
    alpha: float | None
    goodness_of_fit: float | None
    estimates: list[Risk]


class Tail(Data, frozen=True, kw_only=True):
    """Large-event risk for a region, or for the region "(all regions)"."""

    type: ClassVar[str] = "aftershock.tail.v1"

    region: str
    status: Annotated[str, Meta(description="ok, too_few_events, or rejected by the goodness-of-fit test.")]
    events: Annotated[int, Meta(description="Deadly events that the fit saw.")]
    n_tail: int
    xmin: float | None
    alpha: float | None
    goodness_of_fit: float | None
    estimates: list[Risk]
    categories: list[TailScope]
    parameter_version: int


class Alert(Data, frozen=True, kw_only=True):
    """An alert fires once and resolves once, under one `alert_id`."""

    type: ClassVar[str] = "aftershock.alert.v1"

    region: str
    alert_id: str
    state: Literal["firing", "resolved"]
    rule: str
    severity: Literal["info", "warning", "critical"]
    sentence: str
    evidence: Annotated[
        dict[str, Any],
        Meta(description="The rule's `value`; `p`, the chance of an event within `horizon_days`; and more by rule."),
    ]
    fired: datetime
    expires: Annotated[datetime, Meta(description="When it will resolve at the latest, or when it did.")]
    parameter_version: int
    scope: Annotated[Literal["region", "territory"], Meta(description="What `region` names.")] = "region"

    def audience(self) -> str:
        return "alerts"

    def identity(self) -> object:
        return self.alert_id, self.state


NoticeKind = Literal["stray", "sides_dropped", "model_fault", "no_place", "similar_names"]
Reason = Literal[
    "malformed", "oversized", "future", "limit", "expired", "retired", "unknown_region", "unknown_event", "territory"
]


class Notice(Data, frozen=True, kw_only=True):
    """Something about a region that its operator should look at. No record was lost."""

    type: ClassVar[str] = "aftershock.notice.v1"

    region: str
    kind: NoticeKind
    sentence: str
    event_ids: Annotated[list[str], Meta(description="Up to ten of the events concerned.")] = []
    model: Annotated[str | None, Meta(description="For `model_fault`.")] = None


class Rejection(Data, frozen=True, kw_only=True):
    """A record that could not be used. Its content is not copied: read it at its position."""

    type: ClassVar[str] = "aftershock.rejected.v1"
    topic: ClassVar[str] = "rejected"

    reason: Reason
    cause: str
    source_topic: str = msgspec.field(name="topic")
    partition: int
    offset: int
    size: Annotated[int, Meta(description="Of the record's value, in bytes.")]


MESSAGE_TYPES: tuple[type[Data], ...] = (
    Forecast,
    CategoryForecast,
    TerritoryForecast,
    Attribution,
    Rivalries,
    Clustering,
    Hotspots,
    Tail,
    Alert,
    Notice,
    Rejection,
)


class Message(msgspec.Struct, frozen=True):
    """`time` is the engine's clock, not the time of publishing, so that a retry has the same body.

    `timezone` is the region's. A day in one zone is not that day in another, so their messages have different ids.
    """

    subject: str | None
    time: float
    data: Data
    timezone: str = "UTC"

    def encode(self, source: str = DEFAULT_SOURCE) -> bytes:
        data = msgspec.json.encode(self.data)
        identity = self.data.identity()
        in_zone = identity if self.timezone == "UTC" else (identity, self.timezone)
        basis = (self.time, msgspec.Raw(data)) if identity is self.data else in_zone
        named = (self.data.type, basis) if source == DEFAULT_SOURCE else (source, self.data.type, basis)
        envelope: dict[str, object] = {
            "specversion": "1.0",
            "id": hashlib.blake2b(msgspec.json.encode(named), digest_size=16).hexdigest(),
            "source": source,
            "type": self.data.type,
            "subject": self.subject,
            "time": datetime.fromtimestamp(self.time, UTC),
            "datacontenttype": "application/json",
            "data": msgspec.Raw(data),
        }
        if self.subject is None:
            del envelope["subject"]
        return msgspec.json.encode(envelope)

    def outgoing(self, source: str = DEFAULT_SOURCE) -> Outgoing:
        return Outgoing(self.data.topic, self.subject, msgspec.Raw(self.encode(source)), audience=self.data.audience())
