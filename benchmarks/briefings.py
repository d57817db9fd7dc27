"""How often a briefing cries wolf: on counts with no change, on placebo interventions, and in the surge alert."""

from collections import Counter
from copy import copy as shallow
from dataclasses import replace
from datetime import date

import numpy as np
from aftershock.models import hawkes
from aftershock.service.analysis.replay import Replay
from aftershock.service.briefing.group import DAY, LAT, LON, Group
from aftershock.service.briefing.interventions import _Zones, evaluate
from aftershock.service.briefing.periods import periods_of
from aftershock.service.contract.messages import Alert
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.live.interventions import Tried
from aftershock.service.settings import Settings
from aftershock.state.region import Header, Region
from aftershock.state.table import Table
from common import data, main, table

CITIES = {
    "New York precincts": ("nypd_shootings.csv", {"region": "PRECINCT"}, 2016),
    "Philadelphia districts": ("philadelphia_shootings.csv", {}, 2021),
}


def read(name, columns):
    return read_events(data(name), ReadOptions(columns=columns), Settings(), lambda _: None)


def no_change():
    rng, rows = np.random.default_rng(1), []

    def bursts(rate, alpha, days):
        params = hawkes.Params(rate * (1 - alpha), alpha, 1 / days)
        return lambda n: np.bincount(hawkes.simulate(params, end=n, seed=rng.integers(2**31)).astype(int), minlength=n)

    for name, draw in {
        "Poisson, 0.2 a day": lambda n: rng.poisson(0.2, n),
        "Poisson, 5 a day": lambda n: rng.poisson(5, n),
        "Hawkes, 1 a day, α 0.6 over 4 days": bursts(1, 0.6, 4),
        "Hawkes, 5 a day, α 0.6 over 4 days": bursts(5, 0.6, 4),
        "Hawkes, 1 a day, α 0.7 over 14 days": bursts(1, 0.7, 14),
        "Batches, 1.7 a day": lambda n: rng.negative_binomial(0.3, 0.15, n),
    }.items():
        said = []
        for days in rng.integers(620, 2190, 2000):
            counts, shares = (np.pad(one, (2190 - days, 0)).astype(float) for one in (draw(days), np.ones(days)))
            said.append([one.change != "within_noise" for one in periods_of(counts, shares, date(2020, 9, 1)).values()])
        rows.append((name, *np.mean(said, axis=0).tolist()))
    table("Share called up or down, of 2,000 histories", ("Counts", "7 days", "28 days", "Year"), rows)


def group_of(file):
    regions = {
        name: Region(name, Header(zone.key, file.last + 1), Table(), Table()) for name, zone in file.zones.items()
    }
    for record in file.standing():
        regions[record.event.region].incidents.set(str(record.event.id), record.latest)
    return Group(None, list(regions.values()), 0)


def hottest(group, start, look_back, kind):
    """The three regions, or squares of 600 m, that had the most in the days before."""
    rows = {
        name: one.rows[(one.rows[:, DAY] < start) & (one.rows[:, DAY] >= start - look_back)]
        for name, one in group.pasts.items()
    }
    if kind == "Regions":
        return [(name, ()) for name in sorted(rows, key=lambda name: -len(rows[name]))[:3]]
    size = np.array((0.0071, 0.0054))
    squares = Counter(
        (*np.floor(row[[LON, LAT]] / size), name) for name in rows for row in rows[name] if np.isfinite(row[LAT])
    )
    corners = np.array(((0, 0), (1, 0), (1, 1), (0, 1)))
    return [(name, tuple(map(tuple, ((corners + at) * size).tolist()))) for (*at, name), _ in squares.most_common(3)]


def thinned(group, names, tried, rng):
    """A copy in which 30% of the treated incidents never happened."""
    zones, copy = _Zones(group, names, tried), Group(None, group.members, 0)
    kept = ~(zones.treated & (zones.rows[:, DAY] >= tried.first) & (rng.random(len(zones.rows)) < 0.3))
    parts = np.split(kept, np.cumsum([len(one.rows) for one in group.pasts.values()]))
    copy.pasts = {name: shallow(one) for name, one in group.pasts.items()}
    for past, part in zip(copy.pasts.values(), parts, strict=False):
        past.rows = past.rows[part]
    return copy


def placebos(years=None):
    rows, rng = [], np.random.default_rng(1)
    for city, (name, columns, year) in CITIES.items():
        group = group_of(file := read(name, columns))
        first, stop = years[city] if years else (date(year, 1, 1).toordinal(), file.last)
        for kind in ("Regions", "Squares"):
            found = []
            for start in range(first, stop - 180, 45):
                for look_back, days in ((30, 90), (90, 90), (365, 180)):
                    for region, outline in hottest(group, start, look_back, kind):
                        tried, day = Tried(start, start + days, outline), date.fromordinal(start + days)
                        groups = group, thinned(group, [region], tried, rng)
                        placebo, real = (evaluate(one, "", {region: tried}, day) for one in groups)
                        if placebo.against_controls and real.against_controls:
                            (low, high), one = real.against_controls.change_interval, placebo.against_controls
                            moved = placebo.next_door and placebo.next_door.verdict == "more"
                            found.append(
                                (one.verdict == "fewer", low <= -0.3 <= high, bool(moved), one.count, one.expected)
                            )
            *shares, count, expected = np.mean(found, axis=0).tolist()
            rows.append((city, kind, len(found), *shares, count / expected))
    columns = "City", "Places", "Trials", "Called a fall", "30% fall covered", "Called displaced", "Seen over expected"
    table("Placebos on the hottest places", columns, rows)


def surge():
    rows = []
    for city, (name, columns, year) in CITIES.items():
        file = replace(read(name, columns), territory=city)
        run = Replay(file, Settings(disable=("hotspots", "tail", "clustering")), 200, opens=date(year, 1, 1))
        sent = (one.data for output in run for one in output.messages if isinstance(one.data, Alert))
        fired = Counter(one.scope for one in sent if (one.rule, one.state) == ("surge", "firing"))
        years = (file.last - date(year, 1, 1).toordinal()) / 365.25
        rows.append((city, fired["region"] / years / len(file.zones), fired["territory"] / years))
    table("The surge alert, firings a year", ("City", "For each region", "For the territory"), rows)


if __name__ == "__main__":
    main(no_change, placebos, surge)
