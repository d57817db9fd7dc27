"""`aftershock fit`: one model, one file."""

from collections.abc import Callable
from typing import Annotated

import typer

from ..errors import UserError
from ..fits import Report, Sample, fit_counts, fit_hawkes, fit_hurdle
from .options import AsJson, Source, reads_a_file
from .terminal import show_table, warn, write_json

app = typer.Typer(help="Fit a model to a file by maximum likelihood.", no_args_is_help=True)


@app.command()
@reads_a_file
def hurdle(
    source: Source,
    model: Annotated[str, typer.Option(help="The model's name.")] = "SE1",
    as_json: AsJson = False,
) -> None:
    """Whether a day has an event: Porter and White's self-exciting hurdle."""
    _run(source, model, {"SE1": fit_hurdle}, as_json)


@app.command()
@reads_a_file
def counts(
    source: Source,
    model: Annotated[str, typer.Option(help="The model's name.")] = "Cz",
    as_json: AsJson = False,
) -> None:
    """How many events an event day has: the zeta distribution."""
    _run(source, "Cz" if model.lower() == "zeta" else model, {"Cz": fit_counts}, as_json)


@app.command()
@reads_a_file
def hawkes(
    source: Source,
    model: Annotated[str, typer.Option(help="The kernel's name.")] = "exponential",
    as_json: AsJson = False,
) -> None:
    """Retaliation: a Hawkes process for all the events, and one for each rivalry."""
    _run(source, model, {"exponential": fit_hawkes}, as_json)


def _run(source: Source, model: str, models: dict[str, Callable[[Sample], Report]], as_json: bool) -> None:
    fit = {name.lower(): fit for name, fit in models.items()}.get(model.lower())
    if fit is None:
        raise UserError(f"there is no model {model!r}; choose from {', '.join(models)}")
    sample = Sample(source.file, source.settings)
    if len(sample.regions) > 1:
        warn(f"The file's {len(sample.regions)} regions are pooled into one series. To fit one, give --region NAME.")
    try:
        report = fit(sample)
    except ValueError as error:
        raise UserError(f"cannot fit {source.file.path}: {error}") from None
    if not report["converged"]:
        warn("The search did not converge: do not rely on these values.")
    if report["at_bound"]:
        warn(f"The data do not pin down {', '.join(report['at_bound'])}: the search ended at its limit.")
    if report.get("explosive"):
        warn("The branching ratio is 1 or more: the process is explosive, which usually means a rising trend.")
    if as_json:
        write_json(report)
    else:
        _show(report)


def _show(report: Report) -> None:
    title = f"{report['model']}: {report['events']:,} events, {report['from']} to {report['until']}"
    rows = [(name, f"{value:.6g}") for name, value in report["params"].items()]
    rows += [("log-likelihood", f"{report['loglik']:.3f}"), ("AIC", f"{report['aic']:.2f}")]
    print(title)
    show_table("", ("Quantity", "Value"), rows)
    if rivalries := report.get("rivalries"):
        lines = [
            (" v ".join(one["sides"]), one["events"], *(f"{value:.3g}" for value in one["params"].values()))
            for one in rivalries
        ]
        print()
        show_table("Each rivalry, pulled toward the fit of them all", ("Rivalry", "Events", *report["params"]), lines)
