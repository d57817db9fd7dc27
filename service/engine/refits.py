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

from ...state.incident import Incident
from ...state.table import Slot
from ..live import FITTED_MODELS
from ..live.base import FittedModel
from ..settings import Settings

SHORTEST_INTERVAL = 7
LONGEST_RETRY_DAYS = 16
ROUTINE_DELAY_DAYS = 30
"""A new event that is later than this corrects the evidence. One that is less late is just the feed's usual way."""

LARGE_CORRECTION = (5, 0.05, 50)
"""At least this many changes; at least this share of the observations; and this many always are."""


class Job(msgspec.Struct, frozen=True):
    model: str
    evidence: bytes


@dataclass(frozen=True)
class Result:
    outcome: Literal["ok", "explosive", "failed"]
    seconds: float
    parameters: bytes | None = None
    cause: str = ""
    by_chance: bool = False
    """It failed for want of time or of a process, and not because of its evidence."""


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
    """The last refit: when it was asked for, how many observations it had, and its evidence until it is settled.

    `settings` are those of the model's `fit_settings` that were not the defaults. `failures` counts those in a row.
    """

    day: int
    observations: int
    pending: msgspec.Raw = msgspec.Raw(b"null")
    settings: dict[str, Any] = {}
    failures: int = 0


_DEFAULTS = Settings()


class Refits:
    """One model's refits in one region. `running` is the one that has yet to take effect."""

    def __init__(self, model: FittedModel[Any, Any], submit: Submit) -> None:
        """The model must have been shown its incidents."""
        self.model, self._submit, self._stored = model, submit, model.stored
        self._last, self._corrected = Slot(f"{model.name}:refit", Attempt), Slot(f"{model.name}:corrected", float)
        self.running: Future[Result] | None = None
        self._skipped = False
        attempt = self._last.get(self._stored)
        if not model.suits_settings():
            model.adopt(msgspec.json.encode(model.prior()))
        elif attempt is None or attempt.settings == self._settings():
            if attempt and bytes(attempt.pending) != b"null":
                self.running = submit(Job(model.name, bytes(attempt.pending)))
            return
        self._last.discard(self._stored)  # The settings have changed. The next day to open should show it.
        self.start_if_due()

    def _settings(self) -> dict[str, Any]:
        chosen = {name: getattr(self.model.settings, name) for name in ("count_discovered", *self.model.fit_settings)}
        changed = {name: value for name, value in chosen.items() if value != getattr(_DEFAULTS, name)}
        return dict(msgspec.json.decode(msgspec.json.encode(changed)))

    def settle(self) -> Result | None:
        """Swap in the running refit's result, if it has one. This waits for it."""
        last = self._last.get(self._stored)
        if self.running is None or last is None:
            return None
        result, self.running = self.running.result(), None
        failures = last.failures + 1 if result.outcome == "failed" else 0
        self._last.set(self._stored, Attempt(last.day, last.observations, settings=last.settings, failures=failures))
        if result.parameters is not None:
            self.model.adopt(result.parameters)
        return result

    def note_change(self, removed: Incident | None, added: Incident | None) -> None:
        """Weigh a change to what the last fit saw: one for an event, and more for a count that was far out."""
        last, feeds = self._last.get(self._stored), self.model.settings.feeds_models
        seen = [one for one in (removed, added) if one and feeds(one) and self.model.sees(one) is not None]
        if not last or not seen or min(one.day for one in seen) >= last.day:
            return
        if len(seen) == 1:
            self.note_correction(seen[0].count if seen[0] is removed else 1)
        elif self.model.sees(seen[0]) != self.model.sees(seen[1]):
            low, high = sorted(one.count for one in seen)
            self.note_correction(high / low - (low < high and seen[0].day == seen[1].day))

    def note_correction(self, weight: float) -> None:
        if weight and self._last.get(self._stored):
            self._corrected.set(self._stored, (self._corrected.get(self._stored) or 0.0) + weight)

    def start_if_due(self) -> None:
        today, longest = self.model.region.header.day, self.model.refit_days()
        observations, first = self.model.history() if longest else (0, today)
        if not observations or today - first < SHORTEST_INTERVAL:
            return
        last = self._last.get(self._stored)
        if last and not self._due(last, observations, min(longest, max(SHORTEST_INTERVAL, (last.day - first) // 2))):
            return
        rehearsal = self.model.region.rehearsal
        self._skipped = today + longest + 30 < rehearsal.fitted_from and self.model.name not in rehearsal.always_fitted
        if self._skipped:
            self._last.set(self._stored, Attempt(today, observations, settings=self._settings()))
            self._corrected.discard(self._stored)
            return
        evidence, failures = msgspec.json.encode(self.model.evidence()), last.failures if last else 0
        self._last.set(self._stored, Attempt(today, observations, msgspec.Raw(evidence), self._settings(), failures))
        self._corrected.discard(self._stored)
        self.running = self._submit(Job(self.model.name, evidence))

    def _due(self, last: Attempt, observations: int, interval: int) -> bool:
        """`interval` is shorter for a young region. A failure, a large correction or sudden growth cuts it short."""
        fewest, share, most = LARGE_CORRECTION
        if (self._corrected.get(self._stored) or 0) >= min(max(fewest, share * last.observations), most):
            return True
        waited = self.model.region.header.day - last.day
        if last.failures:
            return waited >= min(2 ** min(last.failures - 1, 10), LONGEST_RETRY_DAYS, interval)
        grown = abs(observations - last.observations) >= max(10, last.observations / 2)
        return waited >= interval or grown or (not self._skipped and self.model.outdated())
