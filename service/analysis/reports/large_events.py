"""The report on large events."""

from typing import Any

import numpy as np

from ....models import tail
from ..large_events import Assessment
from .page import BLUE, GREEN, GREY, ORANGE, VERMILION, Page, axis, dots, line

NAMES = {"powerlaw": "Power law", "lognormal": "Log-normal", "stretched_exponential": "Stretched exponential"}
DOUBTS = {
    "too_few_events": "The tail holds too few events for these numbers to be trusted.",
    "rejected": "The data reject the power law, so these numbers are not to be trusted.",
}
COLUMNS = ("", *NAMES.values())

_COLOURS = dict(zip(NAMES, (BLUE, ORANGE, GREEN), strict=True))


def question(report: dict[str, Any]) -> str:
    events = "one event" if report["at_least"] == 1 else f"{report['at_least']} events"
    when = (
        f"in {report['scenarios'][0]['years']:g} year(s)"
        if "scenarios" in report
        else f"among {report['events']:,} like these"
    )
    return f"The chance of at least {events} of size {report['size']:g} or more {when}, with its 90% interval"


def basis(report: dict[str, Any]) -> str:
    tests = (
        f"{NAMES[name].lower()} {one['vuong'].ratio:.2f} (p = {one['vuong'].p_value:.2f})"
        for name, one in report["models"].items()
        if "vuong" in one
    )
    alpha, plausible = report["models"]["powerlaw"]["params"]["alpha"], report["goodness_of_fit"]
    return (
        f"{report['n_tail']:,} events from {report['xmin']:g} up have the exponent {alpha:.2f}; goodness of fit "
        f"p = {plausible:.2f}. Vuong's ratio, positive for the power law: {', '.join(tests)}."
    )


def rows(report: dict[str, Any]) -> list[tuple[str, ...]]:
    cases = [(f"{one['per_year']:,.0f} a year", one) for one in report.get("scenarios", ())] or [("All events", report)]
    cases += report.get("groups", {}).items()
    return [
        (label, *("{:.3f} ({:.3f} to {:.3f})".format(one["p"], *one["ci"]) for one in case["models"].values()))
        for label, case in cases
    ]


def tail_page(name: str, assessment: Assessment, report: dict[str, Any]) -> Page:
    page, ask, sizes = Page(f"Large events in {name}"), assessment.question, assessment.observed
    page.paragraph(f"{question(report)}. {DOUBTS.get(report['status'], '')}")
    page.table(COLUMNS, rows(report))
    page.paragraph(basis(report))
    grid = np.geomspace(report["xmin"] * 1.0001, max(1.5 * ask.size, sizes.values[-1]), 30)
    grid = np.unique(np.ceil(grid)) if sizes.discrete else grid
    (ensemble,) = next(tail.bootstrap([assessment.pooled], replicates=100, seed=ask.seed, xmin=ask.xmin))
    shown = np.unique(np.geomspace(1, len(sizes.values), 1500).astype(int))
    observed = dots("Observed", sizes.values[-shown], sizes.counts[::-1].cumsum()[shown - 1] / sizes.n, "#222", 4)
    floor = 10 ** float(np.floor(np.log10(0.01 / sizes.n)))
    curves = [
        line(NAMES[model], grid[curve > floor], curve[curve > floor], _COLOURS[model], opacity=0.12)
        for model in NAMES
        for curve in tail.survival_curves(ensemble, model, grid)
    ]
    mark = line("The size in question", [ask.size] * 2, [floor, 1], VERMILION, "dashed")
    legend = {
        "top": 4,
        "data": ["Observed", *({"name": one, "lineStyle": {"opacity": 1}} for one in NAMES.values()), mark["name"]],
    }
    axes = axis("Size", "log"), axis("Share of events this large or larger", "log", min=floor, max=1)
    page.chart(
        "The tail and its ensemble",
        "Each faint line is one bootstrap replicate.",
        *axes,
        [observed, *curves, mark],
        "wide square",
        legend=legend,
    )
    levels = np.linspace(0, 1, 101)
    rate = ask.per_year[0] if ask.per_year else None
    spreads = [
        line(NAMES[model], np.quantile(assessment.chances[model, None, rate], levels), levels, _COLOURS[model])
        for model in NAMES
    ]
    spreads += [line("", [0, 1], [level] * 2, GREY, "dotted") for level in (0.05, 0.95)]
    note = "The interval runs between the dotted lines."
    page.chart(
        "The estimate across replicates", note, axis("Chance"), axis("Share of replicates below"), spreads, "wide"
    )
    return page
