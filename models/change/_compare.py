"""The latest days' count against an earlier period's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtri, stdtr

from .._fitting import Floats

_HISTORY_DAYS, _LEAST_COMPARED = 6 * 365, 0.4
_PRIOR_DISPERSION, _PRIOR_FREEDOM = 1.5, 3.0


@dataclass(frozen=True)
class Comparison:
    """`ratio` is of the rates, with half an event added to each. `dispersion` is the variance over a Poisson's."""

    ratio: float
    p_value: float
    dispersion: float


def compare(counts: Floats, shares: Floats, *, days: int, lag: int | None = None) -> Comparison | None:
    """The last `days` against those `lag` days earlier, or just before. None if too few of them were observed.

    `shares` has the part of each day's events that is in. Only days that were observed in both periods count.
    """
    lag = lag or days
    padding = (max(lag + days - len(counts), 0), 0)
    counts, shares = (np.pad(np.asarray(one, dtype=float), padding)[-_HISTORY_DAYS:] for one in (counts, shares))
    exposure, stop = shares * _weekdays(counts, shares), len(counts)
    periods = slice(stop - days, stop), slice(stop - lag - days, stop - lag)
    both = (shares[periods[0]] > 0) & (shares[periods[1]] > 0)
    if days < 1 or min(shares[one][both].sum() for one in periods) < _LEAST_COMPARED * days:
        return None
    (now, before), (watched, watched_before) = (
        [float(x[one][both].sum()) for one in periods] for x in (counts, exposure)
    )
    past = slice(stop if lag > days else stop - days)  # A year may be most of the history.
    dispersion, freedom = _dispersion(counts[past], shares[past], days, seasonal=lag > days)
    share, ratio = watched / (watched + watched_before), (now + 0.5) / watched / ((before + 0.5) / watched_before)
    more, fewer, share = (now, before, share) if now > share * (now + before) else (before, now, 1 - share)
    tail = float(betainc(more / dispersion, fewer / dispersion + 1, share)) if more else 1.0
    return Comparison(ratio, min(2 * float(stdtr(freedom, float(ndtri(max(tail, 1e-300))))), 1), dispersion)


def _weekdays(counts: Floats, shares: Floats) -> Floats:
    """Each day's factor, so that a weekend whose reports are still to come does not pass for a fall."""
    day, seen = np.arange(len(counts)) % 7, counts * (shares > 0)
    even = np.bincount(day, shares, 7) * seen.sum() / max(shares.sum(), 1)
    return np.asarray(((np.bincount(day, seen, 7) + 20) / (even + 20))[day])


def _dispersion(counts: Floats, shares: Floats, days: int, *, seasonal: bool) -> tuple[float, float]:
    """From the differences between adjacent blocks of days, which a trend hardly moves; and its degrees of freedom.

    Periods a year apart share their season, so there it is taken out.
    """
    at = np.flatnonzero(shares > 0.9)
    block, counts = max(min(days, max(len(at) // 12, min(len(at) // 6, 91))), 1), counts[at]
    residuals, spent = counts, 0
    if seasonal and len(at) > 600:
        angles = 2 * math.pi * at / 365.25
        design = np.column_stack((np.ones(len(at)), at - at.mean(), np.sin(angles), np.cos(angles)))
        residuals, spent = counts - design[:, 2:] @ np.linalg.lstsq(design, counts)[0][2:], 2
    moved, summed = (np.append(0, one.cumsum()) for one in (residuals, counts))
    middle = np.arange(block, len(at) - block + 1)
    differences = moved[middle + block] - 2 * moved[middle] + moved[middle - block]
    if not (total := float((summed[middle + block] - summed[middle - block]).sum())):
        return _PRIOR_DISPERSION, _PRIOR_FREEDOM
    blocks = len(middle) / block + 1
    seen = float(differences @ differences) / total / max(1 - 2 * spent / blocks, 0.5)
    freedom = 1 / (1 / max(blocks - spent, 1) + max(seen - 1, 0.1) / counts.sum())  # Few bursts say little.
    dispersion = max((freedom * seen + _PRIOR_FREEDOM * _PRIOR_DISPERSION) / (freedom + _PRIOR_FREEDOM), seen, 1)
    # Long bursts outlast a block that is shorter than the period.
    return 1 + (dispersion - 1) * min((days / block) ** 0.2, 1.5), freedom + _PRIOR_FREEDOM


def discoveries(p_values: Sequence[float], rate: float) -> list[bool]:
    """Benjamini and Hochberg's. If nothing has changed, the chance that any is true is at most `rate`."""
    ordered = sorted(p_values)
    bar = max((p for rank, p in enumerate(ordered, 1) if p <= rate * rank / len(ordered)), default=-1.0)
    return [p <= bar for p in p_values]
