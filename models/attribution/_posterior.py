"""The default score: the posterior over rivalries, from time and place.

Rivalry k has the intensity  μ a(t) f(x) + Σ α ω exp(-ω (t - t_j)) h(x - x_j),  where a fades outside the span of its
solved events, f is their density, and h(r) = (1 + r²/d²)^-q. Adding an event to it multiplies the likelihood by the
intensity there, by 1 + (its contribution / their intensity) for each later event, and by exp(-its expected offspring).
One more rivalry, without excitation, stands for "none of these". Results have a column for it, the last.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import hawkes
from .._fitting import Floats
from .._recursions import compiled, inner
from ._estimate import as_table
from ._network import Network

NEIGHBOURS = 300
"""An event meets at most this many of a rivalry's events on either side, which bounds the work."""

_TURF = 100  # The events on either side that give a rivalry's density.
_REACH = 12.0  # In units of 1/ω.
_BURN_IN, _FEWEST_SWEEPS, _MOST_PAIRS = 5, 20, 6e7

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Params:
    """`pooled` serves a rivalry that the fit did not see, and `novelty` is the daily rate of "none of these".

    `place_km` and `place_power` are d and q; a power of 0 leaves place out. Kernels last `stretch` times as long as
    ω says, likelihoods are raised to `sharpness`, and a share `floor` is spread evenly. These five are chosen on
    held-out events. Unless `lasting`, rivalries can end.
    """

    rivalries: tuple[hawkes.Params, ...]
    pooled: hawkes.Params = hawkes.PRIOR
    novelty: float = 0.0
    place_km: float = 1.0
    place_power: float = 0.0
    stretch: float = 1.0
    sharpness: float = 1.0
    floor: float = 0.0
    lasting: bool = False


class _Model(NamedTuple):
    rows: Floats
    bounds: Ints
    table: Floats
    inverse_area: float
    power: float
    novelty: float
    lasting: bool
    end: float


class _Known(NamedTuple):
    """What solved events alone give: each rivalry's intensity (`base`) and `density` at each unsolved event, and
    the same two for each `solved` event that an unsolved one could excite."""

    base: Floats
    density: Floats
    solved: Floats


def _model(params: Params, network: Network) -> _Model:
    table = np.ascontiguousarray(as_table(params.rivalries).reshape(3, -1), dtype=float)
    table[2] /= params.stretch
    place = params.place_km**-2.0, float(params.place_power)
    return _Model(
        network.rows, network.bounds, table, *place, float(params.novelty), params.lasting, float(network.end)
    )


@inner
def activity(mu: float, silence: float) -> float:
    """Roughly the chance that a rivalry goes on, `silence` days outside the span of its solved events."""
    return max(1 / (1 + 0.1 * math.expm1(min(mu * max(silence, 0.0), 50.0))), 0.02)


@inner
def _near(model: _Model, one: Floats, other: Floats) -> float:
    closeness = 1 / (
        1 + model.inverse_area * ((one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2 + (one[3] - other[3]) ** 2)
    )
    return float(
        closeness if model.power == 1 else closeness * closeness if model.power == 2 else closeness**model.power
    )


@inner
def _excites(model: _Model, k: int, parent: Floats, child: Floats, density: float) -> float:
    """The parent's part of the child's intensity. If either has no place, the child's `density` stands for h."""
    placed = model.power > 0 and not math.isnan(parent[1] + child[1])
    decay = math.exp(-model.table[2, k] * (child[0] - parent[0]))
    return float(model.table[1, k] * model.table[2, k] * decay * (_near(model, parent, child) if placed else density))


@inner
def _turf(model: _Model, k: int, event: Floats, at: int, own: int) -> tuple[float, int]:
    total, count = 0.0, 0
    for j in range(max(model.bounds[k], at - _TURF), min(model.bounds[k + 1], at + _TURF)):
        if j != own and not math.isnan(model.rows[j, 1]):
            total, count = total + _near(model, model.rows[j], event), count + 1
    return total, count


@compiled
def _position(model: _Model, k: int, time: float) -> int:
    """Tied solved events count as earlier."""
    low, high = model.bounds[k], model.bounds[k + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if model.rows[middle, 0] <= time else (low, middle)
    return int(low)


@inner
def _intensity(model: _Model, k: int, event: Floats, at: int, density: float) -> float:
    """From the background and the solved events before row `at`."""
    low, high, mu = model.bounds[k], model.bounds[k + 1], model.table[0, k]
    total = mu * density
    if high > low and not model.lasting:
        total *= activity(mu, max(model.rows[low, 0] - event[0], event[0] - model.rows[high - 1, 0]))
    for j in range(at - 1, max(low, at - NEIGHBOURS) - 1, -1):
        if model.table[2, k] * (event[0] - model.rows[j, 0]) > _REACH:
            break
        total += _excites(model, k, model.rows[j], event, density)
    return float(total)


@inner
def _later(model: _Model, k: int, event: Floats) -> tuple[int, int]:
    at = _position(model, k, event[0])
    return at, min(at + NEIGHBOURS, _position(model, k, event[0] + _REACH / model.table[2, k]))


@compiled
def _fill(model: _Model, unsolved: Floats, allowed: NDArray[np.bool_], into: _Known) -> None:
    (base, density, solved), count = into, len(model.bounds) - 1
    for u in range(len(unsolved)):
        event = unsolved[u]
        if model.power > 0 and not math.isnan(event[1]):
            total = size = 1e-12
            for k in range(count):
                density[u, k], base[u, k] = _turf(model, k, event, _position(model, k, event[0]), -1)
                total, size = total + density[u, k], size + base[u, k]
            density[u, count] = total / size
            for k in range(count):  # A rivalry's turf starts from one event's worth of the whole network's.
                density[u, k], base[u, k] = (density[u, k] + total / size) / (base[u, k] + 1), 0
        for k in range(count):
            if not allowed[u, k]:
                continue
            at, stop = _later(model, k, event)
            base[u, k] = _intensity(model, k, event, at, density[u, k])
            for j in range(at, stop):
                if solved[j, 0] == 0:
                    solved[j, 1] = 1.0
                    if model.power > 0 and not math.isnan(model.rows[j, 1]):
                        near, others = _turf(model, k, model.rows[j], j, j)
                        solved[j, 1] = (near + 1e-3) / (others + 1e-3)
                    solved[j, 0] = _intensity(model, k, model.rows[j], j, solved[j, 1])


def _prepare(model: _Model, unsolved: Floats, allowed: NDArray[np.bool_]) -> _Known:
    shape = len(unsolved), len(model.bounds)
    known = _Known(np.zeros(shape), np.ones(shape), np.zeros((len(model.rows), 2)))
    _fill(model, unsolved, allowed, known)
    known.base[:, -1] = model.novelty * known.density[:, -1] * np.where(allowed.all(axis=1), 1, 0.5)
    return known


@inner
def _forward(model: _Model, k: int, event: Floats, solved: Floats, extra: Floats) -> tuple[float, int]:
    """The log factor from later solved events and expected offspring, and the number of pairs that it took."""
    at, stop = _later(model, k, event)
    total, product = model.table[1, k] * math.expm1(-model.table[2, k] * (model.end - event[0])), 1.0
    for j in range(at, stop):
        product *= 1 + _excites(model, k, event, model.rows[j], solved[j, 1]) / (solved[j, 0] + max(extra[j], 0))
        if product > 1e100:
            total, product = total + math.log(product), 1.0
    return float(total + math.log(product)), stop - at


@compiled
def _add_forward(model: _Model, unsolved: Floats, known: _Known, extra: Floats, ratios: Floats) -> None:
    for u in range(len(unsolved)):
        for k in range(len(model.bounds) - 1):
            if known.base[u, k] > 0:
                ratios[u, k] += _forward(model, k, unsolved[u], known.solved, extra)[0]


class _Chain(NamedTuple):
    """The sampler's labels, what they add to the intensity at each event, and each unsolved event's neighbours."""

    unsolved: Floats
    labels: Ints
    on_solved: Floats
    on_unsolved: Floats
    firsts: Ints
    stops: Ints


@inner
def _move(model: _Model, known: _Known, chain: _Chain, u: int, sign: float) -> None:
    k, event = chain.labels[u], chain.unsolved[u]
    if k < len(model.bounds) - 1:
        at, stop = _later(model, k, event)
        for j in range(at, stop):
            chain.on_solved[j] += sign * _excites(model, k, event, model.rows[j], known.solved[j, 1])
        for v in range(u + 1, chain.stops[u]):
            if chain.labels[v] == k:
                chain.on_unsolved[v] += sign * _excites(model, k, event, chain.unsolved[v], known.density[v, k])


@compiled
def _sweep(model: _Model, known: _Known, chain: _Chain, sharpness: float, uniforms: Floats, chances: Floats) -> int:
    """Draw each label from its conditional distribution, which goes into `chances`. Returns the work done."""
    none, pairs = len(model.bounds) - 1, 0
    earlier = np.zeros(none + 1)
    for u in range(len(chain.unsolved)):
        event, logs = chain.unsolved[u], chances[u]
        _move(model, known, chain, u, -1.0)
        for k in range(none + 1):
            earlier[k] = logs[k] = 0.0
        for v in range(chain.firsts[u], chain.stops[u]):
            k = chain.labels[v]
            if k != none and v < u and known.base[u, k] > 0:
                earlier[k] += _excites(model, k, chain.unsolved[v], event, known.density[u, k])
            elif k != none and v > u and known.base[u, k] > 0:
                added = _excites(model, k, event, chain.unsolved[v], known.density[v, k])
                logs[k] += math.log1p(added / (known.base[v, k] + max(chain.on_unsolved[v], 0.0)))
        best, total = -1e300, 0.0
        for k in range(none + 1):
            if k < none and known.base[u, k] > 0:
                factor, work = _forward(model, k, event, known.solved, chain.on_solved)
                logs[k], pairs = logs[k] + factor, pairs + work + 10
            possible = known.base[u, k] > 0
            logs[k] = sharpness * (logs[k] + math.log(known.base[u, k] + earlier[k])) if possible else -math.inf
            best = max(best, logs[k])
        for k in range(none + 1):
            logs[k] = math.exp(logs[k] - best) if best > -1e300 else 1.0 * (k == none)
            total += logs[k]
        below = 0.0
        for k in range(none + 1):
            logs[k] /= total
            if logs[k] > 0 and below <= uniforms[u]:
                chain.labels[u] = k
            below += logs[k]
        chain.on_unsolved[u] = earlier[chain.labels[u]]
        _move(model, known, chain, u, 1.0)
        pairs += chain.stops[u] - chain.firsts[u]
    return pairs


def log_ratios(params: Params, network: Network) -> Floats:
    """The log of the factor by which each rivalry's likelihood changes if it is given each unsolved event alone."""
    model = _model(params, network)
    known = _prepare(model, network.unsolved, network.allowed)
    ratios = np.log(known.base, out=np.full_like(known.base, -np.inf), where=known.base > 0)
    _add_forward(model, network.unsolved, known, np.zeros(len(model.rows)), ratios)
    return np.asarray(ratios)


def softened(ratios: Floats, sharpness: float) -> Floats:
    """Rows that sum to 1. With nothing possible, "none of these" has it all."""
    logs = sharpness * ratios
    logs[:, -1] = np.maximum(logs[:, -1], -1e300)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _with_floor(chances: Floats, allowed: NDArray[np.bool_], floor: float) -> Floats:
    possible = np.column_stack((allowed.astype(float), np.ones(len(allowed))))
    return np.asarray((1 - floor) * chances + floor * possible / possible.sum(axis=1, keepdims=True))


def from_solved(params: Params, network: Network) -> Floats:
    """Each unsolved event's posterior given the solved events alone. Exact, and of bounded cost, so it runs live."""
    return _with_floor(softened(log_ratios(params, network), params.sharpness), network.allowed, params.floor)


def draw_labels(params: Params, network: Network, *, sweeps: int, seed: int) -> tuple[Floats, Ints]:
    """Gibbs sampling: the mean of each event's conditional distributions after a burn-in, and the last labels."""
    model, rng, times = _model(params, network), np.random.default_rng(seed), network.unsolved[:, 0]
    known, index = _prepare(model, network.unsolved, network.allowed), np.arange(len(times))
    reach = _REACH / model.table[2].min(initial=math.inf)
    chain = _Chain(
        network.unsolved,
        np.full(len(times), len(network.solved)),
        np.zeros(len(model.rows)),
        np.zeros(len(times)),
        np.maximum(np.searchsorted(times, times - reach), index - NEIGHBOURS),
        np.minimum(np.searchsorted(times, times + reach, side="right"), index + NEIGHBOURS + 1),
    )
    chances, total, pairs, kept = np.zeros_like(known.base), np.zeros_like(known.base), 0, 0
    for sweep in range(sweeps):
        pairs += _sweep(model, known, chain, float(params.sharpness), rng.random(len(times)), chances)
        if sweep >= min(_BURN_IN, sweeps - 1):
            total, kept = total + chances, kept + 1
        if pairs > _MOST_PAIRS and kept >= _FEWEST_SWEEPS:
            break
    return total / kept, chain.labels


def posterior(params: Params, network: Network, *, sweeps: int = 3000, seed: int = 0) -> Floats:
    """Given the solved events and each other. A large network stops after fewer sweeps."""
    return _with_floor(draw_labels(params, network, sweeps=sweeps, seed=seed)[0], network.allowed, params.floor)


@compiled
def _weigh(model: _Model, k: int, event: Floats, known: _Known, first: int, weights: Floats) -> None:
    at, stop = _later(model, k, event)
    for j in range(first, at):
        share = _excites(model, k, model.rows[j], event, known.density[0, k]) / known.base[0, k]
        weights[j - first] = -math.log1p(-min(share, 1 - 1e-12))
    for j in range(at, stop):
        added = _excites(model, k, event, model.rows[j], known.solved[j, 1])
        weights[j - first] = math.log1p(added / known.solved[j, 0])


def evidence(params: Params, network: Network, unsolved: int, rivalry: int, most: int = 3) -> list[tuple[int, float]]:
    """The rivalry's solved events that weigh most, by index: each with the factor by which it raises the odds."""
    model, row = _model(params, network), network.unsolved[unsolved : unsolved + 1]
    known = _prepare(model, row, (np.arange(len(network.solved)) == rivalry)[None])
    low, weights = int(model.bounds[rivalry]), np.zeros(2 * NEIGHBOURS)
    first = max(low, _position(model, rivalry, row[0, 0]) - NEIGHBOURS)
    _weigh(model, rivalry, row[0], known, first, weights)
    heaviest = np.argsort(-weights, kind="stable")[:most].tolist()
    return [(first - low + at, math.exp(params.sharpness * weights[at])) for at in heaviest if weights[at] > 0.01]
