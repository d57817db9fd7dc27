import math
import random
from datetime import UTC, datetime

import pytest
from aftershock.service.contract.shifts import hours_of
from aftershock.service.live.forecast.shifts import outlook_at
from aftershock.service.settings import Settings, Territory
from streams import Stream, at, day, event, of_kind

FORECASTS_ALONE = {"disable": ("attribution", "clustering", "hotspots", "tail", "alerts"), "refit_days": 0}


def nights(days, region="A", every=1):
    rng = random.Random(1)
    return [event(f"{region}{n}", n + rng.uniform(20, 23.9) / 24, region) for n in range(0, days, every)]


def last_daily(events, until, region="A", **settings):
    messages = Stream(**FORECASTS_ALONE, **settings).feed(*sorted(events, key=lambda one: one.time), at(until))
    return [one for one in of_kind(messages, "daily") if one["region"] == region][-1]


def test_hours_and_shifts_share_out_the_day():
    daily = last_daily(nights(200), 200)
    assert sum(daily["hours"]) == pytest.approx(1)
    assert sum(daily["hours"][20:]) > 0.7
    shifts = {one["name"]: one for one in daily["shifts"]}
    assert (shifts["night"]["start"], shifts["night"]["end"]) == (f"{day(200)}T22:00:00Z", f"{day(201)}T06:00:00Z")
    assert shifts["day"]["p_event"] < 0.1 < shifts["night"]["p_event"] < daily["p_event"]
    (whole,) = last_daily(nights(200), 200, shifts={"all": "00-24"})["shifts"]
    assert whole["p_event"] == pytest.approx(daily["p_event"], abs=1e-5)
    assert whole["expected"] == pytest.approx(daily["expected_counts"]["1"]["mean"], abs=1e-5)


@pytest.mark.parametrize("time", ["", "T00:00", "T12:00", "T00:01", "T23:59", "T05:00"])
def test_a_time_that_stands_for_a_date_is_not_an_hour(time):
    dates = [event(f"d{n}", f"{day(n)}{time}") for n in range(200)]
    assert not {"hours", "shifts"} & set(last_daily(dates, 200))
    real, mixed = (last_daily(events, 200)["hours"] for events in (nights(200), nights(200) + dates))
    assert mixed == pytest.approx(real, abs=0.01)


def test_a_thin_region_borrows_its_territorys_hours():
    events = nights(200) + nights(200, "B", every=50)
    assert "hours" not in last_daily(events, 200, "B")
    assert sum(last_daily(events, 200, "B", territories={"City": Territory(("*",))})["hours"][20:]) > 0.7


def test_the_hour_that_the_clocks_skip_has_no_share():
    daily = last_daily(nights(60), 66.5, timezone="America/New_York")
    assert (daily["day"], daily["hours"][2], daily["hours_next_day"][2] > 0) == ("2015-03-08", 0, True)
    assert sum(daily["hours"]) == pytest.approx(1)


def test_the_rest_of_this_shift_shrinks_and_the_next_is_the_published_one():
    stream = Stream(**FORECASTS_ALONE)
    stream.feed(*nights(200), at(200))
    live, shifts = stream.model("A", "forecast"), hours_of(Settings().shifts)
    small_hours, early, late = (
        outlook_at(live.today(), at(200 + hour / 24), shifts, live.region.header, UTC) for hour in (3, 14, 21.5)
    )
    assert (small_hours.current.name, small_hours.next.name) == ("night", "day")
    assert small_hours.current.end == datetime(2015, 7, 20, 6, tzinfo=UTC)
    assert (early.current, early.next) == tuple(live.today().shifts[1:])
    assert 0 < late.current.p_event < early.current.p_event / 2
    assert late.current.p_event <= -math.expm1(-late.current.expected) + 0.05


@pytest.mark.parametrize("hours", ["25-03", "nights", "22", ""])
def test_a_shift_needs_a_span_of_hours(hours):
    with pytest.raises(ValueError, match="write 22-06"):
        Settings(shifts={"late": hours})
