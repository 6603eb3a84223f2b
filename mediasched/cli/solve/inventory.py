"""`mediasched solve inventory`."""

from typing import Annotated

import typer

from mediasched.cli.options import AsJson, InputFolder, OutputFolder, Quantity


def inventory(
    folder: InputFolder,
    out: OutputFolder,
    targeting: Annotated[str, typer.Option(help="The new contract's targeting.", show_default=False)],
    quantity: Quantity = 0,
    as_json: AsJson = False,
) -> None:
    """Counts what a new contract could get without lowering what the others can.

    Reads `supply` and `contracts`, and writes `contending`.
    Their columns and an example are in docs/reference/solve.md.

    Example: mediasched solve inventory book/ --out result/ --targeting page=sports
    """
    from mediasched.cli.output import finish_solve
    from mediasched.planning.ads.inventory import NEWCOMER, contending_table, figures
    from mediasched.solvers.allocation import count_inventory
    from mediasched.standalone.allocation import CONTENDING, AllocationTables

    inputs = AllocationTables.read(folder)
    contracts = inputs.contracts
    new = {NEWCOMER: inputs.parse(targeting)}
    market = inputs.market(new.values())
    answer = count_inventory(market, contracts.impressions, quantity=quantity, priority=contracts.penalty)
    contending = contending_table(contracts.contract_id.to_numpy(), answer)
    finish_solve(out, {CONTENDING: contending}, figures(answer, quantity), as_json, inputs.notes(market, new))
