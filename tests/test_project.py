"""The rules that hold the project together."""

import ast
import doctest
import importlib
import tomllib
from pathlib import Path

import pytest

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


def test_every_package_is_in_the_wheel():
    assert sorted(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]) == sorted(
        PACKAGES
    )


@pytest.mark.parametrize("name", sorted(name for name in PACKAGES if name.startswith("aftershock.models.")))
def test_each_models_example_runs(name):
    result = doctest.testmod(importlib.import_module(name))
    assert (result.attempted > 0, result.failed) == (True, 0)
