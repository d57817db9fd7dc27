import json

import pytest
from aftershock.service.servers import embedded
from needs import slow
from servers import redis_server
from streams import event

pytestmark = pytest.mark.parametrize("deploy", ["apache"], indirect=True)


def complaints(deployment):
    done = deployment.run("doctor", "--json", check=False)
    report = json.loads(done.stdout)
    found = [one for one in report["findings"] if one["level"] != "ok"]
    assert all(one["remedy"] for one in found)
    assert report["ok"] == (done.returncode == 0) == all(one["level"] == "warning" for one in found)
    return [f"{one['level']} {one['text']} {one['remedy']}" for one in found]


def test_a_sound_deployment_passes_and_nothing_is_created(deploy):
    deployment = deploy(timezone="UTC")
    assert complaints(deployment) == []
    with deployment.admin() as admin:
        assert deployment.settings.events_topic not in admin.list_topics()
    assert not deployment.keys()
    deployment.produce(event("1", 0))
    assert deployment.run("doctor").stdout.endswith("0 problems, 0 warnings.\n")


def test_each_fault_is_named_with_its_remedy(deploy, tmp_path):
    evicting = "--appendonly", "no", "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru"
    with redis_server(tmp_path, *evicting) as redis:
        hooks = [{"url": "https://hooks.slack.com/services/x", "secret": "s" * 16}]  # It is not contacted.
        deployment = deploy(redis=redis.url, clock="wall", session_timeout_seconds=1, accept_gap=True, webhooks=hooks)
        settings = deployment.settings
        deployment.create_topic("events")
        deployment.create_topic("forecasts", cleanup_policy="compact", max_message_bytes=9000)
        deployment.produce({"value": b'{"case_no": 1}'})
        with deployment.denied("READ", "GROUP", settings.group):
            found = complaints(deployment)
            with deployment.denied("WRITE", "TOPIC", settings.rejected_topic):
                found += complaints(deployment)
    for level, *words in (
        ("problem", "--add-config retention.ms=-1"),
        ("problem", "--add-config message.timestamp.type=LogAppendTime"),
        ("problem", "--add-config cleanup.policy=delete"),
        ("problem", "--add-config max.message.bytes"),
        ("problem", f"--operation Write --topic {settings.rejected_topic}"),
        ("problem", f"--operation Read --group {settings.group}"),
        ("problem", "Set session_timeout_seconds from 1.5"),
        ("problem", "1 of 1 records", "`fields`"),
        ("problem", "maxmemory-policy noeviction"),
        ("warning", "appendonly yes"),
        ("warning", "Set timezone"),
        ("warning", "accept_gap"),
        ("warning", 'format = "slack"'),
    ):
        assert any(one.startswith(level) and all(word in one for word in words) for one in found), (words, found)


@slow
def test_servers_that_do_not_answer(deploy):
    closed = f"127.0.0.1:{embedded.free_port()}"
    kafka, redis = complaints(deploy(kafka=closed, redis=f"redis://:hunter2@{closed}", timezone="UTC"))
    assert "Kafka at" in kafka and "cannot read Redis" in redis and "hunter2" not in redis
