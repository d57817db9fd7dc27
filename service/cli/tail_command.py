"""`aftershock tail`: the chance of a large event."""

from typing import Annotated

import typer

from ..analysis.large_events import Assessment, Question
from ..analysis.reports import large_events as words
from ..errors import UserError
from ..files.sizes import read_sizes
from .options import AsJson, ReportFile, Seed, Source, reads_a_file, refusals
from .terminal import show_table, warn, with_progress, write_json

app = typer.Typer()


@app.command()
@reads_a_file
def tail(
    source: Source,
    size: Annotated[float, typer.Option(min=1e-9, max=1e15, metavar="X", help="The size of a large event.")],
    xmin: Annotated[float | None, typer.Option(metavar="N", help="Where the tail starts. Without it, chosen.")] = None,
    at_least: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="How many large events.")] = 1,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Fit each of its values apart.")] = None,
    years: Annotated[float | None, typer.Option(min=1e-3, max=1e4, help="Forecast this far ahead.")] = None,
    per_year: Annotated[
        list[float] | None,
        typer.Option(min=0, max=1e9, metavar="N", help="Forecast at this many deadly events a year. Repeatable."),
    ] = None,
    tail_share: Annotated[float | None, typer.Option(min=0, max=1, help="The share of those from --xmin up.")] = None,
    continuous: Annotated[bool, typer.Option("--continuous", help="Treat whole sizes as continuous.")] = False,
    bootstraps: Annotated[int, typer.Option(min=1, max=1_000_000, metavar="B")] = 2000,
    report: ReportFile = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Estimate the chance of a large event: in the file's own period or, with --years or --per-year, ahead."""
    file = read_sizes(source.path, source.options, by, source.settings, warn)
    warn("\n".join(file.reading))
    if tail_share is not None and not (xmin and (years or per_year)):
        raise UserError("--tail-share is for a forecast with --xmin")
    if years and not per_year:
        if file.years is None:
            raise UserError(f"{file.path} has no dates to give a rate; give --per-year")
        per_year = [sum(size > 0 for sizes in file.groups.values() for size in sizes) / file.years]
    question = Question(
        size, at_least, xmin, tuple(dict.fromkeys(per_year or ())), years or 1, tail_share, continuous, bootstraps, seed
    )
    with refusals(source):
        assessment = Assessment(file, question)
        result = assessment.report(lambda replicates: with_progress(replicates, bootstraps, "Bootstrapping"))
    if assessment.left_out:
        warn(f"Too few different sizes to fit, so left out: {', '.join(assessment.left_out)}")
    if doubt := words.DOUBTS.get(result["status"]):
        warn(doubt)
    if as_json:
        write_json(result)
    else:
        show_table(words.question(result), words.COLUMNS, words.rows(result))
        print(words.basis(result))
    if report:
        words.tail_page(file.path.name, assessment, result).write(report)
