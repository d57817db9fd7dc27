import numpy as np
import pytest
from aftershock.models import change, hawkes
from aftershock.models.counts import NegativeBinomial
from needs import slow
from scipy import stats


def bursts(rng, days):
    times = hawkes.simulate(hawkes.Params(0.8, 0.6, 0.25), end=days, seed=rng.integers(2**31))
    return np.bincount(times.astype(int), minlength=days)


@pytest.mark.parametrize("draw", [lambda rng, days: rng.poisson(3, days), bursts], ids=["poisson", "bursts"])
@pytest.mark.parametrize(("days", "lag"), [(7, None), (28, None), (240, 365)])
def test_with_no_change_few_comparisons_find_one_and_a_trebling_is_found(draw, days, lag):
    rng, same, more = np.random.default_rng(1), [], []
    for _ in range(300):
        counts = draw(rng, 1200)
        same.append(change.compare(counts, np.ones(1200), days=days, lag=lag).p_value)
        counts[-days:] += draw(rng, 1200)[-days:] + draw(rng, 1200)[-days:]
        more.append(change.compare(counts, np.ones(1200), days=days, lag=lag).p_value)
    assert np.mean(np.array(same) <= 0.05) <= 0.05
    assert np.mean(np.array(more) <= 0.05) > (0.5 if days == 7 else 0.9)


def test_days_that_are_not_in_yet_are_no_fall_even_if_they_are_the_busy_ones():
    counts = np.random.default_rng(1).poisson(np.tile([10, 10, 10, 10, 10, 60, 60], 100)).astype(float)
    counts[-2:], shares = counts[-2:] // 10, np.append(np.ones(698), [0.1, 0.1])
    assert change.compare(counts, np.ones(700), days=7).p_value < 1e-4
    assert change.compare(counts, shares, days=7).ratio == pytest.approx(1, abs=0.25)
    assert change.compare(counts, np.append(np.ones(695), np.zeros(5)), days=7) is None
    assert change.compare(counts[:8], shares[:8], days=7) is None


def test_discoveries_are_scipys():
    p_values = np.random.default_rng(1).random(60) ** 4
    assert change.discoveries(p_values, 0.05) == list(stats.false_discovery_control(p_values) <= 0.05)


@slow
def test_the_hottest_place_is_expected_to_cool_and_placebos_seldom_work():
    rng, called, naive, covered = np.random.default_rng(1), [], [], []
    for _ in range(800):
        counts = rng.poisson(rng.uniform(0.25, 0.35, (40, 1)), (40, 1090)).astype(float)
        past, during = counts[:, :1000], counts[:, 1000:].sum(axis=1).astype(int)
        hot = past[:, -90:].sum(axis=1).argmax()
        rest = np.delete(past, hot, axis=0), past.sum(axis=0)
        expected = change.expected_without(past[hot], *rest, days=90, elsewhere=during.sum() - during[hot])
        low, high = change.effect(expected, rng.binomial(during[hot], 0.7)).interval
        called.append(change.effect(expected, during[hot]).p_value <= 0.05)
        naive.append(stats.poisson.cdf(during[hot], past[hot, -90:].sum()) <= 0.05)
        covered.append(low <= 0.7 <= high)
    assert 0.01 <= np.mean(called) <= 0.08 < 0.3 < np.mean(naive)
    assert 0.85 <= np.mean(covered) <= 0.96


def test_the_detectable_fall_is_seen_four_times_in_five():
    expected = NegativeBinomial(60, 80)
    mean = 60 * (1 - change.detectable_fall(expected))
    counts = np.random.default_rng(1).negative_binomial(80, 80 / (80 + mean), 400)
    assert np.mean([change.effect(expected, int(n)).p_value <= 0.05 for n in counts]) == pytest.approx(0.8, abs=0.05)
    assert change.detectable_fall(NegativeBinomial(1.5, 80)) is None
