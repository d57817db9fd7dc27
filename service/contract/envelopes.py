"""What other producers wrap a record in: Schema Registry's prefix, CloudEvents, and Kafka Connect's schema."""

import base64
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .epochs import since_1970
from .events import BadEvent, decode_object

DEEPEST = 4
"""Envelopes within envelopes."""

_REGISTRY_JSON = re.compile(
    rb"\x00(?:.{4}|\x00{4}.{4})(?=\s*{\s*\")", re.S
)  # Confluent's id, or Apicurio's longer one.
_NOT_READ = "which is not read: have the producer write JSON, as Connect's JsonConverter does"

_TIME_TYPES = {
    "io.debezium.time.Timestamp": 10**3,
    "io.debezium.time.MicroTimestamp": 10**6,
    "io.debezium.time.NanoTimestamp": 10**9,
    "org.apache.kafka.connect.data.Timestamp": 10**3,
}
_CLOCK_TYPES = {
    "io.debezium.time.Time": 10**3,
    "io.debezium.time.MicroTime": 10**6,
    "io.debezium.time.NanoTime": 10**9,
    "org.apache.kafka.connect.data.Time": 10**3,
}
_DATE_TYPES = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")


class Unwrapped(NamedTuple):
    """`attributes` are those of a CloudEvents envelope. With `typed`, a schema has said what each number means."""

    body: dict[str, Any]
    attributes: dict[str, Any]
    typed: bool


def unwrap(value: bytes, headers: Mapping[str, bytes]) -> Unwrapped:
    attributes: dict[str, Any] = {
        name[3:]: text.decode(errors="replace") for name, text in headers.items() if name.startswith("ce_")
    }
    body, typed = _object_in(value, headers.get("content-type", b"").decode(errors="replace")), False
    for _ in range(DEEPEST + 1):
        if "specversion" in body and body.keys() & {"data", "data_base64"}:
            attributes, body = body, _cloud_data(body)
        elif body.keys() == {"schema", "payload"}:
            body, typed = _as_object(_by_schema(body["payload"], body["schema"])), typed or bool(body["schema"])
        else:
            return Unwrapped(body, attributes, typed)
    raise BadEvent(f"it has more than {DEEPEST} envelopes")


def _object_in(value: bytes, content_type: str) -> dict[str, Any]:
    if prefix := _REGISTRY_JSON.match(value):
        return decode_object(value[prefix.end() :])
    try:
        return decode_object(value)
    except BadEvent as error:
        if not value:
            raise BadEvent("the value is empty") from None
        if "avro" in content_type or value.startswith((b"Obj\x01", b"\xc3\x01")):
            raise BadEvent(f"the value is Avro, {_NOT_READ}") from None
        if "protobuf" in content_type:
            raise BadEvent(f"the value is Protobuf, {_NOT_READ}") from None
        if value[0] == 0 and len(value) > 5:  # Only the registry knows which of the two.
            schema = int.from_bytes(value[1:5])
            raise BadEvent(f"the value is Avro or Protobuf, with Schema Registry's id {schema}, {_NOT_READ}") from None
        if re.search(rb"[\x00-\x08\x0e-\x1f]", value) and not value.lstrip().startswith(b"{"):
            raise BadEvent(f"the value is binary, as Avro and Protobuf are, {_NOT_READ}") from None
        raise error


def _cloud_data(envelope: dict[str, Any]) -> dict[str, Any]:
    if envelope.get("data") is not None or "data_base64" not in envelope:
        return _as_object(envelope.get("data"))
    try:
        data = base64.b64decode(envelope["data_base64"], validate=True)
    except (ValueError, TypeError):
        raise BadEvent("`data_base64` is not base64") from None
    return _object_in(data, str(envelope.get("datacontenttype")))


def _as_object(content: object) -> dict[str, Any]:
    if isinstance(content, str):
        return decode_object(content)
    if not isinstance(content, dict):
        raise BadEvent("the envelope holds no JSON object")
    return content


def _by_schema(value: Any, schema: Any, depth: int = 0) -> Any:
    """Connect writes dates, times and decimals as counts and bytes. A value that does not fit is left as it is.

    A timestamp becomes a `datetime`, since only the caller knows whether the source meant it as UTC.
    """
    if not isinstance(schema, dict) or value is None or depth > DEEPEST:
        return value
    name = str(schema.get("name"))
    try:
        if name in _TIME_TYPES:
            return since_1970(value, _TIME_TYPES[name])
        if name in _CLOCK_TYPES:
            return since_1970(value, _CLOCK_TYPES[name]).time().isoformat()
        if name in _DATE_TYPES:
            return day_since_1970(value)
        if name == "org.apache.kafka.connect.data.Decimal":
            return decimal(value, schema["parameters"]["scale"])
        if schema.get("type") == "struct":
            fields = {field["field"]: field for field in schema["fields"]}
            return {key: _by_schema(part, fields.get(key), depth + 1) for key, part in value.items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    return value


def day_since_1970(days: int) -> str:
    return since_1970(86_400 * int(days), 1).date().isoformat()


def decimal(digits: str, scale: int | str) -> int | float:
    """From base64 of a big-endian integer, and the number of its digits that follow the point."""
    number = int.from_bytes(base64.b64decode(digits, validate=True), signed=True)
    if not 0 <= int(scale) <= 100 or number.bit_length() > 400:
        raise ValueError("the decimal is too long")
    whole, fraction = divmod(number, 10 ** int(scale))
    return float(number / 10 ** int(scale)) if fraction else int(whole)
