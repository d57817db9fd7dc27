"""One region's live models, and the order in which their hooks are called."""

import logging
from concurrent.futures import Future

from ...state.incident import Incident
from ...state.region import Region
from ..live import LIVE_MODELS
from ..live.base import FittedModel, LiveModel
from ..settings import Settings
from . import backfill, retention
from .interface import Output
from .refits import Refits, Result, Submit

log = logging.getLogger(__name__)


class RunningRegion:
    """`newest` is the time of its latest incident."""

    def __init__(self, region: Region, settings: Settings, submit: Submit) -> None:
        self.region, self._settings, self._submit = region, settings, submit
        self.newest: float | None = None
        self._restore()

    def _restore(self) -> None:
        self.models: dict[str, LiveModel] = {}
        for kind in LIVE_MODELS:
            if kind.name not in self._settings.disable and all(name in self.models for name in kind.needs):
                self.models[kind.name] = kind(self.region, self._settings, self.models)
        self._refits = [Refits(one, self._submit) for one in self.models.values() if isinstance(one, FittedModel)]
        for event_id, incident in sorted(self.region.incidents.items(Incident), key=lambda item: item[1].time):
            if not incident.retracted:
                self._change(event_id, incident, 1)

    def _change(self, event_id: str, incident: Incident, sign: int) -> None:
        for model in self.models.values():
            model.change(event_id, incident, sign)
        if sign > 0:
            self.newest = incident.time if self.newest is None else max(incident.time, self.newest)

    def take_event(self, event_id: str, incident: Incident, now: float, output: Output) -> bool:
        """Return whether it changed what stands."""
        outcome, removed, added = self.region.record(event_id, incident)
        output.outcomes[outcome] += 1
        if removed is None and added is None:
            return False
        backfill.prolong(self.region.header, incident, now)
        for sign, one in ((-1, removed), (1, added)):
            if one:
                self._change(event_id, one, sign)
        for model in self.models.values():
            output.messages.extend(model.on_event(event_id, removed, added, now))
        if retention.due_by_size(self.region, self._settings):
            self._expire()
        return True

    def running_refits(self) -> list[Future[Result]]:
        return [refits.running for refits in self._refits if refits.running]

    def open_day(self, output: Output) -> None:
        self.region.header.day += 1
        for refits in self._refits:
            if result := refits.settle():
                output.refits.append((refits.model.name, result))
                if result.outcome == "failed":
                    log.warning("The %s refit of %r failed: %s", refits.model.name, self.region.name, result.cause)
        for model in self.models.values():
            output.messages.extend(model.on_day())
        if retention.due_by_age(self.region, self._settings):
            self._expire()
        for refits in self._refits:
            refits.start_if_due()

    def end_backfill(self) -> None:
        backfill.end(self.region)
        self._restore()

    def end_batch(self, output: Output) -> None:
        for model in self.models.values():
            output.messages.extend(model.on_batch())

    def _expire(self) -> None:
        for event_id, incident in retention.expire(self.region, self._settings):
            if not incident.retracted:
                self._change(event_id, incident, -1)
            for model in self.models.values():
                model.forget(event_id)
