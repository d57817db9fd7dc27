"""Feeds as agencies have them, through the commands and a worker."""

import json
import os
import shutil
import subprocess
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from needs import on_apache_kafka, on_embedded_servers, slow
from servers import eventually
from streams import CASES, COMMAND, aftershock, city, event, json_lines, lasting, of_kind, steady, write_events


def incidents(deployment):
    """Those that stand in Redis, by region and id."""
    tables = {key.decode().partition(":incidents:")[2]: rows for key, rows in deployment.state().items()}
    stored = {(name, key.decode()): json.loads(row) for name in tables if name for key, row in tables[name].items()}
    return {key: one for key, one in stored.items() if not one.get("retracted")}


def replayed(*arguments):
    return {
        (one["region"], one["day"]): one
        for one in of_kind(json_lines(aftershock("replay", *arguments).stdout), "daily")
    }


def published(deployment):
    return {(one["region"], one["day"]): one for one in of_kind(deployment.messages(), "daily")}


@on_embedded_servers
@slow
def test_strays_gaps_and_regions_sent_apart_give_the_forecasts_of_replay(deploy, tmp_path):
    deployment = deploy(partitions=1)
    worker = deployment.start()
    foreign = steady(60, region="foreign")
    deployment.produce(event("old", "1815-01-01", "foreign"), *foreign)
    expected = replayed(write_events(tmp_path / "a", foreign))
    for name in ("stray_year", "missing_days"):
        deployment.run("send", CASES / f"{name}.csv", "--region", name)
        expected |= replayed(CASES / f"{name}.csv", "--region", name)
    deployment.wait_for()
    found = published(deployment)
    assert found == {key: expected[key] for key in found}
    assert len(found) == len(expected) - 3  # Each region's last waits for a later event.
    assert [one["event_ids"] for one in of_kind(deployment.messages(), "notice")] == [["old"], ["45"]]
    assert worker.metric("notices_total", kind="stray") == worker.metric("region_stray_events") == 2
    assert worker.api("regions/missing_days")["gaps"] == [{"from": "2022-01-21", "until": "2022-02-03"}]
    assert worker.api("regions/missing_days/track-record")["days"] == 43 - 14
    assert "stray_year: 1 event from before" in deployment.run("status").stderr


@pytest.mark.parametrize("order", [("monday", "friday"), ("friday", "monday")])
@slow
def test_the_later_export_wins(deploy, tmp_path, order):
    deployment = deploy(clock="wall")
    deployment.start()
    paths = {name: shutil.copy(CASES / f"export_{name}.csv", tmp_path) for name in order}
    said = [deployment.run("send", paths[name]).stdout for name in order]
    deployment.wait_for()
    found = incidents(deployment)
    assert set(found) == {("Harbour", "1"), ("Old Town", "2"), ("Harbour", "3"), ("Harbour", "4")}
    assert (found["Harbour", "1"]["deaths"], found["Harbour", "1"]["lat"]) == (7, 40.69)
    assert ("1 new, 1 corrected, 1 moved." if order[0] == "monday" else "1 new, 2 outdated.") in said[1]

    records = len(deployment.consume("events"))
    assert "retracted Harbour 3" in deployment.run("send", paths["friday"], "--complete", "--dry-run").stdout
    assert len(deployment.consume("events")) == records
    deployment.run("send", paths["friday"], "--complete")
    deployment.wait_for()
    assert deployment.counts() == {"Harbour": 2, "Old Town": 1}


@on_embedded_servers
@slow
def test_a_mass_retraction_needs_consent_also_when_a_file_is_followed(deploy, tmp_path):
    deployment, events, log = deploy(), steady(40, 1), tmp_path / "follow.log"
    deployment.start()
    path = write_events(tmp_path / "export", events[:30])

    def replace(content, words):
        os.replace(content, path)
        eventually(lambda: words in log.read_text(), what=log.read_text)

    command = [*COMMAND, "send", path, "--follow", "--complete"]
    with (
        log.open("w") as out,
        subprocess.Popen(command, env=deployment.environment(), stdout=out, stderr=out) as sender,
    ):
        try:
            eventually(lambda: "30 new" in log.read_text(), what=log.read_text)
            (tmp_path / "next").write_text("<html>Service unavailable</html>")
            replace(tmp_path / "next", "Waiting for the next version")
            replace(write_events(tmp_path / "next", events[:5] + events[6:]), "Sent 11 events")
            replace(write_events(tmp_path / "next", events[:3] + events[-3:]), "None is retracted")
        finally:
            sender.terminate()
    assert sender.returncode == 0
    refused = deployment.run("send", path, "--complete", check=False, stdin=subprocess.DEVNULL)
    assert (refused.returncode, "33 events that were sent before" in refused.stderr) == (1, True)
    deployment.wait_for()
    assert deployment.counts() == {"A": 39}
    deployment.run("send", path, "--complete", "--yes")
    deployment.wait_for()
    assert deployment.counts() == {"A": 6}


@on_apache_kafka
def test_two_files_sent_ten_seconds_apart_are_one_history_and_a_rebuild_agrees(deploy, tmp_path):
    deployment, now = deploy(clock="wall", timezone=f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"), datetime.now(UTC)
    worker = deployment.start().wait_ready()
    ages = [*np.sort(np.random.default_rng(1).uniform(1, 800, 732))[::-1], 0.001]  # An event on 60% of days.
    events = [event(str(n), (now - timedelta(age)).isoformat()) for n, age in enumerate(ages)]
    deployment.run("send", write_events(tmp_path / "old", events[:366]))
    time.sleep(10)
    deployment.run("send", write_events(tmp_path / "new", events[366:]))
    eventually(lambda: len(published(deployment)) >= 31, what=worker.log)
    deployment.wait_for()
    *earlier, today = published(deployment).values()
    assert (today["status"], today["p_event"]) == ("ok", pytest.approx(0.6, abs=0.1))
    assert abs(today["skill"]["gain"]) < 3
    assert min(one["p_event"] for one in earlier) > 0.4

    state, messages = deployment.state(), lasting(deployment.messages())
    deployment.wipe()
    eventually(lambda: deployment.state() == state, what=worker.log)
    assert lasting(deployment.messages()) == messages


@on_apache_kafka
def test_an_operator_declares_retires_and_erases_and_a_rebuild_repeats_it(deploy):
    deployment = deploy(partitions=1)
    worker = deployment.start()
    events = sorted(steady(130) + steady(100, region="Typo") + steady(100, region="Gone"), key=lambda one: one.time)
    deployment.produce(*events)
    deployment.wait_for()
    assert {one["region"] for one in worker.api("alerts")["items"]} == {"Typo", "Gone"}

    assert "did you mean 'Typo'" in deployment.run("retire", "Typ", check=False).stderr
    assert "--yes" in deployment.run("erase", "Gone", check=False, stdin=subprocess.DEVNULL).stderr
    deployment.run("retire", "Typo")
    deployment.run("erase", "Gone", "--yes")
    deployment.run("gap", "--all", "--from", "2015-04-01", "--until", "2015-04-10")
    worker.api("controls", {"control": "observation", "region": "A", "from": "2014-12-01"})
    for body, status in (
        ({"control": "gap", "region": "A", "from": "2015-02-02", "until": "2015-02-01"}, 400),
        ({"control": "SECRET", "region": "A"}, 400),
        ({"control": "retire", "region": "nowhere"}, 404),
    ):
        answer = worker.get("/api/v1/controls", body)
        assert (answer[0], "SECRET" in answer[1]) == (status, False)
    deployment.produce(
        event("more", 131, "Typo"), {"value": b'{"control": "gap", "region": "B", "from": "2015-01-01"}'}
    )
    deployment.wait_for()

    assert not worker.api("alerts")["items"]
    assert not [key for key in deployment.keys() if key.endswith(b":Gone")]  # noqa: SIM118
    ours, retired = worker.api("regions")["items"]
    assert (ours["observed_from"], len(ours["gaps"]), retired["retired"]) == ("2014-12-01", 1, True)
    assert "retired" in worker.get("/api/v1/regions/Typo/forecast")[1]
    assert [one["reason"] for one in of_kind(deployment.messages("rejected"), "rejected")] == [
        "retired",
        "unknown_region",
    ]
    assert [one["action"] for one in worker.api("audit")["items"]] == ["observation"]
    state, messages = deployment.state(), lasting(deployment.messages())
    deployment.wipe()
    eventually(lambda: deployment.state() == state, what=worker.log)
    deployment.wait_for()
    assert lasting(deployment.messages()) == messages


@on_embedded_servers
@slow
def test_a_refit_that_times_out_changes_no_message_and_a_disabled_model_is_not_served(deploy):
    events = [one for one in city(200) if one.region in ("Docklands", "Old Town")]
    calm, hurried = deploy(partitions=1), deploy(partitions=1, refit_timeout_seconds=0.2)
    workers = [one.start() for one in (calm, hurried)]
    for deployment in (calm, hurried):
        deployment.produce(*events)
    for deployment in (calm, hurried):
        deployment.wait_for(seconds=280)
    assert workers[1].metric("refit_retries_total") > 0
    assert (hurried.state(), lasting(hurried.messages())) == (calm.state(), lasting(calm.messages()))

    region = "regions/Docklands"
    assert workers[0].api(region)["has"] == ["hotspots", "clustering", "tail"]
    workers[0].stop()
    worker = calm.start(disable="attribution,clustering,hotspots,tail").wait_ready()
    eventually(lambda: not worker.api(region)["has"])
    assert [worker.get(f"/api/v1/{path}")[0] for path in (f"{region}/hotspots", f"{region}/tail", "tail")] == [404] * 3
    assert not worker.api(f"{region}/attributions")["items"] + worker.api(f"{region}/rivalries")["items"]


@on_embedded_servers
@slow
def test_a_worker_goes_on_from_format_1(deploy):
    deployment = deploy(partitions=1)
    deployment.run("restore", CASES.parent / "format-1.jsonl.gz")
    before, events = incidents(deployment), city(300)
    deployment.produce(*events, event("next", 310, "Docklands"))
    worker = deployment.start("--accept-gap")
    eventually(lambda: len(incidents(deployment)) == len(events) + 1, what=worker.log)
    assert before.items() <= incidents(deployment).items()
    assert worker.api("regions/Docklands/track-record")["days"] > 280
    assert deployment.redis.hget(f"{deployment.settings.redis_prefix}:{{0}}:partition", "format") == b"2"


@on_embedded_servers
@slow
def test_a_regions_new_spelling_is_noticed_in_the_stream_and_a_file_takes_the_stored_one(deploy):
    deployment = deploy()
    deployment.start()
    deployment.produce(event("0", "2023-01-13", "HARBOUR"))
    deployment.run("send", CASES / "region_spellings.csv")
    deployment.produce(event("9", "2023-01-17", "harbour"))
    deployment.wait_for()
    assert deployment.counts() == {"HARBOUR": 4, "harbour": 1}
    (notice,) = of_kind(deployment.messages(), "similar_names")
    assert "`aliases`" in notice["sentence"] and "`aliases`" in deployment.run("status").stderr
