"""`aftershock fit`: one model, one file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...models import counts as count_models
from ...models import etas as etas_model
from ...models.hurdle import MODELS, Kernel
from ..analysis.etas_fit import Located, describe_fit, spread_over_runs
from ..analysis.fits import Report, best_of, fit_counts, fit_hawkes, fit_hurdle
from ..files.covariates import read_covariates
from ..settings import DEFAULT_MODEL, named
from .options import AsJson, BurnIn, CellKm, LeastMagnitude, Seed, Source, reads_a_file, refusals, sample_of
from .terminal import show_table, warn, with_progress, write_json

app = typer.Typer(help="Fit a model to a file by maximum likelihood.", no_args_is_help=True)


@app.command()
@reads_a_file
def hurdle(
    source: Source,
    model: Annotated[str, typer.Option(help="BL1-BL6, SE1-SE6, multiscale, or all for an AIC table.")] = "SE1",
    kernel: Annotated[Kernel, typer.Option(help="The decay of an event day's effect.")] = "negative_binomial",
    marks: Annotated[Literal["count", "deaths"] | None, typer.Option(help="What sets an event day's size.")] = None,
    covariates: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of dates and numbers.")] = None,
    as_json: AsJson = False,
) -> None:
    """Whether a day has an event: Porter and White's hurdle models."""
    sample = sample_of(source)
    outside = read_covariates(covariates, sample.first, sample.last, source.options) if covariates else {}
    with refusals(source):
        name = named(model, (*MODELS, DEFAULT_MODEL, "all"))
        _present(_one_or_all(name, list(MODELS), lambda one: fit_hurdle(sample, one, kernel, marks, outside)), as_json)


@app.command()
@reads_a_file
def counts(
    source: Source,
    model: Annotated[str, typer.Option(help="Cz, Cse, Csi, TNB, or all for an AIC table.")] = "Cz",
    as_json: AsJson = False,
) -> None:
    """How many events an event day has: zeta, or truncated negative binomial."""
    sample = sample_of(source)
    with refusals(source):
        name = named(model, (*count_models.MODELS, "all"))
        _present(_one_or_all(name, count_models.MODELS, lambda one: fit_counts(sample, one)), as_json)


@app.command()
@reads_a_file
def hawkes(
    source: Source,
    model: Annotated[str, typer.Option(help="The kernel's name.")] = "exponential",
    as_json: AsJson = False,
) -> None:
    """Retaliation: a Hawkes process for all the events, and one for each rivalry."""
    with refusals(source):
        named(model, ("exponential",))
        _present(fit_hawkes(sample_of(source)), as_json)


@app.command()
@reads_a_file
def etas(
    source: Source,
    model: Annotated[Literal["space-time", "time"], typer.Option(help="With places, or without.")] = "space-time",
    method: Annotated[
        Literal["gradient", "annealing"], typer.Option(help="The fast one, or the paper's.")
    ] = "gradient",
    runs: Annotated[int, typer.Option(min=1, help="Of annealing.")] = 5,
    burn_in: BurnIn = None,
    cell_km: CellKm = None,
    least_magnitude: LeastMagnitude = None,
    per_event: Annotated[
        bool, typer.Option("--per-event", help="Add each event's chance of being background.")
    ] = False,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Where and when events trigger others: the ETAS model, with the checks of its residuals."""
    located = Located(sample_of(source), model == "space-time", least_magnitude)
    with refusals(source):
        catalogue = located.catalogue(located.sample.end, burn_in, cell_km or source.settings.cell_km)
        fit, more = etas_model.fit(catalogue), {}
        if method == "annealing":
            seeds = with_progress(range(seed * runs, (seed + 1) * runs), runs, "Annealing")
            found = [etas_model.anneal(catalogue, fit.params, seed=one) for one in seeds]
            fit, more = max(found, key=lambda one: one.loglik), spread_over_runs(found)
        checks = etas_model.checks(fit.params, catalogue, catalogues=200, seed=seed)
    if per_event:
        events = (located.records[at].event for at in catalogue.kept[catalogue.first_scored :])
        chances = zip(events, checks.background_chances.tolist(), strict=True)
        more["per_event"] = [{"id": one.id, "region": one.region, "p_background": p} for one, p in chances]
    report = describe_fit(located, catalogue, fit, checks) | more
    if any(report["left_out"].values()):
        warn(
            "Left out: {no_place} events with no place, and {outside_grid} far from the rest.".format(
                **report["left_out"]
            )
        )
    _present(report, as_json or per_event)
    if not (as_json or per_event):
        print(f"Residuals: Kolmogorov-Smirnov p = {checks.ks_p_value:.3f}, runs p = {checks.runs_p_value:.3f}.")
        print(f"Simulated catalogues hold {checks.simulated[0]:,.0f} to {checks.simulated[2]:,.0f} events.")


def _one_or_all(name: str, names: Sequence[str], fit: Callable[[str], Report]) -> Report:
    return best_of([fit(one) for one in names]) if name == "all" else fit(name)


def _present(report: Report, as_json: bool) -> None:
    if not report["converged"]:
        warn("The search did not converge: do not rely on these values.")
    if report["at_bound"]:
        warn(f"The data do not pin down {', '.join(report['at_bound'])}: the search ended at its limit.")
    if report.get("cycle_removed"):
        warn("Events follow the hours of the week. That cycle was taken out, so that it does not pass for retaliation.")
    if report.get("explosive"):
        warn("The branching ratio is 1 or more: the process is explosive, which usually means a rising trend.")
    if as_json:
        write_json(report)
        return
    errors = report.get("spread") or report["standard_errors"]
    rows = [(name, _number(value), _number(errors.get(name))) for name, value in report["params"].items()]
    rows += [("branching ratio", _number(report["branching_ratio"]), "")] if "branching_ratio" in report else []
    rows += [("log-likelihood", f"{report['loglik']:.3f}", ""), ("AIC", f"{report['aic']:.2f}", "")]
    title = f"{report['model']}: {report['events']:,} events, {report['from']} to {report['until']}"
    show_table(
        title,
        ("Quantity", "Value", "Spread over runs" if "spread" in report else "Standard error" if errors else ""),
        rows,
    )
    if table := report.get("table"):
        terms = list(dict.fromkeys(term for one in table for term in one["params"]))
        lines = [
            (one["model"], f"{one['aic']:.2f}", *(_number(one["params"].get(t), 3) for t in terms)) for one in table
        ]
        print()
        show_table("", ("Model", "AIC", *terms), lines)
    if rivalries := report.get("rivalries"):
        lines = [
            (" v ".join(one["sides"]), one["events"], *(_number(v, 3) for v in one["params"].values()))
            for one in rivalries
        ]
        print()
        show_table("Each rivalry, pulled toward the fit of them all", ("Rivalry", "Events", *report["params"]), lines)


def _number(value: Any, digits: int = 6) -> str:
    if isinstance(value, tuple):
        return ", ".join(_number(one, 3) for one in value)
    return "" if value is None else f"{value:.{digits}g}"
