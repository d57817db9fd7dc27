import random
from datetime import UTC, date

import numpy as np
import pytest
from aftershock.state.coverage import Coverage, joined, leading_strays, without


def days_of(spans):
    return {day for first, stop in spans for day in range(first, stop)}


@pytest.mark.parametrize("seed", range(30))
def test_spans_and_shares_agree_with_sets_of_days(seed):
    rng = random.Random(seed)
    added, removed = ([(first := rng.randrange(60), first + rng.randrange(12)) for _ in range(4)] for _ in range(2))
    gaps = without(added, removed)
    assert days_of(gaps) == days_of(added) - days_of(removed)
    assert gaps == joined(gaps)
    since, recent = rng.choice([None, 5, 48]), [rng.random() for _ in range(rng.randrange(9))]
    coverage, first = Coverage(since, gaps, 50, tuple(recent)), rng.randrange(1, 55)
    partly = dict(zip(range(50 - len(recent), 50), recent, strict=True))
    expected = [0 if day in days_of(gaps) or day < (since or 0) else partly.get(day, 1) for day in range(first, 55)]
    assert coverage.shares(first, 55).tolist() == [coverage.share(day) for day in range(first, 55)] == expected
    assert coverage.days(first, 55) == pytest.approx(sum(expected))


@pytest.mark.parametrize(
    ("days", "strays"),
    [
        ([0, *range(300, 400, 3)], 1),
        ([0, 3000, 3001, *range(7000, 7100, 3)], 3),
        ([0, *range(7000, 7100, 3), 14_000], 1),
        ([0, 73_000, 73_001], 1),
        ([0, *range(170, 400)], 0),
        ([0, 400, 700, 1500, 1800], 0),
        ([*range(0, 100, 3), *range(3000, 3100, 3)], 0),
        ([0], 0),
    ],
)
def test_a_few_days_far_before_the_rest_are_strays(days, strays):
    assert leading_strays(days) == strays


def test_a_declared_gap_explains_a_silence():
    assert leading_strays([0, *range(300, 400)], gaps=[(1, 300)]) == 0


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.5])
def test_a_steady_process_has_no_strays(rate):
    series = (np.flatnonzero(np.random.default_rng(seed).random(5000) < rate).tolist() for seed in range(300))
    assert np.mean([leading_strays(days) > 0 for days in series]) < 0.02


def test_gaps_are_cut_out_of_continuous_time():
    zero = date(1970, 1, 1).toordinal()
    coverage = Coverage(gaps=((zero + 2, zero + 4), (zero + 8, zero + 99)))
    rows = np.array([[0.5, 1], [2.5, 2], [4.0, 3], [7.5, 4]])
    assert coverage.close_up(rows, 10, UTC).tolist() == [[4.5, 1], [6.0, 3], [9.5, 4]]
