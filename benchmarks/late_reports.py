"""Forecasts from late reports, through the engine: with the allowance for delay, without it, and with no delay."""

import csv
import math
import random
import tempfile
from collections import Counter
from contextlib import nullcontext
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import common
import numpy as np
from aftershock.models import Fit, delays
from aftershock.service.analysis.backtests.forecasts import Backtest
from aftershock.service.analysis.backtests.hours import HourScores
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.files.delay import Delay
from aftershock.service.live.forecast.track_record import constant_rate
from aftershock.service.settings import Settings

SETTINGS = Settings(disable=("attribution", "clustering", "hotspots", "tail"))  # No forecast depends on these.
COLUMNS = ("Reports", "Event days stated", "Seen", "Gain", "Moving average", "feed_silent")


def backtest(path, options, test_from, *, allow=True):
    """The test, and each daily forecast's `completeness`."""
    recent = {}

    def note(_, daily):  # In place of the scoring of hours, which is shown each daily forecast of the test.
        recent[daily.region, daily.day.toordinal()] = daily.completeness

    blind = patch.object(delays, "fit", lambda *_, **__: Fit(delays.Params(), 0, 0, True))
    with patch.object(HourScores, "add", note), nullcontext() if allow else blind:
        file = read_events(path, options, SETTINGS, lambda _: None)
        return Backtest(file, SETTINGS, test_from, lambda steps, _: steps), recent


def row(name, test):
    """Over regions with 20 event days before the test.

    So that rows compare, gains are over one reference: the constant rate since observation began, with no delay.
    """
    regions = [one for one in test.regions.values() if one.live.counts.before(test.first)[0] >= 20]
    reference = 0.0
    for region in regions:
        for day, count in zip(region.days.tolist(), region.counts, strict=True):
            rate = constant_rate(region.live.counts.before(day)[0], day - region.live.first_day(day))
            reference += math.log(rate if count else 1 - rate)
    gains = (sum(one.log_scores(who).sum() for one in regions) - reference for who in ("model", "moving_average"))
    stated, seen = sum(one.chances["model"].sum() for one in regions), sum((one.counts > 0).sum() for one in regions)
    silent = test.report(0)["alerts"]["feed_silent"]["fired"]
    return name, f"{stated:,.0f}", f"{seen:,}", *(f"{gain:.1f}" for gain in gains), silent


def three_ways(title, path, prompt, late, test_from):
    ways = [("No delay", prompt, True), ("Late, no allowance", late, False), ("Late", late, True)]
    done = [(name, *backtest(path, ReadOptions(**options), test_from, allow=allow)) for name, options, allow in ways]
    common.table(title, COLUMNS, [row(name, test) for name, test, _ in done])
    return done[-1][1:]


def last_seven_days(test, recent):
    """Each day's count of the seven days before it, as reported and as estimated, against the final one."""
    errors = {"A region": Counter(), "All regions": Counter()}
    for name, region in test.regions.items():
        for day in region.days.tolist():
            for one in (one for one in recent[name, day] if one.day.toordinal() >= day - 7):
                for kind, count in (("reported", one.reported), ("estimated", one.estimated)):
                    for scope, key in zip(errors.values(), ((kind, day, name), (kind, day)), strict=True):
                        scope[key] += count - region.live.counts[one.day.toordinal()]
    rows = []
    for (scope, found), cases in zip(errors.items(), (len(test.regions), 1), strict=True):
        cases *= test.stop - test.first
        for kind in ("reported", "estimated"):
            values = np.array([error for key, error in found.items() if key[0] == kind])
            rows.append(
                (
                    scope,
                    kind,
                    *(
                        float(one)
                        for one in (values.sum() / cases, abs(values).sum() / cases, math.sqrt(values @ values / cases))
                    ),
                )
            )
    common.table("The last seven days' count", ("Of", "Count", "Bias", "Mean error", "RMS error"), rows)


def nigeria():
    prompt = {"columns": {"region": "adm_1"}, "first": date(2010, 1, 1)}
    late = prompt | {"delay": Delay.parse("tue:fri")}
    last_seven_days(*three_ways("Nigeria's states", common.data("ucdp_nigeria.csv"), prompt, late, date(2016, 1, 1)))


def philadelphia():
    late = {"columns": {"reported": "first_seen"}}
    path = common.data("philadelphia_shootings.csv")
    last_seven_days(*three_ways("Philadelphia's districts", path, {}, late, date(2022, 1, 1)))


def new_york():
    """With simulated delays: exponential, with a median of two days."""
    rng, file = random.Random(1), read_events(common.data("nypd_shootings.csv"), ReadOptions(), SETTINGS, print)
    with tempfile.TemporaryDirectory() as folder, (path := Path(folder) / "late.csv").open("w", newline="") as out:
        writer = csv.writer(out)
        writer.writerow(("id", "time", "region", "seen"))
        for event, _, _ in file.standing():
            seen = datetime.fromisoformat(event.time) + timedelta(rng.expovariate(math.log(2) / 2))
            writer.writerow((event.id, event.time, event.region, seen.isoformat(timespec="seconds")))
        out.flush()
        prompt = {"timezone": "America/New_York"}
        three_ways("New York's boroughs", path, prompt, prompt | {"columns": {"reported": "seen"}}, date(2016, 1, 1))


if __name__ == "__main__":
    common.main(nigeria, philadelphia, new_york)
