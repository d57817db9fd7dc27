"""The weighted EM of equations 10 and 11, in O(n) a pass."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import hawkes
from .._fitting import Floats
from .._recursions import compiled
from ._network import Network

_TOLERANCE, _MOST_PASSES = 1e-4, 300

# How many events' worth of pull the whole network has on a rivalry, and `hawkes.PRIOR` on the network.
_PULL_MU, _PULL_ALPHA, _PULL_OMEGA, _PRIOR_PULL = 2.0, 40.0, 15.0, 4.0


class Merged(NamedTuple):
    """Each rivalry's solved events and candidates, in time order. `source` is an unsolved event's index, or -1."""

    times: Floats
    source: NDArray[np.int64]
    rivalry: NDArray[np.int64]
    bounds: NDArray[np.int64]

    def weights(self, table: Floats) -> Floats:
        """S of each entry: 1 if it is solved."""
        weights, unsolved = np.ones(len(self.times)), self.source >= 0
        weights[unsolved] = table[self.source[unsolved], self.rivalry[unsolved]]
        return weights


def merge(network: Network, members: NDArray[np.bool_]) -> Merged:
    times, sources = [np.empty(0)], [np.empty(0, dtype=np.int64)]
    for k, rows in enumerate(network.solved):
        source = np.concatenate((np.full(len(rows), -1), np.flatnonzero(members[:, k])))
        when = np.concatenate((rows[:, 0], network.unsolved[members[:, k], 0]))
        order = np.argsort(when, kind="stable")
        times.append(when[order])
        sources.append(source[order])
    sizes = [len(part) for part in times]
    return Merged(
        np.concatenate(times),
        np.concatenate(sources),
        np.repeat(np.arange(len(sizes) - 1), sizes[1:]),
        np.cumsum(sizes),
    )


@compiled
def decayed_sums(times: Floats, weights: Floats, omega: float) -> tuple[Floats, Floats]:
    """At each sorted time, Σ S exp(-ω lag) and Σ S lag exp(-ω lag) over strictly earlier events."""
    levels, lagged = np.zeros(len(times)), np.zeros(len(times))
    level = lag = tied = 0.0
    for i in range(len(times)):
        gap = times[i] - times[max(i - 1, 0)]
        if gap > 0:
            decay = math.exp(-omega * gap)
            lag, level, tied = decay * (lag + gap * (level + tied)), decay * (level + tied), 0.0
        tied += weights[i]
        levels[i], lagged[i] = level, lag
    return levels, lagged


@compiled
def _expectations(times: Floats, weights: Floats, bounds: NDArray[np.int64], params: Floats, end: float) -> Floats:
    """For each rivalry, the sums of equations 10 and 11: background, offspring, exposure and delay."""
    sums = np.zeros((4, len(bounds) - 1))
    for k in range(len(bounds) - 1):
        mu, alpha, omega = params[:, k]
        when, weight = times[bounds[k] : bounds[k + 1]], weights[bounds[k] : bounds[k + 1]]
        levels, lagged = decayed_sums(when, weight, omega)
        for i in range(len(when)):
            share = weight[i] / (mu + alpha * omega * levels[i])  # Equation 8, with the weighted history.
            unspent = math.exp(-omega * (end - when[i])) if omega * (end - when[i]) < 40 else 0.0
            sums[0, k] += share * mu
            sums[1, k] += share * alpha * omega * levels[i]
            sums[2, k] += weight[i] * (1 - unspent)
            sums[3, k] += alpha * (share * omega * lagged[i] + weight[i] * (end - when[i]) * unspent)
    return sums


def as_table(rivalries: Sequence[hawkes.Params]) -> Floats:
    """Rows of μ, α and ω."""
    return np.array([[one.mu for one in rivalries], [one.alpha for one in rivalries], [one.omega for one in rivalries]])


def _as_params(table: Floats) -> tuple[hawkes.Params, ...]:
    return tuple(hawkes.Params(*column) for column in table.T.tolist())


def _settled(old: Floats, new: Floats) -> bool:
    return bool(np.all(np.abs(new - old) <= _TOLERANCE * np.maximum(old, [[0.0], [0.1], [0.0]])))


def estimate(
    network: Network, weights: Floats, start: Sequence[hawkes.Params] | None = None, *, passes: int = _MOST_PASSES
) -> tuple[hawkes.Params, ...]:
    """Each rivalry by itself, as in the paper. `weights[u, k]` is S for unsolved event u."""
    merged, span = merge(network, weights > 0), network.end - network.start
    entries = merged.weights(weights)
    rate = (np.bincount(merged.rivalry, entries, len(network.solved)) + 1) / span
    table = np.array([rate / 2, np.full(len(rate), 0.5), 5 * rate]) if start is None else as_table(start)
    for _ in range(passes):
        background, offspring, exposure, delay = _expectations(merged.times, entries, merged.bounds, table, network.end)
        omega = np.where(offspring > 1e-9, offspring / np.maximum(delay, 1e-300), table[2])  # Equation 11.
        old, table = (
            table,
            np.array([np.maximum(background, 1e-3) / span, offspring / np.maximum(exposure, 1e-9), omega]),
        )
        if _settled(old, table):
            break
    return _as_params(table)


def log_likelihood(rivalries: Sequence[hawkes.Params], network: Network, weights: Floats) -> float:
    """Equation 2, with each event's terms weighted by S. No pass of `estimate` lowers it by more than rounding."""
    merged, total = merge(network, weights > 0), 0.0
    entries = merged.weights(weights)
    for params, low, high in zip(rivalries, merged.bounds[:-1], merged.bounds[1:], strict=True):
        times, weight = merged.times[low:high], entries[low:high]
        intensity = params.mu + params.alpha * params.omega * decayed_sums(times, weight, params.omega)[0]
        total += float(weight @ (np.log(intensity) + params.alpha * np.expm1(-params.omega * (network.end - times))))
        total -= params.mu * (network.end - network.start)
    return float(total)


def estimate_together(network: Network, labels: NDArray[np.int64]) -> tuple[tuple[hawkes.Params, ...], hawkes.Params]:
    """Each rivalry pulled toward the whole network, and the network's own parameters. Times are in days.

    Unsolved event u counts for rivalry `labels[u]`. A rivalry's background is measured from its first event to its
    last. Tied events are spread over the times' resolution, so that they excite each other without driving ω up.
    """
    merged = merge(network, labels[:, None] == np.arange(len(network.solved)))
    times, spans = merged.times.copy(), np.zeros(len(network.solved))
    steps = np.diff(np.unique(times))
    resolution = min(float(steps.min(initial=1)), 1.0)
    for k, (low, high) in enumerate(zip(merged.bounds[:-1], merged.bounds[1:], strict=True)):
        if high > low:
            part = merged.times[low:high]
            first, stop = np.searchsorted(part, part), np.searchsorted(part, part, side="right")
            times[low:high] += resolution * (np.arange(high - low) - first) / (stop - first)
            spans[k] = part[-1] - part[0]
    prior, seen = as_table([hawkes.PRIOR])[:, 0], np.diff(merged.bounds) > 0
    table, pooled = np.tile(prior[:, None], len(spans)), prior
    for _ in range(_MOST_PASSES):
        sums = _expectations(times, np.ones(len(times)), merged.bounds, table, network.end + resolution)
        sums[0] = np.maximum(sums[0] - seen, 0)  # The first event only starts the clock.
        pooled = _pulled(sums.sum(axis=1), spans.sum(), prior, 1.0, _PRIOR_PULL, _PRIOR_PULL / 2)
        old, table = table, _pulled(sums, spans, pooled, _PULL_MU, _PULL_ALPHA, _PULL_OMEGA)
        if _settled(old, old + (table - old) / 10):
            break
    return _as_params(table), _as_params(pooled[:, None])[0]


def _pulled(
    sums: Floats, spans: Floats | float, toward: Floats, on_mu: float, on_alpha: float, on_omega: float
) -> Floats:
    """Equations 10 and 11 with gamma priors."""
    (background, offspring, exposure, delay), (mu, alpha, omega) = sums, toward
    return np.array(
        [
            (background + on_mu) / (spans + on_mu / mu),
            (offspring + on_alpha * alpha) / (exposure + on_alpha),
            (offspring + on_omega) / (delay + on_omega / omega),
        ]
    )
