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


def test_a_thin_rivalry_borrows_from_the_network_and_a_thick_one_does_not(times):
    other = replace(TRUTH, omega=2.0)
    series = [times, hawkes.simulate(other, end=END, seed=5), [100.0, 100.001]]
    network = hawkes.fit_network(series, start=0, end=END)
    first, second, thin = (fit.params for fit in network.rivalries)
    assert (first.omega, second.omega) == pytest.approx((0.4, 2.0), rel=0.15)
    assert thin.omega == pytest.approx(network.pooled.params.omega, rel=0.5)
    assert thin.mu < first.mu / 100
