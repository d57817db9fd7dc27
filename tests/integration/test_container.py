"""A worker under the conditions of its container, which cannot itself be run without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from needs import on_apache_kafka, slow, unavailable
from servers import Worker
from streams import city

ROOT = Path(__file__).parents[2]
IMAGE = (ROOT / "deploy" / "Dockerfile").read_text()

# It keeps the one capability to read any file, since Python may be installed in root's home.
AS_THE_IMAGES_USER = (
    "setpriv --reuid 10001 --regid 10001 --clear-groups --inh-caps +dac_read_search --ambient-caps +dac_read_search"
)


@on_apache_kafka
@slow
def test_a_worker_runs_and_passes_its_health_check_as_nobody_and_compiles_nothing(deploy, tmp_path):
    if os.geteuid() or not shutil.which("setpriv"):
        unavailable("changing user needs root and setpriv")
    check = json.loads(re.search(r"^  CMD (.*)", IMAGE, re.M)[1])
    deployment, events = deploy(), city(200)
    with tempfile.TemporaryDirectory() as temporary:
        os.chmod(temporary, 0o1777)
        environment = {name: value for name, value in deployment.environment().items() if "AFTERSHOCK" in name}
        environment |= {"HOME": "/nonexistent", "TMPDIR": temporary, "NUMBA_CACHE_DIR": f"{temporary}/numba"}
        environment |= {"NUMBA_CPU_NAME": re.search(r"NUMBA_CPU_NAME=(\w+)", IMAGE)[1]}
        environment |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        build, entry = (
            re.search(pattern, IMAGE, re.M)[1].replace("/opt/compiled", f"{temporary}/compiled")
            for pattern in (r"^RUN (NUMBA.*)", r"^ENTRYPOINT (.*)")
        )
        subprocess.run(build, shell=True, env=environment, check=True)
        command = [*AS_THE_IMAGES_USER.split(), *json.loads(entry)]
        worker = Worker(command, [], environment, tmp_path)
        deployment.workers.append(worker)
        health = [sys.executable, "-c", check[2].replace("6066", str(worker.port))]
        assert subprocess.run(health, capture_output=True).returncode == 1
        worker.wait_ready()
        assert re.search(r"Uid:\s+10001", Path(f"/proc/{worker.process.pid}/status").read_text())
        deployment.produce(*events)
        failures, deadline = [], time.monotonic() + 240
        while deployment.offsets() < len(events) and time.monotonic() < deadline:
            if (done := subprocess.run(health, capture_output=True, text=True)).returncode:
                failures.append((done.stderr[-80:], worker.get("/readyz")))
            time.sleep(1)
        deployment.wait_for(len(events))
        assert not failures, failures
        ahead, used = ({one.name for one in Path(temporary, name).rglob("*.nbc")} for name in ("compiled", "numba"))
        assert len(ahead) > 20 and used == ahead
        assert not worker.metric("refit_failures_total", reason="failed")
        worker.stop()
