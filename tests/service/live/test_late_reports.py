"""Forecasts from what is known at the time."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest
from aftershock.service.analysis.backtests.forecasts import moving_average
from aftershock.service.engine import Arrival
from aftershock.service.errors import UserError
from aftershock.service.files.delay import Delay
from aftershock.state.incident import Incident
from needs import few, slow
from streams import Stream, aftershock, at, changed, day, event, json_lines, of_kind, steady, write_events

WEEKLY = Delay.parse("tue:fri")


def delivered(events, delay):
    """On the wall clock, with nothing but the time of arrival to say how late they are."""
    rng = random.Random(1)
    for_one = {
        "none": lambda time: time,
        "weekly": lambda time: WEEKLY.reported(time, UTC).timestamp(),
        "random": lambda time: time + rng.expovariate(1 / 3) * 86_400,
    }[delay]
    return sorted((Arrival(one, for_one(one.instant(UTC))) for one in events), key=lambda one: one.received)


def silences(stream):
    return [
        one for one in of_kind(stream.messages, "alert") if (one["rule"], one["state"]) == ("feed_silent", "firing")
    ]


@pytest.mark.parametrize("model", few(["multiscale", "SE1"]))
@pytest.mark.parametrize("delay", ["weekly", "random"])
def test_a_delay_is_learnt_from_arrivals_and_neither_lowers_the_forecast_nor_raises_an_alarm(delay, model):
    events, stream, prompt = steady(500, 0.8), Stream(model=model), Stream(model=model)
    stream.feed(*delivered(events, delay))
    prompt.feed(*delivered(events, "none"))
    late, on_time = (of_kind(one.messages, "daily")[-200:-20] for one in (stream, prompt))
    assert np.mean([one["p_event"] for one in late]) == pytest.approx(
        np.mean([one["p_event"] for one in on_time]), abs=0.025
    )
    assert {one["status"] for one in late} == {"ok"}
    assert not silences(stream)
    assert abs(late[-1]["skill"]["gain"]) < 10
    assert not any(one["completeness"] for one in on_time)
    happened = {one.time[:10] for one in events}
    rows = [
        (row["reported"], row["estimated"], row["day"] in happened) for one in late for row in one["completeness"][-5:]
    ]
    reported, estimated, true = np.mean(rows, axis=0)
    assert reported < 0.7 * true
    assert estimated == pytest.approx(true, rel=0.07)


@pytest.mark.parametrize("delay", ["none", "weekly", "random"])
def test_a_real_outage_still_raises_one_alert(delay):
    stream = Stream()
    stream.feed(*(one for one in delivered(steady(400, 0.8), delay) if one.received < at(370)), at(395))
    assert len(silences(stream)) == 1


def test_a_day_is_scored_once_its_reports_are_in_and_its_forecast_never_changes():
    stream, scored = Stream(), []
    arrivals = delivered(steady(200, 0.8), "weekly")
    stream.feed(*(one for one in arrivals if one.received < at(150)), at(150))
    for number in range(151, 172):
        said = stream.feed(*(one for one in arrivals if at(number - 1) <= one.received < at(number)), at(number))
        (daily,) = of_kind(said, "daily")
        scored.append(daily["skill"]["days"])
    assert sorted(np.diff(scored).tolist()) == [0] * 17 + [7] * 3
    assert len({one["day"] for one in of_kind(stream.messages, "daily")}) == len(of_kind(stream.messages, "daily"))


def test_a_monthly_release_raises_no_alarm_while_it_arrives():
    stream = Stream()
    stream.feed(*(Arrival(one, at(30 * (int(one.id[1:]) // 30 + 1) + 10.5)) for one in steady(450, 0.9)))
    assert [one for one in silences(stream) if one["fired"] > str(day(150))] == []
    assert len([one for one in of_kind(stream.feed(at(500)), "alert") if one["rule"] == "feed_silent"]) == 1


def test_history_and_repeats_teach_no_delay():
    stream = Stream()
    stream.feed(Arrival(event("now", 100.4), at(100.5)), *(Arrival(one, at(100.6)) for one in steady(100)))
    stream.feed(*(Arrival(one, at(105)) for one in (event("now", 100.4, revision=1), *steady(100))), at(106))
    incidents = dict(stream.engine.state.regions["A"].incidents.items(Incident))
    assert {key: one.reported for key, one in incidents.items() if one.reported} == {"now": at(100.5)}
    assert not of_kind(stream.messages, "daily")[-1]["completeness"]


@slow
def test_replay_sees_only_what_was_reported_before_the_day_began(tmp_path):
    told = [changed(one, reported=str(day(int(one.id[1:]) + 3))) for one in steady(120)]
    cut = [one for one in told if one.reported < str(day(100))]
    whole, part = (
        of_kind(
            json_lines(aftershock("replay", write_events(tmp_path / "a", events), "--until", day(119)).stdout), "daily"
        )
        for events in (told, cut)
    )
    assert [one for one in whole if one["day"] <= str(day(100))] == [one for one in part if one["day"] <= str(day(100))]
    assert [row["share"] < 0.1 for row in whole[-1]["completeness"]] == [True] * 3
    (tmp_path / "a.csv").write_text(
        "\n".join(["id,time,region,seen", *(f"{e.id},{e.time},A,{e.reported}" for e in told)])
    )
    scores = [
        json.loads(aftershock("backtest", tmp_path / "a.csv", "--test-from", day(60), "--json", *flags).stdout)["gain"]
        for flags in ((), ("--map", "reported=seen"), ("--delay", "3d"))
    ]
    assert scores[0] != scores[1] == scores[2]


def test_the_moving_average_is_as_late_as_the_model():
    happened, told = np.array([1.0, 0, 1, 1, 0, 0, 0, 0]), np.array([0, 1, 5, 3, 4, 5, 6, 7])
    found, without = moving_average(happened, told), moving_average(np.array([1.0, 0, 0, 1, 0, 0, 0, 0]))
    assert found == pytest.approx([*without[:6], *moving_average(happened)[6:]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2d", "05-05T23:00"),
        ("1.5", "05-05T11:00"),
        ("36 h", "05-05T11:00"),
        ("Tue", "05-07T12:00"),
        ("tue:fri", "05-07T12:00"),
        ("tuesday:thu", "05-14T12:00"),
        ("fri", "05-10T12:00"),
    ],
)
def test_a_stated_delay(text, expected):
    friday_night = datetime(2024, 5, 3, 23, tzinfo=UTC).timestamp()
    assert Delay.parse(text).reported(friday_night, UTC).isoformat()[5:16] == expected


@pytest.mark.parametrize("text", ["", "soon", "t", "-1", "tue:fri:sat", "1e9", "99999d"])
def test_a_delay_that_cannot_be_read_is_refused(text):
    with pytest.raises(UserError, match="--delay takes"):
        Delay.parse(text)
