"""The events of a network of rivalries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import hawkes
from .._fitting import Floats


@dataclass(frozen=True)
class Network:
    """An event is a row: its time in days, then x, y and z in km, or NaN where its place is unknown.

    `solved` has each rivalry's rows, and `unsolved` the others, all in time order. `allowed[u, k]` says whether
    unsolved event u could belong to rivalry k.
    """

    solved: Sequence[Floats]
    unsolved: Floats
    allowed: NDArray[np.bool_]
    start: float
    end: float

    @classmethod
    def of(
        cls,
        solved: Sequence[ArrayLike],
        unsolved: ArrayLike = (),
        allowed: ArrayLike | None = None,
        *,
        start: float,
        end: float,
    ) -> "Network":
        """Checks the input. Events may be given as times alone. Without `allowed`, any rivalry is possible."""
        if not -np.inf < start < end < np.inf:
            raise ValueError(f"the window must be finite and end after it starts, not run from {start} to {end}")
        known, others = [_rows(events, start, end) for events in solved], _rows(unsolved, start, end)
        if np.any(np.diff(others[:, 0]) < 0):
            raise ValueError("unsolved events must be in time order, as the results are")
        shape = len(others), len(known)
        mask = np.ones(shape, dtype=bool) if allowed is None else np.array(allowed, dtype=bool).reshape(shape)
        return cls(
            [rows[np.argsort(rows[:, 0], kind="stable")] for rows in known], others, mask, float(start), float(end)
        )

    @cached_property
    def rows(self) -> Floats:
        """The solved events, rivalry after rivalry."""
        return np.concatenate([np.empty((0, 4)), *self.solved])

    @cached_property
    def bounds(self) -> NDArray[np.int64]:
        """Rivalry k is `rows[bounds[k] : bounds[k + 1]]`."""
        return np.cumsum([0, *map(len, self.solved)])


def _rows(events: ArrayLike, start: float, end: float) -> Floats:
    rows = np.array(events, dtype=float)
    if rows.ndim == 1:
        rows = np.column_stack((rows, np.full((len(rows), 3), np.nan)))
    if not np.all((rows[:, 0] >= start) & (rows[:, 0] <= end)):
        raise ValueError(f"event times must be finite numbers in the window {start} to {end}")
    return rows


def simulate(
    rivalries: Sequence[hawkes.Params], *, end: float, hidden: float, seed: int
) -> tuple[Network, NDArray[np.int64]]:
    """Independent processes, with a share of events (or, from 1 up, a number) hidden. Also their true rivalries."""
    rng = np.random.default_rng(seed)
    series = [hawkes.simulate(params, end=end, seed=int(rng.integers(2**63))) for params in rivalries]
    times, labels = np.concatenate(series), np.repeat(np.arange(len(series)), [len(one) for one in series])
    order = np.argsort(times)
    times, labels = times[order], labels[order]
    unknown = rng.permutation(len(times)) < (hidden if hidden >= 1 else round(hidden * len(times)))
    solved = [times[~unknown & (labels == k)] for k in range(len(series))]
    return Network.of(solved, times[unknown], start=0, end=end), labels[unknown]
