"""Records from librdkafka, through confluent-kafka, on Apache Kafka."""

import random
import re
from datetime import UTC, datetime
from pathlib import Path

import foreign
import pytest
from aftershock.service.servers.topics import ensure_topics
from faults import settle
from foreign import cloud, connect, debezium, registry
from needs import slow
from servers import eventually
from streams import event, json_lines, of_kind, write_events

pytestmark = pytest.mark.parametrize("deploy", ["apache"], indirect=True)


def produce(deployment, records, role="events", **options):
    ensure_topics(deployment.settings)
    foreign.produce(deployment.settings.kafka, deployment.settings.topic(role), records, **options)


def row(id, region="A", **fields):
    return {"id": id, "time": "2015-01-02T10:00:00Z", "region": region} | fields


def rejections(deployment):
    return [message["data"] for message in deployment.messages("rejected")]


def test_every_codec_and_envelope_is_read_and_a_rebuild_forwards_nothing_twice(deploy, tmp_path):
    deployment = deploy()
    for codec in foreign.CODECS:
        rows = [row(f"{codec}{n}", f"R{n % 10}", category="shooting " * 20) for n in range(100)]
        produce(deployment, [(one["region"].encode(), one) for one in rows], compression_type=codec)
    produce(
        deployment,
        [
            (b"A", registry(row("registry"))),
            (b"A", connect(row("connect"))),
            (b"A", cloud(row("cloud"))),
            (b"A", row("binary"), ("ce_specversion", b"1.0"), ("ce_id", b"7")),
            (b"A", row("epoch", time=1_420_192_800_000, count=None, origin=None, retracted=None)),
            ({"id": 1}, debezium("r", 5, row(1, "B"))),
            ({"id": 2}, debezium("c", 6, row(2, "B"))),
            ({"id": 1}, debezium("u", 7, row(1, "C"))),
            ({"id": 2}, debezium("d", 8, None, {"id": 2, "region": None})),
            ({"id": 2}, None),
            (b"flat", row("flat", "D", __deleted="false")),
            (b"flat", row("flat", "D", __deleted="true")),
            (b"keyed", row("keyed", "E")),
            (b"keyed", None),
            (b"A", None),
            (b"A", b"\x00\x00\x00\x00\x09\x02a\x14Harbour"),
        ],
    )
    worker = deployment.start()
    settle(deployment)
    counts = {f"R{n}": 40 for n in range(10)} | {"A": 5, "B": 0, "C": 1, "D": 0, "E": 0}
    assert deployment.counts() == counts
    tombstone, avro = rejections(deployment)
    assert tombstone["reason"] == "unknown_event" and "tombstone" in tombstone["cause"]
    assert "Avro" in avro["cause"]

    records, state = len(deployment.consume("events")), deployment.state()
    assert records > 416 + 200, "librdkafka's partitioner is not Kafka's"
    deployment.wipe()
    settle(deployment)
    assert (len(deployment.consume("events")), deployment.state()) == (records, state)
    worker.stop()

    sent = write_events(tmp_path / "one.jsonl", [event("new", 1.5, "R1")])  # It reads the topic to compare.
    deployment.run("send", sent)


def test_watch_reads_every_codec(deploy):
    deployment = deploy()
    for codec in foreign.CODECS:
        message = {"id": codec, "data": "x" * 999}
        produce(deployment, [(b"A", message)], "forecasts", compression_type=codec)
    assert [one["id"] for one in json_lines(deployment.run("watch", "--limit", 4).stdout)] == list(foreign.CODECS)


@slow
def test_a_records_system_needs_only_a_setting_and_a_mended_setting_forwards_anew(deploy):
    fields = {"id": "case_no", "time": "occurred", "region": "where.district"}
    wrong = deploy(fields=fields | {"region": "where.precinct"})
    rows = [{"case_no": n, "occurred": 1_420_192_800 + n, "where": {"district": n % 5}} for n in range(40)]
    produce(wrong, [(None, one) for one in rows])
    worker = wrong.start()
    wrong.wait_for(40)
    worker.stop()
    assert ["where.precinct" in one["cause"] for one in rejections(wrong)] == [True] * 40

    mended = deploy(fields=fields, events_topic=wrong.settings.events_topic, group=wrong.settings.group)
    mended.start().wait_ready().api("events", row("posted", "0"))
    settle(mended)
    assert mended.counts() == {"0": 9, "1": 8, "2": 8, "3": 8, "4": 8}


@slow
def test_an_open_transaction_shows_as_lag_and_holds_the_clock(deploy):
    deployment = deploy(clock="wall", partitions=1)
    worker, now = deployment.start().wait_ready(), datetime.now(UTC).isoformat()
    client = foreign.producer(deployment.settings.kafka, transactional_id=deployment.settings.group)
    client.init_transactions(60)
    for ending, counted in ((client.abort_transaction, {}), (client.commit_transaction, {"A": 3})):
        client.begin_transaction()
        for n in range(3):
            client.produce(deployment.settings.events_topic, foreign.encoded(row(n, time=now)), b"A")
        client.flush()
        eventually(lambda: worker.metric("consumer_lag_records") == 3)
        if counted:
            eventually(lambda: "3 records wait behind a producer's open transaction" in worker.log())
        ending(60)
        eventually(lambda: worker.metric("consumer_lag_records") == 0)
        assert deployment.counts() == counted
    first_sent = deployment.consume("events")[3].timestamp / 1000
    update, *_ = (one for one in deployment.messages() if one["type"] == "aftershock.forecast.v1")
    assert datetime.fromisoformat(update["time"]).timestamp() - first_sent < 7, "the clock passed the waiting records"


def test_a_topic_with_the_producers_timestamps_is_named(deploy):
    deployment = deploy(partitions=1)
    deployment.create_topic("events", message_timestamp_type="CreateTime")
    produce(deployment, [(b"A", row(1))])
    worker = deployment.start()
    deployment.wait_for(1)
    assert "Set message.timestamp.type=LogAppendTime" in worker.log()


@slow
def test_a_batch_that_expands_too_far_is_rejected_in_little_memory(deploy):
    deployment = deploy(partitions=1, max_batch_bytes=4 * 2**20)
    worker = deployment.start().wait_ready()
    produce(deployment, [(b"A", row("first"))])
    deployment.wait_for(1)

    def peak():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())[1])

    before = peak()
    for codec, size in (("gzip", 200), ("zstd", 200), ("lz4", 150), ("snappy", 15)):
        produce(deployment, [(b"A", b" " * size * 10**6)], compression_type=codec, message_max_bytes=10**9)
    produce(deployment, [(b"A", row("last"))])
    deployment.wait_for(6)
    assert deployment.counts() == {"A": 2}
    assert [(one["reason"], "max_batch_bytes" in one["cause"]) for one in rejections(deployment)] == [
        ("oversized", True)
    ] * 4
    assert peak() - before < 40e6


@slow
def test_no_damaged_envelope_stops_a_worker(deploy):
    deployment, rng = deploy(partitions=2), random.Random(1)
    produce(deployment, [foreign.damaged(rng) for _ in range(3000)], compression_type="zstd")
    worker = deployment.start()
    settle(deployment)
    produce(deployment, [(b"last", row(1, "last"))])
    settle(deployment)
    assert deployment.counts()["last"] == 1
    assert len(rejections(deployment)) > 500
    worker.wait_ready()
    assert not of_kind(deployment.messages(), "model_fault")
