"""`mediasched solve shape`."""

from pathlib import Path
from typing import Annotated

import typer

from mediasched.cli.options import AsJson, InputFolder, OutputFolder, number_option


def shape(
    folder: InputFolder,
    out: OutputFolder,
    duals: Annotated[Path | None, typer.Option(help="Optimise nothing, and rebuild each user from this file.")] = None,
    warm_start: Annotated[Path | None, typer.Option(help="Earlier duals for the solver to start from.")] = None,
    best_share: Annotated[float, number_option("The least share of each user's best article.")] = 0.0,
    click_budget: Annotated[float | None, number_option("The share of clicks that may be given up.")] = None,
    tolerance: Annotated[float, number_option("The gap to prove, as a share of the demand.")] = 0.001,
    as_json: AsJson = False,
) -> None:
    """Chooses each user's articles, and the ads behind them, for the least shortfall.

    Reads `users`, `articles`, `edges` and `contracts`, and writes `shares`, `ads` and `duals`.
    Their columns and an example are in docs/reference/solve.md.

    Example: mediasched solve shape graph/ --out result/ --click-budget 0.04
    """
    from mediasched.cli.output import finish_solve
    from mediasched.errors import InputError
    from mediasched.solvers.shaping import reconstruct, shape_traffic
    from mediasched.standalone.shaping import ShapingTables, summary

    if duals and (warm_start or best_share or click_budget is not None):
        raise InputError("--duals optimises nothing. Leave out --warm-start, --best-share and --click-budget.")
    inputs = ShapingTables.read(folder)
    graph, demand = inputs.graph, inputs.demand
    if duals:
        earlier, notes = inputs.read_duals(duals)
        plan = reconstruct(graph, demand, earlier)
    else:
        start = inputs.read_duals(warm_start)[0] if warm_start else None
        plan = shape_traffic(
            graph, demand, best_share=best_share, click_budget=click_budget, tolerance=tolerance, start=start
        )
        notes = []
        if plan.gap > tolerance:
            notes.append(f"The plan is proven only to within {plan.gap:.2%} of the demand. Go on with --warm-start.")
    finish_solve(out, inputs.result_tables(plan), summary(plan), as_json, inputs.notes + notes)
