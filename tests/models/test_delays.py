import naive
import numpy as np
import pytest
from aftershock.models import delays

TRUTH = delays.Params.of([0.4, 0.25, 0.15, 0.1, 0.05, 0.0, 0.05])


def weekly(days):
    """Out each Tuesday, up to the Friday before. The ordinal 1 is a Monday."""
    return days + 4 + (2 - (days + 4)) % 7


def test_the_shares_of_a_known_delay_are_recovered_and_are_the_chain_ladders():
    days = np.repeat(np.arange(200), 20)
    reported = delays.simulate(TRUTH, days, seed=1)
    found = delays.completeness(delays.fit(days, reported, today=200).params, 200)
    assert found == pytest.approx([0.95, 0.95, 0.9, 0.8, 0.65, 0.4], abs=0.03)
    assert found == pytest.approx([naive.share_reported(days, reported, 200, age) for age in range(6, 0, -1)], abs=0.02)


def test_right_truncation_is_allowed_for():
    days = np.repeat(np.arange(12), 400)
    reported = delays.simulate(TRUTH, days, seed=2)
    seen_so_far = np.mean((reported == days)[reported < 12])
    estimate = delays.completeness(delays.fit(days, reported, today=12).params, 12)[-1]
    assert abs(estimate - 0.4) < 0.025 < seen_so_far - 0.4


@pytest.mark.parametrize("events", [15, 300])
@pytest.mark.parametrize("today", range(700, 707))
def test_a_weekly_release_is_learnt_from_few_events(events, today):
    days = np.sort(np.random.default_rng(3).integers(0, 700, events))
    found = delays.completeness(delays.fit(days, weekly(days), today=today).params, today)
    assert found == pytest.approx(1.0 * (weekly(np.arange(today - len(found), today)) < today), abs=0.02)
    assert weekly(today - len(found) - 1) < today


@pytest.mark.parametrize("every", [14, 30])
def test_releases_less_often_than_weekly_are_followed_through_their_cycle(every):
    days = np.arange(700)
    reported = every * (days // every + 1) + 9
    for today in range(600, 640):
        found = delays.completeness(delays.fit(days, reported, today=today).params, today)
        assert found.tolist() == [0] * np.count_nonzero(reported[:today] >= today)


def test_one_straggler_in_a_young_feed_does_not_say_that_most_reports_are_still_to_come():
    days = np.arange(21)
    reported = np.where(days == 0, 20, days)
    assert delays.completeness(delays.fit(days, reported, today=21).params, 21).min() > 0.8


def test_no_delay_no_reports_and_reports_from_the_future_leave_all_complete():
    for days, reported in (([], []), ([1, 2], [1, 2]), ([1, 2], [1, 9]), ([-200, 2], [1, 2])):
        assert not len(delays.completeness(delays.fit(days, reported, today=5).params, 5))
    with pytest.raises(ValueError, match="on its day or later"):
        delays.fit([3], [2], today=5)


def test_the_likelihood_is_that_of_each_delay_given_that_it_has_been_seen():
    params = delays.Params.of([0.5, 0.3, 0.2])
    by_hand = np.log(0.2) + np.log(0.3 / 0.8) + np.log(0.5 / 0.5)
    assert delays.log_likelihood(params, [0, 8, 9, 9], [2, 9, 9, 10], today=10) == pytest.approx(by_hand)
