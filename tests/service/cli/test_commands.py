"""The commands that need no server, run as a user runs them."""

import json
import os
import pty
import random
import subprocess

import pytest
from aftershock.service.servers import embedded
from needs import few, slow
from streams import COMMAND, aftershock, changed, city, event, json_lines, of_kind, write_events


def test_replay_forecasts_from_the_day_after_the_first_event_to_the_day_after_the_last(tmp_path):
    path = write_events(tmp_path / "a.jsonl", [event("2", 3.5), event("1", 0.5), event("3", 2.5, region="B")])

    def days(*flags):
        return [
            (one["region"], one["day"][-1])
            for one in of_kind(json_lines(aftershock("replay", path, *flags).stdout), "daily")
        ]

    assert days() == [("A", "2"), ("A", "3"), ("A", "4"), ("B", "4"), ("A", "5"), ("B", "5")]
    assert days("--region", "B", "--until", "2015-01-05") == [("B", "4"), ("B", "5"), ("B", "6")]


@slow
def test_a_cut_or_untidy_file_changes_no_daily_forecast(tmp_path):
    events = city(200)

    def dailies(events, *flags):
        return of_kind(json_lines(aftershock("replay", write_events(tmp_path / "a", events), *flags).stdout), "daily")

    whole = dailies(events)
    cut = [one for one in events if one.time < "2015-05"]
    assert dailies(cut) == dailies(events, "--until", cut[-1].time[:10]) == whole[: len(dailies(cut))]
    false = event("false", -9, region="Docklands")
    untidy = [changed(one, revision=1) for one in events] + [changed(one, time="2015-02-02") for one in events[::3]]
    untidy += [*untidy[:50], false, changed(false, retracted=True)]
    random.Random(1).shuffle(untidy)
    assert dailies(untidy) == whole


def test_on_a_terminal_replay_shows_progress_and_a_summary_with_names_as_text(tmp_path):
    path = write_events(tmp_path / "a.jsonl", [event("1", 0, region="[red]x\x1b[2J")])
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([*COMMAND, "replay", path], stdout=theirs, stderr=theirs, env=environment) as process:
        process.wait(60)
    shown = os.read(ours, 100_000).decode()
    assert all(text in shown for text in ("Replaying", "Forecasts", "[red]x\\x1b[2J", "warming_up"))
    assert "specversion" not in shown


def test_se1_and_zeta_on_indonesia_have_the_reference_values(data):
    window = data / "indonesia_daily.csv", "--from", "1994-01-01", "--until", "2000-12-31", "--json"
    hurdle, counts = (json.loads(aftershock("fit", model, *window).stdout) for model in ("hurdle", "counts"))
    assert hurdle["params"] == pytest.approx({"beta0": -4.588, "alpha": 0.954, "mu": 41.3, "r": 0.451}, abs=0.002)
    assert (hurdle["loglik"], hurdle["converged"], hurdle["events"]) == (pytest.approx(-541.874, abs=5e-4), True, 290)
    assert counts["params"]["s"] == pytest.approx(2.7845, abs=5e-5)


@slow
def test_fit_says_when_it_pools_regions(tmp_path):
    path = write_events(tmp_path / "a.jsonl", city(1500))
    pooled, one = (
        aftershock("fit", "hawkes", path, "--json"),
        aftershock("fit", "hawkes", path, "--json", "--region", "Riverside"),
    )
    assert ("pooled" in pooled.stderr, json.loads(pooled.stdout)["pooled"]) == (True, True)
    report = json.loads(one.stdout)
    assert ("pooled" in one.stderr, report["pooled"], len(report["rivalries"])) == (False, False, 2)
    assert report["params"]["alpha"] == pytest.approx(0.6, abs=0.2)
    assert "Millrace v Weir" in aftershock("fit", "hawkes", path).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    few(
        [
            (["events", "missing.csv"], "cannot read missing.csv"),
            (["events", "one.csv", "--from", "yesterday"], "--from takes a day"),
            (["events", "one.csv", "--timezone", "Mars"], "unknown time zone"),
            (["events", "one.csv", "--regoin", "A"], "--region"),
            (["fit", "hawkes", "one.csv"], "two or more"),
            (["fit", "hurdle", "one.csv", "--from", "2020-01-01"], "no events to work on"),
            (["fit", "hurdle", "one.csv", "--model", "SE9"], "no model 'SE9'"),
            (["replay", "years.tsv"], "only the year"),
            (["status"], "no state in"),
            (["status", "--redis", "redis://:hunter2@127.0.0.1:{closed}"], "cannot read Redis at redis://127.0.0.1"),
        ],
        3,
    ),
)
def test_a_mistake_gets_a_sentence_and_no_output(tmp_path, arguments, cause):
    (tmp_path / "one.csv").write_text("date\n2019-01-01\n")
    (tmp_path / "years.tsv").write_text("record\tYYYY\tdeaths\tweapon\n1\t1990\t2\t2\n")
    done = aftershock(*(one.format(closed=embedded.free_port()) for one in arguments), check=False, cwd=tmp_path)
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert cause in done.stderr
    assert "hunter2" not in done.stderr
