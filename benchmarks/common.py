"""What the benchmarks share. Each script runs the parts named on its command line, or all of them."""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))


def data(name):
    return Path(os.environ.get("AFTERSHOCK_DATA") or sys.exit("Set AFTERSHOCK_DATA to the validation data.")) / name


def timed(work, repeats=1):
    """The result, and the shortest time in seconds."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return result, min(times)


def table(title, columns, rows):
    print(f"\n{title}\n\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def main(*parts):
    known = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or known:
        (known.get(name) or sys.exit(f"Choose from: {', '.join(known)}"))()
