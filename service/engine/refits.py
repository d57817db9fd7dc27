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

from ...state.table import Slot
from ..live import FITTED_MODELS
from ..live.base import FittedModel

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
        model = FITTED_MODELS[job.model]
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


class Attempt(msgspec.Struct, frozen=True):
    """The last refit: when it was asked for, how many observations it had, and its evidence until it is settled."""

    day: int
    observations: int
    pending: msgspec.Raw = msgspec.Raw(b"null")


class Refits:
    """One model's refits in one region. `running` is the one that has yet to take effect."""

    def __init__(self, model: FittedModel[Any, Any], submit: Submit) -> None:
        self.model, self._submit = model, submit
        self._stored, self._last = model.stored, Slot(f"{model.name}:refit", Attempt)
        attempt = self._last.get(self._stored)
        pending = bytes(attempt.pending) if attempt else b"null"
        self.running = None if pending == b"null" else submit(Job(model.name, pending))

    def settle(self) -> Result | None:
        """Swap in the running refit's result, if it has one. This waits for it."""
        attempt = self._last.get(self._stored)
        if self.running is None or attempt is None:
            return None
        result, self.running = self.running.result(), None
        self._last.set(self._stored, Attempt(attempt.day, attempt.observations))
        if result.parameters is not None:
            self.model.adopt(result.parameters)
        return result

    def start_if_due(self) -> None:
        """Young regions are refitted more often, and so is one whose history has suddenly grown or shrunk."""
        today, longest = self.model.region.header.day, self.model.refit_days()
        observations, first = self.model.history()
        if not longest or not observations or today - first < SHORTEST_INTERVAL:
            return
        if (last := self._last.get(self._stored)) and not self.model.outdated():
            on_time = today - last.day >= min(longest, max(SHORTEST_INTERVAL, (last.day - first) // 2))
            if not on_time and abs(observations - last.observations) < max(10, last.observations / 2):
                return
        evidence = msgspec.json.encode(self.model.evidence())
        self._last.set(self._stored, Attempt(today, observations, msgspec.Raw(evidence)))
        self.running = self._submit(Job(self.model.name, evidence))
