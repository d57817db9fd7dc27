"""The guarantees that need no server."""

import math
import random
from concurrent.futures import Future
from datetime import date

import msgspec
import naive
import pytest
from aftershock.models import hurdle, multiscale
from aftershock.service.engine import Arrival
from aftershock.service.engine.refits import Job, run_here, run_job
from aftershock.service.errors import UserError
from aftershock.service.live.forecast.forecasters import Parameters
from needs import few
from streams import START, Stream, at, changed, city, event, of_kind, steady


def disturbed(events, rng):
    """The same truth, told badly: wrong first reports, false reports withdrawn, repeats, and any order."""
    told = []
    for one in events:
        if rng.random() < 0.3:
            wrong_time = event("-", rng.uniform(1, 59)).time
            told += [changed(one, time=wrong_time, count=3, sides=("Wrong", "Anchor")), changed(one, revision=2)]
        else:
            told.append(one)
        if rng.random() < 0.2:
            false = changed(one, id=f"false {one.id}", time=event("-", rng.uniform(1, 59)).time)
            told += [false, changed(false, revision=1, retracted=True)]
    told += rng.choices(told, k=len(told) // 2)
    rng.shuffle(told)
    return told


def rates_from_scratch(model, days, day):
    """X on `day` and the 29 days after it, if they stay quiet, from the day of every event."""
    if model == "SE1":
        return [
            naive.hurdle_rate(day + ahead, set(days), hurdle.prior_for(hurdle.MODELS[model])) for ahead in range(30)
        ]
    series = [days.count(one) for one in range(min(days), day)]
    return [
        naive.multiscale_rate(series + [0] * ahead, START.toordinal() + day + ahead, multiscale.Params())
        for ahead in range(30)
    ]


@pytest.mark.parametrize("model", ["multiscale", "SE1"])
@pytest.mark.parametrize("seed", range(8))
def test_any_telling_of_the_events_gives_the_state_computed_from_scratch(seed, model):
    rng = random.Random(seed)
    events = [one for one in city(60, seed) if one.region == "Docklands"]
    clean, messy = Stream(refit_days=0, model=model), Stream(refit_days=0, model=model)
    clean.feed(*events)
    told = disturbed(events, rng)
    while told:
        size = rng.randint(1, 9)
        messy.feed(*told[:size])
        del told[:size]
    probe = event("probe", 61.5, region="Docklands")
    clean.feed(at(60.5))
    messy.feed(at(60.5))
    last = [clean.feed(probe), messy.feed(probe)]
    # `skill` is about the forecasts that were published, which a late event cannot have reached.
    assert of_kind(last[0], "daily")[0] | {"skill": None} == of_kind(last[1], "daily")[0] | {"skill": None}
    assert of_kind(last[0], "attribution")[-1] == of_kind(last[1], "attribution")[-1]
    assert clean.model("Docklands", "rivalries").heats() == messy.model("Docklands", "rivalries").heats()
    assert clean.engine.state.regions["Docklands"].header == messy.engine.state.regions["Docklands"].header

    (daily,), attribution = of_kind(last[1], "daily"), of_kind(last[1], "attribution")[-1]
    times = {one.id: (one.instant(START.tzinfo) - at(0)) / 86_400 for one in events}
    rates = rates_from_scratch(model, [int(time) for time in times.values()], 61)
    assert daily["survival"] == pytest.approx([math.exp(-sum(rates[: u + 1])) for u in range(30)], abs=1e-9)
    assert attribution["scores"]
    for pair, heat in messy.model("Docklands", "rivalries").heats().items():
        own = [times[one.id] for one in events if tuple(sorted(one.sides)) == pair]
        after = max(own) + 1e-12
        assert heat.params.intensity(heat.level) == pytest.approx(
            naive.hawkes_intensity(after, own, heat.params), abs=1e-9
        )


@pytest.mark.parametrize("seed", few(range(3)))
def test_the_future_changes_no_earlier_message(seed):
    events = city(300, seed)
    cut = random.Random(seed).randrange(100, len(events))
    whole, short = Stream(), Stream()
    for stream, part in ((whole, events), (short, events[:cut])):
        for one in part:
            stream.feed(one)
    assert short.refits
    assert whole.messages[: len(short.messages)] == short.messages


def test_an_event_dated_ahead_is_not_seen_before_its_day():
    streams = [Stream(), Stream()]
    for stream in streams:
        stream.feed(*(Arrival(event(str(n), n + 0.5), at(n + 0.5)) for n in range(0, 9, 2)))
    streams[0].feed(Arrival(event("early", 9.2), at(8.9)))
    ahead, plain = (stream.feed(at(9.0)) + stream.feed(at(10.0)) for stream in streams)
    assert of_kind(ahead, "daily")[0] == of_kind(plain, "daily")[0]
    assert of_kind(ahead, "daily")[1]["p_event"] > of_kind(plain, "daily")[1]["p_event"]
    assert of_kind(ahead, "update")[0]["p_event"] == of_kind(ahead, "daily")[1]["p_event"]


def test_batches_change_nothing_but_the_number_of_updates():
    events, one_by_one, at_once = city(120), Stream(), Stream()
    for one in events:
        one_by_one.feed(one)
    at_once.feed(*events)
    assert all(message in one_by_one.messages for message in at_once.messages)
    for kind in ("daily", "attribution"):
        assert of_kind(one_by_one.messages, kind) == of_kind(at_once.messages, kind)


def test_days_close_in_the_regions_zone_and_missed_ones_are_caught_up_once():
    stream = Stream(timezone="America/New_York", timezones={"B": "Asia/Tokyo"})
    stream.feed(event("1", "2015-03-06T23:30:00"), event("1", "2015-03-07T04:30:00Z", region="B"))
    messages = stream.feed(at(68.2)) + stream.feed(at(68.2)) + stream.feed(at(60))
    assert [(m["subject"], m["data"]["day"], m["time"]) for m in messages] == [
        ("A", "2015-03-07", "2015-03-07T05:00:00Z"),
        ("B", "2015-03-08", "2015-03-07T15:00:00Z"),
        ("A", "2015-03-08", "2015-03-08T05:00:00Z"),
        ("B", "2015-03-09", "2015-03-08T15:00:00Z"),
        ("A", "2015-03-09", "2015-03-09T04:00:00Z"),
        ("B", "2015-03-10", "2015-03-09T15:00:00Z"),
        ("A", "2015-03-10", "2015-03-10T04:00:00Z"),
    ]
    with pytest.raises(UserError, match="America/New_York"):
        Stream(stream.engine.state, timezone="UTC")


def test_a_late_event_brings_an_update_and_rewrites_no_daily_forecast():
    stream = Stream()
    stream.feed(event("1", 0), at(5.5))
    (message,) = stream.feed(event("late", 3, sides=("a", "b")))[-1:]
    assert (message["data"]["kind"], message["data"]["day"]) == ("update", "2015-01-07")
    (daily,) = of_kind(stream.feed(at(6)), "daily")
    assert daily["survival"] == message["data"]["survival"]


def test_each_record_has_its_outcome():
    stream, first = Stream(), event("1", 0, deaths=1)
    revised = changed(first, revision=1, deaths=2)
    stream.feed(first, first, revised, first, changed(revised, deaths=0), changed(revised, retracted=True), revised)
    assert sorted(stream.outcomes) == sorted(
        ["accepted", "repeated", "revised", "superseded", "conflicting", "retracted", "superseded"]
    )
    assert stream.engine.state.regions["A"].header.events == 0
    assert not stream.feed(at(3))


@pytest.mark.parametrize("counted", [False, True])
def test_discovered_events_drive_forecasts_only_if_configured_to(counted):
    plain, patrolled = Stream(count_discovered=counted), Stream(count_discovered=counted)
    plain.feed(event("1", 0), at(4))
    patrolled.feed(event("1", 0), event("2", 2, origin="discovered"), at(4))
    assert (of_kind(plain.messages, "daily") != of_kind(patrolled.messages, "daily")) == counted
    assert patrolled.engine.state.regions["A"].header.events == 2


def test_a_region_with_two_events_ever_is_not_called_silent():
    stream = Stream()
    stream.feed(event("1", 0), event("2", 10), at(700))
    assert {daily["status"] for daily in of_kind(stream.messages, "daily")} == {"warming_up"}


def test_status_goes_from_warming_up_to_ok_to_stale_and_back():
    stream = Stream()
    stream.feed(*(event(str(n), 2 * n) for n in range(100)), event("after a silence", 260), at(261))
    statuses = [daily["status"] for daily in of_kind(stream.messages, "daily")]
    assert [one for n, one in enumerate(statuses) if n == 0 or one != statuses[n - 1]] == [
        "warming_up",
        "ok",
        "stale_feed",
        "ok",
    ]
    assert of_kind(stream.messages, "daily")[0]["parameter_version"] == 0


@pytest.mark.parametrize(
    ("model", "count_model"),
    few([("multiscale", "auto"), ("SE6", "Cse"), ("multiscale", "Cz"), ("BL2", "Csi"), ("se1", "TNB")], 2),
)
def test_forecasts_are_coherent(model, count_model):
    stream = Stream(model=model, count_model=count_model)
    stream.feed(*(changed(one, count=1 + int(one.id[-1]) ** 2) for one in city(200)))
    forecasts = of_kind(stream.messages, "daily")
    for forecast in forecasts:
        p, survival, sizes = forecast["p_event"], forecast["survival"], forecast["counts"]
        assert len(survival) == 30
        assert survival == sorted(survival, reverse=True)
        assert 1 - p == pytest.approx(survival[0]) == math.exp(-forecast["baseline"] - forecast["excitation"])
        assert min(forecast["baseline"], forecast["excitation"]) >= 0
        assert 1 - p == pytest.approx(math.exp(-math.prod(forecast["drivers"].values())))
        assert p == pytest.approx(forecast["relative_risk"] * forecast["p_normal"])
        assert (forecast["expected_days_to_next"] or math.inf) >= 1 + sum(survival) - 1e-9
        assert all(0 <= one["low"] <= one["high"] for one in forecast["expected_counts"].values())
        assert sum(sizes["probabilities"]) + sizes["p_more"] == pytest.approx(1)
        for level, y in sizes["quantiles"].items():
            if y <= 10:
                assert sum(sizes["probabilities"][:y]) < float(level) <= sum(sizes["probabilities"][: y + 1])
    assert {result.outcome for name, result in stream.refits if name == "forecast"} == {"ok"}
    if count_model == "Cz":
        assert {forecast["counts"]["mean"] is None for forecast in forecasts} == {True, False}


def test_a_refit_takes_effect_a_day_after_its_evidence_ends_however_long_it_takes():
    waiting = []

    def slowly(job):
        waiting.append((Future(), job))
        return waiting[-1][0]

    prompt, slow = Stream(), Stream(submit=slowly)
    events = [Arrival(event(str(n), n)) for n in range(0, 30, 3)]
    prompt.feed(*events)
    for refit in slow.engine.run(events):
        future, job = waiting.pop()
        assert refit is future
        future.set_result(run_job(job))
    slow.feed()
    assert slow.messages == prompt.messages
    versions = [daily["parameter_version"] for daily in of_kind(slow.messages, "daily")]
    assert versions.index(1) + 1 == 8
    assert versions == sorted(versions)


def test_a_failed_refit_keeps_the_last_good_parameters():
    def breaking(job):
        return run_here(Job(job.model, b"{}") if stream.refits else job)

    stream = Stream(submit=breaking)
    for n in range(0, 60, 3):
        stream.feed(event(str(n), n))
    assert [result.outcome for _, result in stream.refits][:3] == ["ok", "failed", "failed"]
    assert all(bool(result.cause) == (result.outcome == "failed") for _, result in stream.refits)
    dailies = of_kind(stream.messages, "daily")
    assert dailies[-1]["parameter_version"] == 1
    assert stream.model("A", "forecast").parameters == msgspec.json.decode(
        stream.refits[0][1].parameters, type=Parameters
    )


def test_dates_before_1970_work():
    stream = Stream()
    stream.feed(*(event(str(n), f"1969-12-{n:02}", sides=("a", "b")) for n in range(1, 31, 2)), 86_400.0)
    days = [date.fromisoformat(daily["day"]).toordinal() for daily in of_kind(stream.messages, "daily")]
    assert days == list(range(date(1969, 12, 2).toordinal(), date(1970, 1, 3).toordinal()))
    assert {model for model, result in stream.refits if result.outcome != "failed"} == {"forecast", "attribution"}


def test_past_its_limit_a_region_drops_its_oldest_days_and_refuses_them_after():
    stream, events = Stream(max_events=100), city(700)
    events = [one for one in events if one.region == "Docklands"]
    stream.feed(*events)
    region = stream.engine.state.regions["Docklands"]
    assert 80 < region.header.events == len(region.incidents) <= 100
    assert set(region.incidents) == {one.id for one in events[-region.header.events :]}
    assert {key.rpartition(":")[2] for key in region.model_state if ":case:" in key} <= set(region.incidents)
    assert not stream.feed(events[0])
    assert [one.reason for one in stream.refusals] == ["expired"]


def test_retention_by_age():
    stream = Stream(retention_days=400)
    stream.feed(*(event(str(n), n) for n in range(0, 600, 5)))
    assert 400 / 5 <= stream.engine.state.regions["A"].header.events <= 430 / 5 + 1


def test_too_many_regions_are_refused_and_a_rivalry_too_many_counts_without_its_sides():
    stream, extra = Stream(max_regions=2, max_rivalries=1), event("2", 0, sides=("a", "c"))
    stream.feed(*(event("1", 0, region=name, sides=("a", "b")) for name in "ABC"), extra, extra)
    assert [one.cause.split()[-2] for one in stream.refusals] == ["max_regions,"]
    assert {name: region.header.events for name, region in stream.engine.state.regions.items()} == {"A": 2, "B": 1}
    assert [(one["kind"], one["event_ids"]) for one in of_kind(stream.messages, "notice")] == [("sides_dropped", ["2"])]
    assert list(stream.model("A", "attribution").timelines) == [("a", "b")]
    assert stream.model("A", "forecast").counts[START.toordinal()] == 2


@pytest.mark.parametrize("crowded", [0, 5, 9])
def test_max_events_never_empties_a_region(crowded):
    stream, sizes = Stream(max_events=100), []
    for day in range(10):
        for n in range(130 if day == crowded else 8):
            stream.feed(event(f"{day} {n}", day + n / 200))
            sizes.append(stream.engine.state.regions["A"].header.events)
    assert 50 <= min(sizes[sizes.index(100) :]) <= max(sizes) < 200
    assert [one.reason for one in stream.refusals] == ["limit"] * 30


def test_days_whose_events_have_expired_are_not_scored_as_quiet():
    events, stream, unlimited = steady(500, 0.8), Stream(max_events=100), Stream()
    for one in (stream, unlimited):
        one.feed(*events, at(500))
    dailies, header = of_kind(stream.messages, "daily"), stream.engine.state.regions["A"].header
    assert dailies[-1]["skill"]["days"] == header.day - header.kept_from < 135
    ours, theirs = ([one["p_event"] for one in of_kind(run.messages, "daily")[-120:]] for run in (stream, unlimited))
    assert sum(ours) == pytest.approx(sum(theirs), rel=0.05)
