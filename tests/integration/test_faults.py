import signal
import sys
import time
from datetime import UTC, datetime

import faults
import fragile
import pytest
from needs import on_apache_kafka, on_embedded_servers, slow
from servers import eventually, process_state
from streams import event, of_kind


def test_each_kind_of_fault_once(tmp_path):
    assert set(faults.run(tmp_path, events=2000, faults=len(faults.WEIGHTS), seed=1, regions=6, days=30)) == set(
        faults.WEIGHTS
    )


@slow
@pytest.mark.parametrize(
    ("setup", "own"), [("sentinel", ["failover", "primary dies"]), ("cluster", ["slot migration", "redis wipe"])]
)
def test_a_storm_on_a_redis_of_several_servers(tmp_path, setup, own):
    kinds = [*own, "foreign producer", "change feed", "kill after-commit"]
    assert set(faults.run(tmp_path, 1200, faults=8, seed=1, regions=6, days=30, setup=setup, only=kinds)) == set(kinds)


@on_embedded_servers
@slow
def test_a_worker_whose_clock_jumps_ahead_closes_no_day_early(deploy, tmp_path):
    deployment = deploy(clock="wall", timezone=f"Etc/GMT{datetime.now(UTC).hour - 12:+d}")
    worker = deployment.start(command=[sys.executable, fragile.__file__]).wait_ready()
    deployment.produce(event("1", datetime.now(UTC).isoformat()))
    deployment.wait_for(1)
    (tmp_path / f"order-{worker.process.pid}").write_text(f"jump {3 * 86_400}")
    worker.process.send_signal(signal.SIGUSR1)
    time.sleep(3)
    assert worker.metric("region_feed_age_seconds") > 2 * 86_400
    deployment.produce(event("2", datetime.now(UTC).isoformat()))
    deployment.wait_for(2)
    assert not of_kind(deployment.messages(), "daily")


@on_apache_kafka
def test_a_broker_that_restarts_while_a_worker_first_connects_is_waited_for(deploy, kafka, monkeypatch):
    workers = []
    for client in ("producer", "consumer", "producer", "consumer"):
        monkeypatch.setenv("PAUSE_BEFORE", client)
        workers.append(deploy().start(command=[sys.executable, fragile.__file__]))
    eventually(lambda: all(process_state(one.process.pid).startswith("T") for one in workers))
    kafka.stop()
    try:
        for worker in workers:
            worker.process.send_signal(signal.SIGCONT)
        time.sleep(2)
        assert [worker.get("/readyz")[0] for worker in workers] == [503] * 4
        for worker in workers[2:]:
            worker.stop()
    finally:
        kafka.start()
    for worker in workers[:2]:
        worker.wait_ready()
