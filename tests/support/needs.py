import os
import shutil

import pytest

IN_CI = bool(os.environ.get("CI"))


def unavailable(reason):
    """In CI nothing may be missing; elsewhere the test is skipped."""
    (pytest.fail if IN_CI else pytest.skip)(reason)


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


on_apache_kafka = pytest.mark.parametrize("deploy", ["apache"], indirect=True)
on_embedded_servers = pytest.mark.parametrize("deploy", ["embedded"], indirect=True)

slow = pytest.mark.skipif(not IN_CI, reason="slow: run with CI=true, or by .ci/run")
"""Keeps `make test` under five minutes on two cores. A quicker test must cover the same part of the product."""


def few(values, quick=1):
    """Parameters of which all but the first `quick` are slow. A tuple has a value for each of several names."""
    rows = [one if isinstance(one, tuple) else (one,) for one in values]
    return [pytest.param(*row, marks=() if at < quick else slow) for at, row in enumerate(rows)]


def rounds(count):
    """Of a random search, which goes a fifth as far outside CI."""
    return range(count if IN_CI else count // 5)
