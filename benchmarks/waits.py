"""Where users wait, beside the release."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from urllib.request import urlopen

from aftershock.service.servers.embedded import free_port
from common import data, in_both, main, release_path, table, timed

COMMAND = [sys.executable, "-m", "aftershock.service"]


def trees():
    return {"This tree": {}, "The release": {"PYTHONPATH": str(release_path())}}


def backtest():
    flags = "backtest", data("nypd_shootings.csv"), "--map", "region=PRECINCT", "--test-from", "2016-01-01", "--json"

    def seconds(environment, *more):
        options = {"env": os.environ | environment, "cwd": tempfile.gettempdir(), "capture_output": True}
        return timed(lambda: subprocess.run([*COMMAND, *flags, *more], check=True, **options))[1]

    rows = [(name, seconds(one)) for name, one in trees().items()] + [
        ("As a territory", seconds({}, "--territory", "T"))
    ]
    table(
        "Backtest of New York's precincts",
        ("", "Seconds", "Times as fast"),
        [(*row, rows[1][1] / row[1]) for row in rows],
    )


def cold_start():
    """With an empty cache of compiled code. The demo is full when it prints its first forecast."""
    rows = []
    for name, environment in trees().items():
        port, waits, full = free_port(), [], threading.Event()

        def probe(port=port, waits=waits, full=full):
            while not full.wait(0.1):
                with suppress(OSError):
                    waits.append(timed(lambda: urlopen(f"http://127.0.0.1:{port}/healthz", timeout=60).close())[1])

        with tempfile.TemporaryDirectory() as folder:
            started, environment = time.perf_counter(), os.environ | environment | {"NUMBA_CACHE_DIR": folder}
            options = {"env": environment, "cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            with subprocess.Popen([*COMMAND, "demo", "--port", str(port)], text=True, **options) as demo:
                (prober := threading.Thread(target=probe)).start()
                next(line for line in demo.stdout if "chance of an event" in line)
                seconds = time.perf_counter() - started
                full.set()
                prober.join()
                demo.terminate()
        rows.append((name, seconds, max(waits)))
    table("A cold demo", ("", "Seconds to fill", "Slowest /healthz"), rows)


def midnight():
    rows = [
        (name, 1e3 * one["seconds"], one["state"] / 1e3, one["messages"] / 1e3)
        for name, one in zip(trees(), in_both("engine_costs.py", "midnight", 1000), strict=True)
    ]
    table("Midnight in the engine, for each of 1,000 mature regions", ("", "ms", "kB of state", "kB of messages"), rows)


def late_history():
    rows = [
        (years, *(1e6 * one["seconds"] for one in in_both("engine_costs.py", "late_history", years)))
        for years in (2, 8, 32)
    ]
    table("Late history, µs an event", ("Years", *trees()), rows)


if __name__ == "__main__":
    main(backtest, cold_start, midnight, late_history)
