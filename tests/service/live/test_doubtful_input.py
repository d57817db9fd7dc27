"""Placeholders, defaults, vague days and spellings, in the stream."""

import random

import foreign
import pytest
from aftershock.service.engine.keys import Keys
from aftershock.service.settings import Settings
from aftershock.state.table import Table
from streams import Stream, at, event, of_kind

QUICK = {"disable": ("tail", "clustering", "attribution"), "hotspots_every_days": 50}


def mapped(odd, share):
    rng, stream = random.Random(1), Stream(**QUICK)
    places = [odd if rng.random() < share else (rng.gauss(40.7, 0.03), rng.gauss(-74, 0.03)) for _ in range(400)]
    stream.feed(*(event(str(n), n / 3, lat=lat, lon=lon) for n, (lat, lon) in enumerate(places)), at(200))
    notices = [one["sentence"] for one in of_kind(stream.messages, "no_place")]
    return of_kind(stream.messages, "hotspots")[-1], notices


@pytest.mark.parametrize("odd", [(0, 0), (-1, -1), (5e-14, 5e-14), (39.83, -98.58)])
def test_positions_far_off_do_not_stretch_the_map(odd):
    message, notices = mapped(odd, 0.04)
    assert message["cell_km"] < 1
    assert notices or odd[0] > 1


def test_a_default_point_is_no_hot_spot():
    message, notices = mapped((40.78, -74.08), 0.2)
    west, south = message["cells"]["features"][0]["geometry"]["coordinates"][0][0]
    assert abs(south - 40.7) < 0.05 and abs(west + 74) < 0.05
    assert "40.78, -74.08, which looks like a default" in notices[-1]


def test_an_event_of_an_unknown_day_moves_no_daily_forecast():
    events = [event(str(n), 3 * n) for n in range(20)]
    plain, vague = Stream(), Stream()
    plain.feed(*events, at(70))
    vague.feed(*events, event("v", 61, count=50, deaths=60, time_error_days=15), at(70))
    assert of_kind(plain.messages, "daily") == of_kind(vague.messages, "daily")


def test_a_groups_new_spelling_is_noticed_and_an_alias_joins_it():
    events = [event("1", 0, sides=("North Dock", "b")), event("2", 1, "a.", sides=("NORTH DOCK", "b"))]
    stream = Stream()
    stream.feed(events[0], event("2", 1, sides=("NORTH DOCK", "b")), event("3", 2, sides=("North Dock", "c")))
    (notice,) = of_kind(stream.messages, "similar_names")
    assert "'NORTH DOCK' and 'North Dock'" in notice["sentence"]
    keys = Keys(Table(), Settings(aliases={"north dock": "North Dock", "a": "A"}))
    (joined,) = keys.read(foreign.record(events[1])).records
    assert (joined.region, joined.sides) == ("A", ("North Dock", "b"))
    with pytest.raises(ValueError, match="not itself an alias"):
        Settings(aliases={"a": "b", "b": "c"})
