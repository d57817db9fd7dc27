"""What every live model must do, whichever it is. A new model is found by its registration."""

import copy
import importlib
import pkgutil
import random

import aftershock.models
import msgspec
import pytest
from aftershock.service.engine.refits import Job, run_job
from aftershock.service.live import FITTED_MODELS, LIVE_MODELS
from aftershock.state.table import Table
from needs import slow
from streams import Stream, at, changed, city

OF_REGIONS = [name for name in FITTED_MODELS if name != "territory"]  # test_territories.py has that one.
EVENTS = [one for one in city(420) if one.region == "Docklands"]


@pytest.fixture(scope="module")
def stream():
    stream = Stream(hotspots_every_days=20)
    stream.feed(*EVENTS, at(420))
    return stream


def notes(stream):
    table = stream.engine.state.regions["Docklands"].model_state
    return {key: msgspec.json.encode(table.get(key, object)) for key in table}


@pytest.mark.parametrize("name", OF_REGIONS)
def test_evidence_ignores_order_errors_and_the_future(stream, name):
    told = [*EVENTS, *(changed(one, id=f"x{one.id}", retracted=gone) for one in EVENTS[::5] for gone in (False, True))]
    random.Random(1).shuffle(told)
    messy = Stream(refit_days=0)
    messy.feed(*told, at(420), changed(EVENTS[0], id="today", time="2016-02-25T09:00", deaths=90))
    ours, theirs = (
        msgspec.to_builtins(one.model("Docklands", name).evidence()) | {"previous": None} for one in (messy, stream)
    )
    assert msgspec.json.encode(ours) == msgspec.json.encode(theirs)


@pytest.mark.parametrize("name", OF_REGIONS)
def test_a_fit_is_repeatable_and_has_taken_effect(stream, name):
    model = stream.model("Docklands", name)
    job = Job(name, msgspec.json.encode(model.evidence()))
    assert run_job(job).parameters == run_job(job).parameters is not None
    assert model.version > 0


@pytest.mark.parametrize("name", [model.name for model in LIVE_MODELS])
def test_looking_changes_nothing_and_each_model_keeps_to_its_own_notes(stream, name):
    model, before = stream.model("Docklands", name), notes(stream)
    assert all(len(labels) == len(gauge.labels) for gauge, labels, _ in model.readings())
    msgspec.json.encode(model.summary(model.region))
    assert notes(stream) == before
    assert name in {key.partition(":")[0] for key in before} <= {model.name for model in LIVE_MODELS}


def test_models_restored_from_their_stored_form_go_on_alike(stream):
    unbroken, state = Stream(hotspots_every_days=20), copy.copy(stream.engine.state)
    unbroken.feed(*EVENTS, at(420))
    region = copy.copy(state.regions["Docklands"])
    region.header, region.model_state = (
        copy.copy(region.header),
        Table({key.encode(): value for key, value in notes(stream).items()}),
    )
    state.regions, state.progress = {"Docklands": region}, copy.copy(state.progress)
    assert Stream(state, hotspots_every_days=20).feed(at(520)) == unbroken.feed(at(520))


@slow
def test_notes_do_not_grow_with_time():
    stream, sizes = Stream(), []
    stream.feed(*EVENTS)
    for day in (900, 1400):
        stream.feed(at(day))
        sizes.append(len(notes(stream)))
    assert sizes[1] <= sizes[0] + 2


@pytest.mark.parametrize(
    "name",
    sorted(
        {one.name for one in pkgutil.iter_modules(aftershock.models.__path__) if one.ispkg}
        - {"scoring", "clustering", "change"}
    ),
)
def test_every_model_has_the_same_verbs(name):
    assert {"fit", "simulate", "log_likelihood"} <= set(importlib.import_module(f"aftershock.models.{name}").__all__)
