"""Compiled loops that several models share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from ._fitting import Floats

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compiled(function: F) -> F:
    """numba's `njit`, cached on disk where there is somewhere to write, with the function's types kept."""
    try:
        return cast(F, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, njit(**_OPTIONS)(function))


@compiled
def geometric_sums(values: Floats, decay: float) -> Floats:
    """On each day, Σ decay^(lag - 1) value over the days before it."""
    sums = np.zeros(len(values))
    for day in range(1, len(values)):
        sums[day] = decay * sums[day - 1] + values[day - 1]
    return sums
