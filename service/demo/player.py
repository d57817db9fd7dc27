"""The demo: an embedded broker and Redis, the real worker, and a simulated city or a file played through them."""

import json
import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from subprocess import Popen

import msgspec

from ..contract.controls import Record
from ..errors import UserError
from ..files import EventFile, history
from ..files.territories import territories_of
from ..servers import embedded
from ..servers.topics import follow, send_events
from ..settings import Settings, Territory
from .city import CITY, simulate_city

HISTORY_DAYS, PLAYED_DAYS, FUTURE_DAYS = 400, 3 * 365, 60


@dataclass(frozen=True)
class Script:
    """Events with their instants. Those before `plays_from` are history, and are sent at once."""

    events: Sequence[tuple[float, Record]]
    plays_from: datetime
    settings: dict[str, str]

    @classmethod
    def of_city(cls, seed: int) -> "Script":
        plays_from = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(PLAYED_DAYS)
        events = simulate_city(plays_from - timedelta(HISTORY_DAYS), HISTORY_DAYS + PLAYED_DAYS + FUTURE_DAYS, seed)
        settings = {"simulated": "true", "hotspots_every_days": "2", "cell_km": "0.3", "tail_sizes": "3,5,10"}
        settings["territories"] = json.dumps({CITY: {"regions": ["*"]}})
        return cls([(event.instant(UTC), event) for event in events], plays_from, settings)

    @classmethod
    def of_file(cls, file: EventFile, plays_from: date | None, settings: Settings | None = None) -> "Script":
        """Without a day, the last year is played, or the second half of a shorter file."""
        file.require_days()
        if file.first is None or file.last is None:
            raise UserError(f"{file.path} has no events to play")
        day = plays_from or date.fromordinal(max(file.last - 365, (file.first + file.last) // 2))
        zones = json.dumps({name: zone.key for name, zone in file.zones.items()})
        events: list[tuple[float, Record]] = []
        gaps = dict(file.gaps)
        for record in file.stream():
            if (known := history.time_of(file, record)) is not None:
                region = str(record.event.region)
                events.append((known, record.event))
                events += [(known, history.gap(region, span)) for span in gaps.pop(region, ())]
        every = min(2 + len(file.zones) * (file.last - file.first) // 1000, 90)  # About a thousand maps in all.
        chosen = {"timezones": zones, "hotspots_every_days": str(every)}
        if settings and (placed := territories_of(file, settings)):
            asked = {name: settings.territories.get(name, Territory()) for name in placed.values()}
            regions = {name: tuple(region for region in placed if placed[region] == name) for name in asked}
            listed = {name: msgspec.structs.replace(one, regions=regions[name]) for name, one in asked.items()}
            chosen["territories"] = msgspec.json.encode(listed).decode()
            events[1:1] = [(events[0][0], one) for one in file.covariates]
        return cls(events, datetime(day.year, day.month, day.day, tzinfo=UTC), chosen)


@dataclass(frozen=True)
class Demo:
    """`settings` reach its broker and Redis."""

    settings: Settings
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
def running_demo(script: Script, port: int | None, days_per_second: float) -> Iterator[Demo]:
    """Everything lives in a temporary folder and ends with the block. The user's settings are not read."""
    embedded.tansu_binary()
    if not port:
        port = embedded.free_port() if embedded.listening(Settings().port) else Settings().port
    elif embedded.listening(port):
        raise UserError(f"port {port} is in use; choose another with --port")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aftershock-demo-")))
        kafka = stack.enter_context(embedded.tansu(folder))
        redis = stack.enter_context(embedded.valkey(folder))
        settings = Settings(kafka=kafka, redis=redis, port=port, partitions=1)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("AFTERSHOCK_")}
        chosen = script.settings | {"partitions": "1", "session_timeout_seconds": "3"}
        environment |= {f"AFTERSHOCK_{key.upper()}": value for key, value in chosen.items()}
        command = [sys.executable, "-m", "aftershock.service", "serve", "--clock", "events"]
        command += ["--kafka", kafka, "--redis", redis, "--port", str(port)]
        log = folder / "worker.log"
        worker = stack.enter_context(embedded.child(command, log, lambda: embedded.listening(port), environment))

        over, failures = threading.Event(), list[UserError]()

        def play() -> None:
            try:
                send_events(_paced(script, days_per_second, over), settings, None)
            except UserError as error:
                failures.append(error)

        player = threading.Thread(target=play, daemon=True)
        player.start()
        stack.callback(player.join, 5)
        stack.callback(over.set)
        yield Demo(settings, worker, log, failures)


def _paced(script: Script, days_per_second: float, over: threading.Event) -> Iterator[Record]:
    """Fast until the events' calendar reaches the real one, and in real time from there."""
    began = time.time()
    for happens, event in script.events:
        due = max(happens, began + (happens - script.plays_from.timestamp()) / 86_400 / days_per_second)
        if over.wait(max(due - time.time(), 0)):
            return
        yield event
