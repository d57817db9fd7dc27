import itertools
import math

import numpy as np
import pytest
from aftershock.models import clustering
from aftershock.models.clustering import DailyCounts
from needs import slow


def enumerated(day, values, k, threshold):
    """ϑ and σ² of Proposition 1, from every sequence of 2k + 1 days."""
    rows = np.array(list(itertools.product(values, repeat=2 * k + 1)))
    chances = day.sum_of(1).pmf(rows).prod(axis=1)
    terms = [(rows[:, c : c + k].sum(axis=1) >= threshold) * rows[:, c + k] for c in range(k + 1)]
    theta = chances @ terms[0]
    return theta, sum((2 - (c == 0)) * (chances @ (terms[0] * terms[c]) - theta**2) for c in range(k + 1))


@pytest.mark.parametrize(
    ("day", "values", "k", "threshold"),
    [
        (DailyCounts("bernoulli", 0.3), (0, 1), 4, 2),
        (DailyCounts("binomial", 1.2, 3), range(4), 3, 4),
        (DailyCounts("binomial", 1, 3), range(4), 1, 2),
    ],
)
def test_the_closed_form_equals_enumeration(day, values, k, threshold):
    assert clustering.moments(day, k, threshold) == pytest.approx(enumerated(day, values, k, threshold))


def test_the_reference_values():
    assert clustering.moments(DailyCounts("bernoulli", 0.3), 4, 2) == pytest.approx((0.10449, 0.2166060771), abs=1e-10)
    assert clustering.moments(DailyCounts("geometric", 1.93), 14, 40) == pytest.approx((0.172674, 4.27729), rel=3e-6)
    theta, variance = clustering.moments(DailyCounts("poisson", 0.05), 50, 3)
    assert (theta, variance) == pytest.approx((0.0228093, 0.0698582), abs=5e-8)
    assert 4950 * theta + 1.8 * math.sqrt(4950 * variance) == pytest.approx(146.38, abs=0.005)


def test_with_a_known_distribution_the_statistic_is_standard_normal():
    day = DailyCounts("negative_binomial", 1.0, 0.7)
    rows = day.sum_of(1).rvs((2000, 1005), random_state=1)
    theta, variance = clustering.moments(day, 5, 6)
    z = (clustering.switch_statistic(rows, 5, 6) - 1000 * theta) / math.sqrt(1000 * variance)
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.06)
    assert clustering.asymptotic_test(rows[0], day, 5, 6).details["z"] == pytest.approx(z[0])


def test_the_statistics_by_hand():
    series = [1, 1, 3, 0, 0, 2, 5]
    assert (clustering.switch_statistic(series, 2, 2), clustering.scan_statistic(series, 3)) == (8, 7)


@pytest.mark.parametrize(
    "day",
    [
        DailyCounts("bernoulli", 0.3),
        DailyCounts("binomial", 3, 6),
        DailyCounts("geometric", 2),
        DailyCounts("negative_binomial", 3, 4),
        DailyCounts("poisson", 3),
    ],
    ids=lambda day: day.family,
)
def test_each_distribution_is_recognised_and_a_wrong_one_is_rejected(day):
    series = day.sum_of(1).rvs(3000, random_state=3)
    found = clustering.fit_distribution(series)
    assert found.family == day.family
    right = clustering.goodness_of_fit(series, found)
    assert right is None if day.family == "bernoulli" else right.p_value > 0.01
    assert clustering.goodness_of_fit(series, DailyCounts("negative_binomial", found.mean, 0.3)).p_value < 0.001


def rejected(test, series):
    return np.mean([test(one, seed=seed, permutations=199).p_value <= 0.05 for seed, one in enumerate(series)])


@slow
def test_the_default_holds_its_level_and_has_power():
    assert (
        0.035
        <= rejected(clustering.multiscale_test, (clustering.simulate(0, days=5000, seed=n) for n in range(1000)))
        <= 0.065
    )
    assert (
        rejected(clustering.multiscale_test, (clustering.simulate(0.15, days=5000, seed=n) for n in range(400))) >= 0.8
    )


@pytest.mark.parametrize("rate", [0.1, 1, 10])
def test_the_live_test_holds_its_level_under_trend_season_and_weekday(rate):
    rng, day = np.random.default_rng(7), np.arange(364)
    shapes = (0.8 * np.sin(2 * np.pi * day / 365.25 + n) + 0.4 * (day % 7 > 4) + day / 500 - 0.6 for n in range(500))
    series = [rng.poisson(rate * np.exp(shape)) for shape in shapes]
    assert rejected(clustering.seasonal_test, series) <= 0.07
    assert rejected(clustering.multiscale_test, series[:100]) > 0.5


def test_the_live_test_finds_clusters():
    assert (
        rejected(clustering.seasonal_test, (clustering.simulate(0.5, days=364, seed=n, mu=0.3) for n in range(100)))
        > 0.7
    )


def test_the_permutation_tests_find_clusters_and_only_those():
    for strength in (0, 0.6):
        results = clustering.permutation_tests(
            clustering.simulate(strength, days=3000, seed=2), 14, 3, permutations=199, seed=1
        )
        assert [result.p_value <= 0.05 for result in results.values()] == [strength > 0] * 3


def test_a_series_with_no_variation_shows_nothing():
    assert clustering.multiscale_test([2] * 200).p_value == clustering.seasonal_test([0] * 200).p_value == 1
