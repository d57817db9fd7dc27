"""Foreign records, from their bytes to what the engine holds."""

import base64
import json
import random
from itertools import permutations

import foreign
import pytest
from aftershock.service.contract.events import BadEvent
from aftershock.service.engine.keys import Keys
from aftershock.service.settings import Settings
from aftershock.service.worker.intake import admit
from aftershock.state.incident import Incident
from aftershock.state.table import Table
from foreign import cloud, connect, debezium, record, registry, struct
from streams import Stream, changed, event

ROW = {"id": "1", "time": "2015-01-01T00:00:00+00:00", "region": "A"}
KEY = {"id": "1"}
MILLISECONDS = 1_655_614_200_000  # 04:50 UTC on 19 June 2022.


def read(value, fields=None, **headers):
    (one,) = Keys(Table(), Settings(fields=fields or {})).read(record(value, **headers)).records
    return changed(one, source_position=())


def standing(*pairs, **settings):
    """The deaths of each incident that stands after these keys and values, and the causes of refusals."""
    stream, causes, settings = Stream(clock="events"), [], Settings(clock="events", **settings)
    keys = Keys(Table(), settings)
    for offset, (key, value) in enumerate(pairs):
        admitted = admit(record(value, key, offset), settings, 1, 2e9, keys, stream.engine.state)
        stream.feed(*admitted.arrivals)
        keys.remember(admitted.reading)
        causes += [json.loads(bytes(one.value))["data"]["cause"] for one in admitted.diverted]
    held = {
        f"{name}/{id}": incident.deaths
        for name, region in stream.engine.state.regions.items()
        for id, incident in region.incidents.items(Incident)
        if not incident.retracted
    }
    return held, causes + [one.cause for one in stream.refusals]


@pytest.mark.parametrize(
    "value",
    [
        registry(ROW),
        b"\x00" * 8 + b"\x09" + json.dumps(ROW).encode(),
        registry(ROW).replace(b"\x07", b"{"),
        {"schema": None, "payload": ROW},
        registry(cloud(connect(ROW))),
        cloud(json.dumps(ROW)),
        cloud(ROW, region="an extension"),
        cloud(None, data_base64=base64.b64encode(json.dumps(ROW).encode()).decode()),
        ROW | dict.fromkeys(["lat", "lon", "count", "revision", "retracted", "origin", "sides", "reported"]),
        ROW | {"op": "patrol", "source": {"desk": 1}, "schema": 2, "payload": 3, "data": 4},
    ],
)
def test_envelopes(value):
    assert read(value) == event("1", 0)


@pytest.mark.parametrize("count", [MILLISECONDS // 1000, MILLISECONDS / 1000, MILLISECONDS, 10**3 * MILLISECONDS])
def test_epoch_times(count):
    for written in (count, str(count), 10**6 * MILLISECONDS):
        assert read(ROW | {"time": written, "reported": written}).time == "2022-06-19T04:50:00+00:00"
    assert read(ROW | {"time": "1801011200000"}).time.startswith("2027-01-27"), "it is also an ISO time of 1801"
    assert read(ROW | {"time": 20240503}).instant(None) == read(ROW | {"time": "2024-05-03"}).instant(None)


@pytest.mark.parametrize("count", [0, 19_846, 86_400_000, 202405032240, 20240503224000, -1e9, True])
def test_a_number_whose_unit_is_in_doubt_is_refused(count):
    with pytest.raises(BadEvent, match="`time`"):
        read(ROW | {"time": count})


@pytest.mark.parametrize(
    ("value", "headers", "words"),
    [
        (b"\x00\x00\x00\x01\x02\x02a\x14", {}, "Avro or Protobuf, with Schema Registry's id 258"),
        (b"Obj\x01\x04", {}, "is Avro"),
        (b"\x0a\x01a", {"content-type": "application/x-protobuf"}, "is Protobuf"),
        (b"\x0a\x01a", {}, "Avro and Protobuf"),
        (cloud({"region": "A"}), {}, "`fields`"),
        (debezium("t", 1), {}, "truncated"),
        (cloud(cloud(cloud(cloud(cloud(cloud(ROW)))))), {}, "envelopes"),
    ],
)
def test_what_is_not_read_is_named(value, headers, words):
    with pytest.raises(BadEvent, match=words):
        read(value, **headers)


def test_a_databases_times_are_a_wall_clocks_and_its_decimals_are_read():
    def time(value, kind=None, **fields):
        change = debezium("c", 1, ROW | {"time": value})
        return read(connect(change, after=struct(time=kind)) if kind else change, fields).time

    assert time(1000 * MILLISECONDS) == time(MILLISECONDS, "io.debezium.time.Timestamp") == "2022-06-19T04:50:00"
    assert time(MILLISECONDS, {"type": "int64"}) == time(MILLISECONDS, timezone="UTC") == "2022-06-19T04:50:00+00:00"
    assert time(19_162) == time(19_162, "io.debezium.time.Date") == "2022-06-19"
    assert time(1529507596945104, "io.debezium.time.MicroTimestamp") == "2018-06-20T15:13:16.945104"  # Debezium's own.

    scaled = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    one = read(connect(ROW | {"lat": "D+Q=", "lon": {"scale": 2, "value": "4xc="}}, lat=scaled))
    assert (one.lat, one.lon) == (40.68, -74.01)


def test_fields_are_mapped_but_not_in_our_own_records():
    fields = {"id": "case", "date": "day", "time": "hhmm", "region": "=Harbour", "deaths": "fatal", "side_a": "gang"}
    fields |= {"lon": "at.coordinates.0", "lat": "at.coordinates.1", "category": "code"}
    row = {"id": 9, "case": "c", "day": "2015-01-01", "hhmm": 30, "fatal": True, "gang": "a", "code": 111}
    expected = event("c", "2015-01-01T00:30", "Harbour", deaths=1, sides=("a",), lat=2, lon=1, category="111")
    assert read(row | {"at": {"coordinates": [1, 2]}, "victim": "dropped"}, fields) == expected
    assert read(ROW, fields, **{"aftershock-origin": "send"}) == event("1", 0)
    assert read({"region": "A"}, {"id": "ce_id", "time": "ce_time"}, ce_id="1", ce_time=ROW["time"]) == event("1", 0)
    with pytest.raises(BadEvent, match="`case`"):
        read(row | {"case": None}, fields)
    with pytest.raises(ValueError, match="place is not a field"):
        Settings(fields={"place": "x"})


@pytest.mark.parametrize(
    "sources",
    [
        [{"lsn": n} for n in (9, 10, 100)],
        [{"file": f"bin.{file}", "pos": pos, "row": row} for file, pos, row in ((9, 700, 0), (10, 4, 0), (10, 4, 1))],
        [{"commit_lsn": f"00000027:{n}:0005", "change_lsn": None} for n in ("09", "0a", "10")],
        [{"scn": n} for n in ("9", "10", "11")],
        [{"ord": n} for n in (1, 2, 3)],
    ],
)
@pytest.mark.parametrize("key", [KEY, b"A", None])
def test_the_sources_position_decides_in_any_order(sources, key):
    made, corrected = (debezium(op, 0, ROW | {"deaths": 2 - n}, **sources[n]) for n, op in enumerate("ru"))
    deleted = debezium("d", 0, None, ROW, **sources[2])
    for changes, held in (([made, corrected], {"A/1": 1}), ([made, corrected, deleted], {})):
        for order in permutations(changes):
            assert standing(*((key, one) for one in order)) == (held, [])


def test_a_row_is_followed_by_its_primary_key_alone():
    made, moved = debezium("c", 1, ROW), debezium("u", 2, ROW | {"region": "B"})
    deleted = debezium("d", 3, None, {"id": "1", "region": 0, "time": 0})
    for order in permutations([made, moved]):
        assert standing(*((KEY, one) for one in order)) == ({"B/1": None}, [])
    story = [(KEY, made), (KEY, moved), (KEY, deleted), (KEY, None), (KEY, made), (KEY, moved)]
    assert standing(*story) == ({}, [])
    assert standing(*story, (KEY, debezium("c", 4, ROW))) == ({"A/1": None}, [])
    reread = debezium("r", None, ROW | {"deaths": 3})  # An incremental snapshot has no position.
    assert standing(*story[:2], (KEY, reread)) == ({"A/1": 3}, [])
    assert standing((KEY, made), (KEY, reread), (KEY, debezium("u", 2, ROW))) == ({"A/1": None}, [])
    assert "nothing was retracted" in standing((KEY, debezium("d", 3, None, KEY)))[1][0]


def test_rows_that_share_a_key_are_not_taken_for_one():
    rows = [({"station": 1}, debezium("c", n, ROW | {"id": n})) for n in (2, 1)]
    assert standing(*rows) == ({"A/1": None, "A/2": None}, [])


def test_without_revisions_a_mapped_or_flattened_rows_last_version_stands():
    for extra, settings in (({"__deleted": "false"}, {}), ({}, {"fields": {"deaths": "deaths"}})):
        assert standing(*((KEY, ROW | {"deaths": n} | extra) for n in (2, 1)), **settings) == ({"A/1": 1}, [])
    assert standing((None, ROW), (None, ROW | {"__deleted": True})) == ({}, [])


@pytest.mark.parametrize("key", [b"1", b'"1"', KEY, connect(KEY), registry(KEY), {"schema": {}, "payload": 1}, b"A/1"])
def test_a_tombstone_retracts_the_event_that_had_its_key(key):
    story = [(key, ROW | {"revision": 3}), (key, None), (key, None)]
    assert standing(*story) == ({}, [])
    assert standing(*story, story[0]) == ({"A/1": None}, [])


def test_other_tombstones():
    for key in (b"A/1", {"region": "A", "id": 1}):
        assert standing((b"A", ROW), (key, None), (b"A", ROW)) == ({}, [])
    for key in (b"A", b"1", None, b"A/2"):
        held, (cause,) = standing((b"A", ROW), (key, None))
        assert held and "retract" in cause
    held, (cause,) = standing((b"1", ROW), (b"1", ROW | {"region": "B"}), (b"1", None))
    assert len(held) == 2 and "several regions" in cause


def test_keys_are_bounded_and_not_stored_as_they_are():
    table = Table()
    keys = Keys(table, Settings(max_events=100))
    for n in range(500):
        keys.remember(keys.read(record(debezium("c", n + 1, ROW | {"id": n}), {"name": f"Jo {n}"}, n)))
    assert 90 <= len(table) <= 100 and "Jo" not in str(table.take_changes())


@pytest.mark.parametrize("seed", range(4))
def test_damaged_envelopes_are_read_or_rejected(seed):
    rng = random.Random(seed)
    fields = {"date": "time", "time": "lon", "side_a": "sides.0", "timezone": "Asia/Tokyo"} if seed == 3 else {}
    _, causes = standing(*(foreign.damaged(rng) for _ in range(2500)), fields=fields)
    assert 500 < len(causes) < 2400
