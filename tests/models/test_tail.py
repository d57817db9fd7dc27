import math

import numpy as np
import pytest
from aftershock.models import tail
from aftershock.models.tail import Ensemble, Params, Sizes
from scipy import optimize, special, stats


def naive_fit(sizes):
    """Each x_min in turn: the likelihood maximised by SciPy, and the KS distance at every whole size."""
    found = []
    for xmin in np.unique(sizes)[:-1]:
        if len(kept := sizes[sizes >= xmin]) >= 10:
            cost = lambda a, kept=kept, xmin=xmin: a * np.log(kept).sum() + len(kept) * np.log(special.zeta(a, xmin))  # noqa: E731
            alpha = optimize.minimize_scalar(cost, bounds=(1.01, 25), options={"xatol": 1e-9}).x
            grid = np.arange(xmin, kept.max() + 2)
            seen = 1 - np.searchsorted(np.sort(kept), grid) / len(kept)
            found.append((np.abs(seen - special.zeta(alpha, grid) / special.zeta(alpha, xmin)).max(), xmin, alpha))
    return min(found)[1:]


@pytest.mark.parametrize("alpha", [2.0, 2.5, 4.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_the_naive_one_does(alpha, seed):
    body = np.random.default_rng(seed).integers(1, 6, 400)
    sizes = np.concatenate((body, tail.simulate(Params(alpha, 6), size=400, seed=seed)))
    law = tail.fit(Sizes.of(sizes)).params
    assert (law.xmin, law.alpha) == pytest.approx(naive_fit(sizes), abs=1e-5)


@pytest.mark.parametrize("truth", [Params(1.3, 1), Params(2.4, 10), Params(5, 3), Params(2.4, 0.5, discrete=False)])
def test_the_exponent_is_recovered_steep_or_shallow(truth):
    sizes = Sizes.of(tail.simulate(truth, size=20_000, seed=1))
    fit = tail.fit(sizes, truth.xmin)
    assert sizes.discrete == truth.discrete
    assert abs(fit.params.alpha - truth.alpha) < 3 * fit.standard_errors["alpha"] < 0.2
    assert fit.loglik >= tail.log_likelihood(truth, sizes)


def test_widely_spaced_severities_have_the_hand_computed_exponent():
    sizes = [1, 10, 100, 1000, 100_000]
    law = tail.fit(Sizes.of(sizes, discrete=False)).params
    assert (law.alpha, law.xmin) == pytest.approx((1 + 5 / math.log(1e11), 1))


@pytest.mark.parametrize(
    ("model", "law"),
    [("lognormal", stats.lognorm(1.2, scale=2)), ("stretched_exponential", stats.weibull_min(0.5, scale=3))],
)
@pytest.mark.parametrize("whole", [False, True])
def test_each_alternative_recovers_its_own_tail_and_wins_vuongs_test(model, law, whole):
    drawn = law.rvs(200_000, random_state=1)
    sizes = Sizes.of(np.round(drawn) if whole else drawn)
    best = Ensemble.fitted(sizes, sizes.counts[None], 2)
    expected = {"mu": math.log(2), "sigma": 1.2} if model == "lognormal" else {"beta": 0.5, "lambda": 3**-0.5}
    assert best.parameters(model) == pytest.approx(expected, rel=0.06)
    assert best.chance(model, 100)[1][0] == pytest.approx(law.sf(100 - whole / 2) / law.sf(2 - whole / 2), rel=0.12)
    assert tail.vuong(sizes, 2, model).ratio < -3


def test_on_a_true_power_law_the_alternatives_come_close_to_it():
    sizes = Sizes.of(tail.simulate(Params(2.2, 3), size=100_000, seed=2))
    best = Ensemble.fitted(sizes, sizes.counts[None], 3)
    for model in tail.MODELS:
        assert best.chance(model, 200)[1][0] == pytest.approx(special.zeta(2.2, 200) / special.zeta(2.2, 3), rel=0.35)


def test_goodness_of_fit_holds_its_level_and_rejects_a_curved_tail():
    samples = (Sizes.of(tail.simulate(Params(2.5, 2), size=300, seed=seed)) for seed in range(200))
    assert np.mean([tail.goodness_of_fit(sizes, replicates=49, seed=1) <= 0.1 for sizes in samples]) == pytest.approx(
        0.1, abs=0.05
    )
    assert (
        tail.goodness_of_fit(Sizes.of(np.random.default_rng(1).geometric(0.1, 3000)), 3, replicates=99, seed=1) == 0.01
    )


def test_at_least_is_the_binomial_tail_over_all_groups():
    assert tail.at_least(3, [[100, 2]], [[0.02, 0.5]]) == pytest.approx([stats.binom.sf(2, 100, 0.02), 0])
    assert tail.at_least(4, [[60], [40]], [[0.05], [0.05]]) == pytest.approx([stats.binom.sf(3, 100, 0.05)])
    assert tail.at_least(1, [[10], [20]], [[0.1], [0.01]]) == pytest.approx([1 - 0.9**10 * 0.99**20])


def test_the_simple_estimates_of_appendix_c1():
    assert tail.simple_estimate(13_274, 2.4, 1, 2749) == pytest.approx(0.184, abs=5e-4)
    assert tail.simple_estimate(994, 2.4, 10, 2749) == pytest.approx(0.318, abs=5e-4)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [([], "two different"), ([0, 3, 3], "two different"), ([1, math.nan], "finite"), ([-1], "negative")],
)
def test_sizes_without_a_tail_are_refused(sizes, cause):
    with pytest.raises(ValueError, match=cause):
        tail.fit(Sizes.of(sizes))
