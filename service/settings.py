"""Settings from a TOML file, `AFTERSHOCK_*` variables and flags, each overriding the one before."""

import base64
import difflib
import json
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from ..models import counts, hurdle
from ..state.days import zone_named
from ..state.incident import Incident
from .contract.calendars import require_calendar
from .contract.events import FutureEvent, tidy
from .contract.gazetteer import gazetteer
from .contract.layout import Layout
from .contract.mapping import require_usable
from .contract.messages import DEFAULT_SOURCE
from .contract.names import Aliases
from .contract.shifts import DEFAULT_SHIFTS, hours_of
from .errors import UserError

_PREFIX = "AFTERSHOCK_"
_NOT_SETTINGS = ("AFTERSHOCK_CONFIG", "AFTERSHOCK_DATA")
_TEST_PREFIX = "AFTERSHOCK_TEST_"

DEFAULT_MODEL = "multiscale"

Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
Side = Annotated[str, Meta(pattern=r"\S", max_length=256)]
Positive = Annotated[int, Meta(ge=1)]
Severity = Literal["info", "warning", "critical"]


class Rule(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An alert fires when its value reaches `fire` and its chance `floor`, and resolves below `resolve`."""

    fire: float
    resolve: float
    floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    severity: Severity = "warning"
    enabled: bool = True
    regions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.resolve <= self.fire:
            raise ValueError("resolve must not be above fire")


DEFAULT_RULES = {
    "risk_high": Rule(fire=1.75, resolve=1.25, floor=0.15),
    "rivalry_heating": Rule(fire=6, resolve=2, floor=0.5),
    "clustering": Rule(fire=100, resolve=10, severity="info"),
    "hot_spot": Rule(fire=0.3, resolve=0.15),
    "large_event_risk": Rule(fire=2, resolve=1.3, floor=0.05, severity="critical"),
    "feed_silent": Rule(fire=1, resolve=1),
    "surge": Rule(fire=1000, resolve=50),
}


class Webhook(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Without `rules` or `severities`, it takes all alerts. With `briefing`, a local time, it gets one each day."""

    url: Annotated[str, Meta(pattern=r"^https?://[^/\s]+\S*$")]
    secret: str = ""
    format: Literal["cloudevents", "slack", "teams"] = "cloudevents"
    rules: tuple[str, ...] = ()
    severities: tuple[Severity, ...] = ()
    briefing: Annotated[str, Meta(pattern=r"^([01]\d|2[0-3]):[0-5]\d$")] | None = None

    def __post_init__(self) -> None:
        if self.secret or self.format == "cloudevents":  # A chat's URL is its secret.
            msgspec.structs.force_setattr(self, "secret", _secret(self.secret, 16))
        if self.secret.startswith("whsec_"):
            key = self.secret.removeprefix("whsec_")
            base64.b64decode(key + "=" * (-len(key) % 4), validate=True)
        for name in self.rules:
            _require_rule(name)

    def wants(self, rule: str, severity: str) -> bool:
        return rule in (self.rules or (rule,)) and severity in (self.severities or (severity,))


class Territory(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`regions` are names, or patterns with * and ?. `dates` names the user's own holidays."""

    regions: tuple[str, ...] = ()
    holidays: str | None = None
    dates: dict[str, str] = {}

    def __post_init__(self) -> None:
        require_calendar(self.holidays, self.dates)


def _require_rule(name: str) -> None:
    if name not in DEFAULT_RULES:
        raise ValueError(f"there is no alert rule {name!r}; there are {', '.join(DEFAULT_RULES)}")


def _secret(text: str, shortest: int) -> str:
    """`@FILE` stands for the file's content."""
    try:
        secret = Path(text[1:]).read_text().strip() if text.startswith("@") else text
    except OSError as error:
        raise ValueError(f"cannot read the secret in {text[1:]}: {error.strerror}") from None
    if len(secret.rpartition(":")[2]) < shortest:
        raise ValueError(f"a token or secret must have at least {shortest} characters")
    return secret


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/settings.md describes each."""

    kafka: Annotated[str, Meta(pattern=r"^[^,\s/]+:\d+(,[^,\s/]+:\d+)*$")] = "127.0.0.1:9092"
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_certificate_file: str | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_username: str = ""
    kafka_password: str = ""
    events_topic: Name = "aftershock.events"
    forecasts_topic: Name = "aftershock.forecasts"
    rejected_topic: Name = "aftershock.rejected"
    partitions: Positive = 12
    home_partitions: Positive | None = None
    replication: Positive | None = None
    group: Name = "aftershock"
    session_timeout_seconds: Annotated[float, Meta(ge=1, le=600)] = 6.0
    accept_gap: bool = False
    fields: dict[str, str] = {}
    aliases: dict[str, str] = {}
    layouts: dict[str, Layout] = {}
    source: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._~:/@+-]{1,200}$")] = DEFAULT_SOURCE

    redis: str | None = None
    redis_prefix: Name = "aftershock"
    data_dir: str = ".aftershock"

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 6066
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    read_tokens: tuple[str, ...] = ()
    write_tokens: tuple[str, ...] = ()
    simulated: bool = False
    tile_url: Annotated[str, Meta(pattern=r"^https?://[\w.{}:-]+/\S*$")] | None = None
    tile_attribution: str = ""
    boundary_file: str | None = None
    places_file: str | None = None
    alerts: dict[str, dict[str, Any]] = {}
    webhooks: tuple[Webhook, ...] = ()
    metrics_regions: Annotated[int, Meta(ge=0)] = 500

    clock: Literal["wall", "events"] = "wall"
    timezone: str | None = None
    timezones: dict[str, str] = {}
    max_message_bytes: Positive = 65_536
    max_batch_bytes: Annotated[int, Meta(ge=2**20)] = 64 * 2**20
    max_regions: Positive = 20_000
    max_rivalries: Positive = 1000
    max_events: Annotated[int, Meta(ge=100)] = 200_000
    retention_days: Annotated[int, Meta(ge=400)] | None = None
    max_future_hours: Annotated[float, Meta(ge=0, le=1e6)] = 24.0

    territories: dict[Annotated[str, Meta(pattern=r"^\S(.*\S)?$", max_length=256)], Territory] = {}
    categories: Annotated[tuple[Side, ...], Meta(max_length=20)] = ()

    disable: tuple[Literal["attribution", "rivalries", "clustering", "hotspots", "tail", "alerts"], ...] = ()
    model: str = DEFAULT_MODEL
    kernel: hurdle.Kernel = "negative_binomial"
    count_model: str = "auto"
    track_record_days: Annotated[int, Meta(ge=365)] = 365
    clustering_every_days: Positive = 7
    shifts: Annotated[dict[Annotated[str, Meta(pattern=r"\S", max_length=20)], str], Meta(max_length=6)] = (
        msgspec.field(default_factory=DEFAULT_SHIFTS.copy)
    )
    hotspots_model: Literal["mixture", "etas"] = "mixture"
    cell_km: Annotated[float, Meta(gt=0)] | None = None
    hotspots_cells: Annotated[int, Meta(ge=1, le=1500)] = 100
    hotspots_magnitude: float = 0.3
    hotspots_every_days: Positive | None = None
    hotspots_refit_days: Positive = 365
    tail_sizes: Annotated[tuple[Positive, ...], Meta(min_length=1, max_length=10)] = (10, 25, 100)
    tail_horizons_days: Annotated[tuple[Positive, ...], Meta(min_length=1, max_length=10)] = (30, 365)
    tail_every_days: Positive = 30
    count_discovered: bool = False
    stale_after_days: Positive | None = None
    rivalries: dict[str, list[tuple[Side, Side]]] = {}
    abstain_below: Annotated[float, Meta(ge=0, le=1)] = 0.5
    refit_days: Annotated[int, Meta(ge=0)] = 90
    fit_window_days: Annotated[int, Meta(ge=30)] = 3650
    refit_processes: Positive = 1
    refit_timeout_seconds: Annotated[float, Meta(gt=0)] = 600.0

    def __post_init__(self) -> None:
        for name in (self.timezone, *self.timezones.values()):
            if name is not None:
                zone_named(name)
        for key, names in (("model", (DEFAULT_MODEL, *hurdle.MODELS)), ("count_model", ("auto", *counts.MODELS))):
            msgspec.structs.force_setattr(self, key, named(getattr(self, key), names))
        for key in ("read_tokens", "write_tokens"):
            msgspec.structs.force_setattr(self, key, tuple(_secret(token, 16) for token in getattr(self, key)))
        for key in ("kafka_password", "redis"):
            msgspec.structs.force_setattr(self, key, getattr(self, key) and _secret(getattr(self, key), 0))
        if bool(self.kafka_sasl) != bool(self.kafka_username and self.kafka_password):
            raise ValueError("kafka_sasl, kafka_username and kafka_password go together")
        if (self.kafka_ca_file or self.kafka_certificate_file) and not self.kafka_tls:
            raise ValueError("kafka_ca_file and kafka_certificate_file need kafka_tls = true")
        require_usable(self.fields)
        Aliases(self.aliases)
        for rule in self.alerts:
            self.rule(rule)
        if self.boundary_file is not None and not Path(self.boundary_file).is_file():
            raise ValueError(f"boundary_file {self.boundary_file} is not a file")
        gazetteer(self.boundary_file)
        if self.places_file is not None and not gazetteer(self.places_file):
            raise ValueError(f"places_file {self.places_file} is not GeoJSON in degrees whose features have a `name`")
        hours_of(self.shifts)
        if len({self.events_topic, self.forecasts_topic, self.rejected_topic}) < 3:
            raise ValueError("events_topic, forecasts_topic and rejected_topic must differ")
        if self.redis is not None and not re.match(r"(rediss?(\+sentinel)?|unix)://", self.redis):
            raise ValueError("redis must be a URL such as redis://127.0.0.1:6379/0")

    def timezone_of(self, region: str) -> str | None:
        return self.timezones.get(region, self.timezone)

    def territory_of(self, region: str) -> str | None:
        """One that names it comes before one whose pattern fits."""
        for name, territory in self.territories.items():
            if region in territory.regions:
                return name
        fitting = (name for name, one in self.territories.items() for each in one.regions if fnmatchcase(region, each))
        return next(fitting, None)

    def place_name(self, lat: float, lon: float, reach_km: float) -> str | None:
        names = (gazetteer(path).name_of(lat, lon, reach_km) for path in (self.places_file, self.boundary_file) if path)
        return next(filter(None, names), None)

    def feeds_models(self, incident: Incident, *, needs_day: bool = True) -> bool:
        """Skip events whose day is not known, and those found by patrols unless `count_discovered` is set.

        Patrols find events where they are sent, so counting those would keep sending them to the same places.
        """
        return (self.count_discovered or not incident.discovered) and (incident.is_dated() or not needs_day)

    def require_not_future(self, instant: float, now: float) -> None:
        if instant > now + 3600 * self.max_future_hours:
            raise FutureEvent(f"its time is more than {self.max_future_hours:g} hours in the future")

    def rule(self, name: str) -> Rule:
        """The default, with whatever `alerts` changes."""
        _require_rule(name)
        if name not in self.alerts:
            return DEFAULT_RULES[name]
        try:
            return msgspec.convert(msgspec.structs.asdict(DEFAULT_RULES[name]) | self.alerts[name], Rule)
        except msgspec.ValidationError as error:
            raise ValueError(f"alerts.{name}: {error}") from None

    def rivalries_of(self, region: str) -> set[tuple[str, ...]]:
        """Those that are declared, as events would name them."""
        return {tuple(sorted(map(tidy, sides))) for sides in self.rivalries.get(region, ())}

    def topic(self, role: str) -> str:
        """The name of the `events`, `forecasts` or `rejected` topic."""
        return str(getattr(self, f"{role}_topic"))


def named(wanted: str, names: Collection[str]) -> str:
    """The one of `names` that is `wanted`, in any case."""
    for name in names:
        if name.lower() == wanted.lower():
            return name
    raise ValueError(f"there is no model {wanted!r}; choose from {', '.join(names)}")


def load_settings(file: Path | None = None, **flags: object) -> Settings:
    """A flag that is None was not given."""
    path = file or os.environ.get("AFTERSHOCK_CONFIG")
    values = _from_file(Path(path)) if path else {}
    values |= _from_environment(os.environ)
    return _checked(values, flags)


def override(settings: Settings, **flags: object) -> Settings:
    return _checked(msgspec.to_builtins(settings), flags)


def _checked(values: dict[str, Any], flags: Mapping[str, object]) -> Settings:
    values = values | {name: value for name, value in flags.items() if value is not None}
    try:
        return msgspec.convert(values, Settings, strict=False)
    except msgspec.ValidationError as error:
        hint = " (write HOST:PORT, with commas between brokers)" if "`$.kafka`" in str(error) else ""
        raise UserError(f"bad setting: {str(error).replace('`$.', '`')}{hint}") from None


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read the settings file {path}: {error}") from None
    for key in values:
        _require_known(key, f"{key!r} in {path}")
    return values


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for variable, text in environment.items():
        if variable.startswith(_PREFIX) and variable not in _NOT_SETTINGS and not variable.startswith(_TEST_PREFIX):
            key = variable.removeprefix(_PREFIX).lower()
            _require_known(key, f"in the variable {variable}")
            if not text:
                continue
            try:
                values[key] = _parsed(key, text)
            except ValueError:
                raise UserError(f"{variable} must be JSON") from None
    return values


def _parsed(key: str, text: str) -> object:
    """A table is JSON, and a list is JSON or separated by commas."""
    default = getattr(Settings(), key)
    if isinstance(default, dict) or (isinstance(default, tuple) and text.startswith("[")):
        return json.loads(text)
    return [item.strip() for item in text.split(",")] if isinstance(default, tuple) else text


def _require_known(key: str, where: str) -> None:
    if key not in Settings.__struct_fields__:
        near = difflib.get_close_matches(key, Settings.__struct_fields__, n=1)
        raise UserError(f"unknown setting {where}" + (f"; did you mean {near[0]}?" if near else ""))
