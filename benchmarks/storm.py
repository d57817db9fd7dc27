"""Stream events through workers on Apache Kafka and redis-server while faults are injected, and check the result."""

import argparse
import tempfile
from pathlib import Path

import common
import faults

parser = argparse.ArgumentParser(description=__doc__)
for name, default in (("events", 60_000), ("faults", 500), ("workers", 2), ("seed", 1)):
    parser.add_argument(f"--{name}", type=int, default=default)
parser.add_argument("--setup", choices=faults.SETUPS, default="single")

with tempfile.TemporaryDirectory() as folder:
    injected, seconds = common.timed(lambda: faults.run(Path(folder), **vars(parser.parse_args())))
common.table(f"Every check held, in {seconds:.0f} s.", ("Fault", "Times"), sorted(injected.items()))
