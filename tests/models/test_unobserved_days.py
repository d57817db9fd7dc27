"""Days that were not observed, in every model of daily counts."""

import numpy as np
import pytest
from aftershock.models import clustering, hurdle, multiscale

DAYS = np.arange(2000)
OBSERVED = ~(((DAYS > 500) & (DAYS < 800)) | (DAYS % 200 < 20))


def test_the_default_fit_recovers_the_rate_and_ignores_what_those_days_hold():
    counts = np.random.default_rng(1).poisson(0.7, len(DAYS))
    fits = [multiscale.fit(np.where(OBSERVED, counts, filler), observed=OBSERVED) for filler in (0, 9)]
    assert fits[0] == fits[1]
    rates = multiscale.rates(fits[0].params, counts * OBSERVED, observed=OBSERVED)
    assert rates[800:815].mean() == pytest.approx(0.7, abs=0.1)
    assert multiscale.rates(fits[0].params, counts * OBSERVED)[800:815].mean() < 0.6
    assert fits[0].loglik == pytest.approx(multiscale.log_likelihood(fits[0].params, counts, observed=OBSERVED))


def test_a_constant_hurdle_is_the_share_of_observed_days_with_an_event():
    counts = np.random.default_rng(1).poisson(0.7, len(DAYS)) * OBSERVED
    params = hurdle.fit(hurdle.Series(counts, observed=OBSERVED), hurdle.MODELS["BL1"]).params
    assert 1 - np.exp(-np.exp(params.beta0)) == pytest.approx(np.mean(counts[OBSERVED] > 0), abs=1e-5)


def test_gaps_are_not_taken_for_self_excitation():
    counts = np.random.default_rng(1).poisson(0.4, len(DAYS)) * OBSERVED
    series = (hurdle.Series(counts, observed=observed) for observed in (OBSERVED, None))
    lead = [hurdle.fit(one).loglik - hurdle.fit(one, hurdle.MODELS["BL1"]).loglik for one in series]
    assert lead[0] < 5 < 50 < lead[1]


def test_the_seasonal_test_keeps_its_level():
    draws = [np.random.default_rng(seed).poisson(0.7, len(DAYS)) * OBSERVED for seed in range(40)]
    aware, unaware = (
        np.mean([clustering.seasonal_test(one, permutations=99, observed=mask).p_value <= 0.05 for one in draws])
        for mask in (OBSERVED, None)
    )
    assert aware <= 0.15 < 0.9 < unaware


@pytest.mark.parametrize("rate", [0.05, 0.7, 40])
@pytest.mark.parametrize("share", [0.001, 0.5])
def test_days_that_are_partly_in_leave_the_forecast_where_whole_ones_would(rate, share):
    rng, ratios = np.random.default_rng(2), []
    for _ in range(60):
        counts = rng.poisson(rate, 400).astype(float)
        params, memory = multiscale.Params(), multiscale.remember(multiscale.empty_memory(), counts[:-8])
        seen = rng.binomial(counts[-8:].astype(int), share).astype(float)
        partly = multiscale.remember_in_part(params, memory, 392, seen, np.full(8, share), counts[:-8][counts[:-8] > 0])
        ends = partly, multiscale.remember(memory, counts[-8:]), multiscale.remember(memory, seen)
        ratios.append([multiscale.outlook(params, one, 400).rates[0] for one in ends])
    corrected, whole, raw = np.mean(ratios, axis=0)
    assert corrected == pytest.approx(whole, rel=0.06)
    assert abs(corrected - whole) < abs(raw - whole)
