"""The rules that hold the project together."""

import ast
import doctest
import importlib
import re
from datetime import date, timedelta
from pathlib import Path

import pytest
from aftershock.service import live
from needs import slow
from streams import Stream, aftershock, at, event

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


@slow
def test_the_readmes_path_from_a_file_to_a_briefing_runs(tmp_path):
    rows = (
        f"{date(2022, 9, 1) + timedelta(n // 2)},{'AB'[n % 3 % 2]},{40 + n % 7 / 500},{n % 11 / 500}"
        for n in range(330)
    )
    (tmp_path / "incidents.csv").write_text("\n".join(("date,region,lat,lon", *rows)))
    block = (ROOT / "README.md").read_text().split("## From your file")[1].split("```")[1]
    for line in re.findall(r"^aftershock (?!demo)([^#>\n]+)", block, re.M):
        aftershock(*line.split(), cwd=tmp_path)
    assert "Look first at" in (tmp_path / "briefing.html").read_text()
    assert (tmp_path / "report.html").exists()
