"""Read ever larger CSV files, beside Python's own csv module. Each reading has a process of its own."""

import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import common

PEER = "import csv, sys; rows = list(csv.DictReader(open(sys.argv[1])))"


def write(path: Path, rows: int) -> None:
    """One row in ten is a second victim."""
    rng, start, line = random.Random(1), datetime(2005, 1, 1), ""
    with path.open("w") as file:
        file.write("case_number,occurred_on,hour,district,offence,address,fatal,latitude,longitude\n")
        for number in range(rows):
            if number % 10 != 9:
                when = start + timedelta(rng.uniform(0, 7000))
                line = (
                    f"C{number},{when:%m/%d/%Y},{when.hour},{rng.randrange(25)},ASSAULT,{number % 9999} FIRST ST,{{}},"
                )
                line += f"{rng.gauss(41.8, 0.1):.5f},{rng.gauss(-87.7, 0.1):.5f}\n"
            file.write(line.format(rng.choice("YNNNN")))


def measured(*command: object) -> tuple[float, float]:
    """Seconds, and the most megabytes held."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024


with tempfile.TemporaryDirectory() as folder:
    table, path = [], Path(folder) / "incidents.csv"
    for rows in (100_000, 300_000, 1_000_000):
        write(path, rows)
        ours, peer = measured("-m", "aftershock.service", "events", path), measured("-c", PEER, path)
        ratios = (f"{mine / theirs:.1f}" for mine, theirs in zip(ours, peer, strict=True))
        table.append((f"{rows:,}", f"{1e6 * ours[0] / rows:.0f}", f"{1e3 * ours[1] / rows:.2f}", *ratios))
common.table("`aftershock events`", ("Rows", "µs a row", "kB a row", "Time over csv's", "Memory over csv's"), table)
