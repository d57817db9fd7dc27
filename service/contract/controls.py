"""Control records: all else that can change a forecast. They share the events topic, so a rebuild repeats them."""

import math
from datetime import UTC, date, datetime, tzinfo
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from ...state.coverage import FOREVER, Span
from ...state.days import start_of
from ...state.incident import Incident
from ...state.region import territory_key
from .events import FIRST_YEAR, LAST_YEAR, BadEvent, Event, Position, Text, decode_event, explained, instant_of, tidy

MOST_COVARIATES = 20

Instant = Annotated[datetime, Meta(tz=True)]


def _name(text: str, field: str) -> str:
    if not tidy(text):
        raise BadEvent(f"`{field}` is empty")
    return tidy(text)


class _Control(msgspec.Struct, tag_field="control", kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    region: Annotated[Text, Meta(description="Also the Kafka key.")]

    def __post_init__(self) -> None:
        for name in {"region", "territory"}.intersection(self.__struct_fields__):
            setattr(self, name, _name(getattr(self, name), name))
        for name, value in zip(self.__struct_encode_fields__, msgspec.structs.astuple(self), strict=True):
            if isinstance(value, date) and not FIRST_YEAR <= value.year <= LAST_YEAR:
                raise BadEvent(f"`{name}` is outside the years {FIRST_YEAR} to {LAST_YEAR}")
        first, until = getattr(self, "first", None), getattr(self, "until", None)
        if first and until and first > until:
            raise BadEvent("`from` is after `until`")


class HistoryBegins(_Control, tag="history_begins", kw_only=True):
    """The events that follow are a history or an export, up to `history_ends`. Its days are `from` to `until`."""

    first: Annotated[date, Meta(description="The region's first event, strays aside.")] = msgspec.field(name="from")
    until: date
    observed_from: Annotated[date | None, Meta(description="If known: a quiet day from here on was quiet.")] = None
    as_of: Annotated[Instant | None, Meta(description="When the export was made. Its events carry the same.")] = None
    opens: Annotated[date | None, Meta(description="On the events clock, a new region's first day to forecast.")] = None

    def first_open_day(self) -> int:
        return max(self.first.toordinal(), self.opens.toordinal() - 1 if self.opens else 0)


class Export(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What `send` needs to know of an earlier export. The worker does not read it."""

    as_of: Instant
    first: date = msgspec.field(name="from")
    until: date
    complete: bool = False
    totals: bool = False


class HistoryEnds(_Control, tag="history_ends", kw_only=True):
    """The history is all in."""

    through: Annotated[Instant | None, Meta(description="On the events clock, the region moves on to here.")] = None
    export: Export | None = None


class Observation(_Control, tag="observation", kw_only=True):
    """Observation began on the day `from`: earlier events are strays. With null, the day is inferred again."""

    first: date | None = msgspec.field(name="from")


class Gap(_Control, tag="gap", kw_only=True):
    """The days `from` to `until` were not observed. Without `until`, the outage goes on."""

    first: date = msgspec.field(name="from")
    until: date | None = None
    undo: Annotated[bool, Meta(description="These days were observed after all. This also ends an outage.")] = False
    as_of: Annotated[Instant | None, Meta(description="Of the export that says so, if one does.")] = None

    def span(self) -> Span:
        return self.first.toordinal(), self.until.toordinal() + 1 if self.until else FOREVER


class Retire(_Control, tag="retire", kw_only=True):
    """The region stops: its alerts resolve, its events are kept, and new ones are rejected."""

    undo: Annotated[bool, Meta(description="It runs again. The days between become a gap.")] = False


class Erase(_Control, tag="erase", kw_only=True):
    """The region's alerts resolve, and its state leaves Redis. A later event starts it anew."""


class Retract(_Control, tag="retract", kw_only=True):
    """An event that the region holds is withdrawn, whatever its revision. A tombstone becomes one of these."""

    event_id: Text
    source_position: Position = ()

    def applied_to(self, held: Incident) -> Incident:
        return msgspec.structs.replace(held, retracted=True, as_of=None, position=self.source_position)


Corner = tuple[Annotated[float, Meta(ge=-180, le=180)], Annotated[float, Meta(ge=-90, le=90)]]


class Intervention(_Control, tag="intervention", kw_only=True):
    """Something is tried in the region on the days `from` to `until`. Records with one `name` are one intervention."""

    name: Text
    first: date = msgspec.field(name="from")
    until: date
    outline: Annotated[
        tuple[Corner, ...], Meta(max_length=500, description="Longitudes and latitudes. Without it, the whole region.")
    ] = ()
    undo: Annotated[bool, Meta(description="The region is not part of it after all.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.name = _name(self.name, "name")
        if self.outline and len(set(self.outline)) < 3:
            raise BadEvent("`outline` needs at least three corners")


class Join(_Control, tag="join", kw_only=True):
    """The region is in this territory from now on. If it is running, it moves there with all that it holds."""

    territory: Text


class Transfer(_Control, tag="transfer", kw_only=True):
    """Part of a region that is moving to its territory's partition. Only workers write these."""

    territory: Text
    after: Annotated[tuple[int, int], Meta(description="The partition and offset of its `join`.")]
    part: Annotated[int, Meta(ge=0)]
    parts: Annotated[int, Meta(ge=1, le=100_000)]
    data: bytes


class Covariate(msgspec.Struct, tag_field="control", tag="covariate", omit_defaults=True, forbid_unknown_fields=True):
    """What is known of one day in a territory, such as its weather: forecast before it, or observed by its end."""

    territory: Annotated[Text, Meta(description="Also the Kafka key.")]
    day: date
    values: Annotated[
        dict[Annotated[str, Meta(min_length=1, max_length=64)], Annotated[float, Meta(ge=-1e15, le=1e15)]],
        Meta(min_length=1, max_length=MOST_COVARIATES),
    ]
    known: Annotated[Instant | None, Meta(description="Without it, its arrival or the day's end if sooner.")] = None

    def __post_init__(self) -> None:
        self.territory = _name(self.territory, "territory")
        if not all(FIRST_YEAR <= one.year <= LAST_YEAR for one in (self.day, self.known or self.day)):
            raise BadEvent(f"`day` or `known` is outside the years {FIRST_YEAR} to {LAST_YEAR}")

    @property
    def region(self) -> str:
        return territory_key(self.territory)


Control = (
    HistoryBegins
    | HistoryEnds
    | Observation
    | Gap
    | Retire
    | Erase
    | Retract
    | Join
    | Transfer
    | Covariate
    | Intervention
)
Record = Event | Control
"""Anything that the events topic can hold."""

_decoder = msgspec.json.Decoder(Control)


class _Marked(msgspec.Struct):
    control: Any = None
    id: Any = None


def decode_control(payload: bytes) -> Control:
    try:
        control: Control = _decoder.decode(payload)
    except msgspec.ValidationError as error:
        if str(error).startswith("Invalid value"):  # These two would quote the input.
            raise BadEvent("`control` is not a known kind of control record") from None
        if "unknown field" in str(error):
            raise BadEvent("the control record has a field that its kind does not take") from None
        raise explained(error) from None
    except (ValueError, RecursionError):
        raise BadEvent("a control record must be one JSON object") from None
    return control


def decode_record(payload: bytes) -> Record:
    """A record with `control` and no `id` is a control record."""
    try:
        return decode_event(payload)
    except BadEvent:
        try:
            marks = msgspec.json.decode(payload, type=_Marked)
        except (ValueError, RecursionError):
            marks = _Marked()
        if marks.control is None or marks.id is not None:
            raise
    return decode_control(payload)


def time_of(record: Record, zone: tzinfo) -> float:
    """The latest time that it says has passed, which must not lie in the future."""
    if isinstance(record, Event):
        return max(record.instant(zone), instant_of(record.as_of, UTC) if record.as_of else -math.inf)
    if isinstance(record, HistoryEnds) and record.through:
        return record.through.timestamp()
    if isinstance(record, HistoryBegins | Observation) and record.first:
        return start_of(record.first.toordinal(), zone)
    return record.known.timestamp() if isinstance(record, Covariate) and record.known else -math.inf


def key_of(record: Record) -> str:
    """Its Kafka key, unless it is sent straight to its region's territory."""
    return record.territory if isinstance(record, Covariate | Transfer) else str(record.region)
