"""Snapshots, and the stored state that every later version must open."""

import asyncio
import gzip
import json
import os
import uuid
from pathlib import Path

import pytest
from aftershock.models import scoring
from aftershock.service.contract.controls import decode_record
from aftershock.service.live.forecast.track_record import published_in
from aftershock.service.servers.redis_client import connect
from aftershock.service.settings import Territory
from aftershock.state.incident import Incident
from aftershock.state.store import Store
from redis import Redis
from streams import Stream, aftershock, at, city, of_kind

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1.jsonl.gz"
"""A worker's state after `city(300)`, on the events clock with one partition. Never make this file again."""

FORMAT_1_TOPIC = FORMAT_1.with_name("format-1-topic.jsonl.gz")
"""The values that the same release's `send` wrote for those events."""

FORMAT_2, FORMAT_2_TOPIC = (FORMAT_1.with_name(f"format-2{part}.jsonl.gz") for part in ("", "-topic"))
"""The same, with `CITY`, a gap, an intervention and a covariate, and a short feed. Never make these again either."""

CITY = {"City": Territory(regions=("Docklands", "Old Town"))}


@pytest.fixture
def run(valkey):
    def run(*arguments, **options):
        settings = {"AFTERSHOCK_REDIS": valkey, "AFTERSHOCK_REDIS_PREFIX": run.prefix}
        return aftershock(*arguments, env=os.environ | settings, **options)

    run.prefix = uuid.uuid4().hex
    return run


@pytest.fixture
def restored(run, valkey):
    async def read(path):
        run("restore", path)
        async with connect(valkey) as redis:
            return await Store(redis, run.prefix).read(0)

    return lambda path: asyncio.run(read(path))


def test_format_1_opens_whole_and_goes_on(run, restored):
    stream, events = Stream(restored(FORMAT_1)), city(300)
    stream.feed(*events)
    assert stream.outcomes == ["repeated"] * len(events)
    stream.feed(at(400))
    dailies = of_kind(stream.messages, "daily")
    assert (len(dailies), dailies[0]["parameter_version"] > 0, dailies[0]["skill"]["days"] > 200) == (
        4 * 101,
        True,
        True,
    )
    assert "failed" not in {result.outcome for _, result in stream.refits}
    assert "Docklands" in run("status").stdout


def test_a_format_1_topic_rebuilds_what_its_release_stored(restored):
    stream, stored = Stream(clock="events"), restored(FORMAT_1)
    stream.feed(*map(decode_record, gzip.decompress(FORMAT_1_TOPIC.read_bytes()).splitlines()))
    assert stream.engine.state.regions.keys() == stored.regions.keys()
    gain = 0
    for name, region in stream.engine.state.regions.items():
        old = stored.regions[name]
        assert (region.header, dict(region.incidents.items(Incident))) == (
            old.header,
            dict(old.incidents.items(Incident)),
        )
        now, then = ([day.p_event for day in published_in(one.model_state)] for one in (region, old))
        assert now[:7] == pytest.approx(then[:7], rel=1e-6)
        days, old_days = ([day.day for day in published_in(one.model_state)] for one in (region, old))
        assert (days, len(days) > 200) == (old_days, True)
        happened = [bool(stream.model(name, "forecast").counts[day]) for day in days]
        gain += (scoring.log_scores(now, happened) - scoring.log_scores(then, happened)).sum()
    assert gain > -1, "refits now also recalibrate and mix, so the forecasts differ, but must be as good"


def test_format_2_opens_whole_and_goes_on_and_its_topic_rebuilds_it(restored):
    stored, rebuilt = restored(FORMAT_2), Stream(clock="events", territories=CITY)
    rebuilt.feed(*map(decode_record, gzip.decompress(FORMAT_2_TOPIC.read_bytes()).splitlines()))
    now, then = (
        {name: (one.header, dict(one.incidents.items(Incident))) for name, one in state.regions.items()}
        for state in (rebuilt.engine.state, stored)
    )
    assert now == then
    assert sum(len(incidents) for _, incidents in then.values()) == len(city(300))
    stream = Stream(stored, territories=CITY)
    stream.feed(at(310))
    dailies = of_kind(stream.messages, "daily")
    assert {(one["region"], one["parameter_version"] > 0) for one in dailies if one.get("territory") == "City"} >= {
        (name, True) for name in CITY["City"].regions
    }
    assert not [fault for name in stored.regions for fault in stream.engine.faults(name)]


def test_a_restored_snapshot_is_saved_the_same_and_is_never_restored_over_state(run, tmp_path):
    run("restore", FORMAT_1)
    run("snapshot", tmp_path / "again")
    assert contents(tmp_path / "again") == contents(FORMAT_1)
    assert "already holds state" in run("restore", FORMAT_1, check=False).stderr


def contents(path):
    return {key[0]: sorted(key[2]) for key in map(json.loads, gzip.decompress(path.read_bytes()).splitlines()[1:-1])}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.rpartition(b"\n{")[0], "cut short"),
        (lambda text: text.replace(b'format":1', b'format":99'), "format 99"),
    ],
)
def test_a_cut_or_newer_snapshot_writes_nothing(run, valkey, tmp_path, change, cause):
    (tmp_path / "bad").write_bytes(gzip.compress(change(gzip.decompress(FORMAT_1.read_bytes()))))
    assert cause in run("restore", tmp_path / "bad", check=False).stderr
    assert not Redis.from_url(valkey).keys(f"{run.prefix}*")
