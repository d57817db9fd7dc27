"""Regions that are forecast together, on simulated cities whose truth is known."""

import json
import math
import random
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
from aftershock.service.contract.controls import Covariate, Erase, Gap, HistoryBegins, HistoryEnds, Join, Retire
from aftershock.service.engine import Arrival, Engine
from aftershock.service.engine.refits import run_here
from aftershock.service.settings import Settings, Territory
from aftershock.state.region import Partition, territory_key
from needs import few, slow
from streams import Stream, at, changed, day, event, lasting, of_kind, reloaded

QUICK = {"disable": ("attribution", "hotspots", "tail", "clustering")}
CITY = QUICK | {"territories": {"City": Territory(regions=("*",))}}


def simulated(days, factor=lambda day: 1, regions="ABCDEF", rate=0.15, seed=1):
    rng = np.random.default_rng(seed)
    return [
        event(f"{name}{n}-{each}", n + 0.5, name)
        for n in range(days)
        for name in regions
        for each in range(rng.poisson(rate * factor(n)))
    ]


def dailies(stream, region):
    return [one for one in of_kind(stream.messages, "daily") if one["region"] == region and "category" not in one]


def stored(stream):
    return {
        name: (one.header, msgspec.json.encode(one.model_state.encoded()))
        for name, one in stream.engine.state.regions.items()
    }


@slow
def test_a_region_sees_the_city_rise_and_the_territory_is_the_sum():
    waves = simulated(900, lambda n: math.exp(0.9 * math.sin(n / 11) * math.cos(n / 37)), rate=0.3)
    surge = [event(f"s{n}{name}", 900 + n / 8, name) for n in range(56) for name in "BCD"]
    together, alone = Stream(**CITY), Stream(**QUICK)
    for stream in (together, alone):
        stream.feed(*waves, *surge, at(907))
    ours, theirs = dailies(together, "A")[-1], dailies(alone, "A")[-1]
    assert ours["p_event"] > 1.3 * theirs["p_event"] and "City is up" in ours["drivers"]["words"]
    assert (ours["territory"], ours["status"], ours["borrowed"], theirs["territory"]) == ("City", "ok", [], None)
    factors = [ours["drivers"][name] for name in ("usual_level", "calendar", "recent_events")]
    assert math.prod(factors) == pytest.approx(-math.log1p(-ours["p_event"]))
    assert {name for name, _ in together.refits} == {"territory"}

    whole, each = of_kind(together.messages, "territory")[-1], [dailies(together, name)[-1] for name in "ABCDEF"]
    assert whole["regions"] == {one["region"]: one["p_event"] for one in each}
    assert (
        max(whole["regions"].values()) <= whole["p_event"] <= 1 - math.prod(1 - one["p_event"] for one in each) + 1e-12
    )
    for span, total in whole["expected_counts"].items():
        assert total["mean"] == pytest.approx(sum(one["expected_counts"][span]["mean"] for one in each))
    week = whole["expected_counts"]["7"]
    assert week["high"] - week["low"] > 1.5 * 3.3 * math.sqrt(week["mean"]), "they move together"
    assert whole["skill"]["days"] == 365


@slow
def test_holidays_and_covariates_are_learnt_without_looking_ahead():
    rng = random.Random(1)
    heat = [rng.gauss(0, 1) for _ in range(1102)]
    heat[1099] = 2.5
    events = simulated(1100, lambda n: math.exp(0.5 * heat[n - 1]) * (3 if day(n).day == 15 else 1), rate=0.3)
    settings = QUICK | {
        "territories": {"City": Territory(("*",), "US", {f"{n:02}-15": "Market" for n in range(1, 13)})}
    }

    def run(known_days):
        weather = [Covariate("City", day(n), {"tmax_c": 20 + 5 * heat[n]}) for n in range(known_days)]
        stream = Stream(**settings)
        stream.feed(events[0], *weather, *events[1:], at(1101))
        return {one["day"]: one for one in dailies(stream, "A")}

    cut, whole = run(1100), run(1102)
    today, tomorrow = str(day(1100)), str(day(1101))
    assert cut[today] == whole[today] and cut[today]["drivers"]["words"].startswith("hot yesterday")
    assert math.log(cut[today]["drivers"]["covariates"]) == pytest.approx(0.5 * 2.5, rel=0.3)
    assert (cut[tomorrow]["drivers"]["covariates"], cut[tomorrow]["drivers"]["missing"]) == (1, ["tmax_c"])
    assert "missing" not in whole[tomorrow]["drivers"]
    market = whole["2017-12-15"]["drivers"]
    assert market["holiday"] == pytest.approx(3, rel=0.3) and "Market" in market["words"]
    assert whole["2017-12-13"]["drivers"]["holiday"] == 1


def test_covariates_that_cannot_serve_are_refused():
    stream, late = Stream(**CITY), datetime.fromtimestamp(at(3), UTC)
    stream.feed(Covariate("City", day(0), {"x": 1}), event("1", 0), Covariate("City", day(0), {"x": 1}, late))
    stream.feed(*(Covariate("City", day(0), {f"x{n}": 1}) for n in range(21)))
    assert [one.reason for one in stream.refusals] == ["unknown_region", "expired", "limit"]


@slow
def test_a_new_region_borrows_and_says_so():
    stream, alone = Stream(**CITY), Stream(**QUICK)
    events = [*simulated(400, rate=0.6), event("new", 400.5, "New")]
    for one in (stream, alone):
        one.feed(*events, at(402))
    first = dailies(stream, "New")[0]
    assert (first["borrowed"], first["status"]) == (["weights", "level"], "warming_up")
    assert abs(first["p_event"] - 0.45) < abs(dailies(alone, "New")[0]["p_event"] - 0.45)


@pytest.mark.parametrize("seed", few(range(3)))
def test_restarts_and_batches_change_nothing(seed):
    rng, events = random.Random(seed), simulated(150, seed=seed)
    events.insert(60, Gap(region="A", first=day(30), until=day(40)))
    events[90:90] = [Retire(region="B"), changed(events[5], revision=1, retracted=True), Erase(region="C")]
    settings = CITY | {"clock": "events", "categories": ("x",)}
    events = [changed(one, category="X") if hasattr(one, "id") and rng.random() < 0.5 else one for one in events]
    calm, rough, messages = Stream(**settings), Stream(**settings), []
    calm.feed(*events, at(151))
    for one in (*events, at(151)):
        messages += rough.feed(one)
        if rng.random() < 0.15:
            rough = Stream(reloaded(rough.engine.state), **settings)
    assert lasting(messages) == lasting(calm.messages) and not of_kind(messages, "model_fault")
    assert [name for name, one in stored(calm).items() if stored(rough)[name] != one] == []
    assert "B" not in of_kind(messages, "territory")[-1]["regions"]


def test_the_order_of_arrival_leaves_no_trace():
    events, clean, messy = simulated(120), Stream(refit_days=0, **CITY), Stream(refit_days=0, **CITY)
    clean.feed(*events, at(120))
    late = [
        *events,
        *events[::3],
        *(changed(one, id=f"x{one.id}", retracted=gone) for one in events[9::7] for gone in (0, 1)),
    ]
    random.Random(1).shuffle(late)
    messy.feed(events[0], *late, at(120))
    ours, theirs = (
        [one["data"] | {"skill": 0} for one in s.feed(at(121)) if "p_event" in one["data"]] for s in (clean, messy)
    )
    assert ours == theirs and len(ours) == 7


def test_an_event_reaches_only_its_own_region_and_the_territory():
    stream = Stream(refit_days=0, **CITY)
    stream.feed(*simulated(40, regions=[f"R{n}" for n in range(50)]), at(40))
    stream.engine.state.touched.clear()
    assert [one["subject"] for one in stream.feed(event("x", 40.5, "R7"))] == ["R7"]
    assert stream.engine.state.touched == {"R7", territory_key("City")}


def test_on_the_wall_clock_histories_are_waited_for_and_a_late_one_holds_up_nothing():
    stream, now = Stream(**CITY), at(300.5)

    def history(regions, time):
        marks = [HistoryBegins(region=name, first=day(0), until=day(299)) for name in regions]
        records = [*marks, *simulated(300, regions=regions, rate=0.4), *(HistoryEnds(region=name) for name in regions)]
        return [Arrival(one, time) for one in records]

    stream.feed(*history("ABC", now), now + 2)
    assert not of_kind(stream.messages, "daily")
    stream.feed(now + 4)
    assert [len(dailies(stream, name)) for name in "ABC"] == [31] * 3 and dailies(stream, "A")[-1]["status"] == "ok"
    stream.feed(*history("D", at(301) - 1), at(301))
    assert of_kind(stream.messages, "territory")[-1]["left_out"] == ["D"]
    stream.feed(at(301) + 5)
    assert [one["day"] for one in dailies(stream, "D")] == [str(day(301))]
    stream.feed(at(303))
    assert list(of_kind(stream.messages, "territory")[-1]["regions"]) == list("ABCD")
    assert dailies(stream, "D")[-1]["drivers"]["territory"] != 1


@pytest.mark.parametrize("same_partition", [True, False])
def test_running_regions_move_in_with_their_records_and_open_alerts(same_partition):
    settings = QUICK | {"clock": "events", "stale_after_days": 20, "max_message_bytes": 16_000}
    events = [one for one in simulated(300, rate=0.5, regions="AB") if one.region == "B" or one.time < str(day(270))]
    old, new = Stream(**settings), Stream(**settings)
    old.engine = Engine(Partition(), Settings(**settings), run_here, is_here=lambda _: same_partition)
    old.feed(*events, at(300))
    before, (alert,) = dailies(old, "B")[-1], [a for a in of_kind(old.messages, "alert") if a["rule"] == "feed_silent"]
    old.feed(*(Arrival(Join(region=name, territory="City"), source=("t", 0, 9, 0, 0)) for name in "AB"))
    parts = [part for _, part in old.engine.take_transfers()]
    if same_partition:
        new, old.messages = old, []
    else:
        assert not old.engine.state.regions and len(parts) > 2
        for part in (*parts[::-1], *parts):
            new.feed(part)
            new = Stream(reloaded(new.engine.state), **settings)
    new.feed(at(303), event("again", 303.5, "A"))
    after = dailies(new, "B")
    assert [one["day"] for one in after] == [str(day(n)) for n in (301, 302, 303)]
    assert all(one["status"] == "ok" and one["territory"] == "City" for one in after)
    assert after[0]["skill"]["days"] == before["skill"]["days"] + 1 and after[-1]["drivers"]["territory"] != 1
    assert (alert["alert_id"], "resolved") in [
        (one["alert_id"], one["state"]) for one in of_kind(new.messages, "alert")
    ]
    assert sum(one.header.events for one in new.engine.state.regions.values()) == len(events) + 1
    new.feed(Join(region="A", territory="Other"))
    assert [one.reason for one in new.refusals] == ["territory"]


def test_the_territory_has_alerts_of_its_own():
    stream = Stream(**CITY)
    stream.feed(*simulated(200, rate=0.4), at(230))
    (own,) = [one for one in of_kind(stream.messages, "alert") if one["scope"] == "territory"]
    assert (own["region"], own["rule"]) == ("City", "feed_silent") and "for City since" in own["sentence"]


def test_each_category_is_forecast_as_if_it_were_alone():
    robberies = [
        changed(one, id=f"r{one.id}", category="Robbery") for one in simulated(200, regions="A", rate=1, seed=2)
    ]
    shootings = [changed(one, category="SHOOTING") for one in simulated(200, regions="A")]
    mixed, alone = Stream(categories=("shooting", "robbery"), **QUICK), Stream(**QUICK)
    mixed.feed(*sorted(robberies + shootings, key=lambda one: one.time), at(200))
    alone.feed(*shootings, at(200))
    ours = [one for one in of_kind(mixed.messages, "daily") if one.get("category") == "shooting"]
    assert [one["p_event"] for one in ours] == [one["p_event"] for one in dailies(alone, "A")]
    assert dailies(mixed, "A")[-1]["p_event"] > 0.5 > ours[-1]["p_event"]
    assert len({one["id"] for one in mixed.messages}) == len(mixed.messages)


def test_counts_follow_a_surge_between_refits():
    stream = Stream(**QUICK)
    stream.feed(*simulated(760, lambda n: 1 + (n >= 730), regions="A", rate=4), at(760))
    before, last = (dailies(stream, "A")[n]["expected_counts"] for n in (-35, -1))
    assert list(last) == ["1", "7", "28", "30", "90", "180"]
    assert before["7"]["mean"] == pytest.approx(28, rel=0.15) and last["7"]["mean"] > 1.4 * before["7"]["mean"]
    assert last["1"]["mean"] == pytest.approx(last["7"]["mean"] / 7, rel=0.2), json.dumps(last)
