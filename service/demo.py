"""The demo: an embedded broker and Redis, the real worker, and a simulated city streamed through them."""

import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from subprocess import Popen

from . import embedded
from .city import simulate_city
from .errors import UserError
from .events import Event
from .settings import Settings
from .topics import follow, send_events

HISTORY_DAYS, PLAYED_DAYS, FUTURE_DAYS = 365, 3 * 365, 60


@dataclass(frozen=True)
class Demo:
    """`settings` reach its broker and Redis. Days before `plays_from` are history, and are sent at once."""

    settings: Settings
    plays_from: datetime
    _worker: Popen[bytes]
    _log: Path
    _failures: list[UserError]

    def messages(self, seconds: float | None) -> Iterator[bytes]:
        """What the worker publishes, for that long."""
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        for values in follow(self.settings, self.settings.forecasts_topic, from_start=True):
            yield from values
            if self._failures:
                raise self._failures[0]
            if self._worker.poll() is not None:
                raise UserError(f"the worker stopped:\n{embedded.last_lines(self._log)}")
            if time.monotonic() > deadline:
                return


@contextmanager
def running_demo(port: int | None, days_per_second: float, seed: int) -> Iterator[Demo]:
    """Everything lives in a temporary folder and ends with the block. The user's settings are not read."""
    embedded.tansu_binary()
    if port is None:
        port = embedded.free_port() if embedded.listening(Settings().port) else Settings().port
    elif embedded.listening(port):
        raise UserError(f"port {port} is in use; choose another with --port")
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    plays_from = today - timedelta(PLAYED_DAYS)
    events = simulate_city(plays_from - timedelta(HISTORY_DAYS), HISTORY_DAYS + PLAYED_DAYS + FUTURE_DAYS, seed)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aftershock-demo-")))
        kafka = stack.enter_context(embedded.tansu(folder))
        redis = stack.enter_context(embedded.valkey(folder))
        settings = Settings(kafka=kafka, redis=redis, port=port, partitions=1)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("AFTERSHOCK_")}
        environment |= {"AFTERSHOCK_PARTITIONS": "1", "AFTERSHOCK_SESSION_TIMEOUT_SECONDS": "4"}
        command = [sys.executable, "-m", "aftershock.service", "serve", "--clock", "events"]
        command += ["--kafka", kafka, "--redis", redis, "--port", str(port)]
        log = folder / "worker.log"
        worker = stack.enter_context(embedded.child(command, log, lambda: embedded.listening(port), environment))

        over, failures = threading.Event(), list[UserError]()

        def play() -> None:
            try:
                send_events(_paced(events, plays_from, days_per_second, over), settings, None)
            except UserError as error:
                failures.append(error)

        player = threading.Thread(target=play, daemon=True)
        player.start()
        stack.callback(player.join, 5)
        stack.callback(over.set)
        yield Demo(settings, plays_from, worker, log, failures)


def _paced(events: list[Event], plays_from: datetime, days_per_second: float, over: threading.Event) -> Iterator[Event]:
    """Fast until the city's calendar reaches the real one, and in real time from there."""
    began = time.time()
    for event in events:
        happens = event.instant(UTC)
        due = max(happens, began + (happens - plays_from.timestamp()) / 86_400 / days_per_second)
        if over.wait(max(due - time.time(), 0)):
            return
        yield event
