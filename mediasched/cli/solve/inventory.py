"""`mediasched solve inventory`."""

from typing import Annotated

import typer

from mediasched.cli.options import AsJson, InputFolder, OutputFolder


def inventory(
    folder: InputFolder,
    out: OutputFolder,
    targeting: Annotated[str, typer.Option(help="The new contract's targeting.", show_default=False)],
    quantity: Annotated[int, typer.Option(min=0, help="The impressions to sell, to see who would fall short.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Count what a new contract could get without lowering what the others can.

    Reads `supply` and `contracts`, and writes `contending` (contract_id, impressions, direct, would_lose).

    Example: mediasched solve inventory book/ --out result/ --targeting page=sports
    """
    from mediasched.cli.output import finish_solve
    from mediasched.problems.allocation_sheets import Sheets
    from mediasched.problems.inventory import contending_table
    from mediasched.solvers.allocation import count_inventory

    sheets = Sheets.read(folder)
    contracts, market = sheets.contracts, sheets.market([sheets.parse(targeting)])
    answer = count_inventory(market, contracts.impressions, quantity=quantity, priority=contracts.penalty)
    summary = {"matched": answer.matched, "available": answer.available}
    if quantity:
        summary["can_sell"] = bool(quantity <= answer.available + 1e-6)
    notes = [] if answer.matched else [f"No view matches {targeting!r}."]
    finish_solve(
        out, {"contending": contending_table(contracts.contract_id.to_numpy(), answer)}, summary, as_json, notes
    )
