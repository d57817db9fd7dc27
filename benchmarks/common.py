"""What the benchmarks share. Each script runs the parts named on its command line, or all of them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

RELEASE = "5133f7e"


def data(name):
    return Path(os.environ.get("AFTERSHOCK_DATA") or sys.exit("Set AFTERSHOCK_DATA to the validation data.")) / name


def release_path():
    """A folder from which the release can be imported. It is taken from the git history."""
    folder = Path(tempfile.gettempdir()) / f"aftershock-{RELEASE}-{os.getuid()}"
    if not (folder / "aftershock" / "service").exists():
        (folder / "aftershock").mkdir(parents=True, exist_ok=True)
        tree = subprocess.run(
            ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=tree.stdout, cwd=folder / "aftershock", check=True)
    return folder


def in_both(script, *arguments):
    """The JSON that a script prints under this tree, and under the release."""
    command = [sys.executable, str(Path(__file__).with_name(script)), *map(str, arguments)]
    runs = (
        subprocess.run(command, env=os.environ | more, cwd=tempfile.gettempdir(), stdout=subprocess.PIPE, check=True)
        for more in ({}, {"PYTHONPATH": str(release_path())})
    )
    return [json.loads(run.stdout) for run in runs]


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
