"""Whatever happens to a worker or to Redis, the result is that of an undisturbed run, or the worker says why not."""

import json
import signal

import pytest
from aftershock.service.servers import embedded
from kafka import TopicPartition
from needs import on_apache_kafka, on_embedded_servers, slow
from servers import alive, descendants, eventually
from streams import city, event, lasting, of_kind

EVENTS = city(500)


@on_apache_kafka
@slow
def test_kill_wipe_and_rollback_end_in_the_undisturbed_state(deploy):
    calm = deploy()
    calm.produce(*EVENTS)
    worker = calm.start()
    calm.wait_for(len(EVENTS))
    worker.stop()
    state, messages = calm.state(), lasting(calm.messages())

    rough = deploy()
    rough.produce(*EVENTS)
    for share in (0.15, 0.45):
        worker = rough.start()
        eventually(lambda share=share: sum(rough.counts().values()) > share * len(EVENTS), what=worker.log)
        children = descendants(worker.process.pid)
        worker.kill()
        assert rough.offsets() < len(EVENTS), "the kill must come in mid-stream"
        eventually(lambda children=children: not any(map(alive, children)), 10)
    backup = {key: rough.redis.dump(key) for key in rough.keys()}  # noqa: SIM118
    worker = rough.start()
    rough.wait_for(len(EVENTS))
    assert rough.state() == state
    assert lasting(rough.messages()) == messages

    with rough.redis.pipeline() as at_once:
        at_once.delete(*rough.keys())
        for key, value in backup.items():
            at_once.restore(key, 0, value)
        at_once.execute()
    eventually(lambda: rough.offsets() > 0.7 * len(EVENTS), what=worker.log)
    rough.wipe()
    rough.wait_for(len(EVENTS))
    assert rough.state() == state
    assert lasting(rough.messages()) == messages
    assert worker.metric("state_reloads_total", cause="fenced") >= 4


@on_apache_kafka
def test_a_paused_worker_that_wakes_after_a_rebalance_doubles_nothing(deploy):
    deployment = deploy()
    events = EVENTS[:400]
    sleeper = deployment.start()
    deployment.produce(*events)
    eventually(lambda: deployment.offsets() > 50)
    sleeper.process.send_signal(signal.SIGSTOP)
    other = deployment.start()
    eventually(lambda: deployment.offsets() > 300, what=other.log)
    sleeper.process.send_signal(signal.SIGCONT)
    deployment.wait_for(len(events))
    sleeper.wait_ready()
    assert sum(deployment.counts().values()) == len(events)
    days = [(daily["region"], daily["day"]) for daily in of_kind(deployment.messages(), "daily")]
    assert len(days) == len(set(days))


@slow
def test_sigterm_in_mid_stream_repeats_no_message(deploy):
    deployment = deploy()
    events = EVENTS[:400]
    deployment.produce(*events)
    worker = deployment.start()
    eventually(lambda: deployment.offsets() > 100)
    worker.stop()
    assert deployment.offsets() < len(events)
    deployment.start()
    deployment.wait_for(len(events))
    regional = [record.value for record in deployment.consume() if record.key != b"(all regions)"]
    assert len(regional) == len(set(regional))


@on_apache_kafka
def test_readiness_follows_outages_and_nothing_is_lost(deploy, kafka, redis):
    deployment = deploy()
    worker = deployment.start().wait_ready()
    for number, (server, name) in enumerate(((redis, "redis"), (kafka, "kafka"))):
        deployment.produce(event(f"before {name}", 2 * number))
        deployment.wait_for(2 * number + 1)
        server.stop()
        try:
            eventually(lambda name=name: name in worker.get("/readyz")[1].lower(), 40)
            assert (worker.get("/readyz")[0], worker.get("/healthz")[0], worker.metric("ready")) == (503, 200, 0)
        finally:
            server.start()
        worker.wait_ready()
        deployment.produce(event(f"after {name}", 2 * number + 1))
        deployment.wait_for(2 * number + 2)
    assert deployment.counts() == {"A": 4}
    assert len(of_kind(deployment.messages(), "daily")) == 3


@on_embedded_servers
def test_a_worker_waits_for_its_servers_and_can_be_stopped_meanwhile(deploy):
    closed = embedded.free_port()
    worker = deploy(kafka=f"127.0.0.1:{closed}", redis=f"redis://:hunter2@127.0.0.1:{closed}").start()
    eventually(lambda: "Redis at" in worker.get("/readyz")[1])
    status, body = worker.get("/readyz")
    assert (status, worker.get("/healthz")[0]) == (503, 200)
    assert "kafka" in body
    worker.stop()
    assert "hunter2" not in body + worker.log()


@on_apache_kafka
@pytest.mark.parametrize("loss", ["expired", "replaced"])
def test_a_topic_that_cannot_rebuild_the_state_stops_the_worker(deploy, loss):
    deployment = deploy(partitions=1)
    topic = deployment.settings.events_topic
    deployment.produce(*(event(str(n), n) for n in range(5)))
    worker = deployment.start()
    deployment.wait_for(5)
    with deployment.admin() as admin:
        if loss == "expired":
            admin.delete_records({TopicPartition(topic, 0): 3})
            deployment.wipe()
        else:
            admin.delete_topics([topic])
            eventually(lambda: topic not in admin.list_topics())
            deployment.produce(*(event(f"new {n}", n) for n in range(3)))
    assert worker.process.wait(60) == 1
    said = "no longer holds offsets 0 to 2" if loss == "expired" else "different topic"
    assert said in worker.log()

    if loss == "replaced":  # Offsets alone cannot tell, once the new topic is longer than the old.
        deployment.produce(*(event(f"new {n}", n) for n in range(3, 8)))
        again = deployment.start()
        assert again.process.wait(60) == 1
        assert said in again.log()
    worker = deployment.start("--accept-gap")
    eventually(lambda: deployment.counts() == {"A": 2 if loss == "expired" else 13}, what=worker.log)
    assert worker.metric("gaps_total") == 1


@on_embedded_servers
def test_state_of_a_newer_format_is_refused_untouched(deploy):
    deployment = deploy(partitions=1)
    key = f"{deployment.settings.redis_prefix}:{{0}}:partition"
    stored = {b"format": b"99", b"token": b"theirs", b"progress": json.dumps({"offset": 3}).encode()}
    deployment.redis.hset(key, mapping=stored)
    worker = deployment.start()
    assert worker.process.wait(60) == 1
    assert "format 99" in worker.log()
    assert deployment.keys() == [key.encode()]
    assert deployment.redis.hgetall(key) == stored
