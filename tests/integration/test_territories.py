"""Territories through the commands and workers, on Apache Kafka."""

import json

import pytest
from aftershock.service.servers.topics import partition_of
from faults import settle
from needs import slow
from streams import city, event, json_lines, lasting, of_kind, write_events

pytestmark = pytest.mark.parametrize("deploy", ["apache"], indirect=True)

EVENTS = city(130)
NAMES = sorted({one.region for one in EVENTS})
QUICK = {"disable": ["hotspots", "tail"]}


def test_the_worker_agrees_with_replay_and_serves_the_territory(deploy, tmp_path):
    deployment = deploy(territories={"Port": {"holidays": "US"}}, categories=["simulated"], **QUICK)
    (weather := tmp_path / "weather.csv").write_text(
        "date,tmax_c\n"
        + "".join(f"2015-{month:02}-{day:02},{day % 7}\n" for month in range(1, 6) for day in range(1, 29))
    )
    flags = write_events(tmp_path / "city.jsonl", EVENTS), "--territory", "Port", "--covariates", weather
    worker = deployment.start()
    deployment.run("send", *flags)
    settle(deployment)
    ours, theirs = lasting(deployment.messages()), lasting(json_lines(deployment.run("replay", *flags).stdout))
    last = max(one["time"] for one in ours.values())
    assert ours == {key: one for key, one in theirs.items() if one["time"] <= last}
    daily = of_kind(deployment.messages(), "territory")[-1]
    assert daily["drivers"]["covariates"] != 1 and daily["parameter_version"] > 3

    assert worker.api("territories/Port/forecast") == daily
    assert [one["regions"] for one in worker.api("territories")["items"]] == [NAMES]
    assert worker.api("territories/Port/track-record")["counts"]["7"]["spans"] > 100
    assert [one["territory"] for one in worker.api("regions?territory=Port")["items"]] == ["Port"] * 4
    assert all(worker.api(f"regions/{name.replace(' ', '%20')}")["territory"] == "Port" for name in NAMES)
    assert (
        list(worker.api("regions/Docklands/categories"))
        == list(worker.api("territories/Port/categories"))
        == ["simulated"]
    )
    assert worker.metric("territory_event_probability", territory="Port") == daily["p_event"]
    assert json.loads(deployment.run("status", "--json").stdout)["territories"]["Port"]["daily"] == daily

    deployment.produce(event("by region", EVENTS[-1].time, "Docklands"), EVENTS[-1])
    worker.api("controls", {"control": "covariate", "territory": "Port", "day": "2015-05-30", "values": {"tmax_c": 1}})
    deployment.run("covariates", weather, "--territory", "Port")
    settle(deployment)
    assert sum(deployment.counts().values()) == len(EVENTS) + 1 and not deployment.messages("rejected")


@slow
def test_running_regions_move_in_and_a_rebuild_agrees(deploy, tmp_path):
    deployment = deploy(**QUICK)
    assert {partition_of(name, 4) == partition_of("Haven", 4) for name in NAMES} == {True, False}
    early, later = EVENTS[: len(EVENTS) // 2], EVENTS[len(EVENTS) // 2 :]
    worker = deployment.start()
    deployment.produce(*early)
    refused = deployment.run("send", write_events(tmp_path / "all.jsonl", EVENTS), "--territory", "Haven", check=False)
    assert "aftershock join" in refused.stderr
    deployment.run("join", "Haven", "--all")
    deployment.produce(*early[:20])
    settle(
        deployment
    )  # On the events clock, one region's later events could take the territory past another's arrival.
    deployment.produce(*later)
    settle(deployment)
    assert sum(deployment.counts().values()) == len(EVENTS) and not deployment.messages("rejected")
    assert worker.api("territories/Haven")["regions"] == NAMES
    assert worker.api("regions/Docklands/track-record")["days"] > 120

    state, records = deployment.state(), len(deployment.consume("events"))
    deployment.wipe()
    settle(deployment)
    assert (deployment.state(), len(deployment.consume("events"))) == (state, records)
    deployment.messages()  # It checks that no id has two bodies.
