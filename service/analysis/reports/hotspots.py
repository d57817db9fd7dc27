"""The spatial backtest's report."""

import math
from typing import Any

import numpy as np

from ....models import etas
from ...live.hotspots.events import LAT, LON
from ...live.hotspots.track_record import COVERED
from ..backtests.hotspots import MAPS, SpatialBacktest
from .page import BLUE, DAY_1970, GREEN, GREY, ORANGE, VERMILION, Page, axis, dots, line, on_days

COLUMNS = ("Map", "Gain per event", "Caught in 25 cells", "In 100", "Hit rate (PAI) at 1%", "At 5%", "At 20%")
CHANCE_COLUMNS = ("Within a week", "Forecasts", "Stated", "Followed")

EtasFit = tuple[etas.Catalogue, etas.Model, etas.Checks]


def _each_map(scores: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    return [(MAPS[name], one) for name, one in ({"ours": scores} | scores["baselines"]).items()]


def rows(scores: dict[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            name,
            f"{one['information_gain']:.3f}",
            *(f"{part['caught']:,.0f}" for part in one["hottest"]),
            *(f"{one['hit_rate'][share]:.1%} ({one['pai'][share]:.1f})" for share in ("0.01", "0.05", "0.2")),
        )
        for name, one in _each_map(scores)
    ]


def chance_rows(scores: dict[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            f"{kind.title()} at {one.low:.1%} to {one.high:.1%}",
            f"{one.n:,}",
            f"{one.forecast:.1%}",
            f"{one.observed:.1%}",
        )
        for kind in ("cells", "areas")
        for one in scores["calibration"][kind].get("7", ())
    ]


def verdict(scores: dict[str, Any]) -> str:
    rival = scores["baselines"]["kernel_density"]
    return scores["caution"] or (
        f"{scores['events']:,} events from {scores['test_from']} to {scores['until']}; 25 cells are "
        f"{round(scores['hottest'][0]['km2'], 2):,g} km². The lead over the kernel density is "
        "{:.3f} per event (95% interval {:.3f} to {:.3f}).".format(rival["our_lead"], *rival["our_lead_ci"])
    )


def places_page(name: str, test: SpatialBacktest, fit: EtasFit | None, scores: dict[str, Any], seed: int) -> Page:
    page = Page(f"Spatial backtest of {name}")
    page.paragraph(f"{verdict(scores)} Gain is the log of how much hotter than average an event's cell was on its day.")
    page.table(COLUMNS, rows(scores))
    _last_map(page, test)
    looks = zip(_each_map(scores), (BLUE, GREEN, ORANGE, GREY), ("solid", "dashed", "dashed", "dotted"), strict=True)
    curves = [
        line(label, [0, *COVERED], [0, *one["hit_rate"].values()], colour, style)
        for (label, one), colour, style in looks
    ]
    page.chart(
        "Hit rate by area covered",
        "Each day's hottest cells.",
        axis("Share of the area"),
        axis("Share of events"),
        curves,
    )
    days = on_days(np.arange(test.first, test.stop))
    leads = [
        line(f"Over {MAPS[key].lower()}", days, test.daily_lead(key).cumsum(), colour, style)
        for key, colour, style in (("decayed_density", GREEN, "solid"), ("kernel_density", ORANGE, "dashed"))
    ]
    page.chart("Cumulative lead", "Of the published maps.", axis("", "time"), axis("Gain"), leads, "wide")
    page.heading("The published chances")
    page.table(CHANCE_COLUMNS, chance_rows(scores))
    if fit:
        _residuals(page, fit, scores["fit"])
    return page


def _last_map(page: Page, test: SpatialBacktest) -> None:
    """Of the busiest region or territory."""
    unit = max(test.units.values(), key=lambda one: len(one.rows))
    assert unit.last is not None
    published, tested = unit.maps[unit.last.day.toordinal()], unit.between(test.first, test.stop)[-3000:]
    grid, km = published.grid, unit.last.cell_km
    (y, x), (row, column) = grid.offsets(tested[:, LAT], tested[:, LON]), np.divmod(published.cells, grid.columns)
    series = [
        dots("Events", x * km, y * km, GREY, 3),
        dots("Cells", (column + 0.5) * km, (row + 0.5) * km, VERMILION, 6),
    ]
    east, north = (
        axis(name) | {"min": 0, "max": math.ceil(max(grid.rows, grid.columns) * km)} for name in ("km east", "km north")
    )
    note = f"The {len(row)} cells of {km:.3g} km published for {unit.last.day}, over the test's events."
    page.chart(unit.last.region, note, east, north, series, "half square")


def _residuals(page: Page, fitted: EtasFit, fit: dict[str, Any]) -> None:
    page.heading("ETAS, fitted once to the whole training period")
    page.table(
        [*fit["params"], "Branching ratio"],
        [[f"{value:.3g}" for value in (*fit["params"].values(), fit["branching_ratio"])]],
    )
    if fit["at_bound"]:
        page.paragraph(f"At the limit of the search: {', '.join(fit['at_bound'])}.")
    catalogue, model, checks = fitted
    shown = np.unique(np.linspace(0, len(checks.transformed) - 1, 1000).astype(int))
    excess = line("", checks.transformed[shown], shown + 1 - checks.transformed[shown], BLUE)
    page.chart(
        "Transformed time",
        "A right model wanders near 0.",
        axis("Expected events"),
        axis("Observed less expected"),
        [excess],
    )
    gaps = np.sort(-np.expm1(-np.diff(checks.transformed, prepend=0)))
    uniform = [
        line("Observed", gaps[shown], (shown + 1) / len(gaps), BLUE),
        line("Expected", [0, 1], [0, 1], GREY, "dashed"),
    ]
    note = f"Kolmogorov–Smirnov p = {checks.ks_p_value:.3f}; runs test p = {checks.runs_p_value:.3f}."
    page.chart("Gaps in transformed time", note, axis("1 − exp(−gap)"), axis("Share of gaps"), uniform)
    times = catalogue.times[catalogue.first_scored :][shown]
    background = model.params.mu * (times - catalogue.start), checks.background_chances.cumsum()[shown]
    everything = checks.transformed[shown], shown + 1.0
    kinds = (
        ("All", everything, BLUE),
        ("Background", background, GREEN),
        ("Triggered", np.subtract(everything, background), ORANGE),
    )
    days = on_days(times + DAY_1970)
    counts = [
        line(name, days, pair[at], colour, style)
        for name, pair, colour in kinds
        for at, style in enumerate(("dashed", "solid"))
    ]
    low, _, high = checks.simulated
    note = f"Dashed is expected. Simulated catalogues hold {low:,.0f} to {high:,.0f} events; this one {len(gaps):,}."
    page.chart("Expected against observed", note, axis("", "time"), axis("Events"), counts, "wide")
