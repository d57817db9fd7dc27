"""Knox's table: pairs of events by distance and days apart, against the same places with their dates permuted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._sphere import in_space

_BLOCK_DAYS, _MOST_PAIRS = 365, 300_000


@dataclass(frozen=True)
class NearRepeat:
    """Pairs within `km`, and from 1 to `days` days apart. With 0 days, they are pairs on the same day."""

    km: float
    days: int
    pairs: int
    expected: float
    ratio: float | None
    p_value: float


def near_repeats(
    days: ArrayLike,
    lat: ArrayLike,
    lon: ArrayLike,
    *,
    km: Sequence[float],
    within_days: Sequence[int] = (0, 3, 7, 14, 28),
    permutations: int = 199,
    seed: int = 0,
) -> list[NearRepeat]:
    """Dates are permuted within years, so that a neighbourhood's slow rise does not pass for repeats.

    Where events are too many and too close to count their pairs, the oldest are left out.
    """
    from scipy.spatial import KDTree

    order = np.argsort(np.asarray(days), kind="stable")
    when, places = np.asarray(days, dtype=np.int64)[order], in_space(np.asarray(lat)[order], np.asarray(lon)[order])
    while (tree := KDTree(places)).count_neighbors(tree, max(km)) > 2 * _MOST_PAIRS:
        when, places = when[len(when) // 4 :], places[len(when) // 4 :]
    first, second = tree.query_pairs(max(km), output_type="ndarray").T
    rings = np.searchsorted(km, np.linalg.norm(places[first] - places[second], axis=1)).clip(max=len(km) - 1)
    width, blocks, rng = max(within_days) + 2, (when - when[-1] - 1) // _BLOCK_DAYS, np.random.default_rng(seed)

    def table(dates: np.ndarray) -> np.ndarray:
        lags = np.minimum(np.abs(dates[first] - dates[second]), width - 1)
        counts = np.bincount(rings * width + lags, minlength=len(km) * width).reshape(-1, width).cumsum(axis=0)
        counts[:, 1:] = counts[:, 1:].cumsum(axis=1)
        return counts[:, list(within_days)]

    seen = table(when)
    drawn = np.array([table(when[np.argsort(blocks + rng.random(len(when)))]) for _ in range(permutations)])
    expected, p_values = drawn.mean(axis=0), (1 + (drawn >= seen).sum(axis=0)) / (1 + permutations)
    return [
        NearRepeat(
            km[at[0]],
            within_days[at[1]],
            int(seen[at]),
            round(float(expected[at]), 2),
            round(float(seen[at] / expected[at]), 3) if expected[at] >= 1 else None,
            round(float(p_values[at]), 5),
        )
        for at in np.ndindex(seen.shape)
    ]
