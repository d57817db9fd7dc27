"""What Kafka refuses for good has its cause in the log and /readyz, and nothing delivered is sent again."""

import time

import pytest
from aftershock.service.servers.topics import ensure_topics
from kafka.admin import ConfigResource
from needs import slow
from servers import eventually
from streams import event, of_kind

pytestmark = pytest.mark.parametrize("deploy", ["apache"], indirect=True)

BAD = {"key": b"A", "value": b"{"}


def says(worker, words):
    eventually(lambda: words in worker.get("/readyz")[1], what=lambda: f"{worker.get('/readyz')}\n{worker.log()}")
    assert words in worker.log()
    assert worker.get("/healthz")[0] == 200


def no_repeats(deployment):
    values = [record.value for record in deployment.consume()]
    return values and len(values) == len(set(values))


def test_a_topic_that_may_not_be_written(deploy):
    deployment = deploy(partitions=1)
    deployment.produce(event("1", 0), BAD, event("2", 3))
    with deployment.denied("WRITE", "TOPIC", topic := deployment.settings.rejected_topic):
        worker = deployment.start()
        says(worker, f"not authorized to write {topic}")
        time.sleep(2.5)
        assert no_repeats(deployment)
    deployment.wait_for(3)
    worker.wait_ready()
    assert no_repeats(deployment) and len(deployment.consume("rejected")) == 1
    assert worker.log().count("not authorized") == 1


@slow
def test_a_compacted_rejected_topic_and_a_small_limit_on_batches_are_worked_around(deploy):
    deployment = deploy(partitions=1)
    deployment.create_topic("rejected", cleanup_policy="compact")
    deployment.create_topic("forecasts", max_message_bytes=131_072)
    deployment.produce(BAD, *(event(str(n), 100 * n) for n in range(4)))
    worker = deployment.start()
    deployment.wait_for(5)
    days = [daily["day"] for daily in of_kind(deployment.messages(), "daily")]
    assert len(days) == 300 and days == sorted(days) and no_repeats(deployment)
    assert len(deployment.consume("rejected")) == 1
    assert "compacted" in worker.log()


@slow
def test_a_message_that_is_too_large_waits_until_the_limit_is_raised(deploy):
    deployment = deploy(partitions=1)
    deployment.create_topic("forecasts", max_message_bytes=300)
    deployment.produce(event("1", 0), event("2", 2))
    says(deployment.start(), "raise its max.message.bytes")
    with deployment.admin() as admin:
        limit = {"max.message.bytes": "1000000"}
        admin.alter_configs([ConfigResource("topic", deployment.settings.forecasts_topic, limit)])
    deployment.wait_for(2)
    assert len(of_kind(deployment.messages(), "daily")) == 2 and no_repeats(deployment)


@slow
@pytest.mark.parametrize(("kind", "words"), [("GROUP", "not authorized to join"), ("TOPIC", "not authorized to read")])
def test_a_group_or_topic_that_may_not_be_read(deploy, kind, words):
    deployment = deploy(partitions=1)
    deployment.produce(event("1", 0))
    name = deployment.settings.group if kind == "GROUP" else deployment.settings.events_topic
    with deployment.denied("READ", kind, name):
        says(worker := deployment.start(), words)
    deployment.wait_for(1)
    worker.wait_ready()


def test_a_session_timeout_that_the_broker_does_not_allow(deploy):
    deployment = deploy(session_timeout_seconds=1.2)
    says(worker := deployment.start(), "group.min.session.timeout.ms")
    worker.stop()


@slow
def test_a_gap_is_accepted_once_for_partitions_without_regions_too(deploy):
    deployment = deploy(partitions=3)
    deployment.produce(event("1", 0), *({**BAD, "partition": number} for number in range(3)))
    worker = deployment.start()
    deployment.wait_for(4)
    worker.stop()
    with deployment.admin() as admin:
        admin.delete_topics([topic := deployment.settings.events_topic])
        eventually(lambda: topic not in admin.list_topics())
    ensure_topics(deployment.settings)
    deployment.start("--accept-gap").wait_ready().stop()
    deployment.start().wait_ready()


@slow
def test_a_rebuild_in_another_zone_gives_no_old_id_a_new_body(deploy):
    first = deploy(partitions=1, timezone="America/New_York", source="urn:city:east")
    first.produce(*(event(str(n), n + 0.1) for n in range(20)))
    shared = {f"{role}_topic": first.settings.topic(role) for role in ("events", "forecasts")}
    for deployment in (first, deploy(partitions=1, timezone="Asia/Tokyo", **shared)):
        worker = deployment.start()
        deployment.wait_for(20)
        worker.stop()
    dailies = [one for one in first.messages() if one["data"].get("kind") == "daily"]  # It compares the bodies.
    assert len(dailies) == 38
    assert {one["source"] for one in dailies} == {"urn:city:east", "aftershock"}
