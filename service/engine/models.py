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
from ..live.territory.model import Members
from ..settings import Settings
from .interface import Output
from .refits import Refits, Result, Submit

log = logging.getLogger(__name__)

FAULTS = Slot("engine:faults", dict[str, int])
"""The models that are out, each with the day on which it failed. They are tried again when the next day opens."""


class Models:
    """`now` is the time for messages. Whoever calls a hook sets it first.

    Those of a region in a territory pass each incident and correction on to the territory's, their `lead`.
    """

    def __init__(
        self,
        region: Region,
        settings: Settings,
        submit: Submit,
        output: Output,
        now: float,
        *,
        lead: "Models | None" = None,
        members: Members | None = None,
    ) -> None:
        self._region, self._settings, self._submit, self._output, self.now = region, settings, submit, output, now
        self._lead, self._members = lead, members
        self.running: dict[str, LiveModel] = {}
        self.passed_on: dict[str, Incident] = {}
        self._recipes: list[live.Recipe] = []
        self._refits: dict[str, Refits] = {}
        self._having: dict[str, list[LiveModel]] = {}

    def faults(self) -> dict[str, int]:
        return FAULTS.get(self._region.model_state) or {}

    def restore(self, incidents: Iterable[tuple[str, Incident]]) -> None:
        """Create the models anew, and show them these incidents. Those that do not run withdraw their results."""
        self.running, self._refits = {}, {}
        self.take_back()
        lead = self._lead
        self._recipes = live.recipes(
            self._region, self._settings, self._members, (lambda: lead.running) if lead else None
        )
        for key, kind, make in self._recipes:
            if make and key not in self.faults() and all(name in self.running for name in kind.needs):
                try:
                    self.running[key] = model = make(self._region, self._settings, self.running)
                    model.key = key
                except Exception as error:
                    self._take_out(key, error)
            else:
                self._withdraw(kind)
        self._having = {}
        for event_id, incident in incidents:
            self.change(event_id, incident, 1)
        self.call(self._resume_refits)

    def _resume_refits(self, model: LiveModel) -> None:
        if isinstance(model, FittedModel):
            self._refits[model.key] = Refits(model, self._submit)

    def call(self, hook: Callable[[LiveModel], Iterable[Message] | None], only: str | None = None) -> None:
        """With `only`, the name of a hook, for the models that have their own."""
        for model in self._with(only) if only else tuple(self.running.values()):
            try:
                if model.key in self.running and (messages := hook(model)):  # It may be out with one that it needs.
                    self._publish(messages)
            except Exception as error:
                self._take_out(model.key, error)

    def _with(self, hook: str) -> list[LiveModel]:
        if (found := self._having.get(hook)) is None:
            own = (one for one in self.running.values() if getattr(type(one), hook) is not getattr(LiveModel, hook))
            found = self._having[hook] = list(own)
        return found

    def open_day(self) -> None:
        if not self._region.rehearsing:
            self.call(lambda model: model.on_day())
            return
        self.call(lambda model: model.skip_day(), "skip_day")
        if watch := self._region.rehearsal.on_day:
            watch(self.running)

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        for model in self._with("change"):  # As `call`, which would cost as much as most of the hooks.
            try:
                if model.key in self.running:
                    model.change(event_id, incident, sign)
            except Exception as error:
                self._take_out(model.key, error)
        if self._lead:
            key = f"{self._region.name}\0{event_id}"
            if sign > 0:
                self.passed_on[key] = incident
            else:
                del self.passed_on[key]
            self._lead.change(key, incident, sign)

    def take_back(self) -> None:
        """All that was passed on to the territory."""
        while self._lead and self.passed_on:
            self._lead.change(*self.passed_on.popitem(), -1)

    def note(self, correction: Callable[[Refits], None]) -> None:
        self.each_refit(correction)
        if self._lead:
            self._lead.each_refit(correction)

    def each_refit(self, step: Callable[[Refits], Any]) -> None:
        for key, refits in tuple(self._refits.items()):
            try:
                if key in self._refits:
                    step(refits)
            except Exception as error:
                self._take_out(key, error)

    def unfinished_refit(self) -> Future[Result] | None:
        for one in self._refits.values():
            if one.running and not one.running.done():
                return one.running
        return None

    def settle(self, refits: Refits) -> None:
        if refits.running and (result := refits.settle()):
            self._output.refits.append((refits.model.name, result))
            if result.outcome == "failed":
                log.warning("The %s refit of %r failed: %s", refits.model.name, self._region.name, result.cause)

    def _take_out(self, key: str, error: Exception) -> None:
        name, kind = self._region.title, next(one.kind for one in self._recipes if one.key == key)
        log.error("The %s model of %r failed, and is out until the next day", kind.name, name, exc_info=error)
        FAULTS.set(self._region.model_state, self.faults() | {key: self._region.header.day})
        sentence = (
            f"The {kind.name} model failed in {name} ({type(error).__name__}), and is out until the next day. "
            "The worker's log has the details."
        )
        notice = Notice(region=name, kind="model_fault", sentence=sentence, model=kind.name)
        self._output.messages.append(Message(name, self.now, notice))
        lost = {key}
        for other in self._recipes:
            if other.key == key or lost.intersection(other.kind.needs):
                lost.add(other.key)
                self.running.pop(other.key, None)
                self._refits.pop(other.key, None)
                self._withdraw(other.kind)

    def _publish(self, messages: Iterable[Message]) -> None:
        for one in messages:
            self._output.messages.append(Message(one.subject, one.time, one.data, self._region.header.timezone))

    def _withdraw(self, kind: type[LiveModel]) -> None:
        try:
            self._publish(kind.withdraw(self._region, self.now))
        except Exception:
            log.exception("The %s model of %r could not withdraw its results", kind.name, self._region.name)
