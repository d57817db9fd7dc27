"""Commands that weigh the evidence in a file: `backtest`, `attribute`, `cluster-test` and `near-repeats`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

from ...models import clustering, density, etas
from ..analysis.backtests.forecasts import Backtest
from ..analysis.backtests.hotspots import SpatialBacktest
from ..analysis.enough import too_little
from ..analysis.etas_fit import Located, describe_fit
from ..analysis.reports import forecasts as days
from ..analysis.reports import hotspots as places
from ..files.territories import place_in_territory
from ..live.hotspots.refit import REPEAT_CELLS
from ..settings import named, override
from ..wording import percent
from .options import (
    AsJson,
    BurnIn,
    CellKm,
    Covariates,
    Holidays,
    LeastMagnitude,
    ReportFile,
    Seed,
    Source,
    TerritoryName,
    day,
    reads_a_file,
    refusals,
    sample_of,
)
from .terminal import show_table, warn, with_progress, write_json

app = typer.Typer()


def _watched(steps: Any, label: str) -> Iterable[Any]:
    return with_progress(steps, len(steps), label)


@app.command()
@reads_a_file
def backtest(
    source: Source,
    test_from: Annotated[str, typer.Option(metavar="DAY", help="The first day to score.")],
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="multiscale, BL1-BL6, SE1-SE6; or for places, hotspots or etas.")
    ] = None,
    count_model: Annotated[str | None, typer.Option(metavar="NAME", help="auto, Cz, Cse, Csi or TNB.")] = None,
    burn_in: BurnIn = None,
    cell_km: CellKm = None,
    least_magnitude: LeastMagnitude = None,
    report: ReportFile = None,
    territory: TerritoryName = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Score the forecasts that the worker would have published, beside simpler forecasters."""
    first = day(test_from, "--test-from")
    assert first is not None
    tables: list[tuple[str, Sequence[str], Sequence[Sequence[object]]]]
    settings = place_in_territory(source.file, source.settings, territory, holidays, covariates)
    if (asked := (model or "").lower()) in ("hotspots", "mixture", "etas"):
        settings = override(settings, cell_km=cell_km, hotspots_model=None if asked == "hotspots" else asked)
        least = -math.inf if least_magnitude is None else least_magnitude
        large = [one for one in source.file.records if one.incident.size() >= least]
        maps = SpatialBacktest(replace(source.file, records=large), settings, first, _watched)
        scores, fitted = maps.report(seed), None
        if settings.hotspots_model == "etas":
            with refusals(source):
                located = Located(sample_of(source), True, least_magnitude)
                catalogue = located.catalogue(located.sample.start_of(first.toordinal()), burn_in, settings.cell_km)
                fit = etas.fit(catalogue)
                fitted = catalogue, fit.params, etas.checks(fit.params, catalogue, catalogues=200, seed=seed)
            scores["fit"] = describe_fit(located, catalogue, fit, fitted[2])
        tables = [
            (places.verdict(scores), places.COLUMNS, places.rows(scores)),
            ("", places.CHANCE_COLUMNS, places.chance_rows(scores)),
        ]
        page = partial(places.places_page, source.path.name, maps, fitted)
    else:
        settings = override(settings, model=model, count_model=count_model)
        test = Backtest(source.file, settings, first, _watched, parallel=True)
        scores = test.report(seed)
        tables = [
            (f"{scores['test_from']} to {scores['until']}", days.RIVAL_COLUMNS, days.rival_rows(scores)),
            ("Counts", days.COUNT_COLUMNS, days.count_rows(scores)),
            *[("Territories", days.TERRITORY_COLUMNS, days.territory_rows(scores))] * bool(scores["territories"]),
            *[
                ("Hours", ("Incidents", "Gain on a flat day, each"), [(hours["incidents"], f"{hours['gain']:.3f}")])
                for hours in filter(None, [scores["hours"]])
            ],
            ("By region", days.REGION_COLUMNS, days.region_rows(scores)),
            ("Alerts", days.ALERT_COLUMNS, days.alert_rows(scores)),
        ]
        page = partial(days.backtest_page, test)
    if scores["caution"]:
        warn(scores["caution"])
    if as_json:
        write_json(scores)
    for table in () if as_json else tables:
        show_table(*table)
    if report:
        page(scores, seed).write(report)


@app.command()
@reads_a_file
def attribute(
    source: Source,
    score: Annotated[
        str | None, typer.Option(help="posterior (the default), ratio, lambda, probability, forward-backward or ssb.")
    ] = None,
    hide: Annotated[
        float | None,
        typer.Option(min=0.01, max=0.9, metavar="SHARE", help="Test the scores on your own labels instead."),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Rank rivalries for each event that lacks a side, with the whole file as evidence. A lead, not evidence."""
    from ..analysis import attribution as investigation

    with refusals(source):
        chosen = score and named(score.replace("-", "_"), investigation.SCORES)
    if hide:
        results = investigation.evaluate(
            source.file, source.settings, hide, [chosen] if chosen else investigation.SCORES, seed
        )
        if caution := too_little(next(iter(results.values())).events, what="hidden event"):
            warn(caution)
        if as_json:
            write_json({"hidden": hide, "scores": results, "caution": caution})
        else:
            rows = [
                (name, *(f"{v:.3f}" for v in (one.top_1, one.top_3, one.log_loss, one.confidence)))
                for name, one in results.items()
            ]
            title = f"{next(iter(results.values())).events:,} hidden events. Confidence should equal top-1."
            show_table(title, ("Score", "Top-1", "Top-3", "Log loss", "Confidence"), rows)
        return
    if chosen not in (None, investigation.DEFAULT_SCORE):
        warn("The paper's scores rank rivalries, but they are not probabilities.")
    found = investigation.attribute(source.file, source.settings, chosen or investigation.DEFAULT_SCORE, seed)
    if not found:
        warn("No event lacks a side. To test the scores on the labels that you have, give --hide 0.2.")
    elif as_json:
        for data in found:
            write_json(data)
    else:
        best = ([f"{' v '.join(one.sides)} {percent(one.p)}" for one in data.scores[:2]] for data in found)
        cases = [
            (data.event_id, data.region, "unclear" if data.abstain else "lead", *two)
            for data, two in zip(found, best, strict=True)
        ]
        show_table("", ("Event", "Region", "Verdict", "Best", "Next"), cases)


_TESTS = {
    "multiscale": "Any clustering, trend or season (the default)",
    "seasonal": "Clusters beyond trend, season and weekday",
    "switch_permutation": "Fama and Pozdnyakov, by permutation",
    "switch_grid": "The same, best over k and L",
    "switch_asymptotic": "The same, asymptotic (seldom rejects)",
    "scan": "The busiest k days",
    "goodness_of_fit": "Fit of the asymptotic test's distribution",
}


@app.command("cluster-test")
@reads_a_file
def cluster_test(
    source: Source,
    window: Annotated[int, typer.Option("--window", "-k", min=1, help="The paper's k, in days.")] = 14,
    threshold: Annotated[
        int | None, typer.Option("--threshold", "-L", min=1, help="Without it, 1.5 k × the mean.")
    ] = None,
    distribution: Annotated[str | None, typer.Option(help=f"{', '.join(clustering.FAMILIES)}; or the best.")] = None,
    permutations: Annotated[int, typer.Option(min=19, max=1_000_000)] = 1999,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Test whether events cluster in time more than chance allows."""
    sample = sample_of(source)
    every_day = sample.daily_counts()
    daily = every_day[sample.observed]
    threshold = threshold or clustering.threshold_for(float(daily.mean()), window)
    with refusals(source):
        fitted = clustering.fit_distribution(daily, distribution)
        tests = {
            "multiscale": clustering.multiscale_test(daily, permutations=permutations, seed=seed),
            "seasonal": clustering.seasonal_test(
                every_day, permutations=permutations, seed=seed, observed=sample.observed
            )
            if len(daily) >= 112
            else None,
            **clustering.permutation_tests(daily, window, threshold, permutations=permutations, seed=seed),
            "switch_asymptotic": clustering.asymptotic_test(daily, fitted, window, threshold),
            "goodness_of_fit": clustering.goodness_of_fit(daily, fitted),
        }
    results: dict[str, Any] = {
        name: one and {"p_value": one.p_value, "statistic": one.statistic, **one.details} for name, one in tests.items()
    }
    if as_json:
        default = {"p_value": results["multiscale"]["p_value"], "test": "multiscale"}
        write_json(default | {"tests": results, "distribution": fitted, **sample.scope()})
    else:
        rows = [(_TESTS[name], f"{one.statistic:.4g}", f"{one.p_value:.4f}") for name, one in tests.items() if one]
        title = f"{len(daily):,} days; k = {window}, L = {threshold}; {fitted.family} with mean {fitted.mean:.3g}"
        show_table(title, ("Test", "Statistic", "p-value"), rows)


@app.command("near-repeats")
@reads_a_file
def near_repeats(
    source: Source,
    km: Annotated[list[float] | None, typer.Option(min=0, help="A distance. Repeatable; or from the data.")] = None,
    days: Annotated[list[int] | None, typer.Option(min=0, max=365, help="Repeatable. 0 is the same day.")] = None,
    permutations: Annotated[int, typer.Option(min=19, max=100_000)] = 199,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """After an incident, how much likelier is another within each distance and number of days?"""
    with refusals(source):
        located = Located(sample_of(source), True, None)
        lat, lon = located.rows[:, 2:].T
        cell = 0 if km else density.grid_for(lat, lon).cell_km
    table = clustering.near_repeats(
        [record.incident.day for record in located.records],
        lat,
        lon,
        km=sorted(set(km or (float(f"{cells * cell:.3g}") for cells in REPEAT_CELLS))),
        within_days=sorted(set(days or (0, 3, 7, 14, 28))),
        permutations=permutations,
        seed=seed,
    )
    if as_json:
        write_json({"table": table, "no_place": located.unplaced, **located.sample.scope()})
        return
    rows: dict[str, list[str]] = {}
    for one in table:
        ratio = "too few" if one.ratio is None else f"{one.ratio:.2f}{'*' * (one.p_value <= 0.01)}"
        rows.setdefault(f"{one.km:g} km", []).append(ratio)
    spans = dict.fromkeys(f"1 to {one.days} days" if one.days else "Same day" for one in table)
    title = "Pairs of incidents, over those expected with the dates shuffled within years. * marks p ≤ 0.01."
    show_table(title, ("Within", *spans), [(name, *ratios) for name, ratios in rows.items()])
