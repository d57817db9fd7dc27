"""The paper's five scores, its three naive weightings, and the Estimate & Score loop around them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import hawkes
from .._fitting import Floats
from ._estimate import Merged, decayed_sums, estimate, merge
from ._network import Network

SCORES = ("ratio", "lambda", "probability", "forward_backward", "ssb")
WEIGHTINGS = ("equal", "left_out", "in_all")


@dataclass(frozen=True)
class Trace:
    """After each round of Estimate & Score: the parameters, and the largest change in any weight."""

    weights: Floats
    rivalries: tuple[tuple[hawkes.Params, ...], ...]
    changes: tuple[float, ...]
    converged: bool


def naive_weights(network: Network, weighting: str) -> Floats:
    """Section 3.1: an unsolved event counts 1/K in each rivalry that it could belong to, or 0, or 1."""
    allowed = network.allowed.astype(float)
    return np.asarray({"equal": _shares(allowed, network), "left_out": 0 * allowed, "in_all": allowed}[weighting])


def _shares(q: Floats, network: Network) -> Floats:
    """Rows that sum to 1. Where a score is 0/0, as for an isolated event, every candidate is alike."""
    q = np.where(q.sum(axis=1, keepdims=True) > 1e-300, q, network.allowed)
    return np.asarray(q / np.maximum(q.sum(axis=1, keepdims=True), 1e-300))


def _raw(name: str, rivalries: Sequence[hawkes.Params], merged: Merged, weights: Floats) -> Floats:
    q, entries = np.zeros_like(weights), merged.weights(weights)
    for k, params in enumerate(rivalries):
        part = slice(merged.bounds[k], merged.bounds[k + 1])
        times, weight, source, gain = (
            merged.times[part],
            entries[part],
            merged.source[part],
            params.alpha * params.omega,
        )
        past = gain * decayed_sums(times, weight, params.omega)[0]
        intensity = params.mu + past
        later = weight / intensity if name == "probability" else weight
        future = gain * decayed_sums(-times[::-1], later[::-1].copy(), params.omega)[0][::-1]
        if name == "ratio":
            values = future / params.mu  # Equation 12.
        elif name == "lambda":
            values = intensity  # Equation 13.
        elif name == "probability":
            values = future * intensity / params.mu  # Equations 16 and 17.
        elif name == "forward_backward":
            values = (past + future) / params.mu  # Equation 18.
        else:
            values = params.mu + past + future  # The gradient of equation 14.
        q[source[source >= 0], k] = values[source >= 0]
    return q


def _score(name: str, rivalries: Sequence[hawkes.Params], network: Network, merged: Merged, weights: Floats) -> Floats:
    if name not in SCORES:
        raise ValueError(f"there is no score {name!r}; choose from {', '.join(SCORES)}")
    if name != "ssb":
        return _shares(_raw(name, rivalries, merged, weights), network)
    q = np.sqrt(weights)
    for _ in range(200):  # Gradient ascent on the spheres of equation 15.
        slope = _raw(name, rivalries, merged, q)
        step = q + slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-300)
        old, q = q, step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1e-300)
        if np.abs(q - old).max(initial=0) < 1e-4:
            break
    return _shares(q, network)


def score(name: str, rivalries: Sequence[hawkes.Params], network: Network, weights: Floats | None = None) -> Floats:
    """New weights for the unsolved events, given the present ones (equal, by default). They are not probabilities."""
    present = naive_weights(network, "equal") if weights is None else weights
    return _score(name, rivalries, network, merge(network, network.allowed), present)


def estimate_and_score(network: Network, name: str = "forward_backward", *, rounds: int = 50) -> Trace:
    """Figure 2: from equal weights, estimate and score in turn until no weight moves by 0.001."""
    merged, weights = merge(network, network.allowed), naive_weights(network, "equal")
    history: list[tuple[hawkes.Params, ...]] = []
    changes: list[float] = []
    while len(changes) < rounds and not (changes and changes[-1] < 1e-3):
        history.append(estimate(network, weights, history[-1] if history else None, passes=20))
        old, weights = weights, _score(name, history[-1], network, merged, weights)
        changes.append(float(np.abs(weights - old).max(initial=0)))
    history[-1] = estimate(network, weights, history[-1], passes=100)
    return Trace(weights, tuple(history), tuple(changes), changes[-1] < 1e-3)
