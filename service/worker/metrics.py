"""Prometheus metrics. Every label has a fixed set of values but `region`, which `metrics_regions` caps."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Protocol, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client import Gauge as Level
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ...state.region import Outcome, is_territory
from ...state.store import Outgoing
from ..contract.messages import Notice, NoticeKind
from ..engine import Engine
from ..engine.refits import Result
from ..live import FITTED_MODELS, LIVE_MODELS
from ..live.base import FittedModel, Gauge
from ..live.forecast.category import LiveCategory
from ..settings import Settings

log = logging.getLogger(__name__)

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_REFIT_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 600)
_FEED_AGE = Gauge("feed_age_seconds", "Since the region's newest event, by the worker's clock.")
_STRAYS = Gauge("stray_events", "Events from before its observation began, which are not counted.")
_VERSION = Gauge("parameter_version", "The version in force.", ("model",))


class Observed(Protocol):
    number: int
    engine: Engine | None
    lag: int
    outbox_depth: int


class Metrics:
    """Counters move only after a commit, so work that is rolled back is not counted."""

    def __init__(self, settings: Settings, partitions: Callable[[], Iterable[Observed]], ready: Callable[[], bool]):
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_Gauges(settings, partitions, ready))
        models = list(FITTED_MODELS)
        self._events = self._counter("events", "Records read, by what became of them.", outcome=list(Outcome))
        self._messages = self._counter(
            "messages_published",
            "Messages that Kafka has acknowledged.",
            topic=["forecasts", "rejected", "events"],
        )
        self._failures = self._counter(
            "refit_failures",
            "Refits that kept some or all of the last good parameters.",
            model=models,
            reason=["failed", "explosive"],
        )
        self.refit_retries = self._counter(
            "refit_retries", "Refits that were started again, after a time-out or a dead process.", model=models
        )
        self._notices = self._counter("notices", "Notices for the operator.", kind=get_args(NoticeKind))
        self.reloads = self._counter(
            "state_reloads",
            "Times that a partition was reloaded from Redis.",
            cause=["fenced", "redis_error"],
        )
        self.gaps = self._counter("gaps", "Gaps in the events topic that accept_gap let pass.")
        hooks = [str(number) for number in range(len(settings.webhooks))]
        self.webhooks = self._counter(
            "webhook_deliveries", "Attempts to deliver an alert.", webhook=hooks, outcome=["delivered", "failed"]
        )
        self._set_aside, self._gone = (
            Level(f"aftershock_webhook_{name}", description, ["webhook"], registry=self.registry)
            for name, description in (
                ("set_aside", "Alerts that the receiver refused, which wait to be sent again."),
                ("gone", "1 once the receiver has answered 410."),
            )
        )
        self._latency = Histogram(
            "aftershock_event_to_publish_seconds",
            "From a record's Kafka timestamp to the publishing of what it caused.",
            buckets=_LATENCY_BUCKETS,
            registry=self.registry,
        )
        self._refit_time = Histogram(
            "aftershock_refit_duration_seconds",
            "Time spent fitting, per refit.",
            ["model"],
            buckets=_REFIT_BUCKETS,
            registry=self.registry,
        )
        for model in models:
            self._refit_time.labels(model)

    def _counter(self, name: str, description: str, **labels: Sequence[str]) -> Counter:
        """Every series starts at zero, so that its first increase shows in a rate."""
        counter = Counter(f"aftershock_{name}_total", description, list(labels), registry=self.registry)
        for values in product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter

    def committed(self, outcomes: Mapping[Outcome, int], refits: Iterable[tuple[str, Result]]) -> None:
        for outcome, count in outcomes.items():
            self._events.labels(outcome).inc(count)
        for model, result in refits:
            self._refit_time.labels(model).observe(result.seconds)
            if result.outcome != "ok":
                self._failures.labels(model, result.outcome).inc()

    def receiver(self, number: str, set_aside: int, *, gone: bool) -> None:
        self._set_aside.labels(number).set(set_aside)
        self._gone.labels(number).set(gone)

    def noticed(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._notices.labels(notice.kind).inc()

    def published(self, messages: Sequence[Outgoing], waiting_since: Iterable[float]) -> None:
        for topic in {message.topic for message in messages}:
            self._messages.labels(topic).inc(sum(message.topic == topic for message in messages))
        now = time.time()
        for since in waiting_since:
            self._latency.observe(max(now - since, 0))


class _Gauges(Collector):
    """Read at each scrape, so a partition's series leave with it in a rebalance."""

    def __init__(self, settings: Settings, partitions: Callable[[], Iterable[Observed]], ready: Callable[[], bool]):
        self._settings, self._partitions, self._ready = settings, partitions, ready

    def collect(self) -> Iterator[GaugeMetricFamily]:
        partitions = list(self._partitions())
        engines = {name: part.engine for part in partitions if part.engine for name in part.engine.state.regions}
        yield _gauge("ready", "1 while /readyz says ready.", (), [(int(self._ready()),)])
        yield _gauge("regions", "Regions on this worker.", (), [(sum(not is_territory(name) for name in engines),)])
        lags = [(str(part.number), part.lag) for part in partitions]
        yield _gauge("consumer_lag_records", "Records not yet committed.", ("partition",), lags)
        depths = [(str(part.number), part.outbox_depth) for part in partitions]
        yield _gauge("outbox_messages", "Messages committed but not yet acknowledged.", ("partition",), depths)
        waiting = sum(len(part.engine.waiting) for part in partitions if part.engine)
        yield _gauge("regions_waiting_for_refit", "Regions whose next day needs a refit to finish.", (), [(waiting,)])
        faults = [model for name, engine in engines.items() for model in engine.faults(name)]
        out = [(kind.name, faults.count(kind.name)) for kind in LIVE_MODELS]
        yield _gauge("model_faults", "Regions in which the model is out after a fault.", ("model",), out)

        rows = defaultdict[Gauge, list[tuple[object, ...]]](list)
        running = sorted(name for name, engine in engines.items() if not engine.state.regions[name].header.retired)
        for name in running[: self._settings.metrics_regions]:
            engine = engines[name]
            now = time.time() if self._settings.clock == "wall" else engine.now(name)
            rows[_STRAYS].append((name, engine.state.regions[name].header.strays))
            if (newest := engine.newest_event(name)) is not None:
                rows[_FEED_AGE].append((name, max(now - newest, 0)))
            for model in engine.models(name):
                if isinstance(model, FittedModel) and not isinstance(model, LiveCategory):
                    rows[_VERSION].append((name, model.name, model.version))
                try:
                    for gauge, labels, value in model.readings():
                        rows[gauge].append((name, *labels, value))
                except Exception:  # One model's fault must not cost the whole scrape.
                    log.exception("The %s model of %r gave no metrics", model.name, name)
        for gauge, values in rows.items():
            for scope, wanted in (("region", False), ("territory", True)):
                if own := [(str(name).strip(), *rest) for name, *rest in values if is_territory(str(name)) == wanted]:
                    yield _gauge(f"{scope}_{gauge.name}", gauge.description, (scope, *gauge.labels), own)


def _gauge(name: str, description: str, labels: Sequence[str], rows: Iterable[Sequence[Any]]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"aftershock_{name}", description, labels=labels)
    for *values, number in rows:
        family.add_metric(values, number)
    return family
