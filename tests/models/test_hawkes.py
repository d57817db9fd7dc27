import math
from dataclasses import asdict, replace

import naive
import numpy as np
import pytest
from aftershock.models import hawkes

TRUTH = hawkes.Params(mu=0.1, alpha=0.5, omega=0.4)
END = 30_000


@pytest.fixture(scope="module")
def times():
    return hawkes.simulate(TRUTH, end=END, seed=2)


def test_the_recursion_equals_the_double_sum_with_ties(times):
    tied = np.floor(times[times < 1000])
    assert len(set(tied)) < len(tied)
    fast = hawkes.log_likelihood(TRUTH, tied, start=-5, end=1000)
    assert fast == pytest.approx(naive.hawkes_log_likelihood(TRUTH, tied, -5, 1000), abs=1e-9)


def test_the_fit_recovers_a_simulation_and_is_a_maximum(times):
    fit = hawkes.fit(times, start=0, end=END)
    assert fit.converged
    assert asdict(fit.params) == pytest.approx(asdict(TRUTH), rel=0.1)
    for name, value in asdict(fit.params).items():
        for factor in (0.999, 1.001):
            nearby = replace(fit.params, **{name: value * factor})
            assert hawkes.log_likelihood(nearby, times, start=0, end=END) < fit.loglik


@pytest.mark.parametrize(("shift", "unit"), [(1.7e9, 86_400), (-1e5, 1), (0, 1e-4)])
def test_origin_unit_and_order_change_nothing(times, shift, unit):
    plain = hawkes.fit(times, start=0, end=END).params
    shuffled = np.random.default_rng(0).permutation(times)
    moved = hawkes.fit(shift + unit * shuffled, start=shift, end=shift + unit * END).params
    assert (moved.mu * unit, moved.alpha, moved.omega * unit) == pytest.approx(tuple(asdict(plain).values()), rel=1e-3)


def test_tied_times_do_not_drive_the_decay_to_infinity(times):
    coarse = np.floor(times / 2) * 2
    assert 1 - len(set(coarse)) / len(coarse) > 0.25
    fit = hawkes.fit(coarse, start=0, end=END)
    assert not fit.at_bound
    assert TRUTH.omega / 4 < fit.params.omega < TRUTH.omega


def test_an_event_at_the_start_of_the_window_counts():
    assert hawkes.log_likelihood(TRUTH, [3.0], start=3, end=4) == pytest.approx(
        math.log(0.1) - 0.1 - 0.5 * (1 - math.exp(-0.4))
    )


def test_a_growing_process_is_reported_as_explosive():
    growing = 50 * np.log(np.arange(1, 2000))
    assert hawkes.fit(growing, start=0, end=growing[-1]).params.explosive
    with pytest.raises(ValueError, match="below 1"):
        hawkes.simulate(replace(TRUTH, alpha=1.2), end=10, seed=0)


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([], "two or more"),
        ([1.0], "two or more"),
        ([2, 2], "two or more"),
        ([1, math.nan], "finite"),
        ([1, 11], "leave"),
    ],
)
def test_times_that_cannot_be_fitted_are_refused(events, cause):
    with pytest.raises(ValueError, match=cause):
        hawkes.fit(events, start=0, end=10)


def test_a_negative_decay_is_refused():
    with pytest.raises(ValueError, match="omega"):
        replace(TRUTH, omega=-1)


def test_a_long_series_started_from_a_pilot_ends_at_the_maximum():
    times = hawkes.simulate(TRUTH, end=400_000, seed=3)
    fit = hawkes.fit(times, start=0, end=400_000)
    for name, error in fit.standard_errors.items():
        assert abs(getattr(fit.params, name) - getattr(TRUTH, name)) < 3.5 * error
        for sign in (-1, 1):
            nearby = replace(fit.params, **{name: getattr(fit.params, name) + sign * error / 10})
            assert hawkes.log_likelihood(nearby, times, start=0, end=400_000) < fit.loglik
    assert len(fit.standard_errors) == 3


def test_the_chance_of_an_event_integrates_the_intensity():
    grid = np.linspace(0, 7, 7001)
    hazard = np.trapezoid([naive.hawkes_intensity(time, [-1, -0.5], TRUTH) for time in grid], grid)
    assert TRUTH.chance_within(7, math.exp(-0.4) + math.exp(-0.2)) == pytest.approx(1 - math.exp(-hazard))
