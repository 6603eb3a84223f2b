"""`mediasched inventory`."""

import json
import math
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from mediasched.cli.options import AsJson, Quantity, SiteFile, day_option, number_option

if TYPE_CHECKING:
    from mediasched.planning.ads.inventory import Answer
    from mediasched.planning.ads.sale import Sale

_MOST_CONTENDING = 15


def inventory(
    site_file: SiteFile,
    targeting: Annotated[
        str, typer.Option(help='The new contract\'s targeting. "" matches every view.', show_default=False)
    ],
    first: Annotated[date | None, day_option("--from", "Its first local day. By default the current plan's.")] = None,
    last: Annotated[
        date | None, day_option("--to", "Its last local day. By default it runs for `availability_days`.")
    ] = None,
    keywords: Annotated[str, typer.Option(help="Its keywords, joined by `|`.")] = "generic",
    quantity: Quantity = 0,
    frequency_cap: Annotated[str, typer.Option(help="Its cap for one visitor, such as `3/day`.")] = "",
    confidence: Annotated[
        float | None,
        number_option("That of the low figures, by default 0.8. If it is given, they also decide `can_sell`."),
    ] = None,
    day: Annotated[
        date | None,
        day_option("--date", "Ask that day's plan, as of its start. By default the current one, as of now."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Says how much a new contract could get without costing the others, and who holds the rest.

    It reads the current plan's forecast and contracts, and does not start Spark.

    Example: mediasched inventory site.toml --targeting "page=sport; device=mobile" --quantity 50000
    """
    from mediasched.cli.output import warn
    from mediasched.planning.ads.sale import Sale
    from mediasched.site.settings import load_site
    from mediasched.warehouse import Warehouse

    sale = Sale.asked_of(
        Warehouse.of(load_site(site_file)),
        day=day,
        now=datetime.now(UTC),
        confidence=confidence,
        targeting=targeting,
        first=first,
        last=last,
        keywords=keywords,
        quantity=quantity,
        frequency_cap=frequency_cap,
    )
    for warning in sale.answer.warnings:
        warn(warning)
    if as_json:
        print(json.dumps(sale.as_json()))
        return
    _print_supply(sale.answer, sale.plan_day)
    if quantity:
        _print_verdict(sale)


def _print_supply(answer: "Answer", plan_day: date) -> None:
    from mediasched.cli.output import print_table, say
    from mediasched.wording import counted

    counts = answer.inventory
    rows = answer.contending
    say(f"From {answer.first} to {answer.last}, by the forecast and the contracts of the plan for {plan_day}:")
    say(f"Matched:   {counted(counts.matched, 'view')}")
    # Rounded down, so that the figure on the screen can be sold.
    say(f"Available: {counted(math.floor(counts.available + 1e-6), 'impression')}", "bold")
    low = answer.low
    available = counted(math.floor(low.available + 1e-6), "impression")
    say(f"Low:       {counted(low.matched, 'view')} and {available}, with {100 * low.confidence:g}% confidence")
    if counts.exploring >= 1:
        say(f"Exploration shows other ads on {counted(counts.exploring, 'view')}.")
    if len(rows):
        shown = rows.assign(overlap=rows.direct.map({True: "direct", False: "indirect"})).head(_MOST_CONTENDING)
        say()
        columns = {"contract_id": "Contract", "status": "Status", "overlap": "Overlap", "impressions": "Holds"}
        print_table(shown[list(columns)].rename(columns=columns), "Contending contracts", {"Holds": ",.0f"})
    if len(rows) > _MOST_CONTENDING:
        say(f"--json lists all {len(rows):,}.")


def _print_verdict(sale: "Sale") -> None:
    from mediasched.cli.output import say

    say(f"\n{sale.verdict()}", "bold")
    for row in sale.losers().itertuples():
        say(f"  {row.contract_id} would lose {row.would_lose:,}.")
    unfilled = sale.figures["unfilled"]
    if unfilled:
        say(f"  The new contract would lack {math.ceil(unfilled):,} even if all others gave way.")
