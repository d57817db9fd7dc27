"""What can be checked of the deployment without a Docker engine."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from aftershock.service.settings import load_settings
from needs import program
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_the_compose_file_fits_the_compose_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    done = subprocess.run(check, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_services_are_on_loopback_with_health_checks_and_their_files():
    image = (ROOT / "deploy" / "Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", image, re.M)
    for name, service in SERVICES.items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        assert not any("-" in port for port in service.get("ports", ())) and "deploy" not in service, name
        assert "healthcheck" in service or ("build" in service and "HEALTHCHECK" in image), name
        assert all((ROOT / mount.split(":")[0]).exists() for mount in service["volumes"] if mount.startswith(".")), name


def test_prometheus_finds_every_worker_and_only_one_has_a_port():
    (job,) = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    workers = [service for service in SERVICES.values() if "build" in service]
    assert [one["networks"]["default"]["aliases"] for one in workers] == [job["dns_sd_configs"][0]["names"]] * 2
    assert "ports" not in SERVICES["worker"]


def test_the_workers_settings_load(monkeypatch):
    for name, value in SERVICES["worker"]["environment"].items():
        monkeypatch.setenv(name, value.replace("@/run/secrets/", "a-long-enough-"))
    assert f"INTERNAL://{load_settings(ROOT / 'deploy' / 'aftershock.toml').kafka}" in str(SERVICES["kafka"])


def test_the_pins_meet_the_declared_dependencies():
    pins = dict(
        line.lower().replace("_", "-").split("==")
        for line in (ROOT / "deploy" / "requirements.txt").read_text().splitlines()
        if "==" in line
    )
    for wanted in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        assert pins[wanted.name] in wanted.specifier, wanted


@pytest.mark.parametrize(
    "check", ["check config --syntax-only prometheus.yml", "check rules rules.yml", "test rules rules.test.yml"]
)
def test_promtool_accepts_the_configuration_and_the_rules(check):
    done = subprocess.run(
        [program("promtool"), *check.split()], cwd=ROOT / "deploy" / "prometheus", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
