"""The input event: its schema, and the one decoder that topics and files share."""

import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from ...state.days import day_of
from ...state.incident import Incident
from .epochs import epoch_moment

FIRST_YEAR, LAST_YEAR = 1800, 9000

Text = Annotated[str, Meta(max_length=256)]
Number = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Position = Annotated[
    tuple[Number, ...],
    Meta(max_length=12, description="Its place in its source's log of changes. Within a revision, the later stands."),
]
TIMES = ("time", "reported", "as_of")


class BadEvent(ValueError):
    """The text names the field at fault and never repeats its value."""


class FutureEvent(BadEvent):
    """Its time is further ahead than a wrong clock or zone explains."""


class Event(msgspec.Struct, omit_defaults=True, gc=False):
    """One violent incident. Fields that are not listed here are dropped."""

    id: Annotated[Text | Number, Meta(description="Unique in its region.")]
    time: Annotated[
        Text, Meta(description="ISO 8601, or a bare date. Without an offset it is in the region's time zone.")
    ]
    region: Annotated[Text | Number, Meta(description="The unit of state and order, and the Kafka key.")]
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    deaths: Annotated[int, Meta(ge=0, le=10**9)] | Annotated[float, Meta(ge=0, le=1e9)] | None = None
    magnitude: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    category: Text | None = None
    count: Annotated[int, Meta(ge=1, le=10**6, description="The incidents that this record stands for.")] = 1
    sides: Annotated[
        Annotated[tuple[Text | None, ...], Meta(max_length=2)] | None,
        Meta(description="The groups involved: two, one or none. Empty names are passed over."),
    ] = ()
    revision: Annotated[int, Meta(ge=0, le=2**63 - 1, description="A higher revision replaces a lower.")] = 0
    retracted: Annotated[bool, Meta(description="The report was unfounded.")] = False
    origin: Literal["reported", "discovered"] = "reported"
    reported: Annotated[Text | None, Meta(description="When the incident became known, written as `time` is.")] = None
    as_of: Annotated[
        Text | None,
        Meta(description="When its export was made; UTC without an offset. Within a revision, the later one stands."),
    ] = None
    source_position: Position = ()
    time_error_days: Annotated[
        int, Meta(ge=0, le=36_600, description="How far off `time` may be. Over 3, only large-event risk uses it.")
    ] = 0

    def __post_init__(self) -> None:
        self.id, self.region, self.time = str(self.id).strip(), tidy(str(self.region)), self.time.strip()
        self.sides = tuple(name for side in self.sides or () if side and (name := tidy(side)))
        self.category = (self.category and tidy(self.category)) or None
        for name in ("id", "region"):
            if not getattr(self, name):
                raise BadEvent(f"`{name}` is empty")
        if (self.lat is None) != (self.lon is None):
            raise BadEvent("`lat` and `lon` must be given together")
        self.time = _moment(self.time, "time")
        if self.reported is not None:
            self.reported = _moment(self.reported, "reported")
        if self.as_of is not None:
            self.as_of = _moment(self.as_of, "as_of")

    def instant(self, zone: tzinfo) -> float:
        return instant_of(self.time, zone)

    def incident(self, zone: tzinfo) -> Incident:
        instant = self.instant(zone)
        return Incident(
            time=instant,
            day=day_of(instant, zone),
            revision=self.revision,
            retracted=self.retracted,
            count=self.count,
            sides=tuple(sorted(filter(None, self.sides or ()))),
            lat=self.lat,
            lon=self.lon,
            deaths=None if self.deaths is None else float(self.deaths),
            magnitude=self.magnitude,
            category=self.category,
            discovered=self.origin == "discovered",
            reported=None if self.reported is None else instant_of(self.reported, zone),
            as_of=None if self.as_of is None else instant_of(self.as_of, UTC),
            position=self.source_position,
            time_error_days=self.time_error_days,
        )


def _moment(text: str, field: str) -> str:
    """As ISO 8601."""
    if text[:9].isdigit() and (moment := epoch_moment(text)):
        return moment.isoformat()
    try:
        year = datetime.fromisoformat(text.upper()).year
    except ValueError:
        raise BadEvent(f"`{field}` is not an ISO 8601 date or time, or an epoch time from 1980 on") from None
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise BadEvent(f"`{field}` is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return text


def instant_of(text: str, zone: tzinfo) -> float:
    """A local time that a clock change repeats is its first occurrence; one that it skips moves forward."""
    moment = datetime.fromisoformat(text.upper())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.strip())


_decoder = msgspec.json.Decoder(Event, strict=False)


def decode_event(payload: bytes) -> Event:
    try:
        return _decoder.decode(payload)
    except (ValueError, RecursionError):
        return event_from(decode_object(payload))


def decode_object(payload: bytes | str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(
            payload.removeprefix(b"\xef\xbb\xbf") if isinstance(payload, bytes) else payload, type=dict[str, Any]
        )
    except UnicodeError:
        raise BadEvent("not UTF-8 text") from None
    except msgspec.DecodeError as error:
        raise BadEvent(str(error).partition(" - at `")[0]) from None
    except RecursionError:
        raise BadEvent("JSON is nested too deeply") from None


def event_from(fields: Mapping[str, object]) -> Event:
    """A null is a field left out, and a time may be a number."""
    given = {name: value for name, value in fields.items() if value is not None}
    for name in TIMES:
        if type(count := given.get(name)) in (int, float):
            moment = epoch_moment(count)
            given[name] = moment.isoformat() if moment else str(count)
    try:
        return msgspec.convert(given, Event, strict=False)
    except msgspec.ValidationError as error:
        if (faulty := _optional_time_at_fault(error)) in given:
            return event_from({key: value for key, value in given.items() if key != faulty})
        raise explained(error) from None


def _optional_time_at_fault(error: msgspec.ValidationError) -> str | None:
    """Such a field is passed over and its event kept: a producer may use these two names for something else."""
    return next((name for name in ("reported", "as_of") if f"`{name}`" in str(explained(error))), None)


def explained(error: msgspec.ValidationError) -> BadEvent:
    text = str(error)
    if text.startswith("Invalid enum value"):  # The one message of msgspec's that quotes an event's input.
        text = "`origin` must be reported or discovered"
    return BadEvent(text.replace("`$.", "`"))
