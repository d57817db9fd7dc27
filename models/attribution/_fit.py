"""Estimate & Score with the posterior as its score, calibrated on solved events that are held out."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._fitting import Fit
from ._estimate import estimate_together, log_likelihood
from ._network import Network
from ._posterior import Params, draw_labels, log_ratios, softened

_ROUNDS = 3
_MOST_HELD_OUT, _FEWEST_HELD_OUT = 400, 30
_SHARPNESSES = np.geomspace(0.35, 2.0, 13)
_FLOORS = (0.002, 0.01, 0.04)


def _held_out(network: Network, seed: int, live: bool) -> Iterator[tuple[Network, NDArray[np.int64]]]:
    """Fifths of the solved events as unsolved ones, with their rivalries; the last column if theirs is left empty."""
    labels = np.repeat(np.arange(len(network.solved)), np.diff(network.bounds))
    pool = np.argsort(network.rows[:, 0], kind="stable")[-5 * _MOST_HELD_OUT if live else 0 :]
    folds = np.array_split(np.random.default_rng(seed).permutation(len(pool)), 5)
    for fold in folds[: 1 if live and len(pool) > _MOST_HELD_OUT else 5]:
        chosen = pool[np.sort(fold[: 2 * _MOST_HELD_OUT])]
        kept = np.ones(len(labels), dtype=bool)
        kept[chosen] = False
        solved = [network.rows[kept & (labels == k)] for k in range(len(network.solved))]
        present = np.array([len(rows) > 0 for rows in solved], dtype=bool)
        trial = Network(solved, network.rows[chosen], np.tile(present, (len(chosen), 1)), network.start, network.end)
        yield trial, np.where(present[labels[chosen]], labels[chosen], len(solved))


def _typical_distance(network: Network) -> float | None:
    """Between one event of a rivalry and its next, where they are not at the same place."""
    steps = np.concatenate(
        [np.empty(0), *(np.linalg.norm(np.diff(rows[:, 1:], axis=0), axis=1) for rows in network.solved)]
    )
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0 if np.any(steps == 0) else None


def _calibrated(params: Params, network: Network, seed: int, live: bool) -> Params:
    distance = _typical_distance(network)
    if len(network.rows) < _FEWEST_HELD_OUT:
        return replace(params, place_km=(distance or 2) / 2, place_power=float(bool(distance)), floor=_FLOORS[-1])
    trials, truths = zip(*_held_out(network, seed, live), strict=True)
    truth, allowed = np.concatenate(truths), np.concatenate([trial.allowed for trial in trials])
    evenly = 1 / (1 + allowed.sum(axis=1))

    def best_for(power: float, share: float, stretch: float) -> tuple[float, Params]:
        placed = replace(params, place_km=share * (distance or 1), place_power=power, stretch=stretch)
        ratios, options = np.concatenate([log_ratios(placed, trial) for trial in trials]), []
        for sharpness in _SHARPNESSES.tolist():
            given = softened(ratios, sharpness)[np.arange(len(truth)), truth]
            for floor in _FLOORS:
                loss = -np.log((1 - floor) * given + floor * evenly).sum()
                doubt = (math.log(sharpness) / 0.15) ** 2 / 2 + 50 * floor + (stretch != 1)  # Stray on evidence.
                options.append((float(loss) + doubt, replace(placed, sharpness=sharpness, floor=floor)))
        return min(options, key=lambda option: option[0])

    shapes = [(0.0, 1.0)] + [(1.0, 0.02), (1.0, 0.1), (2.0, 0.4), (2.0, 1.5)] * bool(distance)
    return min((best_for(*shape, stretch) for shape in shapes for stretch in (1.0, 3.0)), key=lambda option: option[0])[
        1
    ]


def fit(network: Network, *, seed: int = 0, live: bool = False) -> Fit[Params]:
    """Estimate from the solved events; then, in turn, draw the others' rivalries from the posterior and estimate again.

    A `live` fit is for events still to come: it is calibrated on the latest events, and expects new rivalries as
    often as they have been appearing. Otherwise only a rivalry that never shows a solved event is unknown.
    """
    sizes, span = np.diff(network.bounds), max(network.end - network.start, 30.0)
    births = sum(len(rows) > 0 and rows[0, 0] > network.start + span / 2 for rows in network.solved)
    novelty = (2 * births + 0.5 if live else np.count_nonzero(sizes == 1) + 0.5) / span
    labels = np.full(len(network.unsolved), len(sizes))
    params = _calibrated(Params(*estimate_together(network, labels), float(novelty)), network, seed, live)
    if len(labels) and len(sizes):
        for round_ in range(_ROUNDS - live):
            labels = draw_labels(params, network, sweeps=2, seed=seed + round_)[1]
            rivalries, pooled = estimate_together(network, labels)
            params = replace(params, rivalries=rivalries, pooled=pooled)
    weights = (labels[:, None] == np.arange(len(sizes))).astype(float)
    return Fit(params, log_likelihood(params.rivalries, network, weights), 3 * len(sizes), converged=True)
