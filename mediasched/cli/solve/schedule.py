"""`mediasched solve schedule`."""

from typing import Annotated, Literal

import typer

from mediasched.cli.options import AsJson, InputFolder, OutputFolder, number_option


def schedule(
    folder: InputFolder,
    out: OutputFolder,
    decay: Annotated[
        float, number_option("λ per minute, for articles without a curve. The default is the paper's.")
    ] = 0.0044,
    fill: Annotated[bool, typer.Option("--fill", help="Fill as many minutes as the rules allow.")] = False,
    method: Annotated[
        Literal["auto", "exact", "monotone", "unimodal", "multimodal", "baseline"],
        typer.Option(help="Only auto and exact keep windows, limits and pins."),
    ] = "auto",
    peaks: Annotated[
        int | None, typer.Option(min=1, max=8, help="The peaks that multimodal fits. By default, those that it finds.")
    ] = None,
    now: Annotated[
        int, typer.Option("--from-minute", min=0, help="Replan from this minute, keeping the table `past` before it.")
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Finds the running order of the featured slot that earns the most clicks.

    Reads `traffic` and `articles`. An optional `curves` gives other shapes than the exponential. Writes `schedule` and,
    from auto, the `prices` that prove its upper bound. To replan, copy a `schedule` into DIR as `past`.
    Their columns and an example are in docs/reference/solve.md.

    Example: mediasched solve schedule day/ --out result/ --decay 0.0044 --fill
    """
    from mediasched.cli.output import finish_solve
    from mediasched.solvers.schedule import solve_schedule
    from mediasched.standalone import schedule as standalone

    views = standalone.read_traffic(folder)
    past = standalone.read_past(folder, now)
    earliest = min([0, *(run.start for run in past)])
    articles = standalone.read_articles(folder, decay, ages=len(views) - earliest)

    result = solve_schedule(views, articles, method, fill=fill, now=now, past=past, peaks=peaks)

    tables = standalone.result_tables(result, priced=method == "auto")
    notes = standalone.past_notes(past, articles, now) + standalone.result_notes(result)
    finish_solve(out, tables, {"method": method} | standalone.summary(result), as_json, notes)
