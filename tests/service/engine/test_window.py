"""What was observed: strays, gaps, histories and retired regions."""

import itertools
import json

import pytest
from aftershock.service.contract.controls import Erase, Gap, HistoryBegins, HistoryEnds, Observation, Retire
from aftershock.service.engine import Arrival
from needs import slow
from streams import CASES, Stream, aftershock, at, changed, day, event, json_lines, of_kind, steady, write_events

STRAY = event("typo", "1995-03-14")


def dailies(stream):
    return of_kind(stream.messages, "daily")


def numbers(daily):
    return daily["day"], daily["survival"], daily["relative_risk"]


def live(records, time):
    return [Arrival(one, time) for one in records]


def marked(events, until, region="A"):
    first = day(int(events[0].id[1:]))
    return [HistoryBegins(region=region, first=first, until=day(until)), *events, HistoryEnds(region=region)]


@slow
def test_a_mistyped_year_in_a_file_changes_nothing_and_is_named(tmp_path):
    rows = (CASES / "stray_year.csv").read_text().splitlines()
    (tmp_path / "clean.csv").write_text("\n".join(rows[:-1]))
    (tmp_path / "ahead.csv").write_text("\n".join([*rows, "46,2025-03-14"]))
    clean = of_kind(json_lines(aftershock("replay", tmp_path / "clean.csv").stdout), "daily")
    assert (len(clean), round(clean[-1]["relative_risk"], 2)) == (147, 0.99)
    for path, named in ((CASES / "stray_year.csv", "45 of 2003-03-14"), (tmp_path / "ahead.csv", "46 of 2025-03-14")):
        done = aftershock("replay", path)
        assert of_kind(json_lines(done.stdout), "daily") == clean
        assert named in done.stderr
    assert len(json_lines(aftershock("events", CASES / "stray_year.csv").stdout)) == 46
    fits = [
        aftershock("fit", "hurdle", path, "--json").stdout for path in (tmp_path / "clean.csv", tmp_path / "ahead.csv")
    ]
    assert fits[0] == fits[1]


@slow
def test_a_regions_lone_early_event_counts_where_the_files_other_regions_had_events(tmp_path):
    events = [event("early", 10, "B"), *steady(700, 0.3), *steady(700, 0.3, 2, "B", first=500)]
    amid, alone = (
        aftershock("replay", write_events(tmp_path / "a", events), *flags) for flags in ((), ("--region", "B"))
    )
    assert "event early" not in amid.stderr and not of_kind(json_lines(amid.stdout), "notice")
    assert "event early" in alone.stderr


def test_a_region_that_loses_its_history_is_warming_up_at_once():
    stream = Stream()
    stream.feed(*steady(300), at(300))
    assert of_kind(stream.feed(Observation(region="A", first=day(290))), "update")[0]["status"] == "warming_up"


def test_from_says_that_the_days_before_the_first_event_were_observed():
    done = aftershock("replay", CASES / "stray_year.csv", "--from", "2022-01-01")
    told = of_kind(json_lines(done.stdout), "daily")
    assert len(told) == 147
    assert told[0]["p_event"] < 0.05 < told[-1]["p_event"]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("clock", ["wall", "events"])
def test_three_events_one_very_old_give_few_messages(order, clock):
    events = [event("old", "1815-01-01"), event("1", 0), event("2", 3)]
    stream, told = Stream(clock=clock), [events[number] for number in order]
    stream.feed(*(live(told, at(5)) if clock == "wall" else [*told, event("3", 5)]), at(6))
    first = 4 if clock == "events" and order == (2, 1, 0) else 1  # There, the event of day 0 is simply late.
    assert [one["day"] for one in dailies(stream)] == [str(day(n)) for n in range(first, 7)]
    assert len(stream.messages) < 20
    assert [one["event_ids"] for one in of_kind(stream.messages, "notice")] == [["old"]]


@pytest.mark.parametrize("position", [0, 1, 60])
@pytest.mark.parametrize("typo", ["1995-03-14", "2016-03-14", "2024-03-14"])
def test_a_mistyped_year_in_a_stream_on_the_events_clock_changes_no_forecast(position, typo):
    events, clean, rough = steady(150), Stream(clock="events"), Stream(clock="events")
    clean.feed(*events)
    rough.feed(*events[:position], event("typo", typo), *events[position:])
    assert list(map(numbers, dailies(rough))) == list(map(numbers, dailies(clean)))
    assert rough.engine.state.regions["A"].header.events == len(events) + 1


def test_a_stray_counts_once_its_date_is_corrected_or_the_start_is_declared():
    stream, right = Stream(refit_days=0), Stream(refit_days=0)
    stream.feed(*live([STRAY, *steady(100)], at(100.5)), at(101.5))
    header = stream.engine.state.regions["A"].header
    assert header.strays == 1
    stream.feed(Arrival(Observation(region="A", first=day(-8000)), at(101.6)))
    assert (header.strays, of_kind(stream.messages, "update")[-1]["p_normal"] < 0.25) == (0, True)
    stream.feed(Arrival(Observation(region="A", first=day(50)), at(101.6)))
    assert header.strays == 1 + len(steady(50))
    fixed = changed(STRAY, time=str(day(99)), revision=1)
    stream.feed(*live([Observation(region="A", first=None), fixed], at(101.7)), at(102), at(104))
    right.feed(*live([fixed, *steady(100)], at(100.5)), at(104))
    assert header.strays == 0
    assert numbers(dailies(stream)[-1]) == numbers(dailies(right)[-1])


@slow
def test_missing_days_in_a_file_are_not_quiet():
    path = CASES / "missing_days.csv"
    for model in ("multiscale", "SE1"):
        done = aftershock("replay", path, "--model", model)
        by_day = {one["day"]: one for one in of_kind(json_lines(done.stdout), "daily")}
        assert by_day["2022-02-04"]["p_event"] > by_day["2022-01-21"]["p_event"] - 0.07
        assert by_day["2022-02-15"]["skill"]["days"] == 44 - 14
        assert by_day["2022-01-30"]["status"] == "stale_feed"
        assert not of_kind(json_lines(done.stdout), "alert")
    assert "14 days have no count" in done.stderr
    test = json.loads(aftershock("cluster-test", path, "--json").stdout)
    assert (test["unobserved_days"], test["p_value"] > 0.01) == (14, True)
    scores = json.loads(aftershock("backtest", path, "--test-from", "2022-01-10", "--json").stdout)
    assert scores["days"] == scores["event_days"] == 36 - 14


@slow
def test_a_long_silence_in_a_file_is_pointed_out_and_can_be_declared(tmp_path):
    path = write_events(tmp_path / "a.jsonl", [*steady(200, 0.9), *steady(500, 0.9, first=300)])
    gap = aftershock("events", path).stderr.split("--gap ")[1].partition(".\n")[0]
    fits = [json.loads(aftershock("fit", "hawkes", path, "--json", *flags).stdout) for flags in ((), ("--gap", gap))]
    assert fits[0]["params"]["alpha"] > 0.5 > fits[1]["params"]["alpha"]
    assert "--gap" not in aftershock("events", path, "--gap", gap).stderr


def test_a_declared_outage_is_not_quiet_in_forecasts_fits_tests_or_the_track_record():
    events = [one for one in steady(500) if not 400 <= int(one.id[1:]) < 460]
    before, after = ([one for one in events if (int(one.id[1:]) < 400) == side] for side in (True, False))
    aware, unaware = Stream(), Stream()
    unaware.feed(*events, at(500))
    aware.feed(*before, at(415))
    assert [one["state"] for one in of_kind(aware.messages, "alert") if one["rule"] == "feed_silent"] == ["firing"]
    aware.feed(Gap(region="A", first=day(400)), at(460))
    assert {one["status"] for one in dailies(aware)[-40:]} == {"stale_feed"}
    aware.feed(Gap(region="A", first=day(460), undo=True), *after, at(500))
    silent = [one["sentence"] for one in of_kind(aware.messages, "alert") if one["rule"] == "feed_silent"]
    assert silent[1:] == ["An outage has been declared for A."]
    ours, theirs = ({one["day"]: one for one in dailies(stream)} for stream in (aware, unaware))
    assert ours[str(day(463))]["status"] == "ok"
    assert ours[str(day(463))]["p_event"] == pytest.approx(ours[str(day(400))]["p_normal"], abs=0.08)
    assert theirs[str(day(463))]["p_event"] < ours[str(day(463))]["p_event"] - 0.15
    assert ours[str(day(500))]["skill"]["days"] == 365 - 60
    assert not any(one["clustered"] for one in of_kind(aware.messages, "clustering")[-5:])
    assert all(one["clustered"] for one in of_kind(unaware.messages, "clustering")[-5:])
    assert aware.model("A", "forecast").parameters.days < 445
    assert aware.model("A", "forecast").events_within(365).m == pytest.approx(0.6 * 365, rel=0.1)


@pytest.mark.parametrize("marks", [True, False])
@pytest.mark.parametrize("pause", [10, 3600])
def test_a_history_in_two_parts_gives_the_forecast_of_the_whole(marks, pause):
    old, new, stream = steady(400), steady(800, first=400, seed=2), Stream()
    now = at(800.2)
    stream.feed(*live(marked(old, 399) if marks else old, now), now + pause)
    assert {one["status"] for one in dailies(stream)} == (set() if pause == 10 else {"stale_feed"})
    stream.feed(*live(marked(new, 799) if marks else new, now + pause), now + pause + 31)
    assert dailies(stream)[-1]["day"] == str(day(800))
    stream.feed(at(801))
    whole = Stream()
    whole.feed(*live(old + new, now), now + 31, at(801))
    if pause == 10:
        assert list(map(numbers, dailies(stream))) == list(map(numbers, dailies(whole)))
    assert min(one["p_event"] for one in dailies(stream)) > 0.35
    assert dailies(stream)[-1]["p_event"] == pytest.approx(dailies(whole)[-1]["p_event"], abs=0.07)
    assert (dailies(stream)[-1]["status"], abs(dailies(stream)[-1]["skill"]["gain"]) < 3) == ("ok", True)
    assert stream.engine.state.regions["A"].header.coverage.gaps == ()


def test_the_time_between_an_old_history_and_the_live_feed_is_not_quiet():
    stream = Stream()
    stream.feed(*live(steady(400), at(1500)), at(1501))
    for one in steady(1510, first=1501):
        stream.feed(Arrival(one, one.instant(None)))
    assert dailies(stream)[-1]["status"] == "ok"
    unbroken = Stream()
    unbroken.feed(*steady(1510))
    ours, theirs = (sum(one["p_event"] for one in dailies(run)[-7:]) / 7 for run in (stream, unbroken))
    assert ours == pytest.approx(theirs, abs=0.08)


def test_a_marked_history_is_waited_for_and_then_published_at_once():
    *most, last, end = marked(steady(100), 99)
    stream, now = Stream(), at(100.2)
    assert not of_kind(stream.feed(*live(most, now), now + 500), "daily")
    assert len(of_kind(stream.feed(*live([last, end], now + 500), now + 504), "daily")) == 31
    abandoned = Stream()
    assert len(of_kind(abandoned.feed(*live(most, now), now + 601), "daily")) == 31


def test_a_retired_region_falls_silent_keeps_its_events_and_can_come_back():
    stream = Stream(disable=("clustering",))
    stream.feed(*steady(100), at(130))
    assert [(one["rule"], one["state"]) for one in of_kind(stream.feed(Retire(region="A")), "alert")] == [
        ("feed_silent", "resolved")
    ]
    assert not stream.feed(event("late", 140), at(200))
    assert [one.reason for one in stream.refusals] == ["retired"]
    region = stream.engine.state.regions["A"]
    assert (region.header.events, "forecast:daily" in set(region.model_state)) == (len(steady(100)), False)
    (daily,) = of_kind(stream.feed(Retire(region="A", undo=True)), "daily")
    assert daily["day"] == str(day(200))
    assert region.header.coverage.gaps == ((day(130).toordinal(), day(200).toordinal()),)


def test_an_erased_region_is_gone_and_a_new_event_starts_it_anew():
    stream = Stream(disable=("clustering",))
    stream.feed(*steady(100), at(130))
    assert [one["state"] for one in of_kind(stream.feed(Erase(region="A"), at(140)), "alert")] == ["resolved"]
    assert (stream.engine.state.regions, stream.engine.state.erased) == ({}, {"A"})
    stream.feed(Gap(region="A", first=day(1)), event("A0", 140), at(141))
    assert [one.reason for one in stream.refusals] == ["unknown_region"]
    assert (stream.engine.state.regions["A"].header.events, dailies(stream)[-1]["parameter_version"]) == (1, 0)
