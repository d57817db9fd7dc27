"""JSON Schemas of the event, the control records and each message, generated from their types."""

from typing import Any

import msgspec

from .briefings import Briefing
from .controls import Control
from .events import Event
from .messages import MESSAGE_TYPES, Data

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


def schemas() -> dict[str, dict[str, Any]]:
    """By name: `aftershock.event.v1`, `aftershock.control.v1`, and each message's `type`."""
    inputs = {
        name: {"$schema": _DIALECT, **msgspec.json.schema(kind)}
        for name, kind in (("aftershock.event.v1", Event), ("aftershock.control.v1", Control))
    }
    messages: tuple[type[Data], ...] = (*MESSAGE_TYPES, Briefing)
    every = inputs | {data.type: _enveloped(data) for data in messages}
    return dict(msgspec.json.decode(msgspec.json.encode(every)))  # Defaults may be tuples.


def _enveloped(data: type[Data]) -> dict[str, Any]:
    (reference,), definitions = msgspec.json.schema_components([data])
    properties = {
        "specversion": {"const": "1.0"},
        "id": {
            "type": "string",
            "description": "The same on every retry: drop a message whose id you have seen.",
        },
        "source": {"type": "string"},
        "type": {"const": data.type},
        "subject": {"type": "string", "description": "The region."},
        "time": {"type": "string", "format": "date-time"},
        "datacontenttype": {"const": "application/json"},
        "data": reference,
    }
    return {
        "$schema": _DIALECT,
        "title": data.type,
        "type": "object",
        "properties": properties,
        "required": [name for name in properties if name != "subject" or data.topic == "forecasts"],
        "$defs": definitions,
    }
