"""The demo: an embedded broker and Redis, the real worker, and a simulated city or a file played through them."""

import json
import math
import os
import sys
import tempfile
import threading
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from subprocess import Popen

import msgspec

from ..contract.controls import Covariate, HistoryBegins, HistoryEnds, Record
from ..errors import UserError
from ..files import EventFile, history
from ..files.territories import territories_of
from ..servers import embedded
from ..servers.topics import follow, send_events
from ..settings import Settings, Territory
from .city import CITY
from .territory import simulate_territory

HISTORY_DAYS, PLAYED_DAYS, FUTURE_DAYS = 900, 3 * 365, 60
OPENED_DAYS = 135
"""Of a history, only the last days get forecasts: those that the console shows."""

_MAPS_IN_HISTORY = 600


@dataclass(frozen=True)
class Script:
    """Events with their instants. Those before `plays_from` are history, and are sent at once.

    Each of `files` is the content of the file that a setting names.
    """

    events: Sequence[tuple[float, Record]]
    plays_from: datetime
    settings: dict[str, str]
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of_city(cls, seed: int) -> "Script":
        plays_from = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(PLAYED_DAYS)
        start, days = plays_from - timedelta(HISTORY_DAYS), HISTORY_DAYS + PLAYED_DAYS + FUTURE_DAYS
        city = simulate_territory(start, days, HISTORY_DAYS, seed)
        settings = {"simulated": "true", "hotspots_every_days": "3", "tail_sizes": "3,5,10"}
        settings["territories"] = json.dumps({CITY: {"regions": ["*"]}})
        names = sorted({str(one.region) for one in city.events})
        openings = [HistoryBegins(region=name, first=start.date(), until=start.date()) for name in names]
        events = _with_history(
            [(one.instant(UTC), one) for one in city.events], openings, [city.intervention], plays_from
        )
        return cls(events, plays_from, settings, {"boundary_file": city.boundaries, "places_file": city.places})

    @classmethod
    def of_file(cls, file: EventFile, plays_from: date | None, settings: Settings | None = None) -> "Script":
        """Without a day, the last year is played, or the second half of a shorter file."""
        file.require_days()
        if file.first is None or file.last is None:
            raise UserError(f"{file.path} has no events to play")
        day = plays_from or date.fromordinal(max(file.last - 365, (file.first + file.last) // 2))
        zones = json.dumps({name: zone.key for name, zone in file.zones.items()})
        begins = datetime(day.year, day.month, day.day, tzinfo=UTC)
        timed = ((history.time_of(file, record), record.event) for record in file.stream())
        events: list[tuple[float, Record]] = [(known, event) for known, event in timed if known is not None]
        names = list(dict.fromkeys(str(event.region) for _, event in events))
        controls: list[Record] = [history.gap(name, span) for name in names for span in file.gaps.get(name, ())]
        chosen = {
            "timezones": zones,
            "hotspots_every_days": str(min(1 + len(names) * OPENED_DAYS // _MAPS_IN_HISTORY, 7)),
        }
        for key in ("boundary_file", "places_file", "tile_url", "tile_attribution") if settings else ():
            chosen |= {key: value} if (value := getattr(settings, key)) else {}
        if settings and (placed := territories_of(file, settings)):
            asked = {name: settings.territories.get(name, Territory()) for name in placed.values()}
            regions = {name: tuple(region for region in placed if placed[region] == name) for name in asked}
            listed = {name: msgspec.structs.replace(one, regions=regions[name]) for name, one in asked.items()}
            chosen["territories"] = msgspec.json.encode(listed).decode()
            controls += file.covariates
        return cls(
            _with_history(events, [history.opening(file, name) for name in names], controls, begins), begins, chosen
        )


def _with_history(
    events: list[tuple[float, Record]], openings: list[HistoryBegins], controls: Sequence[Record], plays_from: datetime
) -> list[tuple[float, Record]]:
    """Marks the events before `plays_from` as a history. A region that begins later gets its controls as it does."""
    cut, day = bisect_left(events, plays_from.timestamp(), key=lambda one: one[0]), plays_from.date()
    marked = [
        msgspec.structs.replace(one, until=day, opens=day - timedelta(OPENED_DAYS))
        for one in openings
        if one.first < day
    ]
    begun = {one.region for one in marked} | {one.region for one in controls if isinstance(one, Covariate) and marked}
    ends = [HistoryEnds(region=one.region, through=plays_from) for one in marked]
    early = [*marked, *(one for one in controls if one.region in begun), *(one for _, one in events[:cut]), *ends]
    found, waiting = [(-math.inf, one) for one in early], [one for one in controls if one.region not in begun]
    for known, event in events[cut:]:
        due = [one for one in waiting if one.region == event.region or isinstance(one, Covariate)]
        found += [(known, one) for one in (event, *due)]
        waiting = [one for one in waiting if one not in due] if due else waiting
    return found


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


def compiling_meanwhile() -> AbstractContextManager[object]:
    """The refits' loops, on the core that is idle while the demo starts."""
    command = [sys.executable, "-m", "aftershock.service.worker.warm_up", "refits"]
    return embedded.child(command, Path(os.devnull), lambda: True)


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
        for key, content in script.files.items():
            (folder / key).write_bytes(content)
            chosen[key] = str(folder / key)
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
