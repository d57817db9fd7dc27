"""On the events clock, a region's forecasts do not depend on what else its partition holds."""

import pytest
from aftershock.service.analysis.replay import Replay
from aftershock.service.contract.events import decode_event
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.files.delay import Delay
from aftershock.service.sending.held import Held
from aftershock.service.sending.plan import Claims, Plan
from aftershock.service.settings import Settings
from needs import few
from streams import Stream, city, json_lines, lasting, of_kind, reloaded, steady, write_events

REGIONS = {name: steady(200, 0.4, seed, name) for seed, name in enumerate("AB")}


def read(tmp_path, events, **options):
    return read_events(write_events(tmp_path / "a.jsonl", events), ReadOptions(**options), Settings(), print)


def sent(file):
    return list(Plan(file, Held(Settings()), Claims(1.7e9)).records())


def replayed(file):
    return json_lines(b"\n".join(one.encode() for output in Replay(file, Settings()) for one in output.messages))


def by_day(messages):
    return {(one["region"], one["day"]): one for one in of_kind(messages, "daily")}


@pytest.mark.parametrize("telling", few(["marked", "one after the other", "marked, month by month"]))
def test_regions_that_are_sent_apart_agree_with_replay(tmp_path, telling):
    expected = by_day(replayed(read(tmp_path, REGIONS["A"] + REGIONS["B"])))
    step = 30 if "month" in telling else 200
    parts = [
        [one for one in events if first <= int(one.id[1:]) < first + step]
        for first in range(0, 200, step)
        for events in REGIONS.values()
    ]
    stream, found = Stream(clock="events"), {}
    for part in parts:
        found |= by_day(stream.feed(*(sent(read(tmp_path, part)) if "marked" in telling else part)))
        stream = Stream(reloaded(stream.engine.state), clock="events")
    assert {region for region, _ in found} == {"A", "B"}
    assert len(found) > 380
    assert found == {key: expected[key] for key in found}


def test_a_region_that_has_caught_up_follows_the_others_again():
    stream = Stream(clock="events")
    stream.feed(*steady(50, 1, region="A"), *steady(50, 1, region="B"), *steady(80, 1, region="A", first=50))
    assert len({region.header.day for region in stream.engine.state.regions.values()}) == 1


@pytest.mark.parametrize("delay", few([None, "36h", "tue:fri"]))
def test_what_send_writes_gives_the_messages_of_replay(tmp_path, delay):
    file = read(tmp_path, city(200), delay=delay and Delay.parse(delay))
    expected, found = lasting(replayed(file)), lasting(Stream(clock="events").feed(*sent(file)))
    assert found == {key: expected[key] for key in found}
    assert len(by_day(found.values())) >= len(by_day(expected.values())) - 4


def test_a_field_of_that_name_that_is_no_time_is_passed_over():
    event = decode_event(b'{"id": 1, "time": "2015-01-01", "region": "A", "reported": true, "as_of": "v2"}')
    assert (event.id, event.reported, event.as_of) == ("1", None, None)
