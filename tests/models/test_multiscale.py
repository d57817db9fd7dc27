import naive
import numpy as np
import pytest
from aftershock.models import multiscale, scoring

PARAMS = multiscale.Params(weekday=(0.1, 0.3, 0, 0.1, -0.1, 0), season=(0.3, -0.2, 0, 0.1))
FIRST = 735_000


def test_the_recursion_equals_the_sums():
    series = np.random.default_rng(1).poisson(0.4, 400)
    direct = [naive.multiscale_rate(list(series[:day]), FIRST + day, PARAMS) for day in range(0, 400, 13)]
    assert multiscale.rates(PARAMS, series, FIRST)[::13] == pytest.approx(direct, rel=1e-9)


@pytest.mark.parametrize("rate", [0.01, 0.1, 1])
def test_the_outlook_is_the_forecast_through_days_that_stay_quiet(rate):
    series = np.random.default_rng(2).poisson(rate, 3000).astype(float)
    memory = multiscale.remember(multiscale.empty_memory(), series)
    outlook = multiscale.outlook(PARAMS, memory, FIRST)
    quiet = multiscale.rates(PARAMS, np.zeros(30), FIRST, memory)
    assert outlook.rates == pytest.approx(quiet)
    assert multiscale.quiet_hazards(PARAMS, [0], FIRST, memory, horizon=7) == pytest.approx([quiet[:7].sum()])

    survival, total = 1.0, 1.0
    for ahead in range(20_000):  # Day by day, with the long-run rate held after the first thirty.
        survival *= np.exp(-multiscale.outlook(PARAMS, memory, FIRST + ahead, 1).rates[0])
        total += survival
        later = multiscale.remember(memory, np.zeros(1))
        memory = later if ahead < 30 else np.concatenate((later[:-2], memory[-2:]))
        if survival < 1e-6:
            break
    assert outlook.expected_wait == pytest.approx(total, rel=0.02)


def test_it_learns_a_weekly_cycle_and_a_season_where_there_are_some_and_not_elsewhere():
    rng, days = np.random.default_rng(3), FIRST + np.arange(3650)
    cycles = 0.4 * np.cos(2 * np.pi * days / 7) + 0.4 * np.sin(2 * np.pi * days / 365.2425)
    for strength in (0, 1):
        true_rates = 0.4 * np.exp(strength * cycles)
        series = rng.poisson(true_rates)
        fit = multiscale.fit(series, FIRST)
        assert fit.converged
        assert fit.params.weekday[1] == pytest.approx(0.4 * strength, abs=0.08)
        assert np.abs(np.log(multiscale.rates(fit.params, series, FIRST) / true_rates))[365:].mean() < 0.08


@pytest.mark.parametrize("rate", [0.002, 3, 50])
def test_it_is_calibrated_from_rare_events_to_daily_ones(rate):
    series = np.random.default_rng(4).poisson(rate, 3650)
    fit = multiscale.fit(series)
    p = -np.expm1(-multiscale.rates(fit.params, series))[365:]
    assert fit.converged
    assert p.mean() == pytest.approx(-np.expm1(-rate), abs=0.01)


def test_scores_have_their_hand_computed_values():
    bins = scoring.reliability([0.12, 0.18, 1.0], [True, False, True])
    assert bins == [scoring.Bin(0.1, 0.2, 2, pytest.approx(0.15), 0.5), scoring.Bin(0.9, 1.0, 1, 1.0, 1.0)]


def test_the_block_interval_covers_the_mean_of_a_dependent_series():
    rng = np.random.default_rng(5)
    series = [np.convolve(rng.normal(size=1009), np.ones(10), "valid") for _ in range(1000)]
    intervals = [scoring.block_interval(one, seed=0, replicates=300) for one in series]
    assert 0.88 < np.mean([low < 0 < high for low, high in intervals]) < 0.99


@pytest.mark.parametrize("chance", [0.3, 0.6, 0.9])
def test_a_source_that_lists_one_event_a_day_at_most_is_forecast_at_its_rate(chance):
    counts = np.random.default_rng(1).random(1500) < chance
    forecasts = 1 - np.exp(-multiscale.rates(multiscale.fit(counts).params, counts))
    assert forecasts[500:].mean() == pytest.approx(chance, abs=0.02)
