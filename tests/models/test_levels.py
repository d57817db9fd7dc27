import numpy as np
import pytest
from aftershock.models import counts, levels, multiscale, scoring
from aftershock.models.levels._levels import after_a_day
from scipy.stats import nbinom


def test_levels_are_faded_counts_over_faded_expectations():
    rng = np.random.default_rng(1)
    y, seasons, shares = rng.poisson(2, 300), rng.uniform(0.5, 2, 300), rng.choice([0, 0.5, 1], 300)

    def faded(values, half_life):
        return sum(value * 0.5 ** (age / half_life) for age, value in enumerate(values[::-1]))

    seen, expected = y * (shares > 0), seasons * shares
    long_run = (faded(seen, 1000) + 0.5) / (faded(expected, 1000) + 10)
    naive = [(faded(seen, one) + 2) / (faded(expected, one) + 2 / long_run) for one in (7, 14, 30, 90, 365)]
    memory, one_each = levels.remember(levels.Series(y, seasons, shares)), np.ones(180)
    assert [levels.Params((tuple(row),) * 6).means(memory, one_each)[0] for row in np.eye(5)] == pytest.approx(naive)
    first, rest = (levels.Series(y[part], seasons[part], shares[part]) for part in (slice(200), slice(200, None)))
    assert (levels.remember(rest, levels.remember(first)) == memory).all()
    daily = levels.remember(first)
    for one in zip(y[200:], seasons[200:], shares[200:], strict=True):
        daily = after_a_day(daily, *one)
    assert (daily == memory).all()


def test_a_steady_series_trusts_slow_levels_and_a_drifting_one_quick_ones_with_wider_intervals():
    rng = np.random.default_rng(1)
    steady, drifting = (
        levels.fit([levels.Series(rng.poisson(5 * np.exp(swing * np.sin(np.arange(1500) / 40))))]).params
        for swing in (0, 0.7)
    )
    assert sum(steady.weights[1][3:]) > 0.5 > sum(drifting.weights[1][2:])
    assert steady.sizes[2] > 100 > 30 > drifting.sizes[2]


@pytest.mark.parametrize(("m", "k"), [(0.01, 4), (0.7, 0.3), (3, 1e6), (40, 8), (900, 60), (900, 0.5)])
def test_crps_and_quantiles_against_sums(m, k):
    grid = np.arange(200_000)
    below = nbinom.cdf(grid, k, k / (k + m))
    for y in (0, 1, round(m), round(3 * m) + 5):
        assert scoring.count_crps(y, m, k) == pytest.approx(((below - (y <= grid)) ** 2).sum(), rel=5e-3, abs=1e-5)
    assert counts.NegativeBinomial(m, k).quantiles((0.05, 0.95)) == np.searchsorted(below, (0.05, 0.95)).tolist()


def test_a_shared_fit_finds_an_effect_that_no_region_could_alone():
    rng = np.random.default_rng(1)
    term = (rng.random((1200, 1)) < 0.1).astype(float)
    members = [
        multiscale.Member(
            0,
            rng.poisson(0.05 * np.exp(0.7 * term[:, 0])).astype(float),
            np.ones(1200, bool),
            multiscale.empty_memory(),
        )
        for _ in range(60)
    ]
    found = multiscale.fit_together(members, 730_000, term, [1.0])
    assert found.fit.converged and found.fit.params.effects[0] == pytest.approx(0.7, abs=0.1)
    assert np.mean(found.rates) == pytest.approx(np.mean([one.counts for one in members]), rel=0.05)


def test_a_simulated_series_is_likeliest_under_its_own_size():
    truth = levels.Params(sizes=(3.0,) * 6)
    series = levels.Series(levels.simulate(truth, levels.Series([6] * 400), days=600, seed=1))
    scores = {size: levels.log_likelihood(levels.Params(sizes=(size,) * 6), series) for size in (1.0, 3.0, 9.0)}
    assert max(scores, key=scores.get) == 3
