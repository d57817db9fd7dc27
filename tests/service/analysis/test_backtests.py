"""The backtest, the live track record, and the live cluster test."""

import json
import math
from datetime import date

import msgspec
import numpy as np
import pytest
from aftershock.service import notebook
from aftershock.service.analysis.backtests import runs
from aftershock.service.analysis.backtests.forecasts import Backtest
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.settings import Settings
from needs import slow
from streams import Stream, aftershock, at, city, event, json_lines, of_kind, write_events


def gain_by_hand(dailies, event_days, first_scored, last_scored):
    total, start = 0.0, min(event_days)
    for daily in dailies:
        if first_scored <= (day := date.fromisoformat(daily["day"]).toordinal()) <= last_scored:
            constant = (sum(one < day for one in event_days) + 0.5) / (day - start + 1)
            total += math.log(
                daily["p_event"] / constant if day in event_days else (1 - daily["p_event"]) / (1 - constant)
            )
    return total


def backtest(path, year, **options):
    settings = Settings(disable=("attribution", "clustering", "hotspots", "tail", "alerts"))
    file = read_events(path, ReadOptions(**options), settings, print)
    return Backtest(file, settings, date(year, 1, 1), lambda replay, _: replay).report(0)


@slow
def test_the_backtest_scores_what_replay_publishes(tmp_path):
    events = [one for one in city(900) if one.region == "Old Town"]
    path = write_events(tmp_path / "a.jsonl", events)
    scores = json.loads(aftershock("backtest", path, "--test-from", "2016-01-01", "--json").stdout)
    days = {date.fromisoformat(one.time[:10]).toordinal() for one in events}
    for model, gain in (("multiscale", scores["gain"]), ("SE1", scores["baselines"]["SE1"]["gain"])):
        dailies = of_kind(json_lines(aftershock("replay", path, "--model", model).stdout), "daily")
        assert gain == pytest.approx(gain_by_hand(dailies, days, date(2016, 1, 1).toordinal(), max(days)))
    assert scores["regions"]["Old Town"]["gain"] == scores["gain"]
    low, high = scores["baselines"]["constant"]["our_lead_ci"]
    assert low < scores["gain"] < high
    assert scores["alerts"]["clustering"]["fired"] > 0
    assert scores["alerts"]["feed_silent"] == scores["alerts"]["feed_silent"] | {"fired": 0, "followed": None}
    assert min(scores["coverage"].values()) > 0.8
    assert sum(one["n"] for one in scores["calibration"]) == scores["days"]


@slow
@pytest.mark.parametrize("territory", [None, "T"])
def test_a_rehearsed_backtest_in_several_processes_has_the_forecasts_of_a_whole_replay(territory, monkeypatch):
    monkeypatch.setattr(runs, "_WORTH_A_PROCESS_DAYS", 0)
    events = [one for one in city(700) if one.region in ("Old Town", "Northfield")]
    file = notebook.read(msgspec.to_builtins(events), territory=territory, timezone="UTC", delay="2d")
    settings, first = Settings(disable=("attribution", "hotspots", "tail")), date(2016, 10, 1)
    test = Backtest(file, settings, first, lambda steps, _: steps, parallel=True)
    dailies = [
        one for one in of_kind(notebook.replay(file, disable=settings.disable), "daily") if one["day"] >= str(first)
    ]
    for name, region in test.regions.items():
        own = [one for one in dailies if one["region"] == name][: len(region.forecasts)]
        assert list(region.chances["model"]) == [one["p_event"] for one in own]
        weeks = [one["expected_counts"]["7"]["mean"] for one in own]
        assert [one.totals[0][0] for one in region.forecasts] == pytest.approx(weeks, rel=1e-3)
    if territory:
        monkeypatch.setattr(runs, "_SPAN_DAYS", 25)
        monkeypatch.setattr(runs, "_SPAN_REGION_DAYS", 1)
        assert len(runs._spans(test.first, file.last, 2)) > 1
        whole, in_spans = test.report(0), Backtest(file, settings, first, lambda steps, _: steps).report(0)
        assert (in_spans["days"], in_spans["gain"]) == (whole["days"], pytest.approx(whole["gain"]))
        assert in_spans["alerts"]["clustering"]["fired"] == whole["alerts"]["clustering"]["fired"] > 0


def test_nypd(data):
    scores = backtest(data / "nypd_shootings.csv", 2016)
    assert scores["baselines"]["moving_average"]["gain"] == pytest.approx(188.5, abs=0.05)
    assert scores["gain"] >= 257
    assert scores["baselines"]["SE1"]["our_lead_ci"][0] > 0


def test_on_indonesia_the_default_beats_se1_and_the_moving_average(data):
    scores = backtest(data / "indonesia_daily.csv", 2001, last=date(2007, 12, 31))
    assert min(one["our_lead"] for one in scores["baselines"].values()) > 0


def test_the_live_gain_is_of_the_published_forecasts_and_follows_late_events():
    stream = Stream()
    stream.feed(*(event(str(n), 4 * n) for n in range(120)), at(480))
    stream.feed(event("late", 470), event("100", 400, revision=1, retracted=True), at(481))
    dailies, first = of_kind(stream.messages, "daily"), date(2015, 1, 1).toordinal()
    then, now = {4 * n for n in range(120)}, {4 * n for n in range(120) if n != 100} | {470}
    gain = 0.0
    for day in range(481 - 365, 481):
        p, constant = dailies[day - 1]["p_event"], (sum(one < day for one in then) + 0.5) / (day + 1)
        gain += math.log(p / constant if day in now else (1 - p) / (1 - constant))
    assert date.fromisoformat(dailies[-1]["day"]).toordinal() == first + 481
    assert dailies[-1]["skill"] == {"days": 365, "gain": pytest.approx(gain), "beats_constant_rate": gain > 0}
    assert dailies[30]["skill"]["beats_constant_rate"] is None
    readings = {gauge.name: value for gauge, _, value in stream.model("A", "forecast").readings()}
    assert (readings["gain"], readings["scored_forecasts"]) == (pytest.approx(gain), 365)


def test_another_model_in_the_settings_takes_over_at_the_next_refit():
    stream = Stream()
    stream.feed(*(event(str(n), 2 * n) for n in range(50)))
    after = Stream(stream.engine.state, model="SE1").feed(at(102))
    assert [daily["model"] for daily in of_kind(after, "daily")][-2:] == ["SE1", "SE1"]


def test_the_live_cluster_test_flags_bursts_and_not_a_season():
    rng, day = np.random.default_rng(1), np.arange(1500)
    seasonal = rng.poisson(0.5 * np.exp(0.8 * np.sin(2 * np.pi * day / 365.25)))
    stream = Stream(refit_days=0)
    stream.feed(*(event(str(n), n, count=int(count)) for n, count in enumerate(seasonal) if count))
    calm = of_kind(stream.messages, "clustering")
    assert len(calm) > 190
    assert np.mean([one["clustered"] for one in calm]) < 0.03
    assert (
        date.fromisoformat(calm[-1]["window"]["until"]) - date.fromisoformat(calm[-1]["window"]["from"])
    ).days == 363
    stream = Stream(refit_days=0)
    stream.feed(*(one for one in city(800) if one.region == "Docklands"))
    assert np.mean([one["clustered"] for one in of_kind(stream.messages, "clustering")[-50:]]) > 0.5


def test_cluster_test_names_every_test(data):
    report = json.loads(aftershock("cluster-test", data / "iraq_daily.csv", "--json", "--permutations", 199).stdout)
    assert report["p_value"] == report["tests"]["multiscale"]["p_value"] == 0.005
    assert {"seasonal", "switch_asymptotic", "switch_permutation", "switch_grid", "scan", "goodness_of_fit"} < set(
        report["tests"]
    )


@slow
def test_fit_takes_a_covariate_that_holds_between_rows(tmp_path):
    rng = np.random.default_rng(2)
    path = write_events(
        tmp_path / "a", [event(str(n), n) for n in range(4000) if rng.random() < (0.4 if n >= 1826 else 0.1)]
    )
    (truce := tmp_path / "truce.csv").write_text("date,truce\n2010-01-01,1\n2020-01-01,0\n")
    report = json.loads(aftershock("fit", "hurdle", path, "--model", "all", "--covariates", truce, "--json").stdout)
    assert [one["model"] for one in report["table"]] == [f"{kind}{n}" for kind in ("BL", "SE") for n in range(1, 7)]
    assert report["table"][0]["params"]["effect:truce"] == pytest.approx(
        math.log(math.log(0.9) / math.log(0.6)), abs=0.25
    )


def test_a_region_that_is_not_beating_the_constant_rate_says_so():
    stream = Stream(refit_days=0)  # The prior expects bursts, and these events are evenly spaced.
    stream.feed(*(event(str(n), 5 * n) for n in range(60)))
    assert of_kind(stream.messages, "daily")[-1]["skill"]["beats_constant_rate"] is False
