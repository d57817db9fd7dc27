"""The product as it is installed, away from the checkout. Dependencies are borrowed from this environment."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from aftershock.service.servers.embedded import free_port
from needs import slow
from streams import city, json_lines, of_kind, write_events

ROOT = Path(__file__).parents[2]


def run(*command, cwd, check=True):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=240)
    assert not check or done.returncode == 0, done.stderr
    return done


def environment_with(requirement, folder):
    """An environment with our dependencies, but with neither the editable install nor the `demo` extra."""
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv", cwd=folder)
    python = folder / "venv" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=folder)
    (packages,) = (folder / "venv").glob("lib/python*/site-packages")
    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"aftershock"}
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(word in path.name for word in ("aftershock", "calfkit")):
            os.symlink(path, packages / path.name)
    return python.with_name("aftershock"), packages


@pytest.mark.parametrize("source", ["wheel", "git"])
@slow
def test_replay_and_the_demo_run_from_an_installed_copy(source, tmp_path):
    copy = tmp_path / "copy"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist"))
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, copy, cwd=tmp_path)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
        for step in (["init"], ["add", "."], ["commit", "-m", "copy"]):
            run(*git, *step, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    command, packages = environment_with(requirement, tmp_path)
    shutil.rmtree(copy)
    sources = [path for layer in ("models", "state", "service") for path in (ROOT / layer).rglob("*") if path.is_file()]
    wanted = [path.relative_to(ROOT) for path in sources if "__pycache__" not in path.parts]
    assert [path for path in wanted if not (packages / "aftershock" / path).exists()] == []

    replayed = run(command, "replay", write_events(tmp_path / "city.jsonl", city(40)), cwd=tmp_path)
    assert len(of_kind(json_lines(replayed.stdout), "daily")) > 40
    assert "aftershock[demo]" in run(command, "demo", cwd=tmp_path, check=False).stderr
    for path in Path(sysconfig.get_path("purelib")).glob("calfkit*"):
        os.symlink(path, packages / path.name)
    with subprocess.Popen(
        [command, "demo", "--seconds", "150", "--port", str(free_port())],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            assert any("chance of an event" in line for line in demo.stdout)
        finally:
            demo.terminate()
            demo.stdout.read()
    assert demo.returncode == 0
