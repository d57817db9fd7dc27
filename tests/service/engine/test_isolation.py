"""A fault, a slow refit or a changed setting costs only what it must."""

import random
from concurrent.futures import Future

import msgspec
import pytest
from aftershock.models import tail
from aftershock.service.engine import Arrival
from aftershock.service.engine.refits import Job, run_here, run_job
from aftershock.service.live.forecast.model import LiveForecast
from aftershock.service.live.hotspots import LiveHotspots
from aftershock.service.settings import Settings
from needs import few
from streams import Stream, at, changed, city, day, event, lasting, of_kind, reloaded, steady

TWO_REGIONS = sorted(steady(60) + steady(60, seed=2, region="B"), key=lambda one: one.time)


def of_region(messages, name):
    return [one for one in lasting(messages).values() if one["subject"] == name]


@pytest.mark.parametrize("hook", ["__init__", "change", "on_event", "on_day", "on_batch", "history", "within_limits"])
@pytest.mark.parametrize("kind", few([LiveHotspots, LiveForecast]))
def test_a_fault_in_any_hook_costs_one_model_in_one_region_until_it_is_mended(monkeypatch, kind, hook):
    sound, original = Stream(), getattr(kind, hook)
    sound.feed(*TWO_REGIONS, at(60))

    def faulty(self, *arguments):
        if (arguments[0] if hook == "__init__" else self.region).name == "A":
            raise KeyError("SECRET")
        return original(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(kind, hook, faulty)
        stream = Stream()
        messages = stream.feed(*TWO_REGIONS[:30])
        stream = Stream(reloaded(stream.engine.state))
        messages += stream.feed(*TWO_REGIONS[30:], at(60))
    notices = of_kind(messages, "notice")
    assert {(one["region"], one["kind"], one["model"]) for one in notices} == {("A", "model_fault", kind.name)}
    assert "SECRET" not in str(notices)
    assert of_region(messages, "B") == of_region(sound.messages, "B")
    if kind is LiveHotspots:
        assert of_kind(messages, "daily") == of_kind(sound.messages, "daily")
    assert stream.engine.state.regions["A"].header == sound.engine.state.regions["A"].header
    assert {one["region"] for one in of_kind(stream.feed(at(62)), "daily")} == {"A", "B"}
    assert not stream.engine.faults("A")


class Slow:
    """Refits whose evidence begins on `first_day` finish only when told to."""

    def __init__(self, first_day):
        self._mark, self._jobs = f'"first_day":{first_day.toordinal()}'.encode(), []

    def __call__(self, job):
        if self._mark not in job.evidence:
            return run_here(job)
        self._jobs.append((Future(), job))
        return self._jobs[-1][0]

    def finish(self):
        while self._jobs:
            future, job = self._jobs.pop()
            future.set_result(run_job(job))


@pytest.mark.parametrize("clock", ["wall", "events"])
def test_a_region_that_waits_for_a_refit_holds_up_no_other_and_loses_nothing(clock):
    events = sorted([*steady(60, 1), *steady(60, 0.6, 2, "B", first=3)], key=lambda one: one.time)
    events = [Arrival(one, one.instant(None) if clock == "wall" else None, source=["a", 1]) for one in events]
    prompt, slow = Stream(clock=clock), Slow(day(0))
    prompt.feed(*events)
    stream = Stream(submit=slow, may_defer=True, clock=clock)
    messages = stream.feed(*events)
    assert of_region(messages, "B") == of_region(prompt.messages, "B")
    assert (list(stream.engine.waiting), len(of_kind(of_region(messages, "A"), "daily"))) == (["A"], 7)
    while stream.engine.waiting:
        stream = Stream(reloaded(stream.engine.state), submit=slow, may_defer=True, clock=clock)
        slow.finish()
        messages += stream.feed()
    assert of_region(messages, "A") == of_region(prompt.messages, "A")
    assert set(stream.engine.state.regions["A"].model_state) == set(prompt.engine.state.regions["A"].model_state)


def test_a_failed_fit_is_tried_again_soon_and_less_often_if_it_keeps_failing():
    days = []

    def failing(job):
        today = stream.engine.state.regions["A"].header.day - day(0).toordinal()
        days.append(today)
        return run_here(Job(job.model, b"{}") if 300 < today < 440 else job)

    stream = Stream(submit=failing)
    stream.feed(*steady(500))
    first = next(number for number, today in enumerate(days) if today > 300)
    assert [today - days[first] for today in days[first:][:7]] == [0, 1, 3, 7, 15, 31, 47]
    assert 440 <= days[-1] < 456


@pytest.mark.parametrize(
    ("model", "wrong", "refits"),
    few(
        [
            ("forecast", lambda n: {"count": 500} if n == 100 else {}, True),
            ("forecast", lambda n: {"count": 2} if n == 100 else {}, False),
            ("forecast", lambda n: {"time": "2015-02-01"} if n % 8 == 0 else {}, True),
            ("forecast", lambda n: {"deaths": 9}, False),
            ("hotspots", lambda n: {"lat": 37.0} if n % 8 == 0 else {}, True),
        ],
        2,
    ),
)
def test_a_large_correction_brings_a_refit_forward(model, wrong, refits):
    events = [one for one in city(700) if one.region == "Docklands"]
    stream = Stream(disable=("attribution", "tail"), hotspots_every_days=300, refit_days=300)
    stream.feed(*(changed(one, **wrong(n)) for n, one in enumerate(events)), at(700))
    version = stream.model("Docklands", model).version
    stream.feed(*(changed(one, revision=1) for one in events), at(702))
    assert stream.model("Docklands", model).version == version + refits


def _history():
    tolls, rng = tail.simulate(tail.Params(2.3, 1), size=700, seed=3).astype(int).tolist(), random.Random(1)
    docklands = [one for one in city(420) if one.region == "Docklands"]
    patrolled = [event(f"p{n}", 405 + n, "Docklands", origin="discovered", count=3) for n in range(10)]
    deadly = [event(str(n), rng.uniform(0, 412), "Docklands", deaths=toll) for n, toll in enumerate(tolls)]
    return sorted(docklands + patrolled + deadly, key=lambda one: one.time)


BASE = {"hotspots_every_days": 200, "tail_every_days": 7}


@pytest.fixture(scope="module")
def mature():
    stream = Stream(**BASE)
    stream.feed(*_history(), at(420))
    assert of_kind(stream.messages, "tail")[-1]["status"] == "ok"
    return stream.engine.state


def first(messages, kind):
    return of_kind(messages, kind)[0]


def scored(stream):
    return {gauge.name: value for gauge, _, value in stream.model("Docklands", "forecast").readings()}


def parameters(stream, model):
    return stream.model("Docklands", model).parameters


# Each setting's new value, and what must hold of the messages of the first day after the restart.
CHANGES = {
    "model": ("SE1", lambda said, _: (first(said, "daily")["model"], first(said, "daily")["status"]) == ("SE1", "ok")),
    "kernel": ("geometric", lambda _, run: parameters(run, "forecast").choice.kernel == "geometric"),
    "count_model": ("Cse", lambda said, _: first(said, "daily")["counts"]["model"] == "Cse"),
    "fit_window_days": (100, lambda _, run: parameters(run, "forecast").days == 100),
    "count_discovered": (True, lambda _, run: run.model("Docklands", "forecast").counts[day(414).toordinal()] >= 3),
    "track_record_days": (400, lambda _, run: scored(run)["scored_forecasts"] == 366),
    "stale_after_days": (1, lambda _, run: run.model("Docklands", "forecast").status(day(422).toordinal()) != "ok"),
    "clustering_every_days": (1, lambda said, _: of_kind(said, "clustering")),
    "shifts": ({"all": "00-24"}, lambda said, _: [one["name"] for one in first(said, "daily")["shifts"]] == ["all"]),
    "hotspots_model": ("etas", lambda said, _: first(said, "hotspots")["model"] == "etas"),
    "cell_km": (1.5, lambda said, _: first(said, "hotspots")["cell_km"] == pytest.approx(1.5, rel=0.02)),
    "hotspots_cells": (3, lambda said, _: len(first(said, "hotspots")["cells"]["features"]) == 3),
    "hotspots_magnitude": (0.5, lambda said, _: first(said, "hotspots")["magnitude"] == 0.5),
    "hotspots_every_days": (1, lambda said, _: of_kind(said, "hotspots")),
    "hotspots_refit_days": (1, lambda _, run: b'"rows"' in stored(run, "hotspots:refit")),
    "refit_days": (1, lambda _, run: b'"counts"' in stored(run, "forecast:refit")),
    "tail_sizes": ((3,), lambda said, _: {one["size"] for one in first(said, "tail")["estimates"]} == {3}),
    "tail_horizons_days": ((365,), lambda said, _: first(said, "tail")["estimates"][0]["horizon_days"] == 365),
    "tail_every_days": (1, lambda said, _: of_kind(said, "tail")),
    "rivalries": (
        {"Docklands": [("x", "y")]},
        lambda _, run: ("x", "y") in run.model("Docklands", "attribution").timelines,
    ),
    "abstain_below": (1.0, lambda _, run: first(run.feed(event("u", 421, "Docklands")), "attribution")["abstain"]),
    "disable": (
        ("attribution", "clustering", "hotspots", "tail", "alerts"),
        lambda _, run: (
            not [key for key in keys(run) if key.endswith((":latest", ":drawn", ":open", ":share")) or ":heat:" in key]
        ),
    ),
}


def keys(stream):
    return list(stream.engine.state.regions["Docklands"].model_state)


def stored(stream, key):
    return msgspec.json.encode(stream.engine.state.regions["Docklands"].model_state.get(key, object))


def test_every_model_setting_is_tried():
    names = Settings.__struct_fields__
    assert set(CHANGES) == set(names[names.index("disable") : names.index("refit_processes")])


@pytest.mark.parametrize("setting", few(CHANGES, 6))
def test_a_changed_setting_takes_effect_with_the_next_day_and_raises_no_alarm(mature, setting):
    value, holds = CHANGES[setting]
    stream = Stream(reloaded(mature), **BASE | {setting: value})
    assert holds(stream.feed(at(421)), stream)
    stream.feed(at(429))
    back = Stream(reloaded(stream.engine.state), **BASE)
    back.feed(at(430))
    said = stream.messages + back.messages
    assert not [one for one in of_kind(said, "alert") if one["severity"] == "critical" and one["state"] == "firing"]
    assert not of_kind(said, "notice")
    assert first(back.messages, "daily")["model"] == "multiscale"
    assert {"hotspots:drawn", "tail:latest"} <= set(keys(back))


def test_another_model_takes_over_even_where_nothing_is_refitted(mature):
    stream = Stream(reloaded(mature), model="SE1", refit_days=0)
    assert first(stream.feed(at(421)), "daily")["model"] == "SE1"
