"""redis-server behind Sentinel, behind an endpoint that moves, as a Cluster, and with the least rights."""

import asyncio
import json
import re
import socket
from pathlib import Path

import pytest
import redis_setups
from aftershock.service.doctor.redis import acl_for
from aftershock.service.servers.redis_client import SNAPSHOT_COMMANDS, connected
from aftershock.state.store import Store
from needs import slow
from redis import Redis
from servers import eventually, redis_server
from streams import alarming_city, event, of_kind

pytestmark = pytest.mark.parametrize("deploy", ["apache"], indirect=True)


def days(first, stop):
    return [event(f"{region}{n}", n, region) for n in range(first, stop) for region in "ABCDE"]


def is_whole(deployment, count):
    deployment.wait_for(5 * count)
    assert deployment.counts() == dict.fromkeys("ABCDE", count)
    assert len(of_kind(deployment.messages(), "daily")) == 5 * (count - 1)


@slow
def test_sentinel_is_followed_whether_the_primary_dies_or_steps_down(deploy, tmp_path):
    with redis_setups.sentinel(tmp_path) as redis:
        deployment = deploy(redis=redis.url, client=redis.client)
        worker = deployment.start().wait_ready()
        for step, kill in enumerate((False, True)):
            deployment.produce(*days(10 * step, 10 * step + 5))
            old = redis.fail_over(kill=kill)
            deployment.produce(*days(10 * step + 5, 10 * step + 10))
            is_whole(deployment, 10 * step + 10)
            worker.wait_ready()
            eventually(lambda old=old: redis_setups.in_step(old))
        assert len(json.loads(deployment.run("status", "--json").stdout)["regions"]) == 5
        assert "watch" not in worker.log()


def test_an_endpoint_that_turns_read_only_is_connected_to_again(deploy, tmp_path):
    with redis_setups.primary_and_replica(tmp_path) as (old, new), redis_setups.managed_endpoint(old) as endpoint:
        deployment = deploy(redis=endpoint.url, client=Redis.from_url(new.url))
        worker = deployment.start()
        deployment.produce(*days(0, 5))
        is_whole(deployment, 5)
        deployment.redis.replicaof("NO", "ONE")
        Redis.from_url(old.url).replicaof("127.0.0.1", redis_setups.port_of(new))
        deployment.produce(*days(5, 10))
        eventually(lambda: "read-only replica" in worker.get("/readyz")[1])
        endpoint.target = new
        is_whole(deployment, 10)
        worker.wait_ready()


def use_everything(deployment, folder):
    """The worker, the stream, the routes that write, a reload, a snapshot and the doctor."""
    events = alarming_city()[-60:]
    worker = deployment.start().wait_ready()
    with socket.create_connection(("127.0.0.1", worker.port), timeout=60) as stream:
        stream.sendall(b"GET /api/v1/stream HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert b"200" in stream.recv(4096)
        deployment.produce(*events, event("gone", 300, "gone"))
        assert any(b"aftershock.forecast.v1" in line for line in stream.makefile("rb"))
    deployment.wait_for(61)
    worker.api("controls", {"control": "erase", "region": "gone"})
    deployment.wait_for(62)
    assert worker.api("alerts/history")["items"] and worker.api("audit")["items"]
    names = [one["name"] for one in worker.api("regions")["items"]]
    assert sorted(names) == sorted(deployment.counts()) and "gone" not in names
    worker.stop()
    deployment.start().wait_ready().stop()
    assert not re.search("NOPERM|permission|Redis failed", "".join(one.log() for one in deployment.workers))
    assert json.loads(deployment.run("doctor", "--json").stdout)["ok"]
    return folder / "state.jsonl.gz"


def documented_acl(prefix):
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    rules = re.search(r"ACL SETUSER aftershock on >PASSWORD (.*?)```", page, re.S)[1].split()
    assert rules == acl_for("aftershock", cluster=False).split()
    return [rule.replace("~aftershock", f"~{prefix}") for rule in rules]


def test_the_documented_acl_is_enough_without_info_and_under_protocol_3(deploy, tmp_path):
    with redis_server(tmp_path) as redis:
        admin, url = Redis.from_url(redis.url), redis.url.replace("//", "//least:secret@") + "?protocol=3"
        deployment = deploy(redis=url, client=admin, redis_prefix="p", stale_after_days=1)
        admin.execute_command("ACL", "SETUSER", "least", "on", ">secret", *documented_acl("p"))
        file = use_everything(deployment, tmp_path)
        assert {entry["object"] for entry in admin.acl_log(100)} <= {"info", "client|setinfo"}

        admin.execute_command("ACL", "SETUSER", "least", *(f"+{name}" for name in SNAPSHOT_COMMANDS))
        state = deployment.state()
        deployment.run("snapshot", file)
        deployment.wipe()
        deployment.run("restore", file)
        assert deployment.state() == state

        admin.execute_command("ACL", "SETUSER", "least", "-eval")
        worker = deployment.start()
        eventually(lambda: "aftershock doctor" in worker.get("/readyz")[1])
        assert "may not run eval" in deployment.run("doctor", check=False).stdout


@slow
def test_a_cluster_is_found_by_itself_and_takes_a_snapshot(deploy, tmp_path):
    with redis_setups.cluster(tmp_path) as redis:
        rules = [*acl_for("p", cluster=True).split(), *(f"+{name}" for name in SNAPSHOT_COMMANDS)]
        for node in redis.nodes:
            node.execute_command("ACL", "SETUSER", "least", "on", ">secret", *rules)
        url = redis.url.replace("//", "//least:secret@")
        deployment = deploy(redis=url, client=redis.client, redis_prefix="p", partitions=6, stale_after_days=1)
        file = use_everything(deployment, tmp_path)
        assert all(node.dbsize() for node in redis.nodes)
        state = deployment.state()
        deployment.run("snapshot", file)
        deployment.wipe()
        deployment.run("restore", file)
        assert deployment.state() == state


@slow
def test_a_table_is_read_whole_although_its_slot_moves_between_pages(deploy, tmp_path, monkeypatch):
    async def read(redis):
        async with connected(redis.url) as client:
            lease, moves = await Store(client, "p").claim(0), iter([False, True])
            plain = lease._read

            async def read_and_move(command, part, *arguments):
                if part == "keys" and command == "HSCAN" and next(moves, False):
                    redis.migrate("p:{0}")
                return await plain(command, part, *arguments)

            monkeypatch.setattr(lease, "_read", read_and_move)
            return await lease.read()

    with redis_setups.cluster(tmp_path) as redis:
        redis.client.hset("p:{0}:keys", mapping=dict.fromkeys(range(20_000), "{}"))
        assert len(asyncio.run(read(redis)).keys) == 20_000
