"""When a model is refitted, and how the result becomes a numbered parameter version.

A refit takes its evidence at the start of one day and takes effect at the start of the next. The evidence is stored
with the state, so when a version takes effect, and what it holds, never depends on how fast a machine is or on
whether a worker died in between.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from ..state.region import Region
from .live import LIVE_MODELS
from .live.base import LiveModel
from .settings import Settings

SHORTEST_INTERVAL = 7


class Job(msgspec.Struct, frozen=True):
    model: str
    evidence: bytes


@dataclass(frozen=True)
class Result:
    outcome: Literal["ok", "explosive", "failed"]
    seconds: float
    parameters: bytes | None = None
    cause: str = ""


Submit = Callable[[Job], Future[Result]]


def run_job(job: Job) -> Result:
    """Fit, in whichever process this is. Whatever goes wrong is a failed refit, never a failed stream."""
    started = time.perf_counter()
    try:
        model = next(model for model in LIVE_MODELS if model.name == job.model)
        fitted = model.fit(msgspec.json.decode(job.evidence, type=model.evidence_type))
        parameters = msgspec.json.encode(fitted.parameters)
        msgspec.json.decode(parameters, type=model.parameters_type)  # Refuses what is not finite.
    except Exception as error:
        return Result("failed", time.perf_counter() - started, cause=f"{type(error).__name__}: {error}")
    return Result("explosive" if fitted.explosive else "ok", time.perf_counter() - started, parameters)


def run_here(job: Job) -> Future[Result]:
    """The `Submit` for a replay, which has nothing else to do meanwhile."""
    future: Future[Result] = Future()
    future.set_result(run_job(job))
    return future


class Version(msgspec.Struct, frozen=True):
    """Parameters in force since `day`."""

    number: int
    day: int
    parameters: msgspec.Raw


class Attempt(msgspec.Struct, frozen=True):
    """The last refit: when it was asked for, how many observations it had, and its evidence until it is settled."""

    day: int
    observations: int
    pending: msgspec.Raw = msgspec.Raw(b"null")


class Refitted:
    """A live model with its parameter versions."""

    def __init__(self, kind: type[LiveModel[Any, Any]], region: Region, settings: Settings, submit: Submit) -> None:
        self._region, self._settings, self._submit = region, settings, submit
        self._version_key, self._attempt_key = f"{kind.name}:version", f"{kind.name}:refit"
        if version := region.notes.get(self._version_key, Version):
            parameters = msgspec.json.decode(version.parameters, type=kind.parameters_type)
            self.model = kind(region, settings, version.number, parameters)
        else:
            self.model = kind(region, settings, 0, kind.prior)
        attempt = region.notes.get(self._attempt_key, Attempt)
        pending = bytes(attempt.pending) if attempt else b"null"
        self.running = None if pending == b"null" else submit(Job(kind.name, pending))

    def settle(self) -> Result | None:
        """Swap in the running refit's result, if it has one. This waits for it."""
        attempt = self._region.notes.get(self._attempt_key, Attempt)
        if self.running is None or attempt is None:
            return None
        result, self.running = self.running.result(), None
        self._region.notes.set(self._attempt_key, Attempt(attempt.day, attempt.observations))
        if result.parameters is not None:
            version = Version(self.model.version + 1, self._region.header.day, msgspec.Raw(result.parameters))
            self._region.notes.set(self._version_key, version)
            self.model.adopt(version.number, msgspec.json.decode(result.parameters, type=self.model.parameters_type))
        return result

    def start_if_due(self) -> None:
        """Young regions are refitted more often, and so is one whose history has suddenly grown or shrunk."""
        today, longest = self._region.header.day, self._settings.refit_days
        observations, first = self.model.history()
        if not longest or not observations or today - first < SHORTEST_INTERVAL:
            return
        if last := self._region.notes.get(self._attempt_key, Attempt):
            on_time = today - last.day >= min(longest, max(SHORTEST_INTERVAL, (last.day - first) // 2))
            if not on_time and abs(observations - last.observations) < max(10, last.observations / 2):
                return
        evidence = msgspec.json.encode(self.model.evidence())
        self._region.notes.set(self._attempt_key, Attempt(today, observations, msgspec.Raw(evidence)))
        self.running = self._submit(Job(self.model.name, evidence))
