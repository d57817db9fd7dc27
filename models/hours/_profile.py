"""Counts are a table of seven weekdays, from Monday, by 24 hours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._fitting import Fit, Floats

# Chosen on New York to 2015 and Philadelphia to 2020.
_WIDTH_HOURS, _FLAT_EVENTS, _OWN_PULL, _WIDER_PULL = 1.0, 12.0, 100.0, 300.0

_APART = (np.arange(168)[:, None] - np.arange(168) + 84) % 168 - 84
_SMOOTH = np.exp(-0.5 * (_APART.clip(-9, 9) / _WIDTH_HOURS) ** 2)
_SMOOTH /= _SMOOTH.sum(axis=0)


@dataclass(frozen=True)
class Params:
    """Each weekday's row sums to 1."""

    shares: Floats


def smoothed(counts: Floats) -> Floats:
    """Over the week's hours, so that Friday night runs into Saturday."""
    return np.asarray((_SMOOTH @ counts.ravel()).reshape(7, 24))


def pulled(smooth: Floats, wider: Floats | None = None) -> Floats:
    """Rows of shares. Without the same rows of a `wider` profile, weekdays are pulled toward their average."""
    if wider is None:
        average = smooth.sum(axis=0) + _FLAT_EVENTS / 24
        mixed = smooth + _OWN_PULL * average / average.sum()
    else:
        mixed = smooth + _WIDER_PULL * wider
    return np.asarray(mixed / mixed.sum(axis=1, keepdims=True))


def fit(counts: Floats, wider: Params | None = None) -> Fit[Params]:
    params = Params(pulled(smoothed(counts), wider.shares if wider else None))
    return Fit(params, log_likelihood(params, counts), 7 * 23, True)


def log_likelihood(params: Params, counts: Floats) -> float:
    """Of the hours, given the weekdays."""
    return float((counts * np.log(params.shares)).sum())


def simulate(params: Params, *, each_day: int, seed: int) -> NDArray[np.int64]:
    return np.random.default_rng(seed).multinomial(each_day, params.shares)
