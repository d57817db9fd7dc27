"""One region's live models, each behind a guard: a model that fails is taken out, and the others go on."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from ...state.incident import Incident
from ...state.region import Region
from ...state.table import Slot
from .. import live
from ..contract.messages import Message, Notice
from ..live.base import FittedModel, LiveModel
from ..settings import Settings
from .interface import Output
from .refits import Refits, Result, Submit

log = logging.getLogger(__name__)

FAULTS = Slot("engine:faults", dict[str, int])
"""The models that are out, each with the day on which it failed. They are tried again when the next day opens."""


class Models:
    """`now` is the time for messages. Whoever calls a hook sets it first."""

    def __init__(self, region: Region, settings: Settings, submit: Submit, output: Output, now: float) -> None:
        self._region, self._settings, self._submit, self._output, self.now = region, settings, submit, output, now
        self.running: dict[str, LiveModel] = {}
        self._refits: dict[str, Refits] = {}

    def faults(self) -> dict[str, int]:
        return FAULTS.get(self._region.model_state) or {}

    def restore(self, incidents: Iterable[tuple[str, Incident]]) -> None:
        """Create the models anew, and show them these incidents. Those that do not run withdraw their results."""
        self.running, self._refits = {}, {}
        wanted = [] if self._region.header.retired else live.enabled_models(self._settings)
        for kind in live.LIVE_MODELS:
            if kind in wanted and kind.name not in self.faults() and all(name in self.running for name in kind.needs):
                try:
                    self.running[kind.name] = kind(self._region, self._settings, self.running)
                except Exception as error:
                    self._take_out(kind, error)
            else:
                self._withdraw(kind)
        for event_id, incident in incidents:
            self.change(event_id, incident, 1)
        self.call(self._resume_refits)

    def _resume_refits(self, model: LiveModel) -> None:
        if isinstance(model, FittedModel):
            self._refits[model.name] = Refits(model, self._submit)

    def call(self, hook: Callable[[LiveModel], Iterable[Message] | None]) -> None:
        for model in tuple(self.running.values()):
            try:
                if model.name in self.running:  # It may have gone out with one that it needs.
                    self._publish(hook(model) or ())
            except Exception as error:
                self._take_out(type(model), error)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        self.call(lambda model: model.change(event_id, incident, sign))

    def each_refit(self, step: Callable[[Refits], Any]) -> None:
        def hook(model: LiveModel) -> None:
            if refits := self._refits.get(model.name):
                step(refits)

        self.call(hook)

    def unfinished_refit(self) -> Future[Result] | None:
        return next((one.running for one in self._refits.values() if one.running and not one.running.done()), None)

    def settle(self, refits: Refits) -> None:
        if result := refits.settle():
            self._output.refits.append((refits.model.name, result))
            if result.outcome == "failed":
                log.warning("The %s refit of %r failed: %s", refits.model.name, self._region.name, result.cause)

    def _take_out(self, kind: type[LiveModel], error: Exception) -> None:
        name = self._region.name
        log.error("The %s model of %r failed, and is out until the next day", kind.name, name, exc_info=error)
        FAULTS.set(self._region.model_state, self.faults() | {kind.name: self._region.header.day})
        sentence = (
            f"The {kind.name} model failed in {name} ({type(error).__name__}), and is out until the next day. "
            "The worker's log has the details."
        )
        notice = Notice(region=name, kind="model_fault", sentence=sentence, model=kind.name)
        self._output.messages.append(Message(name, self.now, notice))
        lost = {kind.name}
        for other in live.LIVE_MODELS:
            if other is kind or lost.intersection(other.needs):
                lost.add(other.name)
                self.running.pop(other.name, None)
                self._refits.pop(other.name, None)
                self._withdraw(other)

    def _publish(self, messages: Iterable[Message]) -> None:
        for one in messages:
            self._output.messages.append(Message(one.subject, one.time, one.data, self._region.header.timezone))

    def _withdraw(self, kind: type[LiveModel]) -> None:
        try:
            self._publish(kind.withdraw(self._region, self.now))
        except Exception:
            log.exception("The %s model of %r could not withdraw its results", kind.name, self._region.name)
