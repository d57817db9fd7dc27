"""The published maps beside the best density maps in hindsight, their cost, and ETAS on an outside benchmark."""

import csv
import itertools
from dataclasses import replace
from datetime import date, datetime

import numpy as np
from aftershock.models import etas
from aftershock.service.analysis.backtests.hotspots import SpatialBacktest
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.live.hotspots import track_record
from aftershock.service.live.hotspots.events import DAY, LAT, LON
from aftershock.service.settings import Settings
from common import data, in_both, main, table

WIDTHS_CELLS, HALF_LIFE_YEARS = (0.001, 0.15, 0.3, 0.5, 1, 2), (1, 2, 4, 8, np.inf)


def density_maps(test):
    """For each width and half-life, on the published grids: incidents in the hottest cells, and the gain."""
    options = list(itertools.product(WIDTHS_CELLS, HALF_LIFE_YEARS))
    totals, lives = np.zeros((len(options), 3)), 365 * np.array(HALF_LIFE_YEARS)[:, None]
    for unit in test.units.values():
        grid = None
        for day in sorted(unit.scored):
            if unit.maps[day].grid != grid:
                grid, added = unit.maps[day].grid, 0
                masses = np.zeros((len(WIDTHS_CELLS), len(lives), grid.size))
            new, today = unit.between(added, day), unit.between(day, day + 1)
            masses *= 0.5 ** ((day - added) / lives)
            for mass, width in zip(masses, WIDTHS_CELLS, strict=True):
                rows, columns = grid.gaussians(new[:, LAT], new[:, LON], np.full(len(new), width * grid.cell_km))
                mass += [((rows.T * faded) @ columns).ravel() for faded in 0.5 ** ((day - new[:, DAY]) / lives)]
            maps, added = masses.reshape(len(options), -1), day
            for cell in (cell for cell in grid.cell_of(today[:, LAT], today[:, LON]) if cell >= 0):
                own = maps[:, [cell]]
                hotter, level = (maps > own * (1 + 1e-9)).sum(axis=1), (np.abs(maps - own) <= 1e-9 * own).sum(axis=1)
                hits = [np.clip((cells - hotter) / level, 0, 1) for cells in track_record.HOTTEST_CELLS]
                totals += np.column_stack((*hits, np.log(0.98 * own[:, 0] / maps.sum(axis=1) * grid.size + 0.02)))
    return dict(zip(options, totals, strict=True))


def compare(name, first, last=None, territory=None, cells=(25, 100)):
    track_record.HOTTEST_CELLS = cells
    file = replace(read_events(data(name), ReadOptions(last=last), Settings(), lambda _: None), territory=territory)
    test = SpatialBacktest(file, Settings(), first, lambda replay, _: replay)
    scores, rivals = test.report(0), density_maps(test)
    inside = scores["events"] - scores["outside_grid"]
    ours = [one["caught"] for one in scores["hottest"]] + [scores["gain"]]
    plain = [one for (_, life), one in rivals.items() if life == np.inf]
    rows = [
        ("Published", ours),
        ("Best decayed", np.max(list(rivals.values()), axis=0)),
        ("Best plain", np.max(plain, axis=0)),
    ]
    rows += [
        (key, [*(part["caught"] for part in one["hottest"]), one["information_gain"] * inside])
        for key, one in scores["baselines"].items()
    ]
    columns = "Map", *(f"{one['km2']:g} km²" for one in scores["hottest"]), "Gain"
    title = f"{name}: {scores['events']:,} events. Each of the best is chosen on the test, for its own column."
    table(title, columns, [(label, round(few), round(many), float(gain / inside)) for label, (few, many, gain) in rows])
    print(
        "Lead over kernel density:",
        {key: scores["baselines"]["kernel_density"][key] for key in ("our_lead", "our_lead_ci")},
    )
    print("Large:", scores["calibration"]["large"], "Areas kept:", scores["areas_kept"])
    for kind, days in itertools.product(("cells", "areas"), ("1", "7", "30")):
        bins = (one for one in scores["calibration"][kind][days] if one.n >= 500)
        print(kind, days, *(f"{one.forecast:.4f}/{one.observed:.4f} ({one.n:,})" for one in bins))


def new_york():
    compare("nypd_shootings.csv", date(2016, 1, 1))


def philadelphia():
    """These cells are the same shares of its 348 km² of land as five times 1 and 4 km² are of New York's 778."""
    compare("philadelphia_shootings.csv", date(2021, 1, 1), territory="Philadelphia", cells=(56, 224))


def nigeria():
    compare("ucdp_nigeria.csv", date(2017, 1, 1))


def cost():
    with_maps, without = (in_both("engine_costs.py", "midnight", 20, *off) for off in ((), ("hotspots",)))
    rows = [
        (name, 1e3 * (on["seconds"] - off["seconds"]), *((on[key] - off[key]) / 1e3 for key in ("state", "messages")))
        for name, on, off in zip(("This tree", "The release"), with_maps, without, strict=True)
    ]
    table("A map at midnight", ("", "ms", "kB of state", "kB of messages"), rows)


def san_jacinto():
    """EarthquakeNPP's SanJac_10. Its own ETAS, with a uniform background, scores -4.2656."""

    def days(text):
        return (datetime.fromisoformat(text) - datetime(2008, 1, 1)).total_seconds() / 86_400

    with data("quakes_san_jacinto.csv").open() as lines:
        rows = [
            (days(one["time"]), *map(float, (one["magnitude"], one["latitude"], one["longitude"])))
            for one in csv.DictReader(lines)
        ]
    times, sizes, lat, lon = np.transpose(rows)
    sizes, grid = np.floor(10 * sizes + 0.5) / 10, etas.Grid(33, -117, 0.01, 0.01, 100, 100)
    columns = np.array([times, sizes, lat, lon])[:, sizes >= 1]
    fitted, tested = (
        etas.Catalogue.of(*columns, start=days(first), end=days(stop), grid=grid)
        for first, stop in (("2009-01-01", "2016-01-01"), ("2016-01-01", "2018-01-01"))
    )
    count = len(tested.times) - tested.first_scored
    fits = {"Uniform": etas.fit(fitted, background=grid.areas() / grid.areas().sum()), "Ours": etas.fit(fitted)}
    rows = [
        (name, f"{etas.log_likelihood(fit.params, tested) / count:.4f}", ", ".join(fit.at_bound))
        for name, fit in fits.items()
    ]
    table(f"SanJac_10, {count:,} events", ("Background", "Log-likelihood of each", "At a bound"), rows)


def etas_totals():
    """Why ETAS simulates too few events in Nigeria: the same fit, with its ties or its trend taken away."""
    file = read_events(
        data("ucdp_nigeria.csv"),
        ReadOptions(first=date(2012, 1, 1), last=date(2016, 12, 31)),
        Settings(),
        lambda _: None,
    )
    incidents = [one.latest for one in file.standing() if one.latest.place() and one.latest.is_dated()]
    times, sizes, lat, lon = np.transpose([(one.day - file.first, one.size(), *one.place()) for one in incidents])
    rng, rows = np.random.default_rng(1), []
    hours, (north, east) = rng.random(len(times)), rng.normal(0, 0.05, (2, len(times)))
    for name, columns, burn_in in (
        ("As published", (times, sizes, lat, lon), 366),
        ("Dates spread over the day", (times + hours, sizes, lat, lon), 366),
        ("Places spread by 5 km", (times, sizes, lat + north, lon + east), 366),
        ("Both", (times + hours, sizes, lat + north, lon + east), 366),
        ("Places shuffled among the events", (times, sizes, *rng.permutation([lat, lon], axis=1)), 366),
    ):
        catalogue = etas.Catalogue.of(*columns, start=burn_in, end=file.last + 1 - file.first)
        fit = etas.fit(catalogue)
        low, _, high = etas.checks(fit.params, catalogue, catalogues=200, seed=0).simulated
        rows.append(
            (name, f"{low:.0f} to {high:.0f}", len(catalogue.times) - catalogue.first_scored, ", ".join(fit.at_bound))
        )
    table("ETAS on Nigeria, 2013 to 2016", ("Events", "Simulated", "Seen", "At a bound"), rows)


if __name__ == "__main__":
    main(new_york, philadelphia, nigeria, cost, san_jacinto, etas_totals)
