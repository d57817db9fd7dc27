import os
import shutil

import pytest


def unavailable(reason):
    """In CI nothing may be missing; elsewhere the test is skipped."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


on_apache_kafka = pytest.mark.parametrize("deploy", ["apache"], indirect=True)
on_embedded_servers = pytest.mark.parametrize("deploy", ["embedded"], indirect=True)

slow = pytest.mark.skipif(not os.environ.get("CI"), reason="slow: run with CI=true, or by .ci/run")
"""Keeps `make test` under five minutes on two cores. A quicker test must cover the same part of the product."""


def few(values):
    """Parameters of which all but the first are slow."""
    first, *rest = values
    return [first, *(pytest.param(one, marks=slow) for one in rest)]
