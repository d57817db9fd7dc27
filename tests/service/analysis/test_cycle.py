from datetime import timedelta

import numpy as np
import pytest
from aftershock.models import hawkes
from aftershock.service import notebook
from aftershock.service.analysis.fits import Sample, fit_hawkes
from aftershock.service.settings import Settings
from streams import START

HOURS = np.tile(np.exp(1.3 * np.cos(2 * np.pi * (np.arange(24) - 1) / 24)), 7) * np.repeat(
    [1, 1, 1.8, 1.8, 1, 1, 1], 24
)


def fitted(days):
    rows = [{"time": (START + timedelta(day)).replace(tzinfo=None).isoformat()} for day in days]
    return fit_hawkes(Sample(notebook.read(rows, timezone="America/New_York"), Settings()))


@pytest.mark.parametrize("alpha", [0, 0.4])
def test_the_night_is_not_retaliation_and_retaliation_is_still_seen(alpha):
    even = hawkes.simulate(hawkes.Params(mu=3.0, alpha=alpha, omega=4.0), end=700, seed=1)
    weeks, within = np.divmod(24 * even, 168)
    days = (168 * weeks + np.interp(within, np.append(0, (HOURS / HOURS.mean()).cumsum()), np.arange(169))) / 24
    assert hawkes.fit(days, start=0, end=700).params.alpha > alpha + 0.07
    report = fitted(days)
    assert report["cycle_removed"] and report["params"]["alpha"] == pytest.approx(alpha, abs=0.06)
    assert not fitted(even)["cycle_removed"]


def test_a_few_events_get_a_plain_statement():
    assert "Too little data to judge by: 5 events" in fitted([0, 9, 30, 31, 70])["caution"]
