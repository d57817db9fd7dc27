import itertools
import math
from dataclasses import replace

import naive
import numpy as np
import pytest
from aftershock.models import attribution, hawkes, in_space
from aftershock.models.attribution import PRIOR, Network

RIVALRIES = (hawkes.Params(0.05, 0.6, 0.3), hawkes.Params(0.02, 0.4, 0.15), hawkes.Params(0.08, 0.3, 0.5))


def tiny(seed, unsolved=5):
    rng = np.random.default_rng(seed)
    allowed = np.ones((unsolved, 3), dtype=bool)
    allowed[0, seed % 3] = False
    return Network.of(
        [rng.uniform(0, 20, 3) for _ in range(3)], np.sort(rng.uniform(0, 20, unsolved)), allowed, start=0, end=20
    )


def enumerated(network):
    chances = np.zeros(network.allowed.shape)
    for labels in itertools.product(*map(np.flatnonzero, network.allowed)):
        series = [[*rows[:, 0], *network.unsolved[np.equal(labels, k), 0]] for k, rows in enumerate(network.solved)]
        loglik = sum(
            naive.hawkes_log_likelihood(one, times, 0, 20) for one, times in zip(RIVALRIES, series, strict=True)
        )
        chances[range(len(labels)), labels] += math.exp(loglik)
    return chances / chances.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(4))
def test_on_tiny_networks_the_posterior_matches_enumeration(seed):
    params = attribution.Params(RIVALRIES, lasting=True)
    assert attribution.posterior(params, tiny(seed), sweeps=20_000)[:, :3] == pytest.approx(
        enumerated(tiny(seed)), abs=0.01
    )
    assert attribution.from_solved(params, tiny(seed, 1))[:, :3] == pytest.approx(enumerated(tiny(seed, 1)), abs=1e-9)


def pairs(network, weights, k):
    """Rivalry k's events with their weights, and the matrix g[i, j] of how i excites a later j."""
    times = np.concatenate((network.unsolved[:, 0], network.solved[k][:, 0]))
    lag = times[None, :] - times[:, None]
    params = RIVALRIES[k]
    g = np.where(lag > 0, params.alpha * params.omega * np.exp(-params.omega * np.abs(lag)), 0)
    return times, np.concatenate((weights[:, k], np.ones(len(network.solved[k])))), g, lag


def test_an_em_pass_is_equations_10_and_11():
    network = tiny(1)
    weights = attribution.naive_weights(network, "equal")
    for k, new in enumerate(attribution.estimate(network, weights, RIVALRIES, passes=1)):
        (times, s, g, lag), old = pairs(network, weights, k), RIVALRIES[k]
        intensity = old.mu + s @ g
        p, unspent = np.outer(s, s) * g / intensity, np.exp(-old.omega * (20 - times))
        assert new.mu == pytest.approx(s @ (old.mu / intensity) / 20)
        assert new.alpha == pytest.approx(p.sum() / (s @ (1 - unspent)))
        assert new.omega == pytest.approx(p.sum() / ((lag * p).sum() + old.alpha * s @ ((20 - times) * unspent)))


@pytest.mark.parametrize("name", ["ratio", "lambda", "probability", "forward_backward"])
def test_each_direct_score_is_its_equation(name):
    network = tiny(2)
    weights, q = attribution.naive_weights(network, "equal"), np.zeros((5, 3))
    for k, params in enumerate(RIVALRIES):
        _, s, g, _ = pairs(network, weights, k)
        intensity = params.mu + s @ g
        formulas = {
            "ratio": g @ s / params.mu,
            "lambda": intensity,
            "probability": g @ (s / intensity) / (params.mu / intensity),
            "forward_backward": (g + g.T) @ s / params.mu,
        }
        q[:, k] = formulas[name][:5] * network.allowed[:, k]
    assert attribution.score(name, RIVALRIES, network) == pytest.approx(q / q.sum(axis=1, keepdims=True))


def test_ssb_maximises_equation_14():
    network, rng = tiny(3), np.random.default_rng(0)

    def objective(weights):
        q = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        parts = [pairs(network, q, k) for k in range(3)]
        return sum(params.mu * s.sum() + s @ g @ s for params, (_, s, g, _) in zip(RIVALRIES, parts, strict=True))

    best = attribution.score("ssb", RIVALRIES, network)
    assert all(objective(best * rng.lognormal(0, 0.1, best.shape)) < objective(best) for _ in range(50))


def test_em_never_lowers_the_likelihood_and_ends_at_the_maximum():
    network, _ = attribution.simulate([PRIOR] * 2, end=20_000, hidden=0.2, seed=1)
    weights, params, values = attribution.naive_weights(network, "equal"), RIVALRIES[:2], []
    for _ in range(25):
        params = attribution.estimate(network, weights, params, passes=1)
        values.append(attribution.log_likelihood(params, network, weights))
    assert min(np.diff(values)) > -1e-6
    alone = attribution.estimate(network, attribution.naive_weights(network, "left_out"))[0]
    best = hawkes.fit(network.solved[0][:, 0], start=0, end=20_000).params
    assert (alone.mu, alone.alpha, alone.omega) == pytest.approx((best.mu, best.alpha, best.omega), rel=0.005)


@pytest.mark.parametrize("name", attribution.SCORES)
def test_estimate_and_score_converges_and_beats_chance(name):
    network, truth = attribution.simulate([PRIOR] * 5, end=20_000, hidden=0.1, seed=2)
    trace = attribution.estimate_and_score(network, name)
    assert trace.changes[-1] < trace.changes[0] / 20
    assert attribution.accuracy(trace.weights, truth).top_1 > 0.33
    assert np.mean([one.alpha for one in trace.rivalries[-1]]) == pytest.approx(0.5, abs=0.07)


def test_the_default_is_calibrated_and_close_to_the_ideal_on_the_papers_simulation():
    ours, ideal, truths = [], [], []
    for seed in range(40):
        network, truth = attribution.simulate([PRIOR] * 5, end=5000, hidden=0.15, seed=seed)
        ours.append(attribution.posterior(attribution.fit(network).params, network, sweeps=200))
        ideal.append(attribution.posterior(attribution.Params((PRIOR,) * 5, lasting=True), network, sweeps=200))
        truths.append(truth)
    ours, ideal = (attribution.accuracy(np.concatenate(table), np.concatenate(truths)) for table in (ours, ideal))
    assert ideal.log_loss == pytest.approx(1.22, abs=0.04)
    assert ours.log_loss < ideal.log_loss + 0.06
    assert ours.confidence == pytest.approx(ours.top_1, abs=0.03)


def with_turfs(network, truth, apart_km, seed=0):
    rng = np.random.default_rng(seed)

    def placed(rows, labels):
        """Around the date line, with a tenth of the places unknown."""
        lat, lon = rng.normal(0, 1, (2, len(rows))) / 111 + [
            np.zeros(len(rows)),
            179.99 + np.multiply(labels, apart_km / 111) + np.zeros(len(rows)),
        ]
        return np.column_stack((rows[:, 0], in_space(np.where(rng.random(len(rows)) < 0.1, np.nan, lat), lon)))

    return Network.of(
        [placed(rows, k) for k, rows in enumerate(network.solved)],
        placed(network.unsolved, truth),
        start=0,
        end=network.end,
    )


@pytest.mark.parametrize(("apart_km", "least"), [(0, 0.45), (3, 0.85)])
def test_place_is_used_where_it_tells_and_does_no_harm_where_it_does_not(apart_km, least):
    network, truth = attribution.simulate([PRIOR] * 5, end=30_000, hidden=0.2, seed=3)
    network = with_turfs(network, truth, apart_km)
    result = attribution.accuracy(attribution.posterior(attribution.fit(network).params, network, sweeps=50), truth)
    assert result.top_1 > least
    assert result.confidence == pytest.approx(result.top_1, abs=0.06)


def test_tied_dates_and_epoch_origins_leave_the_fit_sane():
    network, _ = attribution.simulate([replace(PRIOR, mu=0.45, omega=0.3)] * 3, end=2000, hidden=0, seed=4)
    tied = Network.of([np.floor(rows[::-1, 0]) - 50_000 for rows in network.solved], start=-50_000, end=-48_000)
    assert 1 - len(set(tied.solved[0][:, 0])) / len(tied.solved[0]) > 0.3
    assert [one.omega for one in attribution.fit(tied).params.rivalries] == pytest.approx([0.3] * 3, rel=0.4)


def test_thin_ended_and_unknown_rivalries():
    lasting = hawkes.simulate(replace(PRIOR, mu=0.05), end=4000, seed=5)
    ended = hawkes.simulate(replace(PRIOR, mu=0.05), end=1000, seed=6)
    allowed = [[True, True, True], [False, False, False]]
    network = Network.of([lasting, ended, [100, 100.0001]], [3000, 3001], allowed, start=0, end=4000)
    params = attribution.fit(network).params
    assert params.rivalries[2].omega == pytest.approx(params.pooled.omega, rel=0.2)
    assert params.rivalries[1].mu == pytest.approx(0.05, rel=0.4)
    chances = attribution.posterior(params, network)
    assert chances[0, 0] > 0.85
    assert chances[0, 3] > 0
    assert chances[1].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("solved", [[], [[]], [[1.0]], [[0.0, 0.0, 0.0]]])
def test_next_to_no_events_still_give_probabilities(solved):
    network = Network.of(solved, [0.0, 5.0], start=0, end=10)
    assert attribution.posterior(attribution.fit(network).params, network).sum(axis=1) == pytest.approx([1, 1])


@pytest.mark.parametrize(("unsolved", "cause"), [([math.nan], "finite"), ([11], "window"), ([2, 1], "time order")])
def test_bad_times_are_refused(unsolved, cause):
    with pytest.raises(ValueError, match=cause):
        Network.of([[1.0]], unsolved, start=0, end=10)
