"""Records as other producers write them. The shapes follow Confluent's, Debezium's and CloudEvents' documentation."""

import json
from types import SimpleNamespace

import msgspec
from confluent_kafka import Producer

CODECS = "gzip", "snappy", "lz4", "zstd"


def encoded(value):
    return value if value is None or isinstance(value, bytes) else msgspec.json.encode(value)


def registry(value):
    return b"\x00\x00\x00\x00\x07" + encoded(value)


def connect(payload, **types):
    """`types` gives fields a logical type's name, or a whole schema."""
    return {"schema": struct(**types), "payload": payload}


def struct(**types):
    fields = [
        {"field": name, **({"type": "int64", "name": kind} if isinstance(kind, str) else kind)}
        for name, kind in types.items()
    ]
    return {"type": "struct", "fields": fields, "optional": False}


def cloud(data, **attributes):
    envelope = {"specversion": "1.0", "id": "e-1", "source": "/records", "type": "org.example.incident"}
    return envelope | {"time": "2001-01-01T00:00:00Z", "data": data} | attributes


def debezium(op, lsn, after=None, before=None, /, **source):
    source = source or {"connector": "postgresql", "lsn": lsn}
    return {"before": before, "after": after, "source": source | {"ts_ms": 1_700_000_000_000}, "op": op, "ts_ms": 1}


def wrapped(event, rng, lsn):
    """A key and a value, in any of the envelopes."""
    fields = json.loads(encoded(event))
    key = rng.choice([event.region.encode(), f"{event.region}/{event.id}".encode(), None])
    if not event.revision and rng.random() < 0.3:
        return encoded({"id": event.id}), encoded(connect(debezium(rng.choice("cr"), lsn, fields)))
    return key, encoded(rng.choice([registry, connect, cloud, lambda one: {"count": None} | one])(fields))


_ODD = [
    None,
    True,
    -1,
    0,
    2**63,
    10**30,
    1e308,
    0.5,
    "",
    " ",
    "x" * 300,
    "\x00",
    "{}",
    "é",
    "AAAA",
    [],
    [[]],
    {},
    {"": 1},
]
_ODD += [{"$date": 10**30}, {"scale": -1, "value": "AA=="}, {"schema": 1, "payload": 2}, "9" * 19, "d", "t", 19_000]


def _spoiled(value, rng):
    if rng.random() < 0.06:
        return rng.choice(_ODD)
    if isinstance(value, dict):
        return {key: _spoiled(part, rng) for key, part in value.items() if rng.random() > 0.02}
    return [_spoiled(part, rng) for part in value] if isinstance(value, list) else value


def damaged(rng):
    """A key and a value in envelopes within envelopes, with some parts replaced and some bytes changed."""
    time = rng.choice(["2015-01-02T10:00:00", 1_420_192_800_000])
    value = {"id": rng.randrange(9), "time": time, "region": rng.choice("AB"), "lat": "D6A=", "lon": 1, "sides": ["a"]}
    value |= {"lat": 1} if rng.random() < 0.9 else {}
    key = rng.choice([None, {"id": value["id"]}, connect({"id": value["id"]}), value["id"], {"id": 1, "region": "A"}])
    types = {
        "time": rng.choice(["io.debezium.time.Timestamp", "io.debezium.time.Date", "io.debezium.time.MicroTime"]),
        "lat": {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
    }
    source = rng.choice([{"lsn": rng.randrange(99)}, {"file": "b.01", "pos": 4}, {"commit_lsn": "1:2:3"}, {"ord": 1}])
    for _ in range(rng.randrange(3)):
        value = rng.choice(
            [
                connect(value, **types, after=struct(**types)),
                cloud(value),
                cloud(json.dumps(value), iodebeziumop="u"),
                debezium(rng.choice("cudr"), 0, value, rng.choice([None, value]), **source),
                value | {"__deleted": rng.choice(["true", "false"]), "__lsn": rng.randrange(99)},
                {"control": "retract", "region": "A", "event_id": "1", "source_position": [1]},
            ]
        )
    key, value = (json.dumps(_spoiled(part, rng)).encode() for part in (key, value))
    value = bytearray(registry(value) if rng.random() < 0.2 else value)
    for _ in range(rng.choice([0, 0, 0, 1, 5])):
        value[rng.randrange(len(value))] = rng.randrange(256)
    return rng.choice([key] * 8 + [None, rng.randbytes(6)]), None if rng.random() < 0.05 else bytes(value)


def record(value, key=None, offset=0, **headers):
    pairs = [(name, text.encode()) for name, text in headers.items()]
    return SimpleNamespace(
        topic="t",
        partition=0,
        offset=offset,
        key=encoded(key),
        value=encoded(value),
        headers=pairs,
        timestamp=1_800_000_000_000,
        timestamp_type=1,
    )


def producer(address, **options):
    """librdkafka's, with its own partitioner."""
    options = {name.replace("_", "."): value for name, value in options.items()}
    return Producer({"bootstrap.servers": address, "linger.ms": 50, "log_level": 0, **options})


def produce(address, topic, records, **options):
    """Each record is a key and a value, and perhaps headers."""
    client, failures = producer(address, **options), []
    for key, value, *headers in records:
        client.produce(
            topic, encoded(value), encoded(key), headers=headers, on_delivery=lambda error, _: failures.append(error)
        )
    assert client.flush(90) == 0
    assert not any(failures), failures
