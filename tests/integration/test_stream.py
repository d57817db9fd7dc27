"""Events in through Kafka, messages out."""

import csv
import json
import time
from collections import Counter
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from aftershock.service.contract.controls import HistoryBegins, HistoryEnds
from aftershock.service.servers.topics import partition_of
from needs import on_apache_kafka, on_embedded_servers, slow
from servers import alive, descendants, eventually
from streams import aftershock, changed, city, event, json_lines, of_kind, write_events


def assert_agrees_with_replay(published, path):
    """Updates are one a batch, so the worker has fewer; and its last days wait for a later event to close them."""
    replayed = {message["id"]: message for message in json_lines(aftershock("replay", path).stdout)}
    assert all(replayed.get(one["id"]) == one for one in published if one["subject"] != "(all regions)")
    seen = {message["id"] for message in published}
    last_day = {data["region"]: data["day"] for data in of_kind(published, "daily")}
    unseen = [message for key, message in replayed.items() if key not in seen]
    assert all(one["revision"] for one in of_kind(unseen, "attribution"))
    assert all(data["day"] > last_day[data["region"]] for data in of_kind(unseen, "daily"))


def test_the_worker_agrees_with_replay(deploy, tmp_path):
    events, deployment = city(250), deploy()
    path = write_events(tmp_path / "city.jsonl", events)
    worker = deployment.start()
    deployment.run("send", path)
    deployment.wait_for()
    eventually(lambda: worker.get("/api/v1/tail")[0] == 200)
    published = deployment.messages()
    regional = [message for message in published if message["subject"] != "(all regions)"]
    assert_agrees_with_replay(published, path)
    assert len(regional) < len(published) == len(deployment.consume())
    assert max(data["parameter_version"] for data in of_kind(published, "daily")) >= 5

    status = json.loads(deployment.run("status", "--json").stdout)
    assert {name: one["events"] for name, one in status["regions"].items()} == Counter(e.region for e in events)
    assert "Docklands" in deployment.run("status").stdout
    watched = json_lines(deployment.run("watch", "--idle", 1.5, "--region", "Riverside").stdout)
    assert watched == [message for message in published if message["subject"] == "Riverside"]

    assert worker.metric("events_total", outcome="accepted") == len(events)
    assert worker.metric("messages_published_total", topic="forecasts") == len(regional)
    assert worker.metric("event_to_publish_seconds_count") == len(deployment.consume("events"))
    assert worker.metric("refit_duration_seconds_count", model="forecast") >= 20
    assert worker.metric("consumer_lag_records") == worker.metric("outbox_messages") == 0
    today = status["regions"]["Docklands"]["forecast"]["daily"]
    assert worker.metric("region_event_probability", region="Docklands") == today["p_event"]

    children = descendants(worker.process.pid)
    assert children, "refits run in other processes"
    worker.stop()
    eventually(lambda: not any(map(alive, children)), 10)


@on_apache_kafka
def test_nypd_with_two_workers_and_sent_twice(deploy, data, tmp_path):
    header, *lines = (data / "nypd_shootings.csv").read_text("utf-8-sig").splitlines()
    lines = [line for line in lines if "/2019," in line]
    (path := tmp_path / "2019.csv").write_text("\n".join((header, *lines)))
    cases = {(row["INCIDENT_KEY"], row["BORO"]) for row in csv.DictReader((header, *lines))}
    boroughs = Counter(name for _, name in cases)
    deployment = deploy(partitions=12)
    workers = [deployment.start(), deployment.start()]
    eventually(lambda: all(w.ready() and "partition=" in w.get("/metrics")[1] for w in workers))
    deployment.run("send", path)
    deployment.wait_for()
    status = json.loads(deployment.run("status", "--json").stdout)["regions"]
    assert {name: region["events"] for name, region in status.items()} == boroughs
    assert {region["timezone"] for region in status.values()} == {"America/New_York"}
    assert all(worker.metric("events_total") for worker in workers)
    published, state = deployment.messages(), deployment.state()
    assert {daily["region"] for daily in of_kind(published, "daily")} == set(boroughs)
    assert_agrees_with_replay(published, path)

    sent = sum(worker.metric("messages_published_total") for worker in workers)
    deployment.run("send", path)
    deployment.wait_for()
    assert deployment.state() == state
    assert sum(worker.metric("messages_published_total") for worker in workers) == sent


@on_apache_kafka
def test_mexico_with_a_fifth_hidden_is_attributed_live(deploy, data, tmp_path):
    with (data / "ucdp_mexico.csv").open(encoding="utf-8") as source:
        rows = [row for row in csv.DictReader(source) if row["type_of_violence"] == "Non-state violence"]
    rows = [row for row in rows if int(row["year"]) >= 2017]
    truth = {row["id"]: sorted((row["side_a"], row["side_b"])) for row in rows if int(row["id"]) % 5 == 0}
    with (path := tmp_path / "hidden.csv").open("w", encoding="utf-8", newline="") as hidden:
        writer = csv.DictWriter(hidden, rows[0])
        writer.writeheader()
        writer.writerows(row | {"side_a": "", "side_b": ""} if row["id"] in truth else row for row in rows)
    deployment = deploy()
    deployment.start()
    deployment.run("send", path)
    deployment.wait_for()
    first = {one["event_id"]: one for one in reversed(of_kind(deployment.messages(), "attribution"))}
    assert first.keys() == truth.keys()
    right = sum(bool(one["scores"]) and one["scores"][0]["sides"] == truth[key] for key, one in first.items())
    print(f"top-1 on arrival: {right} of {len(truth)}")
    assert right / len(truth) > 0.85


def test_bad_records_are_rejected_and_misplaced_ones_counted_once(deploy):
    deployment = deploy()
    worker = deployment.start()
    home = partition_of("A", 4)
    good = [event(str(number), number) for number in range(6)]
    bad = {
        b"{not json": "malformed",
        b"": "malformed",
        b"\xff\xfe": "malformed",
        b'{"id": "x", "time": "soon", "region": "A", "victim": "SECRET"}': "malformed",
        b'{"x":' + b"[" * 30_000: "malformed",
        b'{"id": "x", "time": "2015-01-01", "region": "A", "note": "' + b"SECRET" * 20_000 + b'"}': "oversized",
        b'{"id": "x", "time": "2999-01-01", "region": "A"}': "future",
        b'{"id": "x", "time": "2015-01-01", "region": "A", "as_of": "2999-01-01"}': "future",
        b'{"control": "gap", "region": "A", "SECRET": 1}': "malformed",
    }
    with_a_name = msgspec.json.encode(msgspec.to_builtins(good[3]) | {"suspect": "SECRET"})
    deployment.produce(
        good[0],
        *({"value": value, "key": b"A"} for value in bad),
        {"value": None, "key": b"A"},
        good[1],
        {"value": msgspec.json.encode(good[1]), "partition": (home + 1) % 4},
        {"value": msgspec.json.encode(good[2]), "partition": (home + 2) % 4},
        {"value": with_a_name, "key": b"B", "partition": (home + 3) % 4},
        {"value": msgspec.json.encode(good[4]), "key": b"wrong", "partition": home},
        good[5],
    )
    deployment.wait_for(len(bad) + 8 + 3)
    assert deployment.counts() == {"A": 6}
    rejections = of_kind(deployment.messages("rejected"), "rejected")
    assert [one["reason"] for one in rejections] == [*bad.values(), "unknown_event"]
    assert [(one["partition"], one["offset"]) for one in rejections] == [(home, n + 1) for n in range(len(bad) + 1)]
    assert "`time`" in rejections[3]["cause"]
    assert worker.metric("events_total", outcome="rejected") == len(bad) + 1
    assert worker.metric("events_total", outcome="forwarded") == 3
    assert len(json_lines(deployment.run("watch", "--rejected", "--limit", 2).stdout)) == 2
    forwarded = [record.value for record in deployment.consume("events") if record.partition == home][-3:]
    assert "SECRET" not in f"{deployment.state()}{deployment.messages()}{rejections}{worker.log()}{forwarded}"


@slow
def test_on_the_wall_clock_history_leads_to_todays_forecast(deploy):
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"  # Where it is about noon, so no day closes meanwhile.
    deployment = deploy(clock="wall", timezone=zone)
    worker = deployment.start().wait_ready()
    now = datetime.now(UTC)
    history = [event(str(n), (now - timedelta(2 * n + 1)).isoformat()) for n in reversed(range(150))]
    first, until = (datetime.fromisoformat(one.time).date() for one in (history[0], history[-1]))
    deployment.produce(HistoryBegins(region="A", first=first, until=until), *history, HistoryEnds(region="A"))
    eventually(lambda: worker.metric("region_event_probability", region="A"), what=worker.log)
    eventually(lambda: len(of_kind(deployment.messages(), "daily")) == 31)
    today = of_kind(deployment.messages(), "daily")[-1]
    assert today["day"] == (now - timedelta(hours=now.hour - 12)).date().isoformat()
    assert today["status"] == "ok"
    assert today["p_event"] == pytest.approx(0.5, abs=0.15)
    assert worker.metric("region_feed_age_seconds", region="A") == pytest.approx(86_400, abs=300)

    deployment.produce(event("now", now.isoformat()))
    deployment.wait_for(153)
    published, state = deployment.messages(), deployment.state()
    assert of_kind(published, "update")[-1]["last_event_day"] == today["day"]
    deployment.wipe()
    eventually(lambda: deployment.state() == state, what=worker.log)
    assert of_kind(deployment.messages(), "daily") == of_kind(published, "daily")


@on_embedded_servers
@slow
def test_without_redis_the_worker_keeps_its_own(deploy):
    deployment = deploy(redis=None)

    def events():
        return {
            name: one["events"]
            for name, one in json.loads(deployment.run("status", "--json").stdout)["regions"].items()
        }

    worker = deployment.start().wait_ready()
    deployment.produce(event("1", 0), event("2", 1))
    eventually(lambda: events() == {"A": 2})
    second = deployment.start()
    assert second.process.wait(30) == 1
    assert "another worker is using" in second.log()
    worker.stop()
    assert events() == {"A": 2}

    worker = deployment.start().wait_ready()
    deployment.produce(event("3", 2))
    eventually(lambda: events() == {"A": 3})
    assert worker.metric("events_total") == 1


@on_apache_kafka
def test_large_event_risk_for_nigeria_is_published(deploy, data):
    deployment = deploy()
    worker = deployment.start().wait_ready()
    deployment.run("send", data / "ucdp_nigeria.csv", "--from", "2012-01-01", "--until", "2015-12-31")
    eventually(lambda: worker.metric("refit_duration_seconds_count", model="tail") >= 10, 180)
    assert worker.ready()
    assert worker.api("regions/Nigeria/tail")["n_tail"] > 0
    assert of_kind(deployment.messages(), "tail")


@on_apache_kafka
def test_transactions_and_group_offsets(deploy):
    """Aborted events are not read, the offsets' gaps do no harm, and the group's offsets are written, never read."""
    from kafka import KafkaProducer

    deployment = deploy(partitions=1)
    deployment.produce(event("plain", 0))
    producer = KafkaProducer(bootstrap_servers=deployment.settings.kafka, transactional_id=deployment.settings.group)
    producer.init_transactions()
    for name, finish in (("aborted", producer.abort_transaction), ("kept", producer.commit_transaction)):
        producer.begin_transaction()
        producer.send(deployment.settings.events_topic, msgspec.json.encode(event(name, 1)), b"A").get()
        finish()
    producer.close()
    worker = deployment.start()
    deployment.wait_for(5)
    assert deployment.counts() == {"A": 2}

    def group_offsets():
        with deployment.admin() as admin:
            (offsets,) = admin.list_group_offsets(deployment.settings.group).values()
        return [committed.offset for committed in offsets.values()]

    eventually(lambda: group_offsets() == [5])
    worker.stop()
    deployment.wipe()
    deployment.start()
    deployment.wait_for(5)
    assert deployment.counts() == {"A": 2}


@on_apache_kafka
def test_added_partitions_move_no_region(deploy):
    deployment = deploy(partitions=2)
    events = [event("1", 0, region=f"R{n}") for n in range(12)]
    deployment.produce(*events)
    worker = deployment.start()
    deployment.wait_for(12)
    with deployment.admin() as admin:
        admin.create_partitions({deployment.settings.events_topic: 5})
    time.sleep(1)
    deployment.produce(*events, *(changed(one, id="2") for one in events))
    eventually(lambda: deployment.counts() == {one.region: 2 for one in events}, what=worker.log)
    assert worker.metric("events_total", outcome="forwarded") > 0
