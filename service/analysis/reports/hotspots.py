"""The spatial backtest's report."""

from typing import Any

import numpy as np

from ..backtests.hotspots import COVERED, MAPS, SpatialBacktest
from .page import BLUE, DAY_1970, GREEN, GREY, ORANGE, VERMILION, Page, axis, dots, line, on_days

COLUMNS = ("Map", "Gain per event", *(f"Hit rate (PAI) at {share:.0%}" for share in COVERED))


def rows(scores: dict[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            MAPS[name],
            f"{one['information_gain']:.3f}",
            *(f"{hit:.1%} ({one['pai'][share]:.1f})" for share, hit in one["hit_rate"].items()),
        )
        for name, one in ({"etas": scores} | scores["baselines"]).items()
    ]


def verdict(scores: dict[str, Any]) -> str:
    rival = scores["baselines"]["kernel_density"]
    return scores["caution"] or (
        f"{scores['events']:,} events from {scores['test_from']} to {scores['until']}. ETAS's lead "
        "over the kernel density is {:.3f} per event (95% interval {:.3f} to {:.3f}).".format(
            rival["our_lead"], *rival["our_lead_ci"]
        )
    )


def places_page(name: str, test: SpatialBacktest, scores: dict[str, Any], seed: int) -> Page:
    page, grid = Page(f"Spatial backtest of {name}"), test.grid
    page.paragraph(f"{verdict(scores)} Gain is the log of how much hotter than average an event's cell was on its day.")
    page.table(COLUMNS, rows(scores))
    y, x = grid.offsets(test.tested[:, 2], test.tested[:, 3])
    row, column = np.divmod(np.arange(grid.size), grid.columns)
    side = max(grid.rows, grid.columns)
    for key in ("etas", "kernel_density"):
        heat = np.log10(test.mean_maps[key] * grid.size)
        cells = {
            "name": "",
            "type": "heatmap",
            "data": np.column_stack((column, row, heat.round(2))).tolist(),
            "progressive": 0,
        }
        events = dots("Events in the test period", x / side, y / side, "#111", 3) | {"xAxisIndex": 1, "yAxisIndex": 1}
        axes = [
            {"type": "category", "data": list(range(side)), "show": False},
            {"type": "value", "min": 0, "max": 1, "show": False},
        ]
        scale = {
            "min": -1,
            "max": 1.5,
            "seriesIndex": 0,
            "text": ["30× average", "0.1×"],
            "right": 0,
            "top": 60,
            "inRange": {"color": ["#f4f4f4", "#ffe8a3", ORANGE, VERMILION]},
        }
        note = f"The mean of the daily maps. North is up, and a cell is {grid.cell_km:.3g} km."
        square = {"left": 10, "top": 35, "width": 380, "height": 380}
        page.chart(
            MAPS[key],
            note,
            axes[0],
            axes[0],
            [cells, events],
            "half square",
            xAxis=axes,
            yAxis=axes,
            visualMap=scale,
            grid=square,
        )
    covered = np.linspace(0, 0.5, 101)
    looks = zip(MAPS, (BLUE, ORANGE, GREY), ("solid", "dashed", "dotted"), strict=True)
    curves = [line(MAPS[key], covered, test.hit_rates(key, covered), colour, style) for key, colour, style in looks]
    page.chart(
        "Hit rate by area covered",
        "Each day's hottest cells.",
        axis("Share of the area"),
        axis("Share of events"),
        curves,
    )
    lead = np.subtract(test.gains["etas"], test.gains["kernel_density"]).cumsum()
    days = on_days(test.tested[:, 0] + DAY_1970)
    page.chart(
        "Cumulative lead", "ETAS over the kernel density.", axis("", "time"), axis("Gain"), [line("", days, lead, BLUE)]
    )
    _residuals(page, test, scores["fit"], seed)
    return page


def _residuals(page: Page, test: SpatialBacktest, fit: dict[str, Any], seed: int) -> None:
    page.heading("The fit, on the training period")
    page.table(
        [*fit["params"], "Branching ratio"],
        [[f"{value:.3g}" for value in (*fit["params"].values(), fit["branching_ratio"])]],
    )
    if fit["at_bound"]:
        page.paragraph(f"At the limit of the search: {', '.join(fit['at_bound'])}.")
    checks, catalogue = test.checks(seed), test.catalogue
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
    background = test.fit.params.params.mu * (times - catalogue.start), checks.background_chances.cumsum()[shown]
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
