"""The backtest's report."""

from typing import Any

import msgspec
import numpy as np

from ....models import hurdle, multiscale
from ...settings import DEFAULT_MODEL
from ..backtests.forecasts import RIVALS, Backtest, RegionTest
from .page import BLUE, GREEN, GREY, ORANGE, VERMILION, Page, axis, dots, line, on_days

PLOTTED_REGIONS = 12
KERNEL_DAYS, K_FUNCTION_DAYS = 60, 60

REGION_COLUMNS = ("Region", "Days", "Event days", "Gain G", "Moving average", "SE1", "Count gain", "Brier")
ALERT_COLUMNS = ("Alert rule", "Fired", "A region-year", "Days open", "Stated chance", "Event followed")
RIVAL_COLUMNS = ("Forecaster", "Gain G", "Brier", "Our lead", "95% interval")
COUNT_COLUMNS = ("Days ahead", "Mean error", "Four-week mean's", "CRPS", "Four-week mean's", "90% interval held")
TERRITORY_COLUMNS = ("Territory", "Own gain", "Week's error", "Interval held", "The rest", "Holidays", "Covariates")


def count_rows(scores: dict[str, Any]) -> list[tuple[object, ...]]:
    return [
        (
            span,
            *(f"{each[key]:.2f}" for key in ("error", "crps") for each in (one, one["four_week_mean"])),
            f"{one['coverage']:.0%}",
        )
        for span, one in scores["counts"].items()
    ]


def territory_rows(scores: dict[str, Any]) -> list[tuple[object, ...]]:
    """The last three are the gain that its regions owe to each."""
    rows: list[tuple[object, ...]] = []
    for name, one in scores["territories"].items():
        week = one.get("counts", {}).get("7")
        counted = (f"{week['error']:.2f}", f"{week['coverage']:.0%}") if week else ("", "")
        rows.append((name, f"{one.get('gain', 0):.1f}", *counted, *(f"{gain:.1f}" for gain in one["terms"].values())))
    return rows


def alert_rows(scores: dict[str, Any]) -> list[tuple[object, ...]]:
    forms = {"fired": ",", "per_region_year": ".1f", "median_days_open": ".1f", "stated": ".0%", "followed": ".0%"}
    return [
        (rule, *("" if one[key] is None else format(one[key], form) for key, form in forms.items()))
        for rule, one in scores["alerts"].items()
    ]


def region_rows(scores: dict[str, Any]) -> list[tuple[object, ...]]:
    return [
        (
            name,
            f"{one['days']:,}",
            f"{one['event_days']:,}",
            f"{one['gain']:.1f}",
            *(f"{one['baselines'][rival]['gain']:.1f}" for rival in ("moving_average", "SE1")),
            f"{one['count_gain']:.1f}",
            f"{one['brier']:.4f}",
        )
        for name, one in scores["regions"].items()
    ]


def rival_rows(scores: dict[str, Any]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = [
        (f"Ours ({scores['model']})", f"{scores['gain']:.1f}", f"{scores['brier']:.4f}", "", "")
    ]
    for name, one in scores["baselines"].items():
        interval = "{:.1f} to {:.1f}".format(*one["our_lead_ci"]) if one["our_lead_ci"] else "too little data"
        rows.append((RIVALS[name], f"{one['gain']:.1f}", f"{one['brier']:.4f}", f"{one['our_lead']:.1f}", interval))
    return rows


def backtest_page(test: Backtest, scores: dict[str, Any], seed: int) -> Page:
    page = Page(f"Backtest of {test.file.path.name}")
    page.paragraph(
        f"From {scores['test_from']} to {scores['until']}, each day was forecast from the days before it alone. "
        "Gain is the log probability given to what happened, less the constant rate's: higher is better. "
        "A lead whose interval includes 0 could be chance."
    )
    if scores["caution"]:
        page.paragraph(scores["caution"])
    page.table(RIVAL_COLUMNS, rival_rows(scores))
    for columns, rows in ((COUNT_COLUMNS, count_rows(scores)), (TERRITORY_COLUMNS, territory_rows(scores))):
        if rows:
            page.table(columns, rows)
    days = on_days(np.arange(test.first, test.stop))
    curves = [
        ("model", "Ours", BLUE, "solid"),
        ("moving_average", "Moving average", ORANGE, "dashed"),
        ("SE1", "SE1", GREEN, "dotted"),
    ]
    gains = [
        line(label, days, test.daily_gain(name, "constant").cumsum(), colour, style)
        for name, label, colour, style in curves
    ]
    page.chart(
        "Cumulative gain", "It rises while a forecaster beats the constant rate.", axis("", "time"), axis("Gain"), gains
    )
    bins = scores["calibration"]
    points = dots("Forecasts, by tenths", [one.forecast for one in bins], [one.observed for one in bins], BLUE)
    most = max(one.n for one in bins)
    points["data"] = [
        {"value": at, "symbolSize": 5 + 17 * (one.n / most) ** 0.5}
        for at, one in zip(points["data"], bins, strict=True)
    ]
    page.chart(
        "Reliability",
        "Below the line, events came less often than forecast. A larger dot holds more days.",
        axis("Forecast chance", min=0, max=1),
        axis("Observed frequency", min=0, max=1),
        [points, line("Perfect", [0, 1], [0, 1], GREY, "dashed")],
    )
    page.table(
        ("Next", "90% interval held the count", "Forecast chance of no event", "Observed"),
        [
            (
                f"{span} days".replace("1 days", "day"),
                f"{share:.1%}",
                *(f"{scores['survival'][span][key]:.1%}" for key in ("forecast", "observed")),
            )
            for span, share in scores["coverage"].items()
        ],
    )
    page.heading("Alerts")
    page.table(ALERT_COLUMNS, alert_rows(scores))
    page.heading("By region")
    page.table(REGION_COLUMNS, region_rows(scores))
    busiest = sorted(test.regions, key=lambda name: -test.regions[name].counts.sum())[:PLOTTED_REGIONS]
    if len(busiest) < len(test.regions):
        page.paragraph(f"The {len(busiest)} busiest regions are plotted. Give --region for any other.")
    for name in busiest:
        page.heading(name)
        _plot_region(page, test.regions[name], seed)
    return page


def _plot_region(page: Page, region: RegionTest, seed: int) -> None:
    days, p = on_days(region.days), region.chances["model"]
    hits = np.asarray(days)[region.counts > 0]
    series = [
        line("Forecast", days, p, BLUE, opacity=0.7),
        line("A normal day", days, [one.p_normal for one in region.forecasts], ORANGE),
        dots("Event days", hits, 0 * hits, VERMILION, [1, 14]),
    ]
    page.chart(
        "Forecasts over events", "Drag the bar to zoom.", axis("", "time"), axis("Chance of an event"), series, "wide"
    )
    lags = np.arange(1, KERNEL_DAYS + 1)
    page.chart(
        "Kernel",
        "What one event adds to the daily rate on the days after it, under the last parameters.",
        axis("Days since the event"),
        axis("Added rate"),
        [line("", lags, _response(region), BLUE)],
    )
    if len(p) > 2 * K_FUNCTION_DAYS and region.counts.any():
        lags = np.arange(1, K_FUNCTION_DAYS + 1)
        ours = hurdle.k_function(region.counts, p, lags=K_FUNCTION_DAYS, seed=seed)
        flat = hurdle.k_function(
            region.counts, np.full(len(p), np.mean(region.counts > 0)), lags=K_FUNCTION_DAYS, simulations=1
        )
        band = [line("95% band for ours", lags, edge, GREY, "dotted") for edge in (ours.low, ours.high)]
        page.chart(
            "Weighted K-function",
            "Above the band, events cluster more than forecast; below it, they are fewer or more even.",
            axis("t, in days"),
            axis("K(t) − t"),
            [line("Ours", lags, ours.excess, BLUE), line("Constant rate", lags, flat.excess, ORANGE, "dashed"), *band],
        )


def _response(region: RegionTest) -> Any:
    stored = region.live.parameters
    if stored.choice.model != DEFAULT_MODEL:
        params = msgspec.convert(stored.hurdle, hurdle.Params)
        return params.alpha * hurdle.kernel(params.mu, params.size, KERNEL_DAYS)
    usual = max(float(region.counts.mean()), 1e-3)
    return multiscale.response(msgspec.convert(stored.hurdle, multiscale.Params), usual, KERNEL_DAYS)
