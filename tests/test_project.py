"""The rules that hold the project together."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest
from aftershock.service import live
from streams import Stream, at, event

ROOT = Path(__file__).parents[1]
LAYERS = ["models", "state", "service"]
PACKAGES = [
    ".".join(("aftershock", *init.parent.relative_to(ROOT).parts))
    for layer in LAYERS
    for init in (ROOT / layer).rglob("__init__.py")
]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_knows_nothing_of_those_above(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    for path in (ROOT / layer).rglob("*.py"):
        imports = [
            node.module or "" for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
        ]
        assert not any(above & set(module.split(".")) for module in imports), path


def test_the_architecture_pages_example_model_runs(monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text(), re.S)
    exec(example, defined := {})
    monkeypatch.setattr(live, "LIVE_MODELS", (*live.LIVE_MODELS, defined["LiveDeaths"]))
    stream = Stream()
    stream.feed(event("1", 0, deaths=5), event("2", 9, deaths=2), event("3", 10, deaths=1), at(12))
    assert [value for _, _, value in stream.model("A", "deaths").readings()] == [3]
    restarted = Stream(stream.engine.state)
    restarted.feed(event("2", 9, deaths=4, revision=1), at(13))
    assert [value for _, _, value in restarted.model("A", "deaths").readings()] == [5]


@pytest.mark.parametrize("name", sorted(name for name in PACKAGES if name.startswith("aftershock.models.")))
def test_each_models_example_runs(name):
    result = doctest.testmod(importlib.import_module(name))
    assert (result.attempted > 0, result.failed) == (True, 0)
