import math
from dataclasses import asdict

import numpy as np
import pytest
from aftershock.models import counts
from scipy import stats

PAPER_COUNTS = [1] * 130 + [2] * 16 + [3] * 7 + [4, 6, 10, 11, 36] + [0] * 2399


def test_zeta_has_the_reference_values():
    fit = counts.fit(PAPER_COUNTS)
    assert fit.converged
    assert fit.params.s == pytest.approx(2.8594, abs=5e-5)
    assert fit.aic == pytest.approx(241.00, abs=0.005)


def test_the_papers_cse_spans_the_exponents_of_its_figure_5():
    assert counts.Cse(beta=0.375, alpha=0.2, mu=2.13).on_a_day(np.zeros(5), 1).s == pytest.approx(3.19, abs=0.01)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("Cz", counts.Cz(2.86)),
        ("Cse", counts.Cse(beta=0.25, alpha=0.05, mu=3)),
        ("Csi", counts.Csi(beta=0.9, alpha=0.4, mu=4)),
        ("TNB", counts.Regression(a=0.2, b=0.9, k=3, truncated=True)),
    ],
)
def test_each_model_recovers_its_own_simulation(name, truth):
    rng = np.random.default_rng(1)
    rates = rng.lognormal(0, 0.5, 100_000)
    series = counts.simulate(truth, rng.random(100_000) < 0.4, rates, seed=2)
    fit = counts.fit(series, name, rates)
    assert fit.converged
    assert fit.standard_errors
    for key, error in fit.standard_errors.items():
        assert abs(asdict(fit.params)[key] - asdict(truth)[key]) < 3.5 * error < asdict(truth)[key], key
    start = series[:300].astype(float)
    terms = [truth.on_a_day(start[:day], rates[day]).log_pmf(start[day]) for day in np.flatnonzero(start)]
    assert counts.log_likelihood(truth, start, rates[:300]) == pytest.approx(sum(terms))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (counts.Zeta(3.5), stats.zipf(3.5)),
        (counts.NegativeBinomial(4, 2), stats.nbinom(2, 2 / 6)),
        (counts.NegativeBinomial(500, 30), stats.nbinom(30, 30 / 530)),
    ],
)
def test_the_distributions_agree_with_scipy(ours, theirs):
    levels = (0.05, 0.5, 0.95, 0.9999)
    assert ours.head(10) == pytest.approx(theirs.pmf(range(1, 11)))
    assert (ours.tail(3), ours.expected(), ours.log_pmf(7)) == pytest.approx(
        (theirs.sf(3), theirs.mean(), theirs.logpmf(7))
    )
    assert [ours.upper_quantile(1 - level) for level in levels] == theirs.ppf(levels).tolist()
    if isinstance(ours, counts.NegativeBinomial):
        assert ours.quantiles(levels) == theirs.ppf(levels).tolist()


def test_truncation_leaves_a_distribution_on_one_and_up():
    sizes = counts.NegativeBinomial(0.7, 1.5, truncated=True)
    terms = np.array(sizes.head(200))
    assert (terms.sum(), terms @ np.arange(1, 201), terms[2:].sum()) == pytest.approx(
        (1, sizes.expected(), sizes.tail(2))
    )


def test_zeta_says_when_it_has_no_mean_or_no_maximum():
    assert counts.Zeta(2.0).expected() == math.inf
    assert not counts.fit([1, 1, 1]).converged
    with pytest.raises(ValueError, match="at least one"):
        counts.fit([0, 0])


@pytest.mark.parametrize("name", counts.MODELS)
@pytest.mark.parametrize("series", [[0, 0], [1, 1, 1], [1_000_000, 1, 0, 5]])
def test_a_regularised_fit_takes_any_history(name, series):
    assert counts.fit(series, name, regularised=True).converged
