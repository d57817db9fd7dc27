"""Any mix of delay, repeats, exports sent again, strays and batching ends in the clean stream's counts."""

import random
from datetime import UTC, datetime

import pytest
from aftershock.service.contract.controls import decode_record
from aftershock.service.engine import Arrival
from aftershock.state.incident import Incident
from exports import Topic, standing
from msgspec.json import encode
from needs import few
from streams import Stream, at, changed, city, lasting, reloaded, write_events

DAYS = 90
SETTINGS = {"disable": ("hotspots", "tail")}


def exports(truth, rng):
    """Five exports, each with its day. An incident shows late, and may be wrong at first, or false altogether."""
    regions, made = sorted({one.region for one in truth}), [*sorted(rng.sample(range(40, DAYS), 4)), DAYS + 20]
    versions = []
    for one in truth:
        known = (one.instant(UTC) - at(0)) / 86_400 + min(rng.expovariate(1 / 3), 15)
        mended = min(known + rng.uniform(0, 30), DAYS + 19)
        wrong = rng.choice(
            [
                {},
                {},
                {"deaths": 9},
                {"count": 4},
                {"lat": None, "lon": None},
                {"sides": ()},
                {"region": rng.choice(regions)},
            ]
        )
        versions += [(known, mended, changed(one, **wrong)), (mended, 999, one)]
        if rng.random() < 0.1 and truth[0].time < one.time < truth[-1].time:
            versions.append((known, mended, changed(one, id=f"false {one.id}")))
    return [(day, [one for since, until, one in versions if since <= day < until]) for day in made]


def rough_topic(truth, rng, folder):
    """Each record with the time at which Kafka took it. Exports come in any order, and some twice."""
    topic, stamps, todo = Topic(), [], exports(truth, rng)
    typos = [
        changed(one, id=f"typo {one.id}", time=f"19{rng.randrange(10, 99)}{one.time[4:]}")
        for one in rng.sample(truth, 2)
    ]
    todo += rng.choices(todo, k=2)
    if rng.random() < 0.7:
        rng.shuffle(todo)
    now = 0
    for day, events in todo:
        now = max(now + 60, at(day))
        topic.send(write_events(folder / "export", events + typos), at(day), complete=True, stated=rng.random() < 0.5)
        topic.produce(*rng.choices([one for one in topic.records if hasattr(one, "id")], k=20))
        stamps += [now] * (len(topic.records) - len(stamps))
    return list(zip((decode_record(encode(one)) for one in topic.records), stamps, strict=True)), typos


@pytest.mark.parametrize("clock", ["wall", "events"])
@pytest.mark.parametrize("seed", few(range(10)))
def test_any_feed_ends_in_the_clean_counts_and_a_rebuild_says_the_same(seed, clock, tmp_path):
    rng, truth = random.Random(seed), city(DAYS, seed)
    records, typos = rough_topic(truth, rng, tmp_path)
    arrivals = [Arrival(one, stamp if clock == "wall" else None) for one, stamp in records]
    clean = Stream(clock="events", **SETTINGS)
    clean.feed(*truth)

    stream, said, todo = Stream(clock=clock, **SETTINGS), [], list(arrivals)
    while todo:
        size = rng.randint(1, 60)
        said += stream.feed(*todo[:size])
        del todo[:size]
        if todo and clock == "wall" and rng.random() < 0.5:  # An idle partition's clock moves on by itself.
            said += stream.feed(todo[0].received - rng.uniform(2, 100_000))
        if rng.random() < 0.3:
            stream = Stream(reloaded(stream.engine.state), clock=clock, **SETTINGS)
    said += stream.feed(at(DAYS + 22))

    kept = standing(stream.engine.state)
    assert {key: one for key, one in kept.items() if not key[1].startswith("typo")} == standing(clean.engine.state)
    assert sum(region.header.strays for region in stream.engine.state.regions.values()) == len(typos)
    span = datetime(1900, 1, 1).toordinal(), datetime(2016, 1, 1).toordinal()
    for name in clean.engine.state.regions:
        ours, theirs = (one.model(name, "forecast").counts.series(*span) for one in (stream, clean))
        assert (ours == theirs).all()

    rebuilt = Stream(clock=clock, **SETTINGS)
    assert lasting(rebuilt.feed(*arrivals, at(DAYS + 22))) == lasting(said)
    for name, region in rebuilt.engine.state.regions.items():
        other = stream.engine.state.regions[name]
        assert (region.header, dict(region.incidents.items(Incident))) == (
            other.header,
            dict(other.incidents.items(Incident)),
        )
