"""`mediasched solve stories`."""

from typing import Annotated, Literal

import typer

from mediasched.cli.options import AsJson, InputFolder, OutputFolder, number_option

_LONGEST_PHASE = 10**12


def stories(
    folder: InputFolder,
    out: OutputFolder,
    beta: Annotated[float, number_option("The chance that the visit goes on after a view.", show_default=False)],
    positions: Annotated[int, typer.Option(min=1, max=1000, help="The stories that a page shows at once.")] = 1,
    phase: Annotated[
        int | None, typer.Option(min=1, max=_LONGEST_PHASE, help="The steps in a phase. By default it is the paper's.")
    ] = None,
    method: Annotated[
        Literal["alg1", "alg2", "alg3", "greedy"] | None,
        typer.Option(help="By default alg2 on one position and alg3 on several."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Sequences multi-frame ads within one visit, without looking ahead.

    Reads `stories`, and writes `timeline`.
    Their columns and an example are in docs/reference/solve.md.

    Example: mediasched solve stories visit/ --out result/ --beta 0.8
    """
    from mediasched.cli.output import finish_solve
    from mediasched.solvers.stories import sequence_stories
    from mediasched.standalone.stories import read_arrivals, result_tables, summary

    timeline = sequence_stories(read_arrivals(folder), beta, method=method, positions=positions, phase=phase)
    finish_solve(out, result_tables(timeline), summary(timeline), as_json, timeline.notes)
