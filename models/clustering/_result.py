"""What every test returns, and what every test takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from .._fitting import Floats, whole_counts


@dataclass(frozen=True)
class TestResult:
    """`details` holds the settings that the test used or chose."""

    __test__ = False  # Not a class of tests, for pytest.

    statistic: float
    p_value: float
    details: Mapping[str, float | str] = field(default_factory=dict)


def daily_series(counts: ArrayLike, shortest: int) -> Floats:
    series = whole_counts(counts, "daily counts")
    if len(series) < shortest:
        raise ValueError(f"the test needs at least {shortest} days, and has {len(series)}")
    return series
