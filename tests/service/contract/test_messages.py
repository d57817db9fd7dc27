import json
from pathlib import Path

import jsonschema
import msgspec
import pytest
from aftershock.service.contract.events import BadEvent, decode_event
from aftershock.service.contract.messages import Message, Rejection
from aftershock.service.contract.schemas import schemas
from streams import Stream, city

PUBLISHED = Path(__file__).parents[3] / "docs" / "schemas"
MINIMAL = {"id": "1", "time": "2019-08-23", "region": "A"}


def test_the_published_schemas_are_current():
    assert {path.stem: json.loads(path.read_text()) for path in PUBLISHED.iterdir()} == schemas(), "run `make schemas`"


def test_events_and_messages_fit_their_schemas():
    stream, events = Stream(), city(100)
    stream.feed(*events)
    rejection = Rejection(reason="future", cause="", source_topic="t", partition=0, offset=0, size=0)
    messages = [*stream.messages, json.loads(Message(None, 0, rejection).encode())]
    validators = {name: jsonschema.Draft202012Validator(schema) for name, schema in schemas().items()}
    for one in events[:50]:
        validators["aftershock.event.v1"].validate(json.loads(msgspec.json.encode(one)))
    for message in messages[-150:]:
        validators[message["type"]].validate(message)
    assert not validators[messages[0]["type"]].is_valid(messages[0] | {"data": {}})
    assert len({message["id"] for message in messages}) == len(messages)


def test_an_event_is_tidied_and_loses_fields_outside_the_schema():
    event = decode_event(
        json.dumps(
            {"id": 7, "time": "2019-08-23", "region": " Que\u0301ens ", "name": "X", "sides": ["", "b "]}
        ).encode()
    )
    assert json.loads(msgspec.json.encode(event)) == {
        "id": "7",
        "time": "2019-08-23",
        "region": "Quéens",
        "sides": ["b"],
    }


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("id", " "),
        ("id", "SECRET" * 50),
        ("region", None),
        ("time", "SECRET"),
        ("time", 156661260),
        ("time", "0001-01-01"),
        ("lat", 91),
        ("lat", 40),
        ("deaths", -1),
        ("deaths", "NaN"),
        ("magnitude", "inf"),
        ("count", 0),
        ("sides", ["a", "b", "c"]),
        ("sides", "SECRET"),
        ("origin", "SECRET"),
    ],
)
def test_a_bad_field_is_named_and_its_value_is_not(field, value):
    with pytest.raises(BadEvent, match=f"`{field}") as caught:
        decode_event(json.dumps(MINIMAL | {field: value}).encode())
    assert "SECRET" not in str(caught.value)
