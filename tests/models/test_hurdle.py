import math
from dataclasses import asdict, replace

import naive
import numpy as np
import pytest
from aftershock.models import counts, hurdle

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
    fast = hurdle.log_likelihood(PAPER, series, burn_in=burn_in)
    assert fast == pytest.approx(naive.hurdle_log_likelihood(PAPER, series, burn_in), abs=1e-9)


def test_without_excitation_the_likelihood_is_the_papers_bl1():
    bl1 = replace(PAPER, beta0=-2.7523, alpha=0)
    assert 2 - 2 * hurdle.log_likelihood(bl1, PAPER_COUNTS) == pytest.approx(1187.77, abs=0.005)


def test_the_fit_recovers_a_simulation_and_is_a_maximum():
    series = hurdle.simulate(PAPER, days=60_000, seed=3)
    fit = hurdle.fit(series)
    assert fit.converged
    assert asdict(fit.params) == pytest.approx(asdict(PAPER), rel=0.15)
    for name, value in asdict(fit.params).items():
        for factor in (0.99, 1.01):
            assert hurdle.log_likelihood(replace(fit.params, **{name: value * factor}), series) < fit.loglik


def test_survival_and_the_expected_wait_follow_section_3_4():
    excitation = np.array([naive.hurdle_rate(day, [-30, -2, -1], PAPER) - PAPER.baseline for day in range(3000)])
    alive = np.cumprod(np.exp(-PAPER.baseline - np.pad(excitation, (0, 5000))))
    assert hurdle.survival(PAPER.baseline, excitation, 30) == pytest.approx(alive[:30], abs=1e-12)
    assert hurdle.survival(PAPER.baseline, excitation[:0], 3) == pytest.approx(
        np.exp(-PAPER.baseline * np.arange(1, 4))
    )
    assert hurdle.expected_wait(PAPER.baseline, excitation) == pytest.approx(1 + alive.sum(), abs=1e-9)
    assert hurdle.expected_wait(-math.log(0.75), excitation[:0]) == pytest.approx(4)
    assert hurdle.expected_wait(0, excitation) == math.inf


@pytest.mark.parametrize("series", [[0] * 50, [1] * 50, [1], [0, 1]])
def test_a_regularised_fit_takes_any_history(series):
    fit = hurdle.fit(series, regularised=True)
    assert fit.converged
    assert (fit.params.baseline > hurdle.PRIOR.baseline) == any(series)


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
        hurdle.fit(series)


def test_zeta_has_the_reference_values():
    fit = counts.fit(PAPER_COUNTS)
    assert fit.converged
    assert fit.params.s == pytest.approx(2.8594, abs=5e-5)
    assert fit.aic == pytest.approx(241.00, abs=0.005)


def test_zeta_quantiles_tail_and_mean_agree_with_its_terms():
    params = counts.Params(3.5)
    terms = counts.pmf(params, range(1, 200_000))
    assert terms.sum() == pytest.approx(1)
    assert counts.tail(params, 3) == pytest.approx(terms[3:].sum())
    assert counts.mean(params) == pytest.approx(terms @ np.arange(1, 200_000))
    for level in (0.5, 0.95, 0.9999):
        assert counts.upper_quantile(params, 1 - level) == np.searchsorted(terms.cumsum(), level) + 1
    assert counts.mean(counts.Params(2.0)) == math.inf


def test_zeta_says_when_single_events_leave_it_unbounded():
    assert not counts.fit([1, 1, 1]).converged
    assert counts.fit([1, 1, 1], regularised=True).converged
    with pytest.raises(ValueError, match="at least one"):
        counts.fit([0, 0])
