"""`mediasched inventory`."""

import json
import math
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from mediasched.cli.options import AsJson, Quantity, SiteFile, day_option

if TYPE_CHECKING:
    from mediasched.planning.ads.inventory import Answer

_MOST_CONTENDING = 15
_SOLVER_NOISE = 1e-3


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
        typer.Option(help="That of the low figures, by default 0.8. If it is given, they also decide `can_sell`."),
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
    from mediasched.planning.ads.inventory import ask
    from mediasched.planning.ads.low_inventory import CONFIDENCE
    from mediasched.site.settings import load_site
    from mediasched.warehouse import Warehouse

    warehouse = Warehouse.of(load_site(site_file))
    plan = warehouse.plan(day) if day else warehouse.current()
    now = None if day else datetime.now(UTC)
    answer = ask(
        plan,
        targeting,
        first,
        last,
        keywords=keywords,
        quantity=quantity,
        frequency_cap=frequency_cap,
        now=now,
        confidence=CONFIDENCE if confidence is None else confidence,
    )
    for warning in answer.warnings:
        warn(warning)
    summary = answer.figures(quantity, by_low=confidence is not None)
    if as_json:
        days = {"plan": str(plan.day), "from": str(answer.first), "to": str(answer.last)}
        caveats = {"diluted": float(answer.inventory.diluted.sum()), "warnings": answer.warnings}
        print(json.dumps(days | summary | caveats | {"contending": answer.contending.to_dict("records")}))
        return
    _print_supply(answer, plan.day)
    if quantity:
        _print_verdict(answer, quantity, bool(summary["can_sell"]), summary["unfilled"])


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


def _print_verdict(answer: "Answer", quantity: int, can_sell: bool, unfilled: float) -> None:
    from mediasched.cli.output import say
    from mediasched.wording import counted

    say(f"\n{counted(quantity, 'impression')} {_verdict(answer, quantity, can_sell)}.", "bold")
    losers = answer.contending[answer.contending.would_lose > _SOLVER_NOISE].sort_values("would_lose", ascending=False)
    for row in losers.itertuples():
        say(f"  {row.contract_id} would lose {math.ceil(row.would_lose - _SOLVER_NOISE):,}.")
    if unfilled:
        say(f"  The new contract would lack {math.ceil(unfilled):,} even if all others gave way.")


def _verdict(answer: "Answer", quantity: int, can_sell: bool) -> str:
    """Only a low figure whose margin was measured is called safe."""
    low = math.floor(answer.low.available + 1e-6)
    diluted = answer.inventory.diluted.sum()
    if not can_sell:
        fits = quantity <= answer.inventory.available
        return f"cannot be sold safely: the low figure is {low:,}" if fits else "cannot be sold safely"
    if answer.is_safe(quantity) and not answer.low.doubt and diluted < 1:
        return f"can be sold safely, with {100 * answer.low.confidence:g}% confidence"
    if not answer.is_safe(quantity):
        verdict = f"can be sold if the forecast comes true, but the low figure is {low:,}"
    else:
        verdict = "can be sold by the low figure" + (", whose margin is assumed" if answer.low.doubt else "")
    if diluted >= 1:
        verdict += f". Its turns in exploration would cost others about {diluted:,.0f}"
    return verdict
