"""A program written against a released version keeps working. Additions pass; removals and changes fail."""

import importlib
import json
from dataclasses import replace
from pathlib import Path

import pytest
import surface
import typer
from aftershock.models import hawkes

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("surface-*.json")}


@pytest.fixture(scope="module")
def now():
    return surface.surface()


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_was_released_is_still_there(release, now):
    assert surface.breaks(RELEASES[release]["facts"], now) == []


@pytest.mark.parametrize("release", RELEASES)
def test_released_import_paths_resolve(release):
    for module, names in RELEASES[release]["import_paths"].items():
        assert [name for name in names.split() if not hasattr(importlib.import_module(module), name)] == [], module


def breaks_between(before, after):
    return surface.breaks(surface.as_table(before), surface.as_table(after))


def test_a_removed_flag_is_a_break():
    command = typer.main.get_command(surface.app)
    command.commands["send"].params = [one for one in command.commands["send"].params if one.name != "kafka"]
    assert "aftershock send > --kafka is gone" in breaks_between(
        surface.command_facts(), surface.command_facts(command)
    )


def test_a_removed_route_or_one_that_needs_more_is_a_break():
    first, second, *rest = surface.ROUTES
    found = breaks_between(surface.route_facts(), surface.route_facts([replace(second, need="write"), *rest]))
    assert [text.split()[1] for text in found] == [first.path, second.path]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda fields: fields.pop("p_event"), "p_event is gone"),
        (lambda fields: fields.update(p_event={"anyOf": [fields["p_event"], {"type": "null"}]}), "a new type"),
        (lambda fields: fields["status"]["enum"].remove("ok"), "ok is gone"),
        (lambda fields: fields.update(extra={"type": "string"}), None),
    ],
)
def test_a_removed_or_retyped_field_is_a_break(edit, expected):
    before, after = (surface.schemas()["aftershock.forecast.v1"] for _ in range(2))
    edit(after["$defs"]["Forecast"]["properties"])
    found = breaks_between(*(surface.schema_facts("forecast", one, one, is_input=False) for one in (before, after)))
    assert expected in " ".join(found) if expected else not found


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda times, start=0, extra=1: None, False),
        (lambda times=(), start=0: None, False),
        (lambda times: None, True),
        (lambda times, start=1: None, True),
        (lambda times, extra=1, start=0: None, True),
        (lambda times, *, start=0: None, True),
        (lambda times, start=0, *, extra: None, True),
    ],
)
def test_a_removed_moved_or_newly_needed_argument_is_a_break(later, is_break):
    facts = (surface.signature_facts("fit", one) for one in (lambda times, start=0: None, later))
    assert bool(breaks_between(*facts)) == is_break


def test_a_name_dropped_from_a_model_is_a_break(monkeypatch):
    before = list(surface.model_facts())
    monkeypatch.setattr(hawkes, "__all__", [name for name in hawkes.__all__ if name != "simulate"])
    assert "aftershock.models.hawkes.simulate is gone" in breaks_between(before, surface.model_facts())
