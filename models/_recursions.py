"""Compiled loops that several models share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from ._fitting import Floats

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compiled(function: F) -> F:
    """numba's `njit`, cached on disk where there is somewhere to write, with the function's types kept."""
    try:
        return cast(F, njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, njit(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """For a part of compiled functions that makes no array. Called from Python, it is not compiled.

    Without entry points or counting of references it compiles in about half the time.
    """
    return cast(F, register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)(function))


@compiled
def geometric_sums(values: Floats, decay: float) -> Floats:
    """On each day, Σ decay^(lag - 1) value over the days before it."""
    sums = np.zeros(len(values))
    for day in range(1, len(values)):
        sums[day] = decay * sums[day - 1] + values[day - 1]
    return sums
