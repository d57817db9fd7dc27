import math
from dataclasses import asdict, replace

import naive
import numpy as np
import pytest
from aftershock.models import hurdle
from aftershock.models.hurdle import MODELS, Series
from scipy import stats

PAPER = hurdle.Params(beta0=-4.41, alpha=0.89, mu=37.54, r=0.45)
PAPER_COUNTS = [1] * 130 + [2] * 16 + [3] * 7 + [4, 6, 10, 11, 36] + [0] * 2399


def test_the_kernel_has_the_reference_values():
    g = hurdle.kernel(37.54, 0.45, 5000)
    assert g[[0, 1, 9]] == pytest.approx([0.137502, 0.061123, 0.018433], abs=5e-7)
    assert np.searchsorted(g.cumsum(), 0.5) + 1 == 16
    assert g @ np.arange(1, 5001) == pytest.approx(37.54)
    assert hurdle.kernel_length(37.54, 0.45, 1e-9) == 1505


@pytest.mark.parametrize(("mu", "r"), [(1.01, 0.2), (5, 1), (40, 900), (365, 0.2)])
def test_the_kernel_is_equation_5(mu, r):
    assert hurdle.kernel(mu, r, 400) == pytest.approx([naive.kernel(u, mu, r) for u in range(1, 401)], rel=1e-9)


@pytest.mark.parametrize("burn_in", [0, 40])
def test_the_likelihood_is_the_bernoulli_likelihood(burn_in):
    series = np.random.default_rng(1).poisson(0.2, 300)
    fast = hurdle.log_likelihood(PAPER, Series(series, burn_in=burn_in))
    assert fast == pytest.approx(naive.hurdle_log_likelihood(PAPER, series, burn_in), abs=1e-9)


def test_without_excitation_the_likelihood_is_the_papers_bl1():
    bl1 = replace(PAPER, beta0=-2.7523, alpha=0)
    assert 2 - 2 * hurdle.log_likelihood(bl1, Series(PAPER_COUNTS)) == pytest.approx(1187.77, abs=0.005)


def test_the_poisson_kernel_is_the_limit():
    assert hurdle.kernel(6, math.inf, 40) == pytest.approx(stats.poisson.pmf(range(40), 5))
    assert hurdle.kernel_length(6, math.inf, 1e-6) == stats.poisson.isf(1e-6, 5) + 1


FULL = hurdle.Params(beta0=-3.5, alpha=0.6, mu=12, r=0.6, beta1=0.03, beta2=-0.0006, A1=0.5, A2=-0.3, origin=730_000)


def truth_for(model):
    kept = {name: getattr(FULL, name) for name in model.baseline_terms + model.noise_terms}
    return hurdle.Params(**{"r": None if model.kernel == "poisson" else 1.0} | kept, origin=FULL.origin)


def assert_recovered(fit, truth):
    """Each estimate is within 3.5 standard errors of the truth, and those errors are small enough to tell."""
    assert fit.converged
    assert set(fit.standard_errors) == set(truth)
    found = asdict(fit.params) | {f"effect{n}": effect for n, effect in enumerate(fit.params.effects)}
    for name, value in truth.items():
        assert abs(found[name] - value) < 3.5 * fit.standard_errors[name] < 1.5 * abs(value), name


@pytest.mark.parametrize(
    "model",
    [*MODELS.values(), *(replace(MODELS["SE4"], kernel=kernel) for kernel in ("geometric", "poisson"))],
    ids=str,
)
def test_each_model_recovers_its_own_simulation_at_a_maximum(model):
    truth = truth_for(model)
    series = Series(hurdle.simulate(truth, days=25_000, seed=4), truth.origin)
    fit = hurdle.fit(series, model)
    names = model.baseline_terms + model.noise_terms
    assert_recovered(fit, {name: getattr(truth, name) for name in names})
    assert (fit.n_params, fit.loglik) == (len(names), pytest.approx(hurdle.log_likelihood(fit.params, series)))
    for name in names:
        for sign in (-1, 1):
            nearby = replace(fit.params, **{name: getattr(fit.params, name) + sign * fit.standard_errors[name] / 20})
            assert hurdle.log_likelihood(nearby, series) < fit.loglik


def test_marks_and_covariates_are_recovered():
    rng = np.random.default_rng(5)
    outside = {"marks": rng.exponential(0.7, 25_000), "covariates": rng.normal([10, 0], [4, 1], (25_000, 2))}
    truth = hurdle.Params(beta0=-4.5, alpha=0.35, mu=6, r=0.8, gamma=0.5, effects=(0.1, -0.4))
    fit = hurdle.fit(Series(hurdle.simulate(truth, days=25_000, seed=6, **outside), **outside))
    assert_recovered(
        fit, {"beta0": -4.5, "alpha": 0.35, "mu": 6, "r": 0.8, "gamma": 0.5, "effect0": 0.1, "effect1": -0.4}
    )


def test_standard_errors_match_the_spread_of_estimates():
    truth = hurdle.Params(beta0=-2.5, alpha=0.6, mu=5, r=1)
    fits = [
        hurdle.fit(Series(hurdle.simulate(truth, days=3000, seed=n)), replace(MODELS["SE1"], kernel="geometric"))
        for n in range(40)
    ]
    for name in ("beta0", "alpha", "mu"):
        spread = np.std([getattr(fit.params, name) for fit in fits])
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(spread, rel=0.3)


def test_survival_and_the_expected_wait_follow_section_3_4():
    past, base = [-30, -2, -1], math.exp(PAPER.beta0)
    rates = np.array([naive.hurdle_rate(day, past, PAPER) for day in range(3000)])
    assert hurdle.quiet_rates(PAPER, 0, rates - base, 0, 30) == pytest.approx(rates[:30], abs=1e-12)
    assert hurdle.expected_wait(PAPER, 0, rates - base) == pytest.approx(1 + np.exp(-rates.cumsum()).sum(), abs=1e-9)
    series = Series([int(day in past) for day in range(-30, 1)])
    assert hurdle.quiet_hazards(PAPER, series, 7)[-1] == pytest.approx(rates[:7].sum())
    assert hurdle.expected_wait(hurdle.Params(math.log(-math.log(0.75))), 0, rates[:0]) == pytest.approx(4)


def test_under_a_falling_trend_the_wait_can_be_infinite():
    assert hurdle.expected_wait(hurdle.Params(-5, beta1=-1), 0, np.zeros(0)) == math.inf
    assert hurdle.expected_wait(hurdle.Params(-5, beta1=1), 0, np.zeros(0)) < math.exp(5)


def test_the_k_function_is_the_sum_over_pairs_and_shows_what_a_model_misses():
    events = hurdle.simulate(replace(PAPER, beta0=-3, mu=8, alpha=0.7), days=3000, seed=1)
    p = -np.expm1(-hurdle.rates(replace(PAPER, beta0=-3, mu=8, alpha=0.7), Series(events)))
    hits = np.flatnonzero(events)
    pairs = sum(1 / (3000 - (j - i)) / p[i] / p[j] for i in hits for j in hits if 0 < j - i <= 20)
    right = hurdle.k_function(events, p, lags=20, simulations=200)
    assert right.excess[-1] == pytest.approx(pairs - 20)
    assert right.low[-1] < right.excess[-1] < right.high[-1]
    flat = hurdle.k_function(events, np.full(3000, events.mean()), lags=20, simulations=200)
    assert (flat.excess > flat.high).all()


@pytest.mark.parametrize("series", [[0] * 50, [1] * 50, [1], [0, 1]])
def test_a_regularised_fit_takes_any_history(series):
    fit = hurdle.fit(Series(series), regularised=True)
    assert fit.converged
    assert (fit.params.beta0 > hurdle.prior_for(MODELS["SE1"]).beta0) == any(series)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ([], "no day"),
        ([0, 0], "both"),
        ([1, 1], "both"),
        ([1, math.nan], "NaN"),
        ([1, -1], "negative"),
        ([0.5], "whole"),
    ],
)
def test_a_series_that_cannot_be_fitted_is_refused(series, cause):
    with pytest.raises(ValueError, match=cause):
        hurdle.fit(Series(series))
