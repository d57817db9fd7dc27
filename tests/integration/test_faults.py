import signal
import sys
import time
from datetime import UTC, datetime

import faults
import fragile
from needs import on_embedded_servers
from streams import event, of_kind


def test_each_kind_of_fault_once(tmp_path):
    assert set(faults.run(tmp_path, events=2000, faults=len(faults.WEIGHTS), seed=1, regions=6, days=30)) == set(
        faults.WEIGHTS
    )


@on_embedded_servers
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
